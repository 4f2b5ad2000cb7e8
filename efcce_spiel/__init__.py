"""Extensive-form coarse correlated equilibria (EFCCE) of OpenSpiel games.

The public interface is the names in `__all__` and `efcce_spiel.reference`. Every
other module is private. Importing the package registers `efcce_goofspiel` and
`efcce_leduc` with OpenSpiel.
"""

import importlib
from typing import TYPE_CHECKING, Any

from efcce_spiel import _moved  # noqa: F401
from efcce_spiel.games.loading import load_game
from efcce_spiel.games.paper import goofspiel as _goofspiel  # noqa: F401
from efcce_spiel.games.paper import leduc as _leduc  # noqa: F401
from efcce_spiel.support.errors import GameError

if TYPE_CHECKING:
    from efcce_spiel.comparison.race import compare
    from efcce_spiel.devices.device import CorrelationDevice
    from efcce_spiel.devices.evaluator import RunningEvaluator, evaluate
    from efcce_spiel.devices.mediator import Mediator
    from efcce_spiel.learning.learner import EFCCELearner
    from efcce_spiel.optimal.optimum import optimal_efcce
    from efcce_spiel.sampling.estimator import estimate
    from efcce_spiel.sampling.solver import MonteCarloEFCCESolver
    from efcce_spiel.sequence_form.form import SequenceForm
    from efcce_spiel.solvers.solver import EFCCESolver, EFCESolver

__all__ = [
    "CorrelationDevice",
    "EFCCELearner",
    "EFCCESolver",
    "EFCESolver",
    "GameError",
    "Mediator",
    "MonteCarloEFCCESolver",
    "RunningEvaluator",
    "SequenceForm",
    "compare",
    "estimate",
    "evaluate",
    "load_game",
    "optimal_efcce",
]

# These load on first use, so that `--help` and a walk's workers don't wait for numba.
_HOMES = {
    "CorrelationDevice": "devices.device",
    "EFCCELearner": "learning.learner",
    "EFCCESolver": "solvers.solver",
    "EFCESolver": "solvers.solver",
    "Mediator": "devices.mediator",
    "MonteCarloEFCCESolver": "sampling.solver",
    "RunningEvaluator": "devices.evaluator",
    "SequenceForm": "sequence_form.form",
    "compare": "comparison.race",
    "estimate": "sampling.estimator",
    "evaluate": "devices.evaluator",
    "optimal_efcce": "optimal.optimum",
}


def __getattr__(name: str) -> Any:
    if name == "reference":
        return importlib.import_module("efcce_spiel.reference")
    if name in _HOMES:
        return getattr(importlib.import_module(f"efcce_spiel.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'efcce_spiel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "reference"]
