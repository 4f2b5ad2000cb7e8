"""The samples of an epoch: a sparse, unbiased estimate of the utility vectors.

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
from efcce_spiel.sampling.drawing.traversal import TRIES, Rules, Traversed, Traverser
from efcce_spiel.sequence_form.infoset_table import ABSENT, DESCRIPTION, InfosetTable
from efcce_spiel.sequence_form.treeplex import offsets
from efcce_spiel.support import clock
from efcce_spiel.support.jit import kernel

CACHE_SHARE = 0.25  # Cached nodes may take this share of the memory.
_FEWEST_NEW_ACTIONS = 5000
_NOWHERE = np.zeros(0, np.int64)


class Batch(NamedTuple):
    """An epoch's traversals. Each is made for every player.

    Attributes:
      traversals, width: How many there are, and how many leaves each may reach.
      most_steps: The batch gives up after so many moves.
      tries_new: Whether the table can take new infosets.
    """

    seed: int
    traversals: int
    width: float
    most_steps: int
    tries_new: bool = True


class Sample(NamedTuple):
    """What a batch found.

    Attributes:
      sequences: The sequences met. Those past the table's end are of `discovered`.
      sums: Their utilities, summed over the traversals.
      discovered: A `DESCRIPTION` of each infoset that the table lacks, parents first.
      traversals: How many were made, or 0 if the batch gave up.
      steps, narrowings: See `Traversed`.
    """

    sequences: np.ndarray
    sums: np.ndarray
    discovered: np.ndarray
    traversals: int
    steps: int
    narrowings: int


class UtilitySampler:
    """Samples epochs of one game, for any table of infosets."""

    def __init__(self, handle: GameHandle, max_memory: int) -> None:
        self.handle, self._table, self._known = handle, InfosetTable(0), 0
        self._cache = NodeCache(handle, self._locate, CACHE_SHARE * max_memory)
        self._traverser = Traverser(self._cache)

    def sample(
        self, table: InfosetTable, behaviour: np.ndarray, batch: Batch, deadline: float
    ) -> Sample:
        """Takes a float32 `behaviour`. Raises `OutOfTimeError` at the `deadline`."""
        cache = self._cache
        cache.deadline = deadline
        cache.keyed = self.handle.reseeded((batch.seed, 0))
        if table is not self._table:
            cache.tree.starts[:] = ABSENT
            self._table, self._known = table, 0
        try:
            self._link_new_infosets()
            done = self._traverse(behaviour, batch)
        except clock.OutOfTimeError:  # The cache is whole, and the next call needs it.
            raise
        except BaseException:  # Ctrl-C and the like may leave the cache half written.
            cache.clear()
            raise
        if done is None:
            nothing = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, DESCRIPTION)
            return Sample(*nothing, 0, batch.most_steps, 0)
        new, starts = self._discoveries(done), cache.tree.starts.copy()
        discovered = cache.infosets.descriptions[new]
        numbers = len(behaviour) + offsets(discovered["num_actions"])
        starts[new] = numbers[:-1]
        sums, met = np.zeros(numbers[-1]), np.zeros(numbers[-1], bool)
        _add_up(done.visits, _by_traversal(done.visits, batch), starts, sums, met)
        sequences = np.flatnonzero(met)
        counts = batch.traversals, done.steps, done.narrowings
        return Sample(sequences, sums[sequences], discovered, *counts)

    def _discoveries(self, done: Traversed) -> np.ndarray:
        """Returns the cached infosets that should join the table, parents first.

        The commonest come first, in case the table fills. Of those whose actions were
        not tried, rare ones are left out, so that a wide game's table grows slowly.
        """
        cached, met = self._cache.infosets, done.visits["infoset"]
        starts = np.append(self._cache.tree.starts, 0)[met]
        is_new = (met != ABSENT) & (starts == ABSENT)
        new, counts = np.unique(met[is_new], return_counts=True)
        ties = cached.descriptions["hash"][new], cached.places["depth"][new]
        new = new[np.lexsort((*ties, -counts))]
        sizes = cached.places["num_actions"][new]
        is_common = np.cumsum(sizes) - sizes < max(done.steps // 2, _FEWEST_NEW_ACTIONS)
        tried = met[is_new & (done.visits["ending"] == TRIES)]
        return new[is_common | np.isin(new, tried)]

    def _traverse(self, behaviour: np.ndarray, batch: Batch) -> Traversed | None:
        with blaming_openspiel(self.handle.game):
            roots = self._cache.start(batch.traversals)
        count = self._table.num_players
        which, players = np.divmod(np.arange(batch.traversals * count), count)
        # All players get the same numbers, and so share the nodes that pyspiel makes.
        first = traversal.first_visits(roots[which], players, which, batch.width)
        rules = Rules(behaviour[None], batch.seed, True, batch.tries_new, _NOWHERE)
        return self._traverser.run(first, lambda: rules, batch.most_steps)

    def _locate(self, described: np.ndarray, _: list[Any]) -> np.ndarray:
        return self._table.first_sequences(described)

    def _link_new_infosets(self) -> None:
        if self._known < self._table.num_infosets:
            new = slice(self._known, None)
            cached = self._cache.infosets.identify(self._table.descriptions[new])
            rows = self._table.places["first_sequence"][new]
            self._cache.tree.starts[cached[cached != ABSENT]] = rows[cached != ABSENT]
            self._known = self._table.num_infosets


def _by_traversal(visits: np.ndarray, batch: Batch) -> np.ndarray:
    """Returns the indices of the visits, one traversal after the other.

    A traversal meets a sequence once. So in this order the rounding of a sequence's sum
    does not depend on which visits had to wait for the cache.
    """
    kind = np.min_scalar_type(batch.traversals)  # Short integers get a radix sort.
    return np.argsort(visits["traversal"].astype(kind), kind="stable")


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
