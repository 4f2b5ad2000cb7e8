"""Rebuilding a game in another process.

Pickle alone won't do: OpenSpiel pickles a game as its name, which silently gives
another game, or none, if it was not made from that name.
"""

import pickle
from typing import Any

import pyspiel

from efcce_spiel.games.loading import load_registered, turn_based, unconverted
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
    """Returns a string that loads as a game of this class and parameters, if any."""
    state = game.new_initial_state()
    original = unconverted(state).get_game()
    if original.get_type().short_name not in pyspiel.registered_names():
        return None
    try:
        twin = load_registered(str(original))
    except GameError:
        return None
    if type(twin) is type(original) and str(twin) == str(original):
        return str(original)
    return None


def pack(game: pyspiel.Game) -> bytes | None:
    """Returns what `unpack` needs, or None. It is for our own workers, not files."""
    state = game.new_initial_state()
    original = unconverted(state).get_game()
    try:
        if type(original).__module__.startswith("pyspiel"):
            name, parameters = game_string(game), original.get_parameters()
            if name is None:
                return None
            # The string rounds floats, so those go as they are.
            exact = {k: v for k, v in parameters.items() if isinstance(v, float)}
            return pickle.dumps((_native_game, (name, exact)))
        info = {field: getattr(original, field)() for field in _GAME_INFO}
        parts = original.get_type(), info, original.get_parameters(), vars(original)
        return pickle.dumps((_python_game, (type(original), *parts)))
    except Exception:  # Pickling a user's attributes may raise anything.
        return None


def unpack(packed: bytes) -> pyspiel.Game | None:
    """Returns the packed game, or None if this process does not have its code."""
    try:
        build, arguments = pickle.loads(packed)
        return turn_based(build(*arguments))
    except Exception:  # So may importing a user's module.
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
