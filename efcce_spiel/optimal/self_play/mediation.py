"""The zero-sum game between a mediator and a deviator (Zhang et al., 2023).

The mediator picks a correlation plan. The deviator picks, at each trigger that no
earlier one has fired above, whether to *obey* or to *leave*, and after leaving a
continuation. The mediator earns the objective, less a price times what the deviator
gains. The most that the deviator can gain is its *distance* from equilibrium,
which for EFCCE is `efcce_dist`.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from efcce_spiel.optimal.programs.objective import infosets_of_sequences
from efcce_spiel.optimal.self_play import correlation_steps
from efcce_spiel.optimal.self_play.correlation_steps import PooledSteps
from efcce_spiel.optimal.self_play.extension import Steps
from efcce_spiel.sequence_form.correlation import Earnings, Layout
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.treeplex import enumerate_sequences, offsets
from efcce_spiel.sequence_form.triggers import identify_pairs
from efcce_spiel.support.jit import kernel
from efcce_spiel.support.resources import require_memory

# At the peak, if no cell is pooled.
_BYTES_PER_CELL, _BYTES_PER_TERM, _BYTES_PER_PAIR = 100, 60, 120


class Matrix(NamedTuple):
    """A sparse matrix, by rows.

    Attributes:
      first: (rows + 1,) uint32. Where each row's terms start.
      columns: (terms,) uint32.
      values: (terms,)
    """

    first: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Mediation(NamedTuple):
    """The game.

    Attributes:
      model: The game that is mediated.
      layout: That of its correlation plans.
      concept: Whose deviations.
      mediator: The correlation plans.
      deviator: The deviations. After entry 0 come an entry to obey and one to leave
        for each trigger; then for each the sum of leaving there or above; then the
        continuations.
      payoffs: (players, mediator's entries) What the players get if they obey.
      gains: (deviator's entries, mediator's entries) What the deviator gains.
    """

    model: Model
    layout: Layout
    concept: str
    mediator: PooledSteps
    deviator: Steps
    payoffs: Matrix
    gains: Matrix


def build_mediation(
    model: Model,
    layout: Layout,
    branchings: np.ndarray,
    concept: str,
    payoffs: np.ndarray,
) -> Mediation:
    """Builds the game for scaled (leaves, 2) `payoffs`.

    Raises:
      GameError: If learning it would not fit in memory.
    """
    forest, earnings = model.forest(concept), Earnings(model, layout, payoffs)
    copies, actions, pairs = enumerate_sequences(forest.blocks)
    order = np.lexsort((actions, copies))
    copies, pairs = copies[order], pairs[order]
    played = identify_pairs(model.treeplex, forest)[1][pairs]
    _check_memory(layout.num_cells, int(earnings.counts[played].sum()), len(pairs))

    last, above = _nearest_triggers(model, concept)
    everyone = np.arange(model.num_sequences)
    obeying = earnings.of(everyone, everyone)
    choosing = sparse.csr_array((1 + 2 * len(above), layout.num_cells))
    continuing = earnings.of(played, forest.trigger_sequences[copies])
    given_up = _sum_rows(obeying, last, len(above))
    gains = sparse.vstack([choosing, -given_up, continuing], "csr")
    del continuing, given_up
    needed = np.zeros(layout.num_cells, bool)
    needed[gains.indices] = needed[obeying.indices] = True
    mediator = correlation_steps.build_pooled_steps(layout, branchings, needed)
    owners = (everyone >= model.empty_sequences[1]).astype(int)
    return Mediation(
        model,
        layout,
        concept,
        mediator,
        _deviator_steps(above, forest.parents, pairs, np.bincount(copies)),
        _over_entries(_sum_rows(obeying, owners, 2), mediator),
        _over_entries(gains, mediator),
    )


def _check_memory(cells: int, terms: int, pairs: int) -> None:
    needed = _BYTES_PER_CELL * cells + _BYTES_PER_TERM * terms + _BYTES_PER_PAIR * pairs
    for limit in (None, _BYTES_PER_TERM * 2**30):  # Terms are counted in 32 bits.
        purpose = "Learning this game's best correlation plan"
        require_memory(needed, purpose, "Choose a smaller game.", limit)


def _nearest_triggers(model: Model, concept: str) -> tuple[np.ndarray, np.ndarray]:
    """Returns the last trigger above each sequence, and above each trigger; or -1."""
    infoset_of, parents = infosets_of_sequences(model), model.treeplex.parents
    if concept == "efcce":
        return infoset_of, infoset_of[parents]
    moves = infoset_of >= 0
    if concept == "efce":
        last = np.where(moves, np.cumsum(moves) - 1, -1)
        return last, last[parents[infoset_of[moves]]]
    return np.where(moves, np.cumsum(~moves) - 1, -1), np.full(2, -1)


def _deviator_steps(
    above: np.ndarray, parents: np.ndarray, pairs: np.ndarray, sizes: np.ndarray
) -> Steps:
    """Returns the deviator's polytope.

    Args:
      above: (triggers,) The last trigger above each one, or -1.
      parents: (copied infosets,) The forest's.
      pairs: The forest's, for each copied infoset in turn.
      sizes: (copied infosets,) Their numbers of actions.
    """
    count, is_nested = len(above), above >= 0
    obey = 1 + 2 * np.arange(count)
    entry_of = np.append(obey + 1, np.empty_like(pairs))
    entry_of[pairs] = 1 + 3 * count + np.arange(len(pairs))
    sums = np.stack([obey + 1, np.where(is_nested, 1 + 2 * count + above, -1)], axis=1)
    inputs = np.where(is_nested, obey[above], 0), sums[sums >= 0], entry_of[parents]
    ones = np.ones(count, int)
    first_input = offsets(np.concatenate([ones, ones + is_nested, np.ones_like(sizes)]))
    first_output = 1 + offsets(np.concatenate([2 * ones, ones, sizes]))
    parts = first_input, np.concatenate(inputs), first_output
    return Steps(*(part.astype(np.uint32) for part in parts))


def _sum_rows(
    matrix: sparse.csr_array, groups: np.ndarray, count: int
) -> sparse.csr_array:
    """Joins the rows of each group, term by term. Group -1 is left out."""
    rows = np.flatnonzero(groups >= 0)
    rows = matrix[rows[np.argsort(groups[rows], kind="stable")]]
    first = rows.indptr[offsets(np.bincount(groups[groups >= 0], minlength=count))]
    return sparse.csr_array((rows.data, rows.indices, first), (count, matrix.shape[1]))


def _over_entries(matrix: sparse.csr_array, mediator: PooledSteps) -> Matrix:
    columns = mediator.entries[matrix.indices].view(np.uint32)
    return Matrix(matrix.indptr.astype(np.uint32), columns, matrix.data)


@kernel
def multiply(matrix: Matrix, vector: np.ndarray, result: np.ndarray) -> None:
    """Sets `result` (rows,) to the matrix times `vector`."""
    for row in range(len(result)):
        total = 0.0
        for term in range(matrix.first[row], matrix.first[row + 1]):
            total += matrix.values[term] * vector[matrix.columns[term]]
        result[row] = total


@kernel
def add_rows(
    matrix: Matrix, weights: np.ndarray, factor: float, margin: float, total: np.ndarray
) -> None:
    """Adds `factor` times the rows, by their `weights`, to `total` (columns,).

    Each term is raised by `margin` times its size.
    """
    for row, weight in enumerate(weights):
        if weight != 0.0:
            for term in range(matrix.first[row], matrix.first[row + 1]):
                value = factor * weight * matrix.values[term]
                total[matrix.columns[term]] += value + margin * abs(value)
