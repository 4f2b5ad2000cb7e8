"""The solvers that sample. Each is scored by what it would hand its user."""

from collections.abc import Callable
from typing import Any

import pyspiel

from efcce_spiel.comparison.entrants import Entrant, Scorer
from efcce_spiel.devices.device import distribution_of
from efcce_spiel.devices.evaluator import RunningEvaluator
from efcce_spiel.sampling.solver import MonteCarloEFCCESolver
from efcce_spiel.sequence_form.form import SequenceForm


class _Mccfr:
    """One of OpenSpiel's C++ solvers, with the name that its others give a step."""

    def __init__(self, solver: Any) -> None:
        self.evaluate_and_update_policy = solver.run_iteration
        self.average_policy = solver.average_policy


class _ResultScorer:
    """Needs nothing of single iterations."""

    def __init__(self, gap: Callable[[], float]) -> None:
        self._gap = gap

    def before(self, iteration: int) -> None:
        pass

    def after(self) -> None:
        pass

    def gap(self) -> float:
        return self._gap()


def _score_device(form: SequenceForm, solver: Any) -> Scorer:
    return _ResultScorer(
        lambda: distribution_of(solver.correlation_device()).on(form).gap()
    )


def _score_average(form: SequenceForm, solver: _Mccfr) -> Scorer:
    def gap() -> float:
        evaluator = RunningEvaluator(form)
        evaluator.add(solver.average_policy())
        return evaluator.gap()

    return _ResultScorer(gap)


def _mccfr(sampling: str, name: str) -> Entrant:
    return Entrant(
        f"OpenSpiel C++ MCCFR, {sampling} sampling (its average policy)",
        lambda form: _Mccfr(getattr(pyspiel, name)(form.game, seed=0)),
        _score_average,
    )


SAMPLED_ENTRANTS = {
    "efcce_monte_carlo": Entrant(
        "EFCCE dynamics, Monte Carlo", MonteCarloEFCCESolver, _score_device, False
    ),
    "mccfr_external_cpp": _mccfr("external", "ExternalSamplingMCCFRSolver"),
    "mccfr_outcome_cpp": _mccfr("outcome", "OutcomeSamplingMCCFRSolver"),
}
