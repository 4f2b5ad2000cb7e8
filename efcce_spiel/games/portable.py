"""Rebuilding a game in another process, as it is in this one.

Pickle alone won't do: OpenSpiel pickles a game as its name, which silently gives
another game, or none, if it was not made from that name.
"""

import pickle
from typing import Any

import pyspiel

from efcce_spiel.games.conversion import turn_based
from efcce_spiel.games.identity import parameter_string, stamp
from efcce_spiel.games.loading import load_registered
from efcce_spiel.games.payoff_arrays import array_members, read_arrays
from efcce_spiel.games.python_game import game_info
from efcce_spiel.games.recall import RecallGame, inner_game


def pack(game: pyspiel.Game, has_name: bool) -> bytes | None:
    """Returns what `unpack` needs, or None. It is a pickle, and so never for files.

    `has_name` says whether a C++ game's string was seen to rebuild it.
    """
    own, wanted = inner_game(game), stamp(game)
    asked = game.asked if isinstance(game, RecallGame) else None
    if wanted is None:
        return None
    if type(own).__module__.startswith("pyspiel"):
        if has_name:
            name = parameter_string(own)
            return pickle.dumps((load_registered, (name,), asked, wanted))
        if own.get_type().short_name in pyspiel.registered_names():
            return None  # A policy that holds it would arrive with its namesake.
        arrays = array_members(own)
        return pickle.dumps((read_arrays, (arrays,), asked, wanted)) if arrays else None
    try:
        parts = own.get_type(), game_info(own), own.get_parameters(), vars(own)
        return pickle.dumps((_python_game, (type(own), *parts), asked, wanted))
    except Exception:  # Pickling a user's attributes may raise anything.
        return None


def unpack(packed: bytes, check_code: bool = True) -> pyspiel.Game | None:
    """Returns the packed game, or None if its code or data differ in this process."""
    try:
        build, arguments, asked, wanted = pickle.loads(packed)
        game = turn_based(build(*arguments))
    except Exception:  # Importing a user's module may raise anything.
        return None
    if check_code and stamp(game) != wanted:
        return None
    return game if asked is None else RecallGame(game, asked)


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
