"""The players' infosets and sequences, laid out so that loops vectorise.

One vector holds all players' sequences, each player's empty sequence first. A
player's infosets are grouped into blocks of equal depth and number of actions,
shallowest first, and a block's sequences are stored as [action][infoset]. So an
inner loop runs over neighbouring infosets, which never depend on each other.

A vector over sequences is a *plan* if it holds the probability of playing the whole
sequence (the paper's sequence-form strategy), and a *behaviour* if it holds that of
its last action alone.
"""

from typing import NamedTuple

import numpy as np

from efcce_spiel.adapter.trace import EMPTY
from efcce_spiel.games import CHANCE
from efcce_spiel.games.tree import GameTree
from efcce_spiel.support.jit import entry

MAX_WIDTH = 256  # Infosets in a block, so that its scratch rows stay in cache.

BLOCK = np.dtype(
    [
        ("first_infoset", np.int64),
        ("first_sequence", np.int64),
        ("width", np.int32),  # The number of infosets.
        ("num_actions", np.int32),
    ]
)
Block = np.void  # One record of type BLOCK.


class Treeplex(NamedTuple):
    """All players' decision trees.

    Attributes:
      blocks: (blocks,) of `BLOCK`. Parents come before their children.
      parents: (infosets,) uint32. The parent sequence, p(I).
      first_block: (players + 1,) Where each player's blocks start.
      first_sequence: (players + 1,) Each player's empty sequence, then the total.
      has_children: (blocks,) Whether any infoset lies below the block's own. Most
        sequences are in blocks with none, where a pass has less to do.
    """

    blocks: np.ndarray
    parents: np.ndarray
    first_block: np.ndarray
    first_sequence: np.ndarray
    has_children: np.ndarray


class Numbering(NamedTuple):
    """How a `Treeplex` relates to its `GameTree`.

    Attributes:
      infosets: (infosets,) The tree's id of each infoset.
      sequences: (branches,) The sequence that each player's branch ends.
      depths: (infosets,) How often the player has moved before.
      actions_above: (infosets,) The number of actions at those earlier infosets.
        It descends within each block.
      natural_order: (sequences,) The sequences in the order that users and files
        see: by player, the empty one, then in the order of the tree's branches.
    """

    infosets: np.ndarray
    sequences: np.ndarray
    depths: np.ndarray
    actions_above: np.ndarray
    natural_order: np.ndarray


def build_treeplex(tree: GameTree, parents: np.ndarray) -> tuple[Treeplex, Numbering]:
    """Lays out a tree's infosets, given their parent branches from `trace`."""
    num_actions = np.diff(tree.first_branch)
    owners = np.repeat(np.arange(len(num_actions)), num_actions)
    depths, above = np.zeros((2, len(num_actions)), np.int64)
    parent_infosets = np.append(owners, -1)[np.maximum(parents, -1)]
    _measure_ancestry(parent_infosets, num_actions, depths, above)
    ids = _order_infosets(tree, parents, depths, above)
    players = tree.players[ids]

    starts = _block_starts(np.stack([players, depths[ids], num_actions[ids]]))
    blocks = make_blocks(np.diff(starts, append=len(ids)), num_actions[ids[starts]])
    blocks["first_sequence"] += players[starts] + 1  # Room for the empty sequences.
    counts = 1 + np.bincount(players, num_actions[ids], tree.num_players).astype(int)
    first_sequence = np.cumsum([0, *counts], dtype=np.int64)

    infoset, action, sequence = enumerate_sequences(blocks)
    sequences = np.zeros(len(tree.actions), np.uint32)
    sequences[tree.first_branch[ids[infoset]] + action] = sequence
    is_parent = np.isin(ids, parent_infosets)
    treeplex = Treeplex(
        blocks,
        to_sequences(parents[ids], sequences, first_sequence[players]),
        np.searchsorted(players[starts], np.arange(tree.num_players + 1)),
        first_sequence,
        np.logical_or.reduceat(is_parent, starts),
    )
    movers = tree.players[owners]
    by_player = np.argsort(movers, kind="stable")[np.count_nonzero(movers == CHANCE) :]
    gaps = first_sequence[:-1] - np.arange(tree.num_players)
    order = np.insert(sequences[by_player], gaps, first_sequence[:-1])
    return treeplex, Numbering(ids, sequences, depths[ids], above[ids], order)


