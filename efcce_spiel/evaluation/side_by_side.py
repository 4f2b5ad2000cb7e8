"""Passes over the leaves for many joint policies at once.

Where leaves far outnumber sequences, reading them is most of the work. So the policies'
probabilities of one sequence are laid side by side, and each leaf is read once for all.
Neighbouring iterates leave out the same moves, so most leaves can be skipped for all.
"""

from collections.abc import Iterator

import numpy as np

from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.model import ROUNDING, Model
from efcce_spiel.sequence_form.passes import add
from efcce_spiel.sequence_form.payoffs import PayoffTable
from efcce_spiel.support.jit import entry, kernel

_MOST_POLICIES = 64  # At a time. More gain little, and fewer leaves can be skipped.
_MOST_FLOATS = 2**22  # In their plans.
_WORTH_IT = 16, 500_000  # At least so many policies at a time, and entries of payoffs.


def is_quicker(mixture: Mixture) -> bool:
    """Says whether `utilities` is worth its memory, and its compiling."""
    model, count = mixture.model, min(len(mixture.weights), _width(mixture.model))
    entries = max(_WORTH_IT[1], 8 * model.num_sequences)
    return count >= _WORTH_IT[0] and len(model.table.slots) >= entries


def plan_batches(mixture: Mixture) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields the weights and the (policies, sequences) plans of some at a time."""
    model, weights, behaviours = mixture
    for start in range(0, len(weights), width := _width(model)):
        batch = slice(start, start + width)
        yield weights[batch], model.plan(behaviours[batch])


def utilities(model: Model, plans: np.ndarray) -> np.ndarray:
    """Returns what `model.utility` does, to the last bit."""
    columns = np.ascontiguousarray(plans.T)
    groups = _rows_played(plans, model.table.opponents)
    sums = np.zeros((2 * model.num_sequences, len(plans)))
    _sum_groups(model.table, groups, columns, np.empty(len(plans)), sums)
    _net(sums, result := np.empty(plans.shape))
    return result


def all_played(mixture: Mixture, sequences: np.ndarray) -> np.ndarray:
    """Returns the probability of each row of `sequences` (rows, players)."""
    totals = np.zeros(len(sequences))
    for weights, plans in plan_batches(mixture):
        rows, columns = _rows_played(plans, sequences), np.ascontiguousarray(plans.T)
        _sum_rows(sequences, rows, columns, weights, np.empty(len(plans)), totals)
    return totals


def _width(model: Model) -> int:
    return max(1, min(_MOST_POLICIES, _MOST_FLOATS // model.num_sequences))


def _rows_played(plans: np.ndarray, sequences: np.ndarray) -> np.ndarray:
    """Returns the rows in which each sequence is played by some policy."""
    is_played, kept = np.asarray(plans.any(axis=0)), np.ones(len(sequences), bool)
    for own in sequences.T:
        kept &= is_played.take(own)
    return np.flatnonzero(kept)


@kernel
def _multiply(sequences: np.ndarray, columns: np.ndarray, product: np.ndarray) -> None:
    """Multiplies `product` (policies,) by rows of `columns` (sequences, policies)."""
    for sequence in sequences:
        factors = columns[sequence]
        for k in range(len(product)):
            product[k] *= factors[k]


@entry
def _sum_rows(
    sequences: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    scratch: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Adds to some `rows` of `totals` their sequences' weighted products."""
    for row in rows:
        for k in range(len(weights)):
            scratch[k] = weights[k]
        _multiply(sequences[row], columns, scratch)
        total = 0.0
        for k in range(len(weights)):
            total += scratch[k]
        totals[row] += total


@entry
def _sum_groups(
    table: PayoffTable,
    groups: np.ndarray,
    columns: np.ndarray,
    reach: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Adds the payoffs of some `groups` to `sums` (slots, policies)."""
    for group in groups:
        for k in range(len(reach)):
            reach[k] = 1.0
        _multiply(table.opponents[group], columns, reach)
        for index in range(table.first_entry[group], table.first_entry[group + 1]):
            total, payoff = sums[table.slots[index]], table.payoffs[index]
            for k in range(len(reach)):
                total[k] += payoff * reach[k]


@entry
def _net(sums: np.ndarray, result: np.ndarray) -> None:
    """Sets `result` (policies, sequences) to each sequence's gains and losses."""
    for sequence in range(result.shape[1]):
        gains, losses = sums[2 * sequence], sums[2 * sequence + 1]
        for k in range(len(result)):
            result[k, sequence] = add(gains[k], losses[k], ROUNDING)
