"""The layout of a two-player game's correlation plans (von Stengel and Forges).

Two infosets, one of each player, are *connected* if some play passes through both. A
*correlation plan* has a *cell* for each action of the one with each action of the
other. It holds the probability that the advice contains both of these sequences, which
is all that payoffs and gains depend on.

Here each player also has a *root* infoset, whose one action is the empty sequence.
"""

from typing import NamedTuple

import numpy as np
import scipy  # Its submodules load on first use.

from efcce_spiel.adapter.trace import trace
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.treeplex import enumerate_sequences, expand, offsets
from efcce_spiel.support.jit import kernel
from efcce_spiel.support.resources import memory_limit, require_memory

_MOST_CELLS = 2**29  # So that all that is counted by cell fits in 32 bits.
_BYTES_PER_LINK = 100  # At the peak of `lay_out`.
_PURPOSE = "A correlation plan of this game"


class Layout(NamedTuple):
    """Which infosets are connected, and where their cells are.

    Infosets go by player, the root first, then by the natural order of their parent
    sequences. So parents come first, and siblings are neighbours. A *link* is one
    infoset's connection to another. Cells go by player 0's infoset, player 1's
    infoset, player 0's action and player 1's action.

    Attributes:
      roots: (2,) Each player's root.
      parents: (infosets,) The parent sequence; -1 for a root.
      ranks: (infosets,) The order in which a walk of the game meets them.
      first_action: (infosets + 1,) Where each infoset's `sequences` start.
      sequences: (sequences,) Those of each infoset in turn.
      infoset_of: (sequences,) Where each sequence ends.
      action_of: (sequences,) Its place among that infoset's actions.
      children: (sequences, 2) The range of the infosets just below each sequence.
      first_link: (infosets + 1,) Where each infoset's links start.
      linked: (links,) The other player's infoset, ascending for each of one's own.
      first_cell: (links,) Where the cells of the two start.
      num_cells: The length of a correlation plan.
    """

    roots: np.ndarray
    parents: np.ndarray
    ranks: np.ndarray
    first_action: np.ndarray
    sequences: np.ndarray
    infoset_of: np.ndarray
    action_of: np.ndarray
    children: np.ndarray
    first_link: np.ndarray
    linked: np.ndarray
    first_cell: np.ndarray
    num_cells: int


def lay_out(model: Model) -> Layout:
    """Returns the layout of a two-player game.

    Raises:
      GameError: If a correlation plan would not fit in memory.
    """
    empty, count = model.empty_sequences, model.num_infosets + 2
    place = np.argsort(model.numbering.natural_order)
    parents = np.append(model.treeplex.parents, [-1, -1])
    ranks = np.append(model.numbering.infosets, [-1, -1]).astype(np.int64)
    keys = np.append(place[model.treeplex.parents], place[empty])
    order = np.lexsort((ranks, keys))
    number, keys, parents = np.argsort(order), keys[order], parents[order]
    roots = number[-2:]

    infoset_of, action_of = np.zeros((2, model.num_sequences), np.int64)
    infosets, actions, sequences = enumerate_sequences(model.treeplex.blocks)
    infoset_of[sequences], action_of[sequences] = number[infosets], actions
    infoset_of[empty] = roots
    sizes = np.bincount(infoset_of)
    children = np.stack([np.searchsorted(keys, place + k) for k in (0, 1)], axis=1)
    children[empty, 0] += 1

    depths = np.append(model.numbering.depths + 1, [0, 0])[order]
    ones, others = infoset_of[model.leaf_sequences(trace(model.tree))].T
    ones, others = _with_ancestors(ones, others, infoset_of[parents], depths)
    others, ones = _with_ancestors(others, ones, infoset_of[parents], depths)
    ones, others = np.divmod(np.sort(ones * count + others), count)
    first_cell = offsets(sizes[ones] * sizes[others])
    limit = min(memory_limit(), 8 * _MOST_CELLS)
    require_memory(8 * int(first_cell[-1]), _PURPOSE, limit)
    back = np.argsort(others, kind="stable")
    return Layout(
        roots,
        parents,
        ranks[order],
        offsets(sizes),
        np.lexsort((action_of, infoset_of)),
        infoset_of,
        action_of,
        children,
        offsets(np.bincount(np.append(ones, others))),
        np.append(others, ones[back]),
        np.append(first_cell[:-1], first_cell[back]),
        int(first_cell[-1]),
    )


def sequences_of_cells(layout: Layout) -> np.ndarray:
    """Returns (cells, 2): player 0's and player 1's sequence at each cell."""
    sizes = np.diff(layout.first_action)
    ones, _ = expand(np.diff(layout.first_link[: layout.roots[1] + 1]))
    others = layout.linked[: len(ones)]
    links, places = expand(sizes[ones] * sizes[others])
    infosets = np.array([ones[links], others[links]])
    actions = np.divmod(places, sizes[infosets[1]])
    return layout.sequences[layout.first_action[infosets] + actions].T.copy()


