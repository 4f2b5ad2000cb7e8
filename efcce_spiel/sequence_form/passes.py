"""Passes up and down a treeplex, and the row operations that they are made of."""

import numpy as np

from efcce_spiel.sequence_form.treeplex import MAX_WIDTH, Block, Treeplex
from efcce_spiel.support.jit import entry, inlined, kernel, subarray

TIE = 1e-12
PAGE = 4096 // 8  # In entries.


def scratch_rows(num_players: int, count: int) -> np.ndarray:
    """Returns (players, `count` or more, MAX_WIDTH) scratch, for one block at a time.

    Spare rows keep the players a page apart. Otherwise one core's prefetcher would
    keep taking away the rows that another core is writing.
    """
    return np.zeros((num_players, count + 2 * PAGE // MAX_WIDTH, MAX_WIDTH))


@kernel
def add(a: float, b: float, tie: float = TIE) -> float:
    """Returns a + b, or exactly 0 if they cancel to within rounding.

    Games are full of ties. A regret that should be 0 but comes out as 1e-17 would
    be blown up into a pure strategy by regret matching, and the dynamics would
    depend on the payoffs' units. So every sum that leads to a regret is made here.
    """
    total = a + b
    return total if abs(total) > tie * abs(b) else 0.0


@inlined
def row(vector: np.ndarray, block: Block, action: int) -> np.ndarray:
    """Returns a (width,) view of one action's entries in a vector over sequences."""
    start = block["first_sequence"] + action * block["width"]
    return subarray(vector, start, block["width"])


@inlined
def entries_of(vector: np.ndarray, block: Block) -> np.ndarray:
    """Returns a view of all of a block's rows in a vector over sequences."""
    size = block["num_actions"] * block["width"]
    return subarray(vector, block["first_sequence"], size)


@inlined
def span(vector: np.ndarray, block: Block) -> np.ndarray:
    """Returns a (width,) view of a block's entries in a vector over infosets."""
    return subarray(vector, block["first_infoset"], block["width"])


@inlined
def sequences_of(vector: np.ndarray, treeplex: Treeplex, player: int) -> np.ndarray:
    """Returns a view of one player's part of a vector over sequences."""
    start = treeplex.first_sequence[player]
    return subarray(vector, start, treeplex.first_sequence[player + 1] - start)


@kernel
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def clear(target: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = 0.0


@kernel
def gather(source: np.ndarray, indices: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(indices)):
        target[i] = source[indices[i]]


@kernel
def normalise(block: Block, scores: np.ndarray, totals: np.ndarray) -> None:
    """Scales each infoset's `scores` by its `totals` (width,); uniform if that is 0."""
    uniform = 1.0 / block["num_actions"]
    for action in range(block["num_actions"]):
        score = row(scores, block, action)
        for i in range(len(score)):
            score[i] = score[i] / totals[i] if totals[i] > 0.0 else uniform


@kernel
def extend_plan(
    block: Block, reach: np.ndarray, behaviour: np.ndarray, plan: np.ndarray
) -> None:
    """Sets the block's part of `plan`, given the `reach` (width,) of its infosets."""
    for action in range(block["num_actions"]):
        local, whole = row(behaviour, block, action), row(plan, block, action)
        for i in range(len(whole)):
            whole[i] = reach[i] * local[i]


@entry
def to_plans(
    treeplex: Treeplex, behaviours: np.ndarray, plans: np.ndarray, buffer: np.ndarray
) -> None:
    """Fills `plans` (policies, sequences). `buffer` is (MAX_WIDTH,) scratch."""
    for k in range(len(plans)):
        for empty in treeplex.first_sequence[:-1]:
            plans[k, empty] = 1.0
        for block in treeplex.blocks:
            gather(plans[k], span(treeplex.parents, block), buffer)
            extend_plan(block, buffer, behaviours[k], plans[k])


@entry
def to_behaviour(treeplex: Treeplex, scores: np.ndarray, buffer: np.ndarray) -> None:
    """Turns `scores` (sequences,), such as a plan, into a behaviour in place."""
    for empty in treeplex.first_sequence[:-1]:
        scores[empty] = 1.0
    for block in treeplex.blocks:
        sum_actions(block, scores, buffer[: block["width"]])
        normalise(block, scores, buffer)


@kernel
def sum_actions(block: Block, vector: np.ndarray, totals: np.ndarray) -> None:
    """Sets `totals` (width,) to each infoset's sum of `vector` over its actions."""
    copy(row(vector, block, 0), totals)
    for action in range(1, block["num_actions"]):
        entries = row(vector, block, action)
        for i in range(len(totals)):
            totals[i] += entries[i]


@entry
def sum_subtrees(
    treeplex: Treeplex, player: int, tie: float, totals: np.ndarray
) -> None:
    """Adds up a player's entries over each subtree, in place.

    Args:
      treeplex: The players' trees.
      player: Whose tree.
      tie: The tolerance of `add`.
      totals: (sequences + infosets,). On entry a value for each sequence. On return
        the sum over each sequence and all below it, then the same for each infoset.
    """
    at_infosets = totals[treeplex.first_sequence[-1] :]
    first, stop = treeplex.first_block[player], treeplex.first_block[player + 1]
    for index in range(stop - 1, first - 1, -1):
        block = treeplex.blocks[index]
        total, parents = span(at_infosets, block), span(treeplex.parents, block)
        copy(row(totals, block, 0), total)
        for action in range(1, block["num_actions"]):
            entries = row(totals, block, action)
            for i in range(len(total)):
                total[i] = add(total[i], entries[i], tie)
        for i in range(len(total)):
            totals[parents[i]] = add(totals[parents[i]], total[i], tie)


@entry
def best_values(
    blocks: np.ndarray, parents: np.ndarray, values: np.ndarray, buffer: np.ndarray
) -> None:
    """Adds to each entry of `values` the most that can be gained below it."""
    for block in blocks[::-1]:
        best, parent = buffer[: block["width"]], span(parents, block)
        copy(row(values, block, 0), best)
        for action in range(1, block["num_actions"]):
            value = row(values, block, action)
            for i in range(len(best)):
                best[i] = max(best[i], value[i])
        for i in range(len(best)):
            values[parent[i]] += best[i]


@entry
def best_plan(
    blocks: np.ndarray, parents: np.ndarray, values: np.ndarray, plan: np.ndarray
) -> None:
    """Extends `plan` down from its roots by the first action of highest value."""
    for block in blocks:
        parent, width = span(parents, block), block["width"]
        for i in range(width):
            best = first = block["first_sequence"] + i
            for action in range(block["num_actions"]):
                sequence = first + action * width
                plan[sequence] = 0.0
                if values[sequence] > values[best]:
                    best = sequence
            plan[best] = plan[parent[i]]


@entry
def sample_behaviour(
    treeplex: Treeplex, behaviour: np.ndarray, draws: np.ndarray, pure: np.ndarray
) -> None:
    """Fills `pure` with an action at each infoset, by uniform `draws` (infosets,)."""
    for empty in treeplex.first_sequence[:-1]:
        pure[empty] = 1.0
    for block in treeplex.blocks:
        for i in range(block["width"]):
            left = draws[block["first_infoset"] + i]
            chosen = first = block["first_sequence"] + i
            for action in range(block["num_actions"]):
                sequence = first + action * block["width"]
                pure[sequence] = 0.0
                if left >= 0.0 and behaviour[sequence] > 0.0:
                    chosen = sequence
                    left -= behaviour[sequence]
            pure[chosen] = 1.0
