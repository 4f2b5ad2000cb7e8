"""The method that learns any equilibrium, so that there is one to fall back on."""

import warnings

import numpy as np

from efcce_spiel.devices.device import distribution_of
from efcce_spiel.optimal.standing import Problem, Standing
from efcce_spiel.optimal.time_sharing import has_stalled
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.form import form_of
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.solvers.solver import SOLVERS, Solver, average_behaviour
from efcce_spiel.support import clock

_FIRST_GAP, _GAP_FACTOR = 1e-2, 0.1  # Each device is asked for a smaller gap.
_MOST_PROBABILITIES, _FEWEST_COMPONENTS, _MOST_COMPONENTS = 2**24, 16, 1024


def solver_for(problem: Problem, variant: str) -> Solver:
    """Returns a solver on the scaled payoffs, with one thread and a modest device."""
    count = _MOST_PROBABILITIES // problem.model.num_sequences
    count = min(max(count, _FEWEST_COMPONENTS), _MOST_COMPONENTS)
    kind = SOLVERS["efce" if CONCEPTS[problem.concept].is_informed else "efcce"]
    form = form_of(problem.scaled)
    return kind(form, variant=variant, max_components=count, threads=1)


class Dynamics:
    """Runs the accelerated solver, and offers its devices as their gaps fall."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._gap = problem, _FIRST_GAP
        self._solver: Solver | None = None
        self._last_progress = 0

    def advance(self, standing: Standing, until: float) -> bool:
        while self._is_wanted(standing) and not standing.is_done():
            if (seconds := until - clock.now()) <= 0:
                return True
            self._solver = self._solver or solver_for(self._problem, "accelerated")
            solver = self._solver
            with warnings.catch_warnings(action="ignore"):  # We measure each device.
                ending = solver.solve(gap=self._gap, seconds=seconds).stopped_by
                if ending != "seconds":
                    device = distribution_of(solver.correlation_device()).on_tree()
                    standing.offer(self, standing.measure(device.mixture))
                    self._gap *= _GAP_FACTOR if ending == "gap" else 0.0
                    self._last_progress = solver.num_iterations
                elif has_stalled(solver.num_iterations, self._last_progress):
                    self._gap = 0.0
            # In a two-player zero-sum game the average strategies alone will do.
            product = average_behaviour(solver)[None]
            mixture = Mixture(self._problem.model, np.ones(1), product)
            standing.offer(self, standing.measure(mixture))
            standing.show(1)
        return False

    def _is_wanted(self, standing: Standing) -> bool:
        """Says whether a device with a smaller gap might be the best."""
        if self._gap < _GAP_FACTOR * standing.goal.scale.no_gap:
            return False
        if (own := standing.kept.get(self)) is None:
            return True
        hoped = own._replace(gaps=0 * own.gaps)
        return standing.better(hoped, standing.best()) is hoped