def to_sequences(
    branches: np.ndarray, sequences: np.ndarray, empty: np.ndarray | int
) -> np.ndarray:
    """Returns the sequences that end in `branches`, and `empty` for `EMPTY`."""
    ends = np.append(sequences, np.uint32(0))[branches]
    return np.where(branches == EMPTY, np.asarray(empty, np.uint32), ends)


def make_blocks(widths: np.ndarray, num_actions: np.ndarray) -> np.ndarray:
    """Returns blocks of these shapes, back to back."""
    blocks = np.empty(len(widths), BLOCK)
    blocks["width"], blocks["num_actions"] = widths, num_actions
    blocks["first_infoset"] = offsets(widths)[:-1]
    blocks["first_sequence"] = offsets(widths * num_actions)[:-1]
    return blocks


def offsets(sizes: np.ndarray) -> np.ndarray:
    """Returns where consecutive parts of these sizes start, then their total."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def expand(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns, for each item of consecutive parts, its part and its place in it."""
    part = np.repeat(np.arange(len(sizes)), sizes)
    return part, np.arange(len(part)) - offsets(sizes)[part]


def enumerate_sequences(blocks: np.ndarray) -> tuple[np.ndarray, ...]:
    """Returns the infoset, action index and position of the blocks' sequences."""
    block, place = expand(blocks["width"] * blocks["num_actions"])
    action, column = np.divmod(place, blocks["width"][block])
    infoset = blocks["first_infoset"][block] + column
    return infoset, action, blocks["first_sequence"][block] + place


def infosets_of_sequences(treeplex: Treeplex) -> np.ndarray:
    """Returns the infoset at which each sequence ends; -1 for an empty one."""
    result = np.full(treeplex.first_sequence[-1], -1)
    infosets, _, sequences = enumerate_sequences(treeplex.blocks)
    result[sequences] = infosets
    return result


def _order_infosets(
    tree: GameTree, parents: np.ndarray, depths: np.ndarray, actions_above: np.ndarray
) -> np.ndarray:
    """Returns the tree's decision infosets in the order of the treeplex.

    Within a block they go by their rank among their siblings, then by their parent's
    place. So neighbours don't wait on the same parent. And the order depends only on
    a player's own tree, so symmetric players round alike and stay symmetric, even
    where the dynamics would amplify a difference in the last bit.
    """
    num_actions = np.diff(tree.first_branch)
    ids = tree.decisions[np.argsort(depths[tree.decisions], kind="stable")]
    places = np.zeros(len(tree.actions) + 1, np.int64)  # The last is for EMPTY.
    layers = []
    for layer in np.split(ids, np.flatnonzero(np.diff(depths[ids])) + 1):
        place, player = places[parents[layer]], tree.players[layer]
        family = place * tree.num_players + player
        rank = np.empty_like(layer)
        sizes = np.unique(family, return_counts=True)[1]
        rank[np.argsort(family, kind="stable")] = expand(sizes)[1]
        traits = place, rank, -actions_above[layer], num_actions[layer]
        layer = layer[np.lexsort(traits)]
        column, action = expand(num_actions[layer])
        branches = tree.first_branch[layer[column]] + action
        places[branches] = action * len(layer) + column
        layers.append(layer)
    ids = np.concatenate(layers)
    return ids[np.argsort(tree.players[ids], kind="stable")]


def _block_starts(traits: np.ndarray) -> np.ndarray:
    """Cuts sorted columns of `traits` into equal runs of at most `MAX_WIDTH`."""
    changes = np.flatnonzero(np.diff(traits, prepend=-1).any(axis=0))
    _, place = expand(np.diff(changes, append=traits.shape[1]))
    return np.flatnonzero(place % MAX_WIDTH == 0)


@entry
def _measure_ancestry(
    parents: np.ndarray, sizes: np.ndarray, depths: np.ndarray, above: np.ndarray
) -> None:
    """Fills `depths` and the actions `above`, given each infoset's parent infoset."""
    for infoset, parent in enumerate(parents):
        if parent >= 0:
            depths[infoset] = depths[parent] + 1
            above[infoset] = above[parent] + sizes[parent]
