"""The sparse table of leaves, and the utility vectors that come from it."""

from typing import NamedTuple

import numpy as np

from efcce_spiel.sequence_form.passes import add, clear
from efcce_spiel.sequence_form.treeplex import Treeplex, offsets
from efcce_spiel.support.jit import kernel


class PayoffTable(NamedTuple):
    """For each player, the leaves that pay them, in runs.

    The leaves of a run share the opponents' sequences, so one test skips them all
    if the opponents don't play that way.

    Attributes:
      first_run: (players + 1,) uint64. Where each player's runs start.
      opponents: (runs, players - 1) uint32. The opponents' sequences.
      first_entry: (runs + 1,) uint64. Where each run's entries start.
      slots: (entries,) uint32. Twice the player's own sequence, plus 1 for a loss.
        Summing gains and losses apart shows when they cancel.
      payoffs: (entries,) The payoff times chance's probability of the leaf.
    """

    first_run: np.ndarray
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
    num_players = payoffs.shape[1]
    paying = (payoffs != 0) & (chance > 0)[:, None]
    first = offsets(np.count_nonzero(paying, axis=0))
    table = PayoffTable(  # There is room for a run for each entry.
        np.zeros(num_players + 1, np.uint64),
        np.empty((first[-1], num_players - 1), np.uint32),
        np.zeros(first[-1] + 1, np.uint64),
        np.empty(first[-1], np.uint32),
        np.empty(first[-1]),
    )
    for player in range(num_players):
        others = np.delete(np.arange(num_players), player)
        leaves = np.flatnonzero(paying[:, player]).astype(np.uint32)
        for other in others[::-1]:
            counts, unsorted = np.zeros(num_sequences + 1, np.int64), leaves
            leaves = np.empty_like(unsorted)
            _counting_sort(unsorted, sequences, other, counts, leaves)
        _append_runs(table, player, others, leaves, sequences, chance, payoffs)
    num_runs = int(table.first_run[-1])
    return table._replace(
        opponents=table.opponents[:num_runs],
        first_entry=table.first_entry[: num_runs + 1],
    )


@kernel
def _counting_sort(
    leaves: np.ndarray,
    sequences: np.ndarray,
    player: int,
    counts: np.ndarray,
    result: np.ndarray,
) -> None:
    """Sorts `leaves` stably by a player's sequence. `counts` is zeroed scratch."""
    for leaf in leaves:
        counts[sequences[leaf, player] + 1] += 1
    for sequence in range(1, len(counts)):
        counts[sequence] += counts[sequence - 1]
    for leaf in leaves:
        result[counts[sequences[leaf, player]]] = leaf
        counts[sequences[leaf, player]] += 1


@kernel
def _append_runs(
    table: PayoffTable,
    player: int,
    others: np.ndarray,
    leaves: np.ndarray,
    sequences: np.ndarray,
    chance: np.ndarray,
    payoffs: np.ndarray,
) -> None:
    """Adds a player's `leaves`, which are sorted by the `others`' sequences."""
    runs = first_run = np.int64(table.first_run[player])
    entries = np.int64(table.first_entry[runs])
    for leaf in leaves:
        is_new = runs == first_run
        for k in range(len(others)):
            is_new = (
                is_new or table.opponents[runs - 1, k] != sequences[leaf, others[k]]
            )
        if is_new:
            for k in range(len(others)):
                table.opponents[runs, k] = sequences[leaf, others[k]]
            runs += 1
        payoff = chance[leaf] * payoffs[leaf, player]
        table.slots[entries] = 2 * sequences[leaf, player] + (payoff < 0.0)
        table.payoffs[entries] = payoff
        entries += 1
        table.first_entry[runs] = entries
    table.first_run[player + 1] = runs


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
        _sum_leaves_compensated(table, player, plan, scratch[0], scratch[1])
        for slot in range(len(sums)):
            sums[slot] += errors[slot]
    else:
        _sum_leaves(table, player, plan, scratch[0])
    own = utility[first:stop]
    for i in range(len(own)):
        own[i] = add(sums[2 * i], sums[2 * i + 1], precision.tie)


@kernel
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
        for player in range(len(table.first_run) - 1):
            expected_utility(
                treeplex, table, player, plans[k], precision, scratch, utilities[k]
            )


@kernel
def _reach(opponents: np.ndarray, run: int, plan: np.ndarray) -> float:
    if opponents.shape[1] == 1:  # For the usual sizes, spare the loop.
        return plan[opponents[run, 0]]
    if opponents.shape[1] == 2:
        return plan[opponents[run, 0]] * plan[opponents[run, 1]]
    reach = 1.0
    for k in range(opponents.shape[1]):
        reach *= plan[opponents[run, k]]
    return reach


@kernel
def _sum_leaves(
    table: PayoffTable, player: int, plan: np.ndarray, sums: np.ndarray
) -> None:
    """Adds each leaf's payoff, times the opponents' reach, to its slot of `sums`."""
    for run in range(table.first_run[player], table.first_run[player + 1]):
        reach = _reach(table.opponents, run, plan)
        if reach != 0.0:
            for entry in range(table.first_entry[run], table.first_entry[run + 1]):
                sums[table.slots[entry]] += table.payoffs[entry] * reach


@kernel
def _sum_leaves_compensated(
    table: PayoffTable,
    player: int,
    plan: np.ndarray,
    sums: np.ndarray,
    errors: np.ndarray,
) -> None:
    """The same, and adds to `errors` what rounding lost (Knuth's two-sum)."""
    for run in range(table.first_run[player], table.first_run[player + 1]):
        reach = _reach(table.opponents, run, plan)
        if reach != 0.0:
            for entry in range(table.first_entry[run], table.first_entry[run + 1]):
                slot, term = table.slots[entry], table.payoffs[entry] * reach
                before = sums[slot]
                sums[slot] = after = before + term
                added = after - before
                errors[slot] += (before - (after - added)) + (term - added)
