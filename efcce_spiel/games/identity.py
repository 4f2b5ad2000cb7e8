"""What tells one game from another.

Two games are the same if their trees have the same `GameTree.fingerprint`. All that
is here only spares a walk, or finds a game again: a string that rebuilds it, and a
stamp that changes when it is edited.
"""

import decimal
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyspiel

from efcce_spiel.games.loading import load_named, load_registered
from efcce_spiel.games.payoff_arrays import payoffs_of
from efcce_spiel.games.recall import RecallGame, inner_game
from efcce_spiel.games.snapshot import snapshot
from efcce_spiel.support.errors import GameError


def is_native(game: pyspiel.Game) -> bool:
    """Says whether all of the game's code is C++, which no script can edit."""
    game = inner_game(game)
    if not type(game).__module__.startswith("pyspiel"):
        return False
    if game.get_type().short_name == "turn_based_simultaneous_game":
        return is_native(inner_game(game))
    return all(map(_names_native_game, wrapped_games(game)))


def wrapped_games(game: pyspiel.Game) -> list[dict[str, Any]]:
    """Returns the parameters of each game that is a parameter of this one."""
    values = inner_game(game).get_parameters().values()
    return [value for value in values if isinstance(value, dict) and "name" in value]


def is_built_in(game: pyspiel.Game) -> bool:
    """Says whether the game's code comes with OpenSpiel or with this package."""
    package = type(inner_game(game)).__module__.partition(".")[0]
    return package in ("open_spiel", "efcce_spiel") or is_native(game)


def stamp(game: pyspiel.Game) -> bytes | None:
    """Returns a value that editing the game changes, or None if we can't tell."""
    if is_native(game):
        return b""
    own = inner_game(game)
    return None if type(own).__module__.startswith("pyspiel") else snapshot(own)


def game_string(game: pyspiel.Game) -> str | None:
    """Returns a string that gives a game with the same code and data, if there is one.

    What a C++ wrapper holds can't be read, so `GameHandle.string` also plays it.
    """
    name, own = parameter_string(game), inner_game(game)
    if name is not None and payoffs_of(own) is not None:
        return name if same_arrays(own, inner_game(load_named(name))) else None
    return name


def same_arrays(one: pyspiel.Game, other: pyspiel.Game) -> bool:
    """Says whether two matrix or tensor games have the same payoffs."""
    return np.array_equal(payoffs_of(one), payoffs_of(other))  # type: ignore[arg-type]


def parameter_string(game: pyspiel.Game) -> str | None:
    """Returns a string that gives a game of the same class and parameters, or None.

    One that names a file does not count, since the file may change.
    """
    own = inner_game(game)
    if re.search(r"file\w*=[^,)]", str(own)):
        return None
    name = _with_exact_floats(str(own), own.get_parameters())
    if not _gives_its_like(name, own):
        return None
    return game.named(name) if isinstance(game, RecallGame) else name


def _gives_its_like(name: str, game: pyspiel.Game) -> bool:
    if game.get_type().short_name not in pyspiel.registered_names():
        return False
    try:
        twin = load_registered(name)
    except GameError:
        return False
    return bool(
        type(twin) is type(game)
        and str(twin) == str(game)
        and twin.get_type().long_name == game.get_type().long_name
        and set(_floats(twin.get_parameters())) <= set(_floats(game.get_parameters()))
        and stamp(twin) == stamp(game)
    )


def _with_exact_floats(name: str, parameters: Mapping[str, Any]) -> str:
    """Puts back the digits that OpenSpiel leaves out of a game's string."""
    floats = list(_floats(parameters))

    def exact(match: re.Match[str]) -> str:
        key, shown = match[1], float(match[2])
        values = [value for other, value in floats if other == key]
        value = min(values, key=lambda value: abs(value - shown), default=shown)
        if value == shown or not math.isfinite(value):
            return match[0]
        return f"{key}={decimal.Decimal(repr(value)):f}"

    return re.sub(r"(\w+)=(-?\d+\.\d*)(?=[,)])", exact, name)


def _floats(parameters: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    for key, value in parameters.items():
        if isinstance(value, dict):
            yield from _floats(value)
        elif isinstance(value, float):
            yield key, value


def _names_native_game(parameters: dict[str, Any]) -> bool:
    try:
        return is_native(load_registered(pyspiel.game_parameters_to_string(parameters)))
    except GameError:
        return False
