"""The solvers that can be compared: ours, OpenSpiel's, and a user's own."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import pyspiel

from efcce_spiel.comparison import efr, scorers
from efcce_spiel.comparison.scorers import PolicyScorer, ResultScorer, Scorer
from efcce_spiel.sampling.solver import MonteCarloEFCCESolver
from efcce_spiel.sequence_form.form import SequenceForm
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.solvers.solver import EFCCESolver, EFCESolver, Solver
from efcce_spiel.support.errors import check_choice, quoted, shortened

SolverLike = str | tuple[str, Callable[..., Any]]


class Entrant(NamedTuple):
    """One solver of a race.

    Attributes:
      label: What it is, in words.
      make_solver: Takes the form, and `seed` too if it `draws`.
      make_scorer: Takes the form and the solver.
      maker: "us", "OpenSpiel" or "the user". Only ours are never cut off.
      draws: Whether it runs once for each seed.
      fault: Says what it is known to get wrong in a game.
    """

    label: str
    make_solver: Callable[..., Any]
    make_scorer: Callable[[SequenceForm, Any], Scorer]
    maker: str = "OpenSpiel"
    draws: bool = False
    fault: Callable[[Model], str] = lambda _: ""


def entrants_of(solvers: Iterable[SolverLike] | str) -> dict[str, Entrant]:
    """Returns the entrants by name, or refuses one that is unknown."""
    found: dict[str, Entrant] = {}
    for given in _listed(solvers) or [""]:
        if isinstance(given, str):
            check_choice("solver", given, [*ENTRANTS, *GROUPS])
            new = {name: ENTRANTS[name] for name in GROUPS.get(given, [given])}
        else:
            new = _users(given)
        for name, entrant in new.items():
            if found.setdefault(name, entrant) is not entrant:
                raise ValueError(f"Two solvers are named {quoted(name)}. Rename yours.")
    return found


def _listed(solvers: Any) -> list[Any]:
    """Takes a list, names with commas, one user's pair, or a dict of such pairs."""
    if isinstance(solvers, str):
        return solvers.split(",")
    listed = list(solvers.items() if isinstance(solvers, Mapping) else solvers or ())
    is_pair = isinstance(solvers, tuple) and len(listed) == 2 and callable(listed[1])
    return [solvers] if is_pair and listed[0] not in list(ENTRANTS) else listed


def _users(given: Any) -> dict[str, Entrant]:
    is_pair = isinstance(given, tuple | list) and len(given) == 2
    if not (is_pair and isinstance(given[0], str) and callable(given[1])):
        raise ValueError(
            "A solver is a name, or a pair of a name and a function that makes it from "
            f'the game, as in [("mine", MySolver)]. It is not {shortened(repr(given))}.'
        )
    (name, make), draws = given, False
    with contextlib.suppress(ValueError, TypeError):  # Compiled code has no signature.
        draws = "seed" in inspect.signature(make).parameters
    if isinstance(make, functools.partial) and "seed" in make.keywords:
        draws = False  # The user has chosen its seed.

    def make_solver(form: SequenceForm, **seed: int) -> Any:
        return make(form.game, **seed)

    return {name: Entrant(name, make_solver, PolicyScorer, "the user", draws)}


class _Mccfr:
    """One of OpenSpiel's C++ solvers, with the name that its others give a step."""

    def __init__(self, cls: Any, form: SequenceForm, seed: int) -> None:
        solver = cls(form.game, seed=seed)
        self.evaluate_and_update_policy = solver.run_iteration
        self.average_policy = solver.average_policy

    def current_policy(self) -> None:
        raise TypeError(
            "OpenSpiel gives it no method current_policy(), so it has no last iterate"
        )


def _mccfr(sampling: str, cls: Any) -> Entrant:
    label = f"OpenSpiel C++ MCCFR, {sampling} sampling (its average policy)"
    return Entrant(label, functools.partial(_Mccfr, cls), ResultScorer, draws=True)


def _native_cfr(label: str, cls: Any, exponent: int) -> Entrant:
    scorer = functools.partial(PolicyScorer, exponent=exponent)
    return Entrant(f"OpenSpiel C++ {label}, alternating", lambda f: cls(f.game), scorer)


def _ours(label: str, cls: type[Solver], variant: str) -> Entrant:
    make = functools.partial(cls, variant=variant, max_components=0)
    scorer = scorers.WindowScorer if variant == "accelerated" else scorers.RunScorer
    return Entrant(f"{label}, {variant}", make, scorer, "us")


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
    scorer = functools.partial(PolicyScorer, exponent=int(plus))
    return Entrant(f"OpenSpiel {label}, {updates}", make, scorer)


def _efr(kind: str) -> Entrant:
    def make(form: SequenceForm) -> Any:
        from open_spiel.python.algorithms.efr import EFRSolver

        return EFRSolver(form.game, efr.DEVIATION_TYPES[kind])

    label, fault = efr.DEVIATION_TYPES[kind], functools.partial(efr.fault_of, kind)
    return Entrant(f"OpenSpiel EFR, {label}", make, PolicyScorer, fault=fault)


_EFR = {f"efr_{kind}": _efr(kind) for kind in efr.DEVIATION_TYPES}
GROUPS = {"efr_all": list(_EFR)}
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
    **_EFR,
    "efcce_monte_carlo": Entrant(
        "EFCCE dynamics, Monte Carlo", MonteCarloEFCCESolver, ResultScorer, "us", True
    ),
    "mccfr_external_cpp": _mccfr("external", pyspiel.ExternalSamplingMCCFRSolver),
    "mccfr_outcome_cpp": _mccfr("outcome", pyspiel.OutcomeSamplingMCCFRSolver),
}
