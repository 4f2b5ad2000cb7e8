"""The deviations of each solution concept, as one forest.

A deviation is a *trigger*, the moment at which a player stops obeying, and a
*continuation*, what they play from there. The concepts differ only in the triggers:

| Concept | A trigger for each | It fires with probability | Continuations start at |
| ------- | ------------------ | ------------------------- | ---------------------- |
| nfcce   | player             | 1                         | the root               |
| efcce   | infoset I          | x[p(I)]                   | I                      |
| efce    | sequence (I, a)    | x[(I, a)]                 | I                      |

The forest holds a *copy* of each trigger's subtree, in the layout of a treeplex. Its
sequences are *pairs* of a trigger and a sequence. One pass over it serves all triggers.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.sequence_form.treeplex import (
    Numbering,
    Treeplex,
    expand,
    infosets_of_sequences,
    make_blocks,
    offsets,
)
from efcce_spiel.support.errors import GameError, check_choice
from efcce_spiel.support.jit import entry, inlined, subarray
from efcce_spiel.support.resources import require_memory


class Triggers(NamedTuple):
    """The triggers of one concept, for all players.

    Attributes:
      first: (players + 1,) Where each player's triggers start.
      first_in_block: (treeplex blocks + 1,) Where those at each block's infosets
        start, in the order [action][infoset]. All 0 for nfcce.
      sequences: (triggers,) uint32. The sequence whose probability is the trigger's.
      subtrees: (triggers,) uint32. What it gives up, as an index of `sum_subtrees`.
    """

    first: np.ndarray
    first_in_block: np.ndarray
    sequences: np.ndarray
    subtrees: np.ndarray


class Forest(NamedTuple):
    """A copy of each trigger's subtree.

    A vector over pairs starts with one root entry for each trigger.

    Attributes:
      triggers: The roots.
      blocks: (blocks,) of `BLOCK`. Each copies the first infosets of one treeplex
        block. Copies for triggers at those very infosets come first.
      first_copy: (treeplex blocks + 1,) Where each treeplex block's copies start.
      parents: (copied infosets,) uint32. The parent pair, or the trigger's root.
      trigger_sequences: (copied infosets,) uint32. From `triggers.sequences`.
      first_pair: (players + 1,) Where each player's pairs start, then the total.
    """

    triggers: Triggers
    blocks: np.ndarray
    first_copy: np.ndarray
    parents: np.ndarray
    trigger_sequences: np.ndarray
    first_pair: np.ndarray


def forest_size(
    treeplex: Treeplex, numbering: Numbering, concept: str
) -> tuple[int, int]:
    """Returns the number of pairs, and the bytes that building the forest takes."""
    num_actions = np.repeat(treeplex.blocks["num_actions"], treeplex.blocks["width"])
    copies = _copies_per_infoset(treeplex, numbering, concept)
    num_blocks = int(copies[treeplex.blocks["first_infoset"]].sum())
    return int(copies @ num_actions), 8 * int(copies.sum()) + 80 * num_blocks


def build_forest(treeplex: Treeplex, numbering: Numbering, concept: str) -> Forest:
    num_pairs, num_bytes = forest_size(treeplex, numbering, concept)
    purpose = f"Tracking this game's {concept.upper()} deviations"
    require_memory(num_bytes + 16 * num_pairs, purpose)
    if num_pairs >= 2**31:
        raise GameError(f"{purpose} needs 2^31 entries or more. Choose a smaller game.")
    first, in_block, *indices = CONCEPTS[concept].triggers(treeplex)
    triggers = Triggers(first, in_block, *(each.astype(np.uint32) for each in indices))
    copies = _copies_per_infoset(treeplex, numbering, concept)
    # Within a block the number of copies descends, so each copy takes a prefix.
    num_copies = copies[treeplex.blocks["first_infoset"]]
    source, _ = expand(num_copies)
    first_copy = offsets(num_copies)
    block, _ = expand(treeplex.blocks["width"])
    ending = np.bincount(first_copy[block] + copies, minlength=len(source) + 1)
    starting = np.bincount(first_copy[block], minlength=len(source) + 1)
    widths = np.cumsum(starting - ending)[:-1]
    blocks = make_blocks(widths, treeplex.blocks["num_actions"][source])
    blocks["first_sequence"] += len(triggers.sequences)
    total = len(triggers.sequences) + num_pairs
    first_pairs = np.append(blocks["first_sequence"], total)
    forest = Forest(
        triggers,
        blocks,
        first_copy,
        np.empty(widths.sum(), np.uint32),
        np.empty(widths.sum(), np.uint32),
        first_pairs[first_copy[treeplex.first_block]],
    )
    _link_copies(
        treeplex, np.append(block, -1)[infosets_of_sequences(treeplex)], forest
    )
    return forest


def identify_pairs(treeplex: Treeplex, forest: Forest) -> tuple[np.ndarray, np.ndarray]:
    """Returns the trigger and the sequence of each pair; sequence 0 for a root."""
    triggers, sequences = np.zeros((2, forest.first_pair[-1]), np.uint32)
    triggers[: forest.first_pair[0]] = np.arange(forest.first_pair[0])
    _identify_pairs(treeplex, forest, triggers, sequences)
    return triggers, sequences


def pair_finder(
    triggers: np.ndarray, sequences: np.ndarray
) -> Callable[[Any, Any], np.ndarray]:
    """Returns a function that finds the index of (trigger, sequence) in these lists."""
    order = np.argsort(codes := triggers.astype(np.int64) << 32 | sequences)
    codes = codes[order]
    return lambda ones, played: order[codes.searchsorted(np.int64(ones) << 32 | played)]


def _nfcce_triggers(treeplex: Treeplex) -> tuple[np.ndarray, ...]:
    """Returns the fields of `Triggers`, as do the next two functions."""
    empty = treeplex.first_sequence[:-1]
    in_block = np.zeros(len(treeplex.blocks) + 1, int)
    return np.arange(len(empty) + 1), in_block, empty, empty


def _efcce_triggers(treeplex: Treeplex) -> tuple[np.ndarray, ...]:
    in_block = offsets(treeplex.blocks["width"])
    subtrees = treeplex.first_sequence[-1] + np.arange(len(treeplex.parents))
    return in_block[treeplex.first_block], in_block, treeplex.parents, subtrees


def _efce_triggers(treeplex: Treeplex) -> tuple[np.ndarray, ...]:
    in_block = offsets(treeplex.blocks["width"] * treeplex.blocks["num_actions"])
    moves = np.flatnonzero(infosets_of_sequences(treeplex) >= 0)
    return in_block[treeplex.first_block], in_block, moves, moves


class Concept(NamedTuple):
    """A solution concept.

    Attributes:
      triggers: Lists its triggers.
      copies: Counts the triggers at or above each infoset, given its number of actions.
      is_informed: Whether a trigger sees the advice at its infoset.
    """

    triggers: Callable[[Treeplex], tuple[np.ndarray, ...]]
    copies: Callable[[Numbering, np.ndarray], np.ndarray]
    is_informed: bool = False


CONCEPTS = {
    "nfcce": Concept(_nfcce_triggers, lambda _, own: np.ones_like(own, np.int64)),
    "efcce": Concept(_efcce_triggers, lambda numbering, _: numbering.depths + 1),
    "efce": Concept(
        _efce_triggers, lambda numbering, own: numbering.actions_above + own, True
    ),
}


def _copies_per_infoset(
    treeplex: Treeplex, numbering: Numbering, concept: str
) -> np.ndarray:
    check_choice("concept", concept, CONCEPTS)
    num_actions = np.repeat(treeplex.blocks["num_actions"], treeplex.blocks["width"])
    return CONCEPTS[concept].copies(numbering, num_actions)


@entry
def _link_copies(treeplex: Treeplex, block_of: np.ndarray, forest: Forest) -> None:
    """Fills the forest's `parents` and `trigger_sequences`.

    An infoset has a copy for each of its own triggers, then one below each copy of
    its parent infoset. `block_of` (sequences,) is -1 for an empty sequence.
    """
    triggers, player = forest.triggers, 0
    for index in range(len(treeplex.blocks)):
        while index >= treeplex.first_block[player + 1]:
            player += 1
        source, first_trigger = treeplex.blocks[index], triggers.first_in_block[index]
        num_triggers = triggers.first_in_block[index + 1] - first_trigger
        num_own = num_triggers // source["width"]
        for k in range(forest.first_copy[index + 1] - forest.first_copy[index]):
            block = forest.blocks[forest.first_copy[index] + k]
            for i in range(block["width"]):
                parent = np.int64(treeplex.parents[source["first_infoset"] + i])
                if k < num_own or block_of[parent] < 0:
                    own = first_trigger + k * source["width"] + i
                    pair = own if k < num_own else player
                    fired_by = triggers.sequences[pair]
                else:
                    upper = treeplex.blocks[block_of[parent]]
                    action, j = divmod(parent - upper["first_sequence"], upper["width"])
                    copy = forest.first_copy[block_of[parent]] + k - num_own
                    above = forest.blocks[copy]
                    pair = above["first_sequence"] + action * above["width"] + j
                    fired_by = forest.trigger_sequences[above["first_infoset"] + j]
                forest.parents[block["first_infoset"] + i] = pair
                forest.trigger_sequences[block["first_infoset"] + i] = fired_by


@inlined
def copies_of(forest: Forest, index: int) -> np.ndarray:
    """Returns the forest's blocks that copy the treeplex's block `index`."""
    start = forest.first_copy[index]
    return subarray(forest.blocks, start, forest.first_copy[index + 1] - start)


@entry
def _identify_pairs(
    treeplex: Treeplex, forest: Forest, triggers: np.ndarray, sequences: np.ndarray
) -> None:
    """Fills `triggers` and `sequences` (pairs,), below the roots."""
    for index in range(len(treeplex.blocks)):
        source = treeplex.blocks[index]
        for block in copies_of(forest, index):
            for action in range(block["num_actions"]):
                for i in range(block["width"]):
                    pair = block["first_sequence"] + action * block["width"] + i
                    parent = forest.parents[block["first_infoset"] + i]
                    triggers[pair] = triggers[parent]
                    offset = action * source["width"] + i
                    sequences[pair] = source["first_sequence"] + offset
