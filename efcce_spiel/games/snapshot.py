"""A hash of a Python game's code and data as they are now.

A script may edit a table in its game's module, or replace a method. Neither shows in
the game's name or attributes, and a worker that imports the module sees neither. A
sample of plays can miss such an edit, so a worker compares this hash as well.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyspiel

_ATOMS = (type(None), bool, int, float, complex, str, bytes, range, np.generic)


def snapshot(game: pyspiel.Game) -> bytes | None:
    """Hashes the game's attributes, its classes, and all that their code names.

    That takes in the game's own package and every module that isn't installed. Other
    libraries count by name. Returns None if some part can't be read.
    """
    try:
        return _Reader(type(game).__module__).read(game)
    except MemoryError:
        raise
    except Exception:  # Looking into a user's objects may raise anything.
        return None


class _Reader:
    def __init__(self, home: str) -> None:
        self._package = home.partition(".")[0]
        self._names: set[str] = set()  # All that the code read so far uses.
        self._modules: list[types.ModuleType] = []

    def read(self, root: Any) -> bytes:
        digest, pending = hashlib.sha256(), [root]
        seen: dict[int, tuple[int, Any]] = {}  # Holding an object keeps its id its own.
        asked: set[tuple[str, str]] = set()
        while pending:
            item = pending.pop()
            if isinstance(item, _ATOMS):
                digest.update(f"{item!r},".encode(errors="backslashreplace"))
            elif id(item) in seen:
                digest.update(b"@%d," % seen[id(item)][0])
            else:
                if not isinstance(item, tuple | frozenset):  # Those may be interned.
                    seen[id(item)] = len(seen), item
                parts = list(self._parts(item))
                pending += [*reversed(parts), len(parts), type(item).__name__]
            if not pending:
                pending += self._module_attributes(asked)
        return digest.digest()

    def _module_attributes(self, asked: set[tuple[str, str]]) -> Iterator[Any]:
        """Yields what the code may reach as `module.name`, and is not yet `asked`."""
        for module in self._modules:
            for name in sorted(self._names & vars(module).keys()):
                if (module.__name__, name) not in asked and name[:2] != "__":
                    asked.add((module.__name__, name))
                    yield vars(module)[name]

    def _parts(self, item: Any) -> Iterable[Any]:
        if isinstance(item, dict):
            return [part for pair in item.items() for part in pair]
        if isinstance(item, list | tuple):
            return item
        if isinstance(item, set | frozenset):
            return sorted(item, key=repr)
        if isinstance(item, np.ndarray):
            if item.dtype == object:
                return item.shape, item.tolist()
            return item.shape, item.dtype.str, hashlib.sha256(item.tobytes()).digest()
        if isinstance(item, types.ModuleType | type | types.FunctionType):
            return self._definition(item)
        if isinstance(item, types.CodeType):
            self._names.update(item.co_names)
            return item.co_code, item.co_consts, item.co_names
        if isinstance(item, property):
            return [item.fget]
        if isinstance(item, functools.cached_property):
            return [item.func]
        if isinstance(item, types.MethodType | staticmethod | classmethod):
            return item.__func__, getattr(item, "__self__", None)
        if hasattr(item, "__wrapped__"):
            return [item.__wrapped__]
        if isinstance(item, pyspiel.Game):
            return type(item), item.get_parameters(), getattr(item, "__dict__", None)
        if self._is_followed(type(item).__module__) and hasattr(item, "__dict__"):
            return type(item), vars(item)
        with contextlib.suppress(TypeError, AttributeError, pickle.PicklingError):
            return [item.__reduce_ex__(2)]
        return []  # A lock, an open file or the like.

    def _definition(self, item: Any) -> Iterable[Any]:
        is_module = isinstance(item, types.ModuleType)
        home = item.__name__ if is_module else item.__module__
        if not self._is_followed(home):
            return home, item.__name__
        if is_module:
            self._modules.append(item)
            return [home]
        if isinstance(item, type):
            own = {k: v for k, v in vars(item).items() if callable(v) or k[:2] != "__"}
            return item.__bases__, own
        if (module := sys.modules[home]) not in self._modules:
            self._modules.append(module)
        cells = [cell.cell_contents for cell in item.__closure__ or ()]
        return item.__code__, item.__defaults__, item.__kwdefaults__, cells

    def _is_followed(self, name: str | None) -> bool:
        package = (name or "").partition(".")[0]
        if name not in sys.modules or package == "pyspiel":
            return False
        if package in (self._package, "__main__"):
            return True
        path = getattr(sys.modules[name], "__file__", None)
        if path is None or package == "efcce_spiel":
            return False
        is_installed = {"site-packages", "dist-packages"} & set(path.split(os.sep))
        return not is_installed and package not in sys.stdlib_module_names
