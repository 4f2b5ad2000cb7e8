"""Checking a graph at the states that look new, although their position is known.

A key may leave out a flag, such as whether a walker holds the key to a door. Random
plays seldom fetch that key and take it to the door. But the flag is a *feature* of the
state: part of its string or its tensor, or an attribute of a Python state. So we go on
from each state at which some feature has a value that is new for that position. This is
the novelty search of classical planning. Features only steer it, and merge no states.
"""

import collections
import contextlib
import heapq
import itertools
import pickle
from collections.abc import Callable, Hashable, Iterator

import pyspiel

from efcce_spiel.markov import moves
from efcce_spiel.markov.keys import keys_for
from efcce_spiel.markov.paths import Visit
from efcce_spiel.markov.referee import Referee

_MOST_VALUES = 200  # Of one feature at one position.
_PASSES = 12  # The search tries so many times the graph's moves,
_FEWEST, _MOST = 0.25, 8  # but within these multiples of the referee's budget.


def play_novel_states(referee: Referee) -> None:
    """Takes first the features with few values, as those of a history never end."""
    model, serials = referee.model, itertools.count()
    size, budget = len(model.graph.rewards), referee.budget
    if referee.is_trusted and 2 * size > _MOST * budget:
        return  # The search would hardly get past the first state of each position.
    left = min(max(_PASSES * size, _FEWEST * budget), _MOST * budget)
    rank_of, found = _ranker(referee), referee.starts
    heap: list[tuple[int, int, int, Visit]] = []
    while left > 0:
        for visit in found:
            if (rank := rank_of(visit)) < _MOST_VALUES:
                heapq.heappush(heap, (rank, visit.step, next(serials), visit))
        if not heap:
            return
        visit = heapq.heappop(heap)[-1]
        tried = range(moves.num_moves(model.actions[visit.position]))
        found = [child for _, child in referee.check_moves(visit, tried)]
        left -= len(tried)


def _ranker(referee: Referee) -> Callable[[Visit], int]:
    """Returns what notes a state's features, and says how novel it is.

    That is the least number of earlier values, among the features that have a new one.
    """
    model, seen = referee.model, collections.defaultdict[Hashable, set[int]](set)
    shown = (key for key in keys_for(model.game, None) if key.name != model.key.name)
    readers = [key.reader(model.game) for key in shown]

    def features(state: pyspiel.State) -> Iterator[tuple[Hashable, Hashable]]:
        yield None, None  # With this, a position's first state is always new.
        for index, read in enumerate(readers):
            with contextlib.suppress(Exception):  # With another key it need not work.
                yield index, read(state, 0, 0)
        for name, value in getattr(state, "__dict__", {}).items():
            with contextlib.suppress(Exception):  # Not every object can be pickled.
                yield name, pickle.dumps(value)

    def rank_of(visit: Visit) -> int:
        rank = _MOST_VALUES
        for name, value in features(visit.state):
            values = seen[visit.position, name]
            if len(values) < _MOST_VALUES and hash(value) not in values:
                rank = min(rank, len(values))
                values.add(hash(value))
        return rank

    return rank_of
