"""Checking a graph against real play.

The graph knows each position from one history. If the key hides something, another
history of that position goes on differently. Three kinds of play look for one:

- One play lasts as long as it can. It finds the horizon, and sees every step.
- Many plays run side by side. In a small game they are all that there are. Some of
  them keep to one move, since a game may reward a streak.
- From each position's earliest history, every move is played, and then a few more.
"""

import math
from typing import NamedTuple

import numpy as np
import pyspiel

from efcce_spiel.markov import paths, time_out
from efcce_spiel.markov.graph import Layers
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.markov.paths import Visit
from efcce_spiel.markov.referee import Referee

_MOVES_AT_A_STATE = 6  # A play among many tries up to so many at each step.
_FEWEST_PLAYS = 12  # In a very long game, these go as far as the budget does.
_HABITS = (0.0, 0.0, 0.8, 0.95, 1.0)  # A play repeats its move with such a probability.
_COST_OF_A_PATH = 20  # Getting to a position takes about as long as so many moves.


class _RandomPlay(NamedTuple):
    visit: Visit
    last_move: int
    habit: float


def complete(model: MarkovModel, initial: pyspiel.State) -> None:
    """Sets the model's `layers` and `last_rewards`, or raises `KeyConflictError`."""
    referee = Referee(model, initial)
    model.layers = Layers(model.links, time_out.find_horizon(referee))
    try:
        if referee.time_out is not None:
            model.last_rewards = time_out.find_last_rewards(referee)
        if not _play_side_by_side(referee):
            _play_second_histories(referee)
    except paths.DeadEndError as error:
        raise referee.conflict(error.args[0], "what can follow differs") from None


def _play_side_by_side(referee: Referee) -> bool:
    """Says whether the plays were so many that they checked every history."""
    model, rng, left = referee.model, referee.rng, referee.budget
    counts = np.diff(model.graph.first_move)
    cost = model.layers.horizon * counts.clip(max=_MOVES_AT_A_STATE).sum()
    width = max(int(left * len(counts) / max(cost, 1)), _FEWEST_PLAYS)
    starts = rng.sample(referee.starts, min(len(referee.starts), width))
    plays = [_RandomPlay(visit, -1, 1.0) for visit in starts]
    is_whole = len(referee.starts) <= width
    while plays and left > 0:
        kept, branches = list[_RandomPlay](), list[_RandomPlay]()
        count = _MOVES_AT_A_STATE * width // len(plays)
        for play in plays:
            tried = referee.some_moves(play.visit, count, play.last_move)
            following = _going_on(referee, play, tried)
            kept += following[:1]
            branches += following[1:]
            left -= len(tried)
            is_whole &= len(tried) == counts[play.visit.position]
        plays = kept + rng.sample(branches, min(len(branches), width - len(kept)))
        is_whole &= len(plays) == len(kept) + len(branches)
    return is_whole and not plays


def _going_on(
    referee: Referee, play: _RandomPlay, tried: list[int]
) -> list[_RandomPlay]:
    """Checks some moves. Returns the play after one of them, and then its branches."""
    rng, children = referee.rng, referee.check_moves(play.visit, tried)
    rng.shuffle(children)
    if rng.random() < play.habit:
        children.sort(key=lambda child: child[0] != play.last_move)
    # Branches at the first step never change their move, so each streak is played.
    habits = _HABITS if play.visit.step else (1.0,)
    return [
        _RandomPlay(child, move, rng.choice(habits) if rank else play.habit)
        for rank, (move, child) in enumerate(children)
    ]


def _play_second_histories(referee: Referee) -> None:
    """Checks moves just after other moves. In a large graph it takes a sample."""
    model, budget = referee.model, referee.budget
    positions = np.flatnonzero(model.layers.last_steps >= 0)
    num_moves, num_arcs = len(model.graph.rewards), max(len(model.graph.targets), 1)
    fewest = min(_MOVES_AT_A_STATE // 2, num_moves / len(positions))
    replies = max(fewest, budget / num_arcs)  # The moves to try after each first one.
    share = budget / (num_moves + replies * num_arcs)
    size = math.ceil(min(share, 1) * len(positions))
    size = min(size, math.ceil(budget / _COST_OF_A_PATH))
    firsts = int(budget / replies / size) + 1
    sample = np.random.default_rng(0).choice(positions, size, replace=False)
    for visit in paths.earliest_states(model, referee.initial, sample):
        for _, child in referee.check_moves(visit, referee.some_moves(visit, firsts)):
            referee.check_moves(child, referee.some_moves(child, math.ceil(replies)))
