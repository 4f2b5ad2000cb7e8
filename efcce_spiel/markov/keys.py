"""Keys: what says that two states are one position."""

import array
import random
import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import pyspiel
from open_spiel.python.observation import make_observation

from efcce_spiel.games.identity import is_native
from efcce_spiel.games.loading import errors_kept_off_stderr
from efcce_spiel.markov import moves
from efcce_spiel.markov.array_game import position_of
from efcce_spiel.support.errors import GameError, check_choice, quoted

KEY_NAMES = ("string", "tensor", "repeated")
KeyLike = str | Callable[[pyspiel.State], Hashable] | None
# This takes a decision state, its mover and its step.
KeyReader = Callable[[pyspiel.State, int, int], Hashable]


class Key(NamedTuple):
    """A key that the game shows or the user gives.

    Attributes:
      source: One of `KEY_NAMES`, or the user's function.
      with_step: Whether the step is added, because the key alone was not enough.
    """

    source: Any
    with_step: bool = False

    @property
    def name(self) -> str:
        return self.source if isinstance(self.source, str) else "function"

    def __str__(self) -> str:
        shown = f"key={self.name!r}" if self.name in KEY_NAMES else "the key function"
        if self.source is position_of:
            shown = "the arrays' state as its key"
        return shown + " and the step" * self.with_step

    def reader(self, game: pyspiel.Game) -> KeyReader:
        """Returns what gives the whole key, of which the mover is always a part."""
        read = _READERS[self.source](game) if self.name in KEY_NAMES else self._called
        if self.with_step:
            return lambda state, mover, step: (mover, read(state), step)
        return lambda state, mover, _: (mover, read(state))

    def _called(self, state: pyspiel.State) -> Hashable:
        try:
            hash(value := self.source(state))
        except Exception as error:  # A user's code may raise anything.
            raise GameError(
                f"The key function failed after the actions "
                f"{pyspiel.State.history(state)}: {type(error).__name__} "
                f"{quoted(str(error))}. Give key a function that takes a state, and "
                "returns something hashable, such as a string or a tuple."
            ) from error
        return value


def keys_for(game: pyspiel.Game, given: KeyLike) -> list[Key]:
    """Returns the keys to try."""
    has_tensor = game.get_type().provides_observation_tensor
    if given is None:
        keys = [Key("string"), Key("tensor")] if has_tensor else [Key("string")]
        return [key for key in keys if _can_read(game, key)] or keys
    if not callable(given):
        check_choice("key", given, KEY_NAMES)
    if given == "tensor" and not has_tensor:
        raise GameError(
            "This game has no observation tensor, so key='tensor' can't be used. Give "
            "key='string', or a function of the state."
        )
    return [Key(given)]


def _can_read(game: pyspiel.Game, key: Key) -> bool:
    """A Python game may lack `__str__`, or declare a tensor that it does not have."""
    if is_native(game):
        return True
    try:
        with errors_kept_off_stderr():
            state = moves.any_decision(game.new_initial_state(), random.Random(0))
            return state is None or bool(key.reader(game)(state, 0, 0))
    except Exception:  # A user's code may raise anything.
        return False


def _tensor_reader(game: pyspiel.Game) -> Callable[[pyspiel.State], bytes]:
    """A C++ game's observer is ten times as fast as the list of its tensor."""
    if not is_native(game):
        return lambda state: array.array("f", state.observation_tensor(0)).tobytes()
    own = threading.local()  # An observer holds its tensor, so threads can't share it.

    def read(state: pyspiel.State) -> bytes:
        try:
            observer = own.observer
        except AttributeError:
            observer = own.observer = make_observation(game)
        observer.set_from(state, 0)
        return observer.compress()

    return read


_READERS: dict[str, Callable[[pyspiel.Game], Callable[[pyspiel.State], Hashable]]] = {
    "string": lambda _: str,
    "tensor": _tensor_reader,
    "repeated": lambda _: lambda state: None,
}
