"""Rebuilding a game in another process.

Pickle alone won't do: OpenSpiel pickles a game as its name, which silently gives
another game, or none, if it was not made from that name.
"""

import hashlib
import pickle
import re
from typing import Any

import pyspiel

from efcce_spiel.games.loading import load_registered, original_game, turn_based
from efcce_spiel.support.errors import GameError

_GAME_INFO = (
    "num_distinct_actions",
    "max_chance_outcomes",
    "num_players",
    "min_utility",
    "max_utility",
    "utility_sum",
    "max_game_length",
)


def game_string(game: pyspiel.Game) -> str | None:
    """Returns a string that identifies the game, if there is one.

    One that names a file does not, since the file may change.
    """
    original = original_game(game)
    if re.search(r"file\w*=[^,)]", str(original)):
        return None
    return str(original) if _loads_from_its_string(original) else None


def pack(game: pyspiel.Game) -> bytes | None:
    """Returns what `unpack` needs, or None. It is for our own workers, not files."""
    original = original_game(game)
    if not _is_native(original):
        return _pack_python_game(original)
    if not _loads_from_its_string(original):
        return None
    # The string rounds floats, so those go as they are.
    floats = {
        k: v for k, v in original.get_parameters().items() if isinstance(v, float)
    }
    return pickle.dumps((_native_game, (str(original), floats)))


def attributes(game: pyspiel.Game) -> bytes | None:
    """Returns a hash of a Python game's attributes, if they can be pickled."""
    try:
        return hashlib.sha256(pickle.dumps(vars(original_game(game)))).digest()
    except Exception:  # Pickling a user's attributes may raise anything.
        return None


def is_built_in(game: pyspiel.Game) -> bool:
    """Says whether the game's code comes with OpenSpiel or with this package."""
    package = type(original_game(game)).__module__.partition(".")[0]
    return package in ("pyspiel", "open_spiel", "efcce_spiel")


def _is_native(game: pyspiel.Game) -> bool:
    return type(game).__module__.startswith("pyspiel")


def _loads_from_its_string(game: pyspiel.Game) -> bool:
    if game.get_type().short_name not in pyspiel.registered_names():
        return False
    try:
        twin = load_registered(str(game))
    except GameError:
        return False
    if type(twin) is not type(game) or str(twin) != str(game):
        return False
    if _is_native(game):
        return bool(twin.get_type().long_name == game.get_type().long_name)
    # A Python game may have attributes that its parameters don't give.
    own = attributes(game)
    return own is not None and own == attributes(twin)


def _pack_python_game(game: pyspiel.Game) -> bytes | None:
    try:
        info = {field: getattr(game, field)() for field in _GAME_INFO}
        parts = game.get_type(), info, game.get_parameters(), vars(game)
        return pickle.dumps((_python_game, (type(game), *parts)))
    except Exception:  # Pickling a user's attributes may raise anything.
        return None


def unpack(packed: bytes) -> pyspiel.Game | None:
    """Returns the packed game, or None if this process does not have its code."""
    try:
        build, arguments = pickle.loads(packed)
        return turn_based(build(*arguments))
    except Exception:  # Importing a user's module may raise anything.
        return None


def _native_game(name: str, floats: dict[str, float]) -> pyspiel.Game:
    game = load_registered(name)
    if floats.items() <= game.get_parameters().items():
        return game
    return pyspiel.load_game(game.get_type().short_name, game.get_parameters() | floats)


def _python_game(
    cls: Any,
    kind: pyspiel.GameType,
    info: dict[str, Any],
    parameters: dict[str, Any],
    attributes: dict[str, Any],
) -> pyspiel.Game:
    game = cls.__new__(cls)
    pyspiel.Game.__init__(game, kind, pyspiel.GameInfo(**info), parameters)
    vars(game).update(attributes)
    return game
