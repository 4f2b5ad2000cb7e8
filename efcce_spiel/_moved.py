"""Lets old pickles find the private modules that have moved since they were made."""

import functools
import importlib
import sys
import types
from typing import Any

_MOVES = {
    "games.goofspiel": "games.paper.goofspiel",
    "games.leduc": "games.paper.leduc",
    "learning.limits": "solvers.limits",
    "learning.solver": "solvers.solver",
    "sampling.games": "adapter.record",
    "sequence_form.policies_in": "policies.reading",
    "sequence_form.policies_out": "policies.writing",
}


def _forward(home: str, name: str) -> Any:
    if name.startswith("__"):  # Tools that scan all modules must not load numba.
        raise AttributeError(name)
    return getattr(importlib.import_module(f"efcce_spiel.{home}"), name)


for _old, _new in _MOVES.items():
    _module = types.ModuleType(f"efcce_spiel.{_old}")
    vars(_module)["__getattr__"] = functools.partial(_forward, _new)
    sys.modules[_module.__name__] = _module
