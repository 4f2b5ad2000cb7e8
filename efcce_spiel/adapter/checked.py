"""A user's own states, with their answers checked and their failures explained."""

import array
import contextlib
import copy
import numbers
import operator
import os
import re
import traceback
from collections.abc import Iterator, Mapping, Set
from typing import Any, Self

import pyspiel

from efcce_spiel.games import CHANCE, TERMINAL
from efcce_spiel.games.conversion import INITIAL_STATE_REMEDY
from efcce_spiel.games.memory import raw_state
from efcce_spiel.support.errors import GameError, quoted

_OURS = os.path.dirname(os.path.dirname(__file__)) + os.sep
_PLUMBING = (contextlib.__file__, copy.__file__)
_REMEDIES = {
    "new_initial_state": INITIAL_STATE_REMEDY,
    "is_terminal": "It must be a method that returns True or False.",
    "current_player": "It must return a player from 0 up, or a pyspiel.PlayerId.",
    "_legal_actions": "It takes the player, and must return a list of whole numbers.",
    "chance_outcomes": "It must return a list of (action, probability) pairs, in "
    "which each action is a whole number.",
    "information_state_string": "The game needs make_py_observer(iig_obs_type, "
    "params), whose result has tensor, dict, set_from(state, player) and "
    "string_from(state, player), which returns a str.",
    "returns": "It must return a list with one payoff for each player.",
    "_apply_action": "It takes the action, and must change the state in place. A "
    "simultaneous game needs _apply_actions(actions), with a list of one for each "
    "player.",
    "clone": "OpenSpiel copies a state by making a new one and deep-copying each "
    "attribute. Keep no game, file or generator in a state: self.get_game() gives "
    "the game.",
}


class CheckedState:
    """Answers as a C++ state would, or raises a `GameError` that names the method."""

    __slots__ = ("num_players", "state")

    def __init__(self, state: Any, num_players: int) -> None:
        if not hasattr(state, "apply_action"):
            raise TypeError(f"it returned {state!r}")
        self.state, self.num_players = state, num_players

    @staticmethod
    @contextlib.contextmanager
    def reporting(method: str) -> Iterator[None]:
        """Blames a method of the game for a failure in the block."""
        try:
            yield
        except Exception as error:  # A user's code may raise anything.
            raise _failure(method, "", error) from error

    def history(self) -> list[int]:
        return pyspiel.State.history(raw_state(self))

    def current_player(self) -> int:
        """Trusts `is_terminal` and `is_chance_node` first, as OpenSpiel's CFR does."""
        if self.is_terminal():
            return TERMINAL
        player = self._ask("current_player", _call_current_player)
        if player == TERMINAL or player >= self.num_players:
            raise GameError(
                f"After the actions {self.history()}, current_player() is {player}, "
                "and is_terminal() is false. Correct one of them: the players are 0 "
                f"to {self.num_players - 1}."
            )
        return player

    def is_terminal(self) -> bool:
        return self._ask("is_terminal", lambda state: bool(state.is_terminal()))

    def legal_actions(self) -> list[int]:
        return self._ask("_legal_actions", lambda s: [*map(_whole, s.legal_actions())])

    def chance_outcomes(self) -> list[tuple[int, float]]:
        return self._ask("chance_outcomes", _call_chance_outcomes)

    def information_state_string(self, player: int) -> str:
        return self._ask("information_state_string", _call_key, player)

    def returns(self) -> list[float]:
        return self._ask("returns", _call_returns, self.num_players)

    def action_to_string(self, player: int, action: int) -> str:
        try:
            return str(self.state.action_to_string(player, action))
        except Exception:  # Names are only labels, and many games give none.
            return str(action)

    def apply_action(self, action: int) -> None:
        self._ask("_apply_action", lambda state: state.apply_action(action))

    def child(self, action: int) -> Self:
        try:
            return type(self)(self.state.child(action), self.num_players)
        except Exception:  # Find out which half failed.
            self._ask("clone", lambda state: pyspiel.State.clone(raw_state(state)))
        child = self._ask("_apply_action", lambda state: state.child(action))
        return type(self)(child, self.num_players)

    def _ask(self, method: str, read: Any, *arguments: Any) -> Any:
        try:
            return read(self.state, *arguments)
        except Exception as error:  # A user's code may raise anything.
            where = f" after the actions {self.history()}"
            raise _failure(method, where, error, kept_game_hint(self)) from error


def kept_game_hint(state: Any) -> str:
    """Returns a remedy if the state holds its game, or else nothing."""
    for name, value in getattr(raw_state(state), "__dict__", {}).items():
        if isinstance(value, pyspiel.Game):
            return (
                f" The state keeps a game in self.{name}, which loses its attributes "
                "when OpenSpiel copies the state. Call self.get_game() instead."
            )
    return ""


# pybind11 would skip a game's override if it were called from a function of its name.


def _call_current_player(state: Any) -> int:
    player = _whole(state.current_player())
    return CHANCE if player >= 0 and state.is_chance_node() else player


def _call_chance_outcomes(state: Any) -> list[tuple[int, float]]:
    return [(_whole(action), float(odds)) for action, odds in state.chance_outcomes()]


def _call_key(state: Any, player: int) -> str:
    key = state.information_state_string(player)
    if not isinstance(key, str):
        raise TypeError(f"it returned {key!r}")
    return key


def _call_returns(state: Any, num_players: int) -> list[float]:
    given = state.returns()
    with contextlib.suppress(TypeError):
        if not isinstance(given, Mapping | Set | bytes):
            payoffs = array.array("d", iter(given)).tolist()
            if len(payoffs) == num_players:
                return payoffs
    raise TypeError(f"it returned {given!r}, and there are {num_players} players")


def _whole(number: Any) -> int:
    if isinstance(number, numbers.Real) and int(number) == number:  # type: ignore[call-overload]
        return int(number)  # type: ignore[call-overload]
    if isinstance(number, numbers.Real | str):
        raise TypeError(f"{number!r} is not a whole number")
    return int(number) if hasattr(number, "name") else operator.index(number)


def _failure(method: str, where: str, error: Exception, hint: str = "") -> Exception:
    if isinstance(error, GameError | MemoryError):
        return error
    theirs = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(_OURS) and frame.filename not in _PLUMBING
    ]
    line = "".join(f", in {f.name} at {f.filename}:{f.lineno}" for f in theirs[-1:])
    cause = re.split(r"Available games| \(#define", " ".join(str(error).split()))[0]
    remedy = _REMEDIES[method]
    if cause.endswith("is not callable"):
        remedy = f"Does an attribute of the state hide the method {method}?"
    return GameError(
        f"The game's {method}() failed{where}: {type(error).__name__} "
        f"{quoted(cause, 300)}{line}. Correct the game. {remedy}{hint}"
    )
