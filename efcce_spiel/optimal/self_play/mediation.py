"""The zero-sum game between a mediator and a deviator (Zhang et al., 2023).

The mediator picks a point of a polytope that stands for all devices. The mediator earns
the objective, less a price times what the deviator gains. The most that the deviator
can gain is the point's *distance* from equilibrium, which for EFCCE is `efcce_dist`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from efcce_spiel.optimal.goal import Candidate
from efcce_spiel.optimal.self_play.deviator import Deviator
from efcce_spiel.optimal.self_play.extension import Steps
from efcce_spiel.optimal.standing import Standing
from efcce_spiel.sequence_form.treeplex import expand, offsets
from efcce_spiel.sequence_form.triggers import Triggers
from efcce_spiel.support.jit import kernel

# Takes a point and its figures, and returns the device that the point stands for.
Realiser = Callable[[np.ndarray, Candidate, Standing], Candidate]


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
      mediator, deviator: Their polytopes.
      triggers: The deviator's.
      payoffs: (columns, mediator's entries) The expectations if all obey.
      gains: (deviator's entries, mediator's entries) What the deviator gains.
      realise: Makes a device of a point of the mediator's.
    """

    mediator: Steps
    deviator: Steps
    triggers: Triggers
    payoffs: Matrix
    gains: Matrix
    realise: Realiser


def mediation_of(
    mediator: Steps,
    deviator: Deviator,
    obeying: sparse.csr_array,
    continuing: sparse.csr_array,
    outcomes: sparse.csr_array,
    realise: Realiser,
) -> Mediation:
    """Returns the game on a polytope.

    Args:
      mediator: That polytope.
      deviator: The deviations.
      obeying: (sequences, entries) What each sequence earns when all obey.
      continuing: (pairs, entries) What each earns when its trigger has fired.
      outcomes: (functions, entries) The functions of the outcome, when all obey.
      realise: As in `Mediation`.
    """
    model, count = deviator.model, len(deviator.above)
    owners, _ = expand(np.diff(model.treeplex.first_sequence))
    choosing = sparse.csr_array((1 + 2 * count, obeying.shape[1]))
    given_up = _sum_rows(obeying, deviator.last, count)
    gains = _matrix(sparse.vstack([choosing, -given_up, continuing], "csr"))
    earned = _sum_rows(obeying, owners, model.num_players)
    payoffs = _matrix(sparse.vstack([earned, outcomes], "csr"))
    triggers = deviator.forest.triggers
    return Mediation(mediator, deviator.steps(), triggers, payoffs, gains, realise)


def _matrix(rows: sparse.csr_array) -> Matrix:
    columns = rows.indices.astype(np.int32, copy=False).view(np.uint32)
    return Matrix(rows.indptr.astype(np.uint32), columns, rows.data)


def _sum_rows(
    matrix: sparse.csr_array, groups: np.ndarray, count: int
) -> sparse.csr_array:
    """Joins the rows of each group, term by term. Group -1 is left out."""
    rows = np.flatnonzero(groups >= 0)
    rows = matrix[rows[np.argsort(groups[rows], kind="stable")]]
    first = rows.indptr[offsets(np.bincount(groups[groups >= 0], minlength=count))]
    return sparse.csr_array((rows.data, rows.indices, first), (count, matrix.shape[1]))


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
