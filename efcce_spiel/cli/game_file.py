"""`--game=my_game.py`. This is the only code of ours that runs a user's file."""

import contextlib
import dis
import functools
import importlib.machinery
import importlib.util
import itertools
import os
import pathlib
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyspiel

from efcce_spiel.cli.process import as_a_script, replace
from efcce_spiel.games.loading import (
    GameHolder,
    is_gambit_file,
    is_known_name,
    load_game,
)
from efcce_spiel.sequence_form.form import SequenceForm
from efcce_spiel.support.errors import GameError, quoted, warn

_Makers = dict[str, Callable[[], pyspiel.Game]]  # By the name to show a user.


def run_game_file(name: str) -> pyspiel.Game | SequenceForm | GameHolder:
    """Returns a file's variable `game`, or else its one registered or defined game."""
    path = pathlib.Path(name).resolve()
    source, module = path.read_bytes(), _new_module(path)
    with _blaming(path, f"Running {name}"), _registrations(module) as registered:
        exec(code := compile(source, path, "exec"), vars(module))
    chosen = vars(module).get("game")
    graphs = {
        id(v): (k, v) for k, v in vars(module).items() if isinstance(v, GameHolder)
    }
    if chosen is None and len(graphs) == 1:
        ((_, chosen),) = graphs.values()
    if graphs and id(chosen) not in graphs:
        names = " or ".join(label for label, _ in graphs.values())
        warn(
            f"The MarkovGame {names} of {name} is not used. To use one, set game to it."
        )
    if isinstance(chosen, pyspiel.Game | SequenceForm | GameHolder):
        return chosen
    defined = _defined(module)
    if (
        isinstance(chosen, str)
        and not _names_a_game(chosen)
        and (registered or defined)
    ):
        chosen = None  # It is only a label.
    is_class = isinstance(chosen, type) and issubclass(chosen, pyspiel.Game)
    if is_class or isinstance(chosen, str | os.PathLike | tuple | list | np.ndarray):
        with _blaming(path, f"Making the game that {name} sets game to"):
            return chosen() if isinstance(chosen, type) else load_game(chosen)
    label, game = _only_game(name, path, registered, defined)
    others = [
        variable
        for variable, value in vars(module).items()
        if isinstance(value, pyspiel.Game) and value is not game
    ]
    if _assigns_game(code):  # Under `if __name__ == "__main__"`, or to something else.
        others.insert(0, "game")
    if others:
        warn(
            f"The game of {name} is taken to be {label}, and not what it calls "
            f"{others[0]}. To choose, set game to a pyspiel.Game, outside of if "
            '__name__ == "__main__".'
        )
    return game


def _names_a_game(text: str) -> bool:
    return is_known_name(text) or is_gambit_file(text)


def _assigns_game(code: types.CodeType) -> bool:
    steps = itertools.pairwise(dis.get_instructions(code))
    return any(
        (step.opname, step.argval) == ("STORE_NAME", "game")
        and not before.opname.startswith("IMPORT")
        for before, step in steps
    )


def _only_game(
    name: str, path: pathlib.Path, registered: _Makers, defined: _Makers
) -> tuple[str, pyspiel.Game]:
    makers = registered or defined
    if not makers:
        raise GameError(
            f"{name} neither registers nor defines a game. Give it a subclass of "
            "pyspiel.Game, or a line such as game = es.load_game((A, B)), outside "
            'of if __name__ == "__main__".'
        )
    (label, make), *others = makers.items()
    if others:
        raise GameError(
            f"{name} {'registers' if registered else 'defines'} several games: "
            f"{', '.join(makers)}. End it with a line that sets game to the one to use."
        )
    remedy = f"If it needs arguments, end the file with game = {label}(...)."
    with _blaming(path, f"Making the game {label}", "" if registered else remedy):
        return label, make()


def _new_module(path: pathlib.Path) -> types.ModuleType:
    """Names the module as an import would, so that workers can import it too."""
    if str(path.parent) not in sys.path:
        sys.path.insert(0, str(path.parent))  # As for a script, whose siblings it uses.
    name = path.stem
    if not _imports_file(name, path):
        name = "_efcce_spiel_game"
    spec = importlib.machinery.ModuleSpec(name, None, origin=str(path))
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    module.__file__ = str(path)
    return module


def _imports_file(name: str, path: pathlib.Path) -> bool:
    if name in sys.modules:
        return getattr(sys.modules[name], "__file__", None) == str(path)
    spec = importlib.util.find_spec(name) if name.isidentifier() else None
    return spec is not None and spec.origin == str(path)


@contextlib.contextmanager
def _registrations(module: types.ModuleType) -> Iterator[_Makers]:
    """Notes the games that the file registers itself, and not those that it imports.

    OpenSpiel's list of names would not show a game that replaces another.
    """
    register, makers = pyspiel.register_game, _Makers()

    def noting(kind: pyspiel.GameType, factory: Any) -> None:
        register(kind, factory)
        is_own_call = sys._getframe(1).f_globals is vars(module)
        if is_own_call or getattr(factory, "__module__", None) == module.__name__:
            name = kind.short_name
            makers[name] = functools.partial(pyspiel.load_game, name)

    with contextlib.ExitStack() as undo:
        replace(undo, pyspiel, register_game=noting)
        yield makers


def _defined(module: types.ModuleType) -> _Makers:
    """Returns the instances of the file's games, or else their classes.

    A game of another class counts only if the file has none, as it may be a part.
    """
    classes = {
        value: value.__name__
        for value in vars(module).values()
        if isinstance(value, type)
        and issubclass(value, pyspiel.Game)
        and value.__module__ == module.__name__
    }
    instances = {
        id(value): (name, value)
        for name, value in vars(module).items()
        if isinstance(value, tuple(classes) or pyspiel.Game)
    }
    makers: _Makers = {
        name: functools.partial(lambda game: game, game)
        for name, game in instances.values()
    }
    return makers or {name: cls for cls, name in classes.items()}


@contextlib.contextmanager
def _blaming(path: pathlib.Path, doing: str, remedy: str = "") -> Iterator[None]:
    """Reports a failure with its line in the file."""
    try:
        with as_a_script(os.fspath(path)):
            yield
    except SystemExit:
        raise GameError(
            f"{doing} ended the program. Put its script under if __name__ == "
            '"__main__".'
        ) from None
    except Exception as error:  # A user's code may raise anything.
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == os.fspath(path)]
        where = "".join(f" at line {line}" for line in lines[-1:])
        raise GameError(
            f"{doing} failed{where}: {type(error).__name__} {quoted(str(error), 400)}. "
            + (remedy or "Correct the file.")
        ) from error
