"""Whether the players see each other's moves, which threats need.

They are taken to, unless the game has information-state strings, and a search finds one
that a mover has after two different lists of moves. It searches from the earliest
history of some positions, and then along one long play, as late moves may be hidden.
"""

import collections
import itertools
import random
from collections.abc import Hashable, Iterator

import numpy as np
import pyspiel

from efcce_spiel.adapter.keys import has_strings
from efcce_spiel.adapter.nodes import blaming_openspiel
from efcce_spiel.games import TERMINAL
from efcce_spiel.games.conversion import history_of
from efcce_spiel.markov import moves, paths, plays
from efcce_spiel.markov.array_game import ArrayGame
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.markov.paths import Visit
from efcce_spiel.support.errors import shortened

_MOST_STATES = 30_000  # For all searches together.
_FEWEST_STATES, _MOST_FROM_ONE = 50, 3000  # For the search from one position.
_DEEPEST = 12  # Steps from that position.
_STATES_IN_A_PLAY = 10_000  # For all searches along the long play, if it is short.
_LONGEST_PLAY = 2000  # Steps. Copying states makes a play's time grow as their square.
_FIRST_STEPS, _LATER_STEPS = 50, 100  # Of that play, so many are searched from.
_Root = tuple[Visit, int]  # Where a search starts, and how many states it may make.


def hidden_moves(model: MarkovModel) -> str:
    """Names two histories that a player can't tell apart, or else returns ""."""
    if isinstance(model.game, ArrayGame) or not has_strings(model.game):
        return ""
    with blaming_openspiel(model.game):
        initial = model.game.new_initial_state()
        roots = itertools.chain(
            _early_roots(model, initial), _late_roots(model, initial)
        )
        return next(filter(None, (_search(model, *root) for root in roots)), "")


def _early_roots(model: MarkovModel, initial: pyspiel.State) -> Iterator[_Root]:
    reached = np.flatnonzero(model.layers.last_steps >= 0).tolist()
    widest = int(np.diff(model.graph.first_move).max(initial=1))
    count = min(len(reached), 1 + _MOST_STATES // max(_FEWEST_STATES, widest))
    wanted = np.array(random.Random(0).sample(reached, count), int)
    budget = min(_MOST_STATES // max(count, 1), _MOST_FROM_ONE)
    return ((visit, budget) for visit in paths.earliest_states(model, initial, wanted))


def _late_roots(model: MarkovModel, initial: pyspiel.State) -> Iterator[_Root]:
    """A long game's states are large, so its searches are fewer and smaller."""
    horizon = min(model.layers.horizon, _LONGEST_PLAY)
    stride, budget = 1 + horizon // _LATER_STEPS, 1 + _STATES_IN_A_PLAY // horizon
    play = plays.play(model, initial, None, random.Random(0))
    for visit in itertools.islice(play, horizon):
        # The stride ends at the last move that anybody could answer.
        if visit.step < _FIRST_STEPS or (horizon - 2 - visit.step) % stride == 0:
            yield visit, budget


def _search(model: MarkovModel, root: Visit, budget: int) -> str:
    """Goes breadth first. A state's *past* is the positions and moves since `root`."""
    met: dict[tuple[int, str], tuple[Hashable, pyspiel.State]] = {}
    queue = collections.deque[tuple[Visit, Hashable]]([(root, ())])
    while queue and budget > 0:
        (step, position, state), before = queue.popleft()
        if step >= root.step + _DEEPEST:
            break
        for move, played in enumerate(moves.all_played(state, model.actions[position])):
            past = before, position, move
            for _, child, mover in moves.endings(played):
                budget -= 1
                if mover == TERMINAL:
                    continue
                visit = Visit(step + 1, model.checked_position(child, step + 1), child)
                queue.append((visit, past))
                for player in _movers(model, visit):
                    infoset = player, child.information_state_string(player)
                    known, twin = met.setdefault(infoset, (past, child))
                    if known != past:
                        return _confusion(player, twin, child)
    return ""


def _movers(model: MarkovModel, visit: Visit) -> list[int]:
    return np.flatnonzero(model.graph.is_mover[visit.position]).tolist()


def _confusion(player: int, *states: pyspiel.State) -> str:
    one, other = (shortened(str(history_of(state))) for state in states)
    return (
        f"Player {player} has the same information-state string after the actions "
        f"{one} as after {other}."
    )
