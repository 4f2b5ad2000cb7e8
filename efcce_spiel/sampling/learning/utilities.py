"""One share of an epoch: a sparse, unbiased estimate of the utility vectors.

The estimate is over the sequences of the learner's table. At an infoset that is not
in it the player plays uniformly, and the payoff goes to their last sequence that is.
"""

from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.adapter.nodes import blaming_openspiel
from efcce_spiel.sampling.drawing import traversal
from efcce_spiel.sampling.drawing.cache import NodeCache
from efcce_spiel.sampling.drawing.nodes import CachedTree
from efcce_spiel.sampling.drawing.traversal import (
    FOLLOWS,
    TRIES,
    Rules,
    Traversed,
    Traverser,
)
from efcce_spiel.sequence_form.infoset_table import ABSENT, DESCRIPTION, InfosetTable
from efcce_spiel.support import clock
from efcce_spiel.support.jit import kernel

_FEWEST_NEW_ACTIONS = 5000
_NOWHERE = np.zeros(0, np.int64)


class Shard(NamedTuple):
    """Some of an epoch's traversals. Each is made for every player.

    Attributes:
      seed: The epoch's.
      first, traversals: The number of the first, and how many.
      width: Of each.
      most_steps: Give up after this many.
    """

    seed: int
    first: int
    traversals: int
    width: float
    most_steps: int


class Sample(NamedTuple):
    """What a shard found.

    Attributes:
      sequences: Those that were met.
      sums: Their utilities, summed over the traversals.
      discovered: Of `DESCRIPTION`. Infosets just beyond the table.
      traversals: Those made: 0 if the shard gave up.
      steps, narrowings: See `Traversed`.
      seconds: How long it took.
    """

    sequences: np.ndarray
    sums: np.ndarray
    discovered: np.ndarray
    traversals: int
    steps: int
    narrowings: int
    seconds: float


class UtilitySampler:
    """Samples shards for the infosets of `table`, which may grow in between."""

    def __init__(
        self, handle: GameHandle, table: InfosetTable, cache_bytes: float
    ) -> None:
        self.table, self._known = table, table.num_infosets
        self._handle, self._cache = handle, NodeCache(handle, self._locate, cache_bytes)
        self._traverser = Traverser(self._cache)

    def sample(self, behaviour: np.ndarray, shard: Shard, deadline: float) -> Sample:
        """Takes a float32 `behaviour`. Raises `OutOfTimeError` at the `deadline`."""
        cache, start = self._cache, clock.now()
        cache.deadline = deadline
        cache.roots = self._handle.reseeded((shard.seed, shard.first))
        try:
            self._link_new_infosets()
            done = self._traverse(behaviour, shard)
        except clock.OutOfTimeError:  # The cache is whole, and the next call needs it.
            raise
        except BaseException:  # Such as Ctrl-C, which may leave the cache half written.
            cache.clear()
            raise
        if done is None:
            nothing = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, DESCRIPTION)
            return Sample(*nothing, 0, shard.most_steps, 0, clock.now() - start)
        sums, met = np.zeros(len(behaviour)), np.zeros(len(behaviour), bool)
        is_new = np.zeros(len(done.visits), bool)
        order, starts = (
            np.empty(len(is_new), np.int64),
            np.zeros(shard.traversals + 1, int),
        )
        _order_by_traversal(done.visits, shard.first, starts, order)
        _add_up(cache.tree, done.visits, order, sums, met, is_new)
        sequences = np.flatnonzero(met)
        frontier = cache.infosets.descriptions[done.visits["infoset"][is_new]]
        discovered = _commonest(frontier, max(done.steps // 2, _FEWEST_NEW_ACTIONS))
        counts = shard.traversals, done.steps, done.narrowings, clock.now() - start
        return Sample(sequences, sums[sequences], discovered, *counts)

    def _traverse(self, behaviour: np.ndarray, shard: Shard) -> Traversed | None:
        with blaming_openspiel(self._handle.game):
            roots = self._cache.start(shard.traversals)
        which, players = np.divmod(
            np.arange(shard.traversals * self.table.num_players), self.table.num_players
        )
        # All players get the same numbers, and so share the nodes that pyspiel makes.
        numbers = shard.first + which
        first = traversal.first_visits(roots[which], players, numbers, shard.width)
        rules = Rules(behaviour[None], shard.seed, learning=True, deviation=_NOWHERE)
        return self._traverser.run(first, lambda: rules, shard.most_steps)

    def _locate(self, described: np.ndarray, _: list[Any]) -> np.ndarray:
        return self.table.first_sequences(described)

    def _link_new_infosets(self) -> None:
        if self._known < self.table.num_infosets:
            new = slice(self._known, None)
            cached = self._cache.infosets.identify(self.table.descriptions[new])
            rows = self.table.places["first_sequence"][new]
            self._cache.tree.starts[cached[cached != ABSENT]] = rows[cached != ABSENT]
            self._known = self.table.num_infosets


def _commonest(described: np.ndarray, most_actions: int) -> np.ndarray:
    """Returns the infosets met most often, so that a wide game's table grows slowly."""
    hashes = described["hash"]
    _, first, counts = np.unique(hashes, return_index=True, return_counts=True)
    ranked = described[first[np.argsort(-counts, kind="stable")]]
    sizes = ranked["num_actions"]
    return ranked[np.cumsum(sizes) - sizes < most_actions]


@kernel
def _order_by_traversal(
    visits: np.ndarray, first: int, starts: np.ndarray, order: np.ndarray
) -> None:
    """Fills `order` (visits,) by a counting sort. `starts` is zeroed scratch.

    A traversal meets a sequence once. So in this order the rounding of a sequence's sum
    does not depend on which visits had to wait for the cache.
    """
    for index in range(len(visits)):
        starts[visits[index]["traversal"] - first + 1] += 1
    for number in range(1, len(starts)):
        starts[number] += starts[number - 1]
    for index in range(len(visits)):
        number = visits[index]["traversal"] - first
        order[starts[number]] = index
        starts[number] += 1


@kernel
def _add_up(
    tree: CachedTree,
    visits: np.ndarray,
    order: np.ndarray,
    sums: np.ndarray,
    met: np.ndarray,
    is_new: np.ndarray,
) -> None:
    """Fills `sums` and `met` (sequences,), and `is_new` (visits,) for discoveries."""
    for index in order:
        visit = visits[index]
        sequence = np.int64(visit["player"])  # That is their empty sequence.
        if visit["parent"] != ABSENT:
            sequence = tree.starts[visits[visit["parent"]]["infoset"]] + visit["action"]
        met[sequence] = True
        if visit["ending"] != TRIES:
            sums[sequence] += visit["importance"] * visit["payoff"]
        if visit["ending"] == FOLLOWS:
            is_new[index] = tree.starts[visit["infoset"]] == ABSENT
