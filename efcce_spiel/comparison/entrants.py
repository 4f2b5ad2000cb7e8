"""The solvers that can be compared, and how each one's play is scored."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyspiel

from efcce_spiel.evaluation.running import RunningSums
from efcce_spiel.policies.joint import list_components
from efcce_spiel.policies.reading import read_policies
from efcce_spiel.sequence_form.form import SequenceForm, model_of
from efcce_spiel.solvers.solver import EFCCESolver, EFCESolver, Solver


class Scorer(Protocol):
    """Follows a solver's play. `before` and `after` surround each iteration."""

    def before(self, iteration: int) -> None: ...
    def after(self) -> None: ...
    def gap(self) -> float: ...


class Entrant(NamedTuple):
    """What to call a solver, how to make it, and how to make its scorer."""

    label: str
    make_solver: Callable[[SequenceForm], Any]
    make_scorer: Callable[[SequenceForm, Any], Scorer]
    is_peer: bool = True


class _OurScorer:
    """Reads the EFCCE gap off our EFCCE solver, and keeps it for our EFCE solver."""

    def __init__(self, form: SequenceForm, solver: Solver) -> None:
        self._solver = solver
        is_efce = isinstance(solver, EFCESolver)
        self._running = RunningSums(model_of(form), ["efcce"]) if is_efce else None

    def before(self, iteration: int) -> None:
        pass

    def after(self) -> None:
        if self._running is not None:
            run = self._solver._average.run
            weight = run.clock["weight"].copy()
            plan = run.plans[self._solver.num_iterations % 2]
            self._running.add_plans(plan[None], run.utility[None], weight)

    def gap(self) -> float:
        return (
            self._solver.gap() if self._running is None else self._running.gap("efcce")
        )


class _WindowScorer:
    """Keeps the EFCCE gap of the window that has the least EFCE gap."""

    def __init__(self, form: SequenceForm, solver: Any) -> None:
        self._model, self._windows = model_of(form), solver._average
        self._best, self._gap = None, 0.0
        self._sums: dict[
            bool, RunningSums
        ] = {}  # Of the plain window, and the trial's.

    def before(self, iteration: int) -> None:
        self._behaviour = self._windows.run.learners.behaviour.copy()
        self._weight = self._windows.current.num_iterations + 1.0
        in_trial = self._windows.run.alternating
        if self._weight == 1:
            self._sums[in_trial] = RunningSums(self._model, ["efcce"])
        self._running = self._sums[in_trial]

    def after(self) -> None:
        self._running.add(self._behaviour[None], np.array([self._weight]))
        if self._windows.best is not self._best:
            self._best, self._gap = self._windows.best, self._running.gap("efcce")

    def gap(self) -> float:
        return self._gap


class _PeerScorer:
    """Weights iteration t by t ** `exponent`, as the peer's own average does."""

    def __init__(self, form: SequenceForm, solver: Any, exponent: int = 0) -> None:
        self._solver, self._exponent = solver, exponent
        self._running = RunningSums(model_of(form), ["efcce"])

    def before(self, iteration: int) -> None:
        # OpenSpiel overwrites its policy in place, and the iteration may not finish.
        if hasattr(self._solver, "tabular_current_policy"):
            policy = self._solver.tabular_current_policy()
        else:
            policy = self._solver.current_policy()
        _, joints = list_components(policy)
        (self._behaviour,) = read_policies(self._running.model, joints, None, True)
        self._weight = float(iteration**self._exponent)

    def after(self) -> None:
        self._running.add(self._behaviour[None], np.array([self._weight]))

    def gap(self) -> float:
        return self._running.gap("efcce")


def _ours(label: str, cls: type[Solver], variant: str) -> Entrant:
    make = functools.partial(cls, variant=variant, max_components=0)
    is_plain = cls is EFCCESolver or variant != "accelerated"
    scorer = _OurScorer if is_plain else _WindowScorer
    return Entrant(f"{label}, {variant}", make, scorer, is_peer=False)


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
    "cfr_cpp": Entrant(
        "OpenSpiel C++ CFR, alternating",
        lambda form: pyspiel.CFRSolver(form.game),
        _PeerScorer,
    ),
    "cfr_plus_cpp": Entrant(
        "OpenSpiel C++ CFR+, alternating",
        lambda form: pyspiel.CFRPlusSolver(form.game),
        functools.partial(_PeerScorer, exponent=1),
    ),
    "efr_bps": _efr("bps"),
    "efr_csps": _efr("csps"),
}