def _with_ancestors(
    fixed: np.ndarray, rising: np.ndarray, above: np.ndarray, depths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the distinct pairs of a `fixed` infoset and one at or above `rising`."""
    count, order = len(depths), np.argsort(depths[rising], kind="stable")
    ends = np.cumsum(np.bincount(depths[rising]))
    levels = np.split((fixed * count + rising)[order], ends[:-1])
    risen, total = np.zeros(0, np.int64), 0
    for depth in reversed(range(len(levels))):
        level = np.sort(np.append(levels[depth], risen))
        levels[depth] = level = level[np.diff(level, prepend=-1) > 0]
        risen = level - level % count + above[level % count]
        total += len(level)
        require_memory(_BYTES_PER_LINK * total, _PURPOSE)
    return np.divmod(np.concatenate(levels), count)


@kernel
def num_actions(layout: Layout, infoset: int) -> int:
    return layout.first_action[infoset + 1] - layout.first_action[infoset]


@kernel
def sequence_of(layout: Layout, infoset: int, action: int) -> int:
    return layout.sequences[layout.first_action[infoset] + action]


@kernel
def _find_link(layout: Layout, infoset: int, other: int) -> int:
    """Returns the infoset's first link to `other` or a later one."""
    low, high = layout.first_link[infoset], layout.first_link[infoset + 1]
    return int(low + np.searchsorted(layout.linked[low:high], other))


@kernel
def links_below(layout: Layout, infoset: int, sequence: int) -> tuple[int, int]:
    """Returns the range of an infoset's links to those just below a `sequence`."""
    first, stop = layout.children[sequence, 0], layout.children[sequence, 1]
    if first == stop:
        return 0, 0
    return _find_link(layout, infoset, first), _find_link(layout, infoset, stop)


@kernel
def cells_of_link(layout: Layout, infoset: int, link: int) -> tuple[int, int, int]:
    """Returns the first cell, and the strides of own actions and of the other's."""
    first, other = layout.first_cell[link], layout.linked[link]
    if infoset < other:
        return first, num_actions(layout, other), 1
    return first, 1, num_actions(layout, infoset)


@kernel
def column_of(layout: Layout, infoset: int, sequence: int) -> tuple[int, int]:
    """Returns the first cell and the stride of an infoset's actions with `sequence`."""
    link = _find_link(layout, infoset, layout.infoset_of[sequence])
    first, stride, across = cells_of_link(layout, infoset, link)
    return first + across * layout.action_of[sequence], stride


@kernel
def cell_of(layout: Layout, sequence: int, other: int) -> int:
    """Returns the cell of two sequences, whose infosets must be connected."""
    first, stride = column_of(layout, layout.infoset_of[sequence], other)
    return first + stride * layout.action_of[sequence]


@kernel
def find_cells(
    layout: Layout, sequences: np.ndarray, others: np.ndarray, cells: np.ndarray
) -> None:
    """Fills `cells` with `cell_of`. All three have one shape."""
    for k in range(len(cells)):
        cells[k] = cell_of(layout, sequences[k], others[k])


@kernel
def largest_imbalance(layout: Layout, correlation: np.ndarray) -> float:
    """Returns how far an infoset's cells are from summing to their parent's, at most.

    That is 0 in a correlation plan, whatever the other player's sequence.
    """
    worst = abs(correlation[0] - 1.0)
    for infoset, parent in enumerate(layout.parents):
        if parent < 0:
            continue
        for link in range(layout.first_link[infoset], layout.first_link[infoset + 1]):
            first, stride, across = cells_of_link(layout, infoset, link)
            above, step = column_of(layout, layout.linked[link], parent)
            for other in range(num_actions(layout, layout.linked[link])):
                left = correlation[above + other * step]
                for action in range(num_actions(layout, infoset)):
                    left -= correlation[first + action * stride + other * across]
                worst = max(worst, abs(left))
    return worst


class Earnings:
    """What sequences earn, as linear functions of a correlation plan."""

    def __init__(self, model: Model, layout: Layout, payoffs: np.ndarray) -> None:
        """Takes the (leaves, 2) payoffs, which may be a scaled copy of the game's."""
        traced, self._layout = trace(model.tree), layout
        sequences = model.leaf_sequences(traced).astype(np.int64)
        weighted = (traced.leaf_chance[:, None] * payoffs).ravel()
        paying = np.flatnonzero(weighted)
        own = sequences.ravel()[paying]
        paying = paying[np.argsort(own, kind="stable")]
        self._opponents, self._payoffs = sequences.ravel()[paying ^ 1], weighted[paying]
        self.counts = np.bincount(own, minlength=model.num_sequences)
        self._first = offsets(self.counts)

    def of(
        self, sequences: np.ndarray, advised: np.ndarray
    ) -> "scipy.sparse.csr_array":
        """Returns (sequences, cells): what each earns at its leaves, if it is played
        whenever the player is `advised` another sequence, or that same one."""
        rows, place = expand(self.counts[sequences])
        leaves = self._first[sequences][rows] + place
        cells = np.empty(len(leaves), np.int32)
        advised = advised.astype(np.int64)[rows]
        find_cells(self._layout, advised, self._opponents[leaves], cells)
        starts = offsets(self.counts[sequences]).astype(np.int32)
        shape = len(sequences), self._layout.num_cells
        return scipy.sparse.csr_array((self._payoffs[leaves], cells, starts), shape)
