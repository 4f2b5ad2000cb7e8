"""Extensive-form coarse correlated equilibria (EFCCE) of OpenSpiel games.

The public interface is the names in `__all__` and `efcce_spiel.reference`. Every
other module is private. Importing the package registers `efcce_goofspiel` and
`efcce_leduc` with OpenSpiel.
"""

import importlib
from typing import TYPE_CHECKING, Any

from efcce_spiel import _moved  # noqa: F401
from efcce_spiel.games.loading import load_game as load_game
from efcce_spiel.games.paper import goofspiel as _goofspiel  # noqa: F401
from efcce_spiel.games.paper import leduc as _leduc  # noqa: F401
from efcce_spiel.support.errors import GameError as GameError
from efcce_spiel.support.version import __version__ as __version__

if TYPE_CHECKING:
    from efcce_spiel.comparison.race import compare as compare
    from efcce_spiel.devices.device import CorrelationDevice as CorrelationDevice
    from efcce_spiel.devices.evaluator import RunningEvaluator as RunningEvaluator
    from efcce_spiel.devices.evaluator import describe as describe
    from efcce_spiel.devices.evaluator import evaluate as evaluate
    from efcce_spiel.devices.mediator import Mediator as Mediator
    from efcce_spiel.learning.learner import EFCCELearner as EFCCELearner
    from efcce_spiel.markov.game import MarkovGame as MarkovGame
    from efcce_spiel.methods.solve import solve as solve
    from efcce_spiel.optimal.optimum import optimal_efcce as optimal_efcce
    from efcce_spiel.sampling.estimator import estimate as estimate
    from efcce_spiel.sampling.solver import (
        MonteCarloEFCCESolver as MonteCarloEFCCESolver,
    )
    from efcce_spiel.sequence_form.form import SequenceForm as SequenceForm
    from efcce_spiel.solvers.solver import EFCCESolver as EFCCESolver
    from efcce_spiel.solvers.solver import EFCESolver as EFCESolver

# These load on first use, so that `--help` and a walk's workers don't wait for numba.
_HOMES = {
    "CorrelationDevice": "devices.device",
    "EFCCELearner": "learning.learner",
    "EFCCESolver": "solvers.solver",
    "EFCESolver": "solvers.solver",
    "MarkovGame": "markov.game",
    "Mediator": "devices.mediator",
    "MonteCarloEFCCESolver": "sampling.solver",
    "RunningEvaluator": "devices.evaluator",
    "SequenceForm": "sequence_form.form",
    "compare": "comparison.race",
    "describe": "devices.evaluator",
    "estimate": "sampling.estimator",
    "evaluate": "devices.evaluator",
    "optimal_efcce": "optimal.optimum",
    "solve": "methods.solve",
}
__all__ = sorted([*_HOMES, "GameError", "load_game"])


def __getattr__(name: str) -> Any:
    if name == "reference":
        return importlib.import_module("efcce_spiel.reference")
    if name in _HOMES:
        return getattr(importlib.import_module(f"efcce_spiel.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'efcce_spiel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", "reference"]
