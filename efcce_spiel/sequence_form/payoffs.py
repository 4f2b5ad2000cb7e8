"""The sparse table of leaves, and the utility vectors that come from it."""

import concurrent.futures
import threading
from typing import NamedTuple

import numpy as np

from efcce_spiel.sequence_form.passes import add, clear
from efcce_spiel.sequence_form.treeplex import Treeplex, offsets
from efcce_spiel.support.jit import entry, kernel
from efcce_spiel.support.resources import num_cores

_WORTH_THREADS = 100_000  # Leaves.
_WORTH_A_TEST = 5  # Entries in a group. A mispredicted branch costs about as many.
_FITS_IN_CACHE = 50_000  # Entries.


class PayoffTable(NamedTuple):
    """For each player, the leaves that pay them, in groups.

    The leaves of a group share the opponents' sequences, so one test skips them all
    if the opponents don't play that way. Where a player has few leaves and the groups
    would be short, each leaf is a group of its own, and none is tested.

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
    players = range(payoffs.shape[1])
    weighted = [chance * payoffs[:, player] for player in players]
    first = offsets(np.array([np.count_nonzero(column) for column in weighted]))
    slots, entries = np.empty(first[-1], np.uint32), np.empty(first[-1])

    def add_player(player: int) -> tuple[np.ndarray, np.ndarray]:
        """Fills a player's entries. Returns their groups' opponents and starts."""
        leaves = np.flatnonzero(weighted[player]).astype(np.uint32)
        others, spare = np.delete(players, player), np.empty_like(leaves)
        for other in others[::-1]:
            counts = np.zeros(num_sequences + 1, np.int64)
            _counting_sort(leaves, sequences, other, counts, spare)
            leaves, spare = spare, leaves
        own = slice(first[player], first[player + 1])
        _fill_entries(
            leaves, sequences, player, weighted[player], slots[own], entries[own]
        )
        starts = spare[: _find_groups(leaves, sequences, others, spare)]
        if len(leaves) < min(_WORTH_A_TEST * len(starts), _FITS_IN_CACHE):
            starts = np.arange(len(leaves), dtype=np.uint32)
        return sequences[leaves[starts]][:, others], first[player] + starts

    # An executor takes no work once the main thread has ended.
    worthwhile = len(chance) > _WORTH_THREADS and threading.main_thread().is_alive()
    threads = min(len(players), num_cores()) if worthwhile else 1
    with concurrent.futures.ThreadPoolExecutor(threads) as pool:
        groups = list((pool.map if threads > 1 else map)(add_player, players))
    opponents, starts = zip(*groups, strict=True)
    return PayoffTable(
        offsets(np.array([len(part) for part in starts])).astype(np.uint64),
        np.ascontiguousarray(np.concatenate(opponents)),
        np.concatenate([*starts, first[-1:]]).astype(np.uint64),
        slots,
        entries,
    )


@entry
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


@entry
def _fill_entries(
    leaves: np.ndarray,
    sequences: np.ndarray,
    player: int,
    weighted: np.ndarray,
    slots: np.ndarray,
    entries: np.ndarray,
) -> None:
    """Sets `slots` and `entries`, which have the shape of `leaves`."""
    for k, leaf in enumerate(leaves):
        entries[k] = weighted[leaf]
        slots[k] = 2 * sequences[leaf, player] + (weighted[leaf] < 0.0)


@entry
def _find_groups(
    leaves: np.ndarray, sequences: np.ndarray, others: np.ndarray, starts: np.ndarray
) -> int:
    """Notes in `starts` where the `others`' sequences change. Returns how often."""
    count = 0
    for k in range(len(leaves)):
        is_new = k == 0
        for other in others:
            is_new |= sequences[leaves[k], other] != sequences[leaves[k - 1], other]
        starts[count] = k
        count += is_new
    return count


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
    table: PayoffTable, player: int, plan: np.ndarray, sums: np.ndarray
) -> None:
    """Adds each leaf's payoff, times the opponents' reach, to its slot of `sums`."""
    first, stop = table.first_group[player], table.first_group[player + 1]
    entries = slice(table.first_entry[first], table.first_entry[stop])
    slots, payoffs = table.slots[entries], table.payoffs[entries]
    if len(slots) == stop - first:  # A group for each leaf.
        opponents = table.opponents[first:stop]
        for leaf in range(len(slots)):
            sums[slots[leaf]] += payoffs[leaf] * _reach(opponents, leaf, plan)
        return
    for group in range(first, stop):
        reach = _reach(table.opponents, group, plan)
        if reach != 0.0:
            for k in range(table.first_entry[group], table.first_entry[group + 1]):
                sums[table.slots[k]] += table.payoffs[k] * reach


@kernel
def _sum_leaves_compensated(
    table: PayoffTable,
    player: int,
    plan: np.ndarray,
    sums: np.ndarray,
    errors: np.ndarray,
) -> None:
    """The same, and adds to `errors` what rounding lost (Knuth's two-sum)."""
    for group in range(table.first_group[player], table.first_group[player + 1]):
        reach = _reach(table.opponents, group, plan)
        if reach != 0.0:
            for k in range(table.first_entry[group], table.first_entry[group + 1]):
                slot, term = table.slots[k], table.payoffs[k] * reach
                before = sums[slot]
                sums[slot] = after = before + term
                added = after - before
                errors[slot] += (before - (after - added)) + (term - added)
