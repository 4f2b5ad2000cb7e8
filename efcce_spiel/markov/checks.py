"""Checking a graph against real play.

The graph knows each position from one history. If the key hides something, another
history of that position goes on differently. These plays look for one:

- One play lasts as long as it can. It finds the horizon, and sees every step.
- Many plays run side by side. In a small game they are all that there are. Some of
  them keep to one move, since a game may reward a streak.
- From each position's earliest history, every move is played, and then a few more.
- `novelty.py` goes on from states that look unlike the others of their position.

A user's own game or key gets two more kinds, as far as the budget goes:

- Every move of every position is played at every step.
- From each position, every move is played over and over.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from efcce_spiel.markov import novelty, paths, time_out
from efcce_spiel.markov.graph import Layers
from efcce_spiel.markov.paths import Visit
from efcce_spiel.markov.referee import Referee

_MOVES_AT_A_STATE = 6  # A play among many tries up to so many at each step.
_FEWEST_PLAYS = 12  # In a very long game, these go as far as the budget does.
_HABITS = (0.0, 0.0, 0.8, 0.95, 1.0)  # A play repeats its move with such a probability.
_COST_OF_A_PATH = 20  # Getting to a position takes about as long as so many moves.
_MOVES_IN_A_SWEEP = 6  # As a multiple of the referee's budget.
_LONG_GAME = (
    400  # Steps. In a game of this length, a state takes twice as long to copy.
)
_SHORTEST_STREAK, _LONGEST_STREAK = 8, 40  # The budget decides, between these.


class _RandomPlay(NamedTuple):
    visit: Visit
    last_move: int
    habit: float


def complete(referee: Referee) -> None:
    """Sets the model's `layers` and `last_rewards`, or raises `KeyConflictError`."""
    model = referee.model
    model.layers = Layers(model.links, time_out.find_horizon(referee))
    try:
        if referee.time_out is not None:
            model.last_rewards = time_out.find_last_rewards(referee)
        if not _play_side_by_side(referee):
            _play_second_histories(referee)
            novelty.play_novel_states(referee)
            if not referee.is_trusted:
                _sweep_the_steps(referee)
                _play_streaks(referee)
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
    num_positions = len(model.graph.sizes)
    num_moves, num_arcs = len(model.graph.rewards), max(len(model.graph.targets), 1)
    fewest = min(_MOVES_AT_A_STATE // 2, num_moves / num_positions)
    replies = max(fewest, budget / num_arcs)  # The moves to try after each first one.
    share = budget / (num_moves + replies * num_arcs)
    size = math.ceil(min(share, 1) * num_positions)
    size = min(size, math.ceil(budget / _COST_OF_A_PATH))
    firsts = int(budget / replies / size) + 1
    for visit in _some_positions(referee, size):
        for _, child in referee.check_moves(visit, referee.some_moves(visit, firsts)):
            referee.check_moves(child, referee.some_moves(child, math.ceil(replies)))


def _sweep_the_steps(referee: Referee) -> None:
    """Checks all moves at each step, from a random history of each position.

    If those are too many, it checks fewer moves of each, and then fewer positions.
    """
    model, rng, horizon = referee.model, referee.rng, referee.model.layers.horizon
    cost = horizon * (1 + horizon / _LONG_GAME)
    allowed = int(_MOVES_IN_A_SWEEP * referee.budget / cost)  # The moves at one step.
    counts, visits = np.diff(model.graph.first_move), list(referee.starts)
    while visits:
        rng.shuffle(visits)
        layer = list({visit.position: visit for visit in visits}.values())
        layer, visits = layer[: allowed // 2], []
        share = allowed / max(sum(counts[visit.position] for visit in layer), 1)
        for visit in layer:
            tried = referee.some_moves(visit, math.ceil(share * counts[visit.position]))
            visits += [child for _, child in referee.check_moves(visit, tried)]


def _play_streaks(referee: Referee) -> None:
    """Repeats each move from each position. In a large graph it takes a sample."""
    graph, budget = referee.model.graph, referee.budget
    affordable = budget / len(graph.rewards)
    length = int(np.clip(affordable, _SHORTEST_STREAK, _LONGEST_STREAK))
    size = math.ceil(affordable / length * len(graph.sizes))
    for start in _some_positions(referee, size):
        for move in referee.some_moves(start, int(budget / length)):
            visit = start
            for _ in range(length):
                children = referee.check_moves(
                    visit, referee.some_moves(visit, 1, move)
                )
                if not children:
                    break
                _, visit = referee.rng.choice(children)


def _some_positions(referee: Referee, size: int) -> Iterator[Visit]:
    """Yields the earliest states of up to `size` random positions."""
    positions = np.flatnonzero(referee.model.layers.last_steps >= 0)
    sample = np.random.default_rng(0).permutation(positions)[:size]
    return paths.earliest_states(referee.model, referee.initial, sample)
