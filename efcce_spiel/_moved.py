"""Lets old pickles find the private names that have moved since they were made."""

import functools
import importlib
import sys
import types
from typing import Any

# For each module that is gone, where its contents are now.
_MODULES = {
    "devices.plan_device": "devices.device",
    "evaluation.evaluator": "devices.evaluator",
    "games.goofspiel": "games.paper.goofspiel",
    "games.leduc": "games.paper.leduc",
    "learning.limits": "solvers.solver",
    "learning.solver": "solvers.solver",
    "optimal.search": "optimal.optimum",
    "optimal.selection": "optimal.optimum",
    "sampling.checkpoints": "sampling.learning.epochs",
    "sampling.device": "devices.device",
    "sampling.games": "adapter.record",
    "sampling.policy": "policies.hashed",
    "sampling.table": "sequence_form.infoset_table",
    "sequence_form.policies_in": "policies.reading",
    "sequence_form.policies_out": "policies.writing",
    "solvers.limits": "solvers.solver",
}
_NAMES = {  # In those modules.
    "_from_members": "unpickle_correlation_plan",
    "SampledDevice": "CorrelationDevice",
    "Settings": "SamplingSettings",
}


def _forward(home: str, name: str) -> Any:
    if name.startswith("__"):  # Tools that scan all modules must not load numba.
        raise AttributeError(name)
    module = importlib.import_module(f"efcce_spiel.{home}")
    return vars(module).get(name) or getattr(module, _NAMES.get(name, name))


for _old, _new in _MODULES.items():
    _module = types.ModuleType(f"efcce_spiel.{_old}")
    vars(_module)["__getattr__"] = functools.partial(_forward, _new)
    sys.modules[_module.__name__] = _module
