"""The mediator's game on the correlation plans of a triangle-free game."""

import numpy as np
from scipy import sparse

from efcce_spiel.devices.correlation_plan import CorrelationPlan
from efcce_spiel.optimal.goal import Candidate
from efcce_spiel.optimal.self_play import correlation_steps
from efcce_spiel.optimal.self_play.deviator import Deviator
from efcce_spiel.optimal.self_play.mediation import Mediation, mediation_of
from efcce_spiel.optimal.standing import Problem, Standing
from efcce_spiel.sequence_form.correlation import Earnings, Layout, find_cells
from efcce_spiel.support.resources import memory_limit, require_memory

# At the peak, if no cell is pooled.
_BYTES_PER_CELL, _BYTES_PER_TERM, _BYTES_PER_PAIR = 100, 60, 120


def mediate_by_plans(
    problem: Problem, layout: Layout, branchings: np.ndarray
) -> Mediation:
    """Builds the game, on the scaled payoffs.

    Raises:
      GameError: If learning it would not fit in memory.
    """
    model, concept = problem.model, problem.concept
    deviator = Deviator(model, concept)
    earnings = Earnings(model, layout, problem.scale.payoffs)
    terms = int(earnings.counts[deviator.played].sum())
    size = _BYTES_PER_CELL * layout.num_cells + _BYTES_PER_PAIR * len(deviator.played)
    limit = min(memory_limit(), _BYTES_PER_TERM * 2**30)  # Terms have 32-bit indices.
    purpose = "Learning this game's best correlation plan"
    require_memory(size + _BYTES_PER_TERM * terms, purpose, limit)
    everyone = np.arange(model.num_sequences)
    obeying = earnings.of(everyone, everyone)
    continuing = earnings.of(deviator.played, deviator.firing)
    needed = np.zeros(layout.num_cells, bool)
    outcomes = _outcomes_by_cell(problem, layout)
    for matrix in (obeying, continuing, outcomes):
        needed[matrix.indices] = True
    built = correlation_steps.build_pooled_steps(layout, branchings, needed)

    def over_entries(by_cell: sparse.csr_array) -> sparse.csr_array:
        arrays = by_cell.data, built.entries[by_cell.indices], by_cell.indptr
        shape = by_cell.shape[0], int(built.steps.first_output[-1])
        return sparse.csr_array(arrays, shape)

    def realise(point: np.ndarray, figures: Candidate, standing: Standing) -> Candidate:
        weights = standing.goal.real_weights[:2]

        def make() -> CorrelationPlan:
            cells = correlation_steps.to_correlation(built, point)
            return CorrelationPlan(model, layout, cells, concept, weights)

        return figures._replace(held=make)

    obeying, continuing, outcomes = map(over_entries, (obeying, continuing, outcomes))
    return mediation_of(built.steps, deviator, obeying, continuing, outcomes, realise)


def _outcomes_by_cell(problem: Problem, layout: Layout) -> sparse.csr_array:
    """Returns (functions, cells)."""
    joint, values = problem.outcome_terms
    cells, (terms, functions) = np.empty(len(joint), np.int32), values.nonzero()
    ones, others = joint.T.astype(np.int64, order="C")
    find_cells(layout, ones, others, cells)
    entries = values[terms, functions], (functions, cells[terms])
    return sparse.csr_array(entries, (values.shape[1], layout.num_cells))
