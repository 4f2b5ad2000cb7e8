"""Keys: what says that two states are one position."""

import array
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import pyspiel

from efcce_spiel.support.errors import GameError, check_choice, quoted

KEY_NAMES = ("string", "tensor", "repeated")
KeyLike = str | Callable[[pyspiel.State], Hashable] | None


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
        return shown + " and the step" * self.with_step

    def reader(self) -> Callable[[pyspiel.State, int], Hashable]:
        """Returns a function of a decision state and its step. It adds who moves."""
        read = _READERS[self.source] if self.name in KEY_NAMES else self._called
        if self.with_step:
            return lambda state, step: (state.current_player(), read(state), step)
        return lambda state, _: (state.current_player(), read(state))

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
        return [Key("string"), Key("tensor")] if has_tensor else [Key("string")]
    if not callable(given):
        check_choice("key", given, KEY_NAMES)
    if given == "tensor" and not has_tensor:
        raise GameError(
            "This game has no observation tensor, so key='tensor' can't be used. Give "
            "key='string', or a function of the state."
        )
    return [Key(given)]


def _tensor(state: pyspiel.State) -> bytes:
    return array.array("f", state.observation_tensor(0)).tobytes()


_READERS: dict[str, Callable[[pyspiel.State], Hashable]] = {
    "string": str,
    "tensor": _tensor,
    "repeated": lambda _: None,
}
