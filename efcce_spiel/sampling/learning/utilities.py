"""One share of an epoch: a sparse, unbiased estimate of the utility vectors.

The estimate is over the sequences of the learner's table, and those of new infosets at
which the traversals had the width to try all actions. At any other infoset the player
plays uniformly, and the payoff goes to their last sequence before it.
"""

from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.adapter.nodes import blaming_openspiel
from efcce_spiel.sampling.drawing import traversal
from efcce_spiel.sampling.drawing.cache import NodeCache
from efcce_spiel.sampling.drawing.traversal import (
    TRIES,
    Rules,
    Traversed,
    Traverser,
)
from efcce_spiel.sequence_form.infoset_table import ABSENT, DESCRIPTION, InfosetTable
from efcce_spiel.sequence_form.treeplex import offsets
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
      tries_new: Whether the table has room for new infosets.
    """

    seed: int
    first: int
    traversals: int
    width: float
    most_steps: int
    tries_new: bool = True


class Sample(NamedTuple):
    """What a shard found.

    Attributes:
      sequences: Those that were met. Numbers past the table's are for `discovered`.
      sums: Their utilities, summed over the traversals.
      discovered: Of `DESCRIPTION`. Infosets that are not in the table, parents first.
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
        new, starts = self._discoveries(done), cache.tree.starts.copy()
        discovered = cache.infosets.descriptions[new]
        numbers = len(behaviour) + offsets(discovered["num_actions"])
        starts[new] = numbers[:-1]
        sums, met = np.zeros(numbers[-1]), np.zeros(numbers[-1], bool)
        _add_up(done.visits, _by_traversal(done.visits, shard), starts, sums, met)
        sequences = np.flatnonzero(met)
        counts = shard.traversals, done.steps, done.narrowings, clock.now() - start
        return Sample(sequences, sums[sequences], discovered, *counts)

    def _discoveries(self, done: Traversed) -> np.ndarray:
        """Returns the cached infosets that should join the table, parents first.

        The commonest come first, in case the table fills. Of those whose actions were
        not tried, rare ones are left out, so that a wide game's table grows slowly.
        """
        cached, met = self._cache.infosets, done.visits["infoset"]
        is_new = (met != ABSENT) & (
            np.append(self._cache.tree.starts, 0)[met] == ABSENT
        )
        new, counts = np.unique(met[is_new], return_counts=True)
        ties = cached.descriptions["hash"][new], cached.places["depth"][new]
        new = new[np.lexsort((*ties, -counts))]
        sizes = cached.places["num_actions"][new]
        is_common = np.cumsum(sizes) - sizes < max(done.steps // 2, _FEWEST_NEW_ACTIONS)
        tried = met[is_new & (done.visits["ending"] == TRIES)]
        return new[is_common | np.isin(new, tried)]

    def _traverse(self, behaviour: np.ndarray, shard: Shard) -> Traversed | None:
        with blaming_openspiel(self._handle.game):
            roots = self._cache.start(shard.traversals)
        which, players = np.divmod(
            np.arange(shard.traversals * self.table.num_players), self.table.num_players
        )
        # All players get the same numbers, and so share the nodes that pyspiel makes.
        numbers = shard.first + which
        first = traversal.first_visits(roots[which], players, numbers, shard.width)
        rules = Rules(behaviour[None], shard.seed, True, shard.tries_new, _NOWHERE)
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


def _by_traversal(visits: np.ndarray, shard: Shard) -> np.ndarray:
    """Returns the indices of the visits, one traversal after the other.

    A traversal meets a sequence once. So in this order the rounding of a sequence's sum
    does not depend on which visits had to wait for the cache.
    """
    kind = np.min_scalar_type(shard.traversals)  # Short integers get a radix sort.
    return np.argsort((visits["traversal"] - shard.first).astype(kind), kind="stable")


@kernel
def _add_up(
    visits: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    sums: np.ndarray,
    met: np.ndarray,
) -> None:
    """Fills `sums` and `met` (sequences,), given each infoset's first sequence."""
    for index in order:
        visit = visits[index]
        sequence = np.int64(visit["player"])  # That is their empty sequence.
        if visit["parent"] != ABSENT:
            sequence = starts[visits[visit["parent"]]["infoset"]] + visit["action"]
        met[sequence] = True
        if visit["ending"] != TRIES:
            sums[sequence] += visit["importance"] * visit["payoff"]
