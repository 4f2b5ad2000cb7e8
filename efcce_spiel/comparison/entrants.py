"""The solvers that can be compared, and how each one's play is scored."""

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import pyspiel

from efcce_spiel.evaluation.evaluator import RunningEvaluator, RunningSums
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


class _PeerScorer:
    """Weights iteration t by t ** `exponent`, as the peer's own average does."""

    def __init__(self, form: SequenceForm, solver: Any, exponent: int = 0) -> None:
        self._solver, self._exponent = solver, exponent
        self._evaluator = RunningEvaluator(form)
        self._played: Any = None

    def before(self, iteration: int) -> None:
        # OpenSpiel overwrites its policy in place, and the iteration may not finish.
        if hasattr(self._solver, "tabular_current_policy"):
            policy = self._solver.tabular_current_policy()
        else:
            policy = copy.copy(self._solver.current_policy())
        self._played = policy, iteration**self._exponent

    def after(self) -> None:
        self._evaluator.add(*self._played)

    def gap(self) -> float:
        return self._evaluator.gap()


def _ours(label: str, cls: type[Solver], variant: str) -> Entrant:
    make = functools.partial(cls, variant=variant, max_components=0)
    return Entrant(f"{label}, {variant}", make, _OurScorer, is_peer=False)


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
    "efce": _ours("EFCE dynamics", EFCESolver, "predictive"),
    "efce_paper": _ours("EFCE dynamics", EFCESolver, "paper"),
    "cfr": _cfr("CFR", plus=False, alternating=True),
    "cfr_simultaneous": _cfr("CFR", plus=False, alternating=False),
    "cfr_plus": _cfr("CFR+", plus=True, alternating=True),
    "cfr_plus_simultaneous": _cfr("CFR+", plus=True, alternating=False),
    "cfr_cpp": Entrant(
        "OpenSpiel C++ CFR, alternating",
        lambda form: pyspiel.CFRSolver(form.game),
        _PeerScorer,
    ),
    "efr_bps": _efr("bps"),
    "efr_csps": _efr("csps"),
}
