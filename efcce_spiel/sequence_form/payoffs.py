"""The sparse table of leaves, and the utility vectors that come from it."""

from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.sequence_form.passes import add, clear
from efcce_spiel.sequence_form.treeplex import Treeplex, offsets
from efcce_spiel.support.jit import entry, kernel


class PayoffTable(NamedTuple):
    """For each player, the leaves that pay them, in groups.

    The leaves of a group share the opponents' sequences, so one test skips them all
    if the opponents don't play that way.

    Attributes:
      first_group: (players + 1,) uint64. Where each player's groups start.
      opponents: (groups, players - 1) uint32. The opponents' sequences.
      first_entry: (groups + 1,) uint64. Where each group's entries start.
      slots: (entries,) uint32. Twice the player's own sequence, plus 1 for a loss.
        Summing gains and losses apart shows when they cancel.
      payoffs: (entries,) The payoff times chance's probability of the leaf.
    """

    first_group: np.ndarray
    opponents: np.ndarray
    first_entry: np.ndarray
    slots: np.ndarray
    payoffs: np.ndarray


class Precision(NamedTuple):
    """How leaves are summed.

    Attributes:
      tie: Gains and losses that agree to this relative tolerance cancel exactly.
      compensated: Whether to spend time on sums that don't depend on the leaves'
        order. In a symmetric game the dynamics can triple a last-bit difference
        between players at every iteration, and so leave the exact trajectory.
    """

    tie: float
    compensated: bool


def build_payoff_table(
    sequences: np.ndarray, chance: np.ndarray, payoffs: np.ndarray, num_sequences: int
) -> PayoffTable:
    """Builds the table from the leaves' (leaves, players) sequences and payoffs."""
    compact = sequences.astype(np.min_scalar_type(num_sequences))  # It sorts faster.
    # This is the peak of a walk's memory, so the entries are filled in place.
    first = offsets(np.array([np.count_nonzero(chance * each) for each in payoffs.T]))
    slots, entries = np.empty(first[-1], np.uint32), np.empty(first[-1])

    def add_player(player: int) -> tuple[np.ndarray, np.ndarray]:
        """Fills a player's entries. Returns their groups' opponents and starts."""
        leaves = np.flatnonzero(chance * payoffs[:, player]).astype(np.uint32)
        others = np.delete(compact.T, player, axis=0)
        for other in others[::-1]:
            leaves = leaves[np.argsort(other[leaves], kind="stable")]
        own = slice(first[player], first[player + 1])
        entries[own] = chance[leaves]
        entries[own] *= payoffs[leaves, player]
        slots[own] = 2 * sequences[leaves, player] + (entries[own] < 0)
        others, is_first = others.take(leaves, axis=1), np.ones(len(leaves), bool)
        is_first[1:] = (others[:, 1:] != others[:, :-1]).any(axis=0)
        return others[:, is_first].T, first[player] + np.flatnonzero(is_first)

    opponents, starts = zip(*map(add_player, range(payoffs.shape[1])), strict=True)
    return PayoffTable(
        offsets(np.array([len(part) for part in starts])).astype(np.uint64),
        np.ascontiguousarray(np.concatenate(opponents), np.uint32),
        np.concatenate([*starts, first[-1:]]).astype(np.uint64),
        slots,
        entries,
    )


@kernel
def expected_utility(
    treeplex: Treeplex,
    table: PayoffTable,
    player: int,
    plan: np.ndarray,
    precision: Precision,
    scratch: np.ndarray,
    utility: np.ndarray,
) -> None:
    """Sets a player's part of `utility`, so that <utility, plan> is their payoff.

    Args:
      treeplex: The players' trees.
      table: The leaves.
      player: Whose utility.
      plan: (sequences,) All players' strategies.
      precision: How to sum.
      scratch: (2, 2 * sequences) For each slot's sum, and its rounding error.
      utility: (sequences,) The result, the paper's l.
    """
    first, stop = treeplex.first_sequence[player], treeplex.first_sequence[player + 1]
    sums, errors = scratch[0, 2 * first : 2 * stop], scratch[1, 2 * first : 2 * stop]
    clear(sums)
    if precision.compensated:
        clear(errors)
    _sum_leaves(table, player, plan, precision.compensated, scratch)
    if precision.compensated:
        for slot in range(len(sums)):
            sums[slot] += errors[slot]
    own = utility[first:stop]
    for i in range(len(own)):
        own[i] = add(sums[2 * i], sums[2 * i + 1], precision.tie)


@entry
def expected_utilities(
    treeplex: Treeplex,
    table: PayoffTable,
    plans: np.ndarray,
    precision: Precision,
    scratch: np.ndarray,
    utilities: np.ndarray,
) -> None:
    """The same for all players, and for each row of `plans` and `utilities`."""
    for k in range(len(plans)):
        for player in range(len(table.first_group) - 1):
            expected_utility(
                treeplex, table, player, plans[k], precision, scratch, utilities[k]
            )


@kernel
def _reach(opponents: np.ndarray, group: int, plan: np.ndarray) -> float:
    if opponents.shape[1] == 1:  # For the usual sizes, spare the loop.
        return plan[opponents[group, 0]]
    if opponents.shape[1] == 2:
        return plan[opponents[group, 0]] * plan[opponents[group, 1]]
    reach = 1.0
    for k in range(opponents.shape[1]):
        reach *= plan[opponents[group, k]]
    return reach


@kernel
def _sum_leaves(
    table: PayoffTable, player: int, plan: np.ndarray, compensated: bool, scratch: Any
) -> None:
    """Adds each leaf's payoff, times the opponents' reach, to its slot of `scratch[0]`.

    If `compensated`, it adds what rounding lost to `scratch[1]` (Knuth's two-sum).
    """
    sums, errors = scratch[0], scratch[1]
    for group in range(table.first_group[player], table.first_group[player + 1]):
        reach = _reach(table.opponents, group, plan)
        if reach != 0.0:
            for k in range(table.first_entry[group], table.first_entry[group + 1]):
                slot, term = table.slots[k], table.payoffs[k] * reach
                before = sums[slot]
                sums[slot] = after = before + term
                if compensated:
                    added = after - before
                    errors[slot] += (before - (after - added)) + (term - added)
