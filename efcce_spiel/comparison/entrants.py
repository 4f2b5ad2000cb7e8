"""The solvers that can be compared, and how each one's play is scored."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from efcce_spiel.devices.mixing import add_parts
from efcce_spiel.evaluation.running import RunningSums
from efcce_spiel.policies.joint import flatten, list_parts
from efcce_spiel.policies.reading import read_policies
from efcce_spiel.sampling.solver import MonteCarloEFCCESolver
from efcce_spiel.sequence_form.form import SequenceForm, model_of
from efcce_spiel.solvers.solver import EFCCESolver, EFCESolver, Solver


class Scorer:
    """Follows a solver's play. `before` and `after` surround each iteration.

    This one needs neither: our exact solvers keep the sums for the gap themselves.
    """

    def __init__(self, form: SequenceForm, solver: Any) -> None:
        self._form, self._model, self._solver = form, model_of(form), solver

    def before(self, iteration: int) -> None:
        pass

    def after(self) -> None:
        pass

    def gap(self) -> float:
        return self._solver._average.sums().for_efcce().gap("efcce")


class Entrant(NamedTuple):
    """What to call a solver, how to make it, and how to make its scorer."""

    label: str
    make_solver: Callable[[SequenceForm], Any]
    make_scorer: Callable[[SequenceForm, Any], Scorer]
    is_peer: bool = True


class _PeerScorer(Scorer):
    """Weights iteration t by t ** `exponent`, as the peer's own average does."""

    def __init__(self, form: SequenceForm, solver: Any, exponent: int = 0) -> None:
        super().__init__(form, solver)
        self._running, self._exponent = RunningSums(self._model, ["efcce"]), exponent

    def before(self, iteration: int) -> None:
        # OpenSpiel overwrites its policy in place, and the iteration may not finish.
        if hasattr(self._solver, "tabular_current_policy"):
            policy = self._solver.tabular_current_policy()
        else:
            policy = self._solver.current_policy()
        _, joints = flatten(list_parts(policy))
        (self._behaviour,) = read_policies(self._running.model, joints, None, True)
        self._weight = float(iteration**self._exponent)

    def after(self) -> None:
        self._running.add(self._behaviour[None], np.array([self._weight]))

    def gap(self) -> float:
        return self._running.gap("efcce")


class _ResultScorer(Scorer):
    """A solver that samples is scored by what it would hand its user."""

    def gap(self) -> float:
        solver, running = self._solver, RunningSums(self._model, ["efcce"])
        result = getattr(solver, "correlation_device", solver.average_policy)()
        add_parts(running, self._form, list_parts(result), are_iterates=True)
        return running.gap("efcce")


class _Mccfr:
    """One of OpenSpiel's C++ solvers, with the name that its others give a step."""

    def __init__(self, cls: Any, form: SequenceForm) -> None:
        solver = cls(form.game, seed=0)
        self.evaluate_and_update_policy = solver.run_iteration
        self.average_policy = solver.average_policy


def _mccfr(sampling: str, cls: Any) -> Entrant:
    label = f"OpenSpiel C++ MCCFR, {sampling} sampling (its average policy)"
    return Entrant(label, functools.partial(_Mccfr, cls), _ResultScorer)


def _native_cfr(label: str, cls: Any, exponent: int) -> Entrant:
    scorer = functools.partial(_PeerScorer, exponent=exponent)
    return Entrant(f"OpenSpiel C++ {label}, alternating", lambda f: cls(f.game), scorer)


def _ours(label: str, cls: type[Solver], variant: str) -> Entrant:
    make = functools.partial(cls, variant=variant, max_components=0)
    return Entrant(f"{label}, {variant}", make, Scorer, is_peer=False)


def _cfr(label: str, plus: bool, alternating: bool) -> Entrant:
    def make(form: SequenceForm) -> Any:
        from open_spiel.python.algorithms import cfr

        # Only this base of CFRSolver and CFRPlusSolver offers simultaneous updates.
        return cfr._CFRSolver(
            form.game,
            alternating_updates=alternating,
            linear_averaging=plus,
            regret_matching_plus=plus,
        )

    updates = "alternating" if alternating else "simultaneous"
    scorer = functools.partial(_PeerScorer, exponent=int(plus))
    return Entrant(f"OpenSpiel {label}, {updates}", make, scorer)


def _efr(deviations: str) -> Entrant:
    def make(form: SequenceForm) -> Any:
        from open_spiel.python.algorithms import efr

        return efr.EFRSolver(form.game, deviations)

    return Entrant(f"OpenSpiel EFR, {deviations}", make, _PeerScorer)


ENTRANTS = {
    "efcce": _ours("EFCCE dynamics", EFCCESolver, "predictive"),
    "efcce_paper": _ours("EFCCE dynamics", EFCCESolver, "paper"),
    "efcce_accelerated": _ours("EFCCE dynamics", EFCCESolver, "accelerated"),
    "efce": _ours("EFCE dynamics", EFCESolver, "predictive"),
    "efce_paper": _ours("EFCE dynamics", EFCESolver, "paper"),
    "efce_accelerated": _ours("EFCE dynamics", EFCESolver, "accelerated"),
    "cfr": _cfr("CFR", plus=False, alternating=True),
    "cfr_simultaneous": _cfr("CFR", plus=False, alternating=False),
    "cfr_plus": _cfr("CFR+", plus=True, alternating=True),
    "cfr_plus_simultaneous": _cfr("CFR+", plus=True, alternating=False),
    "cfr_cpp": _native_cfr("CFR", lambda game: pyspiel.CFRSolver(game), 0),
    "cfr_plus_cpp": _native_cfr("CFR+", pyspiel.CFRPlusSolver, 1),
    "efr_bps": _efr("bps"),
    "efr_csps": _efr("csps"),
    "efcce_monte_carlo": Entrant(
        "EFCCE dynamics, Monte Carlo", MonteCarloEFCCESolver, _ResultScorer, False
    ),
    "mccfr_external_cpp": _mccfr("external", pyspiel.ExternalSamplingMCCFRSolver),
    "mccfr_outcome_cpp": _mccfr("outcome", pyspiel.OutcomeSamplingMCCFRSolver),
}
