"""States that carry what each player remembers, where the game's own states don't."""

import array
import hashlib
from collections.abc import Callable, Iterable
from typing import Any, Self

import pyspiel

from efcce_spiel.games.conversion import unconverted

View = Callable[[pyspiel.State, int], str]


def raw_state(state: Any) -> pyspiel.State:
    """Returns the game's own state, from inside those that check it or add keys."""
    while not isinstance(state, pyspiel.State):
        state = state.state
    return state


def string_view(state: pyspiel.State, player: int) -> str:
    return state.information_state_string(player)


def information_view(kind: pyspiel.GameType) -> View | None:
    """Returns how to read a player's information state, if the game gives one."""
    if kind.provides_information_state_string:
        return string_view
    return _tensor_view if kind.provides_information_state_tensor else None


def observation_view(kind: pyspiel.GameType) -> View | None:
    """Returns how to read a player's observation, if the game gives one."""
    if kind.provides_observation_string:
        return _observed_string
    return _observed_tensor if kind.provides_observation_tensor else None


def _tensor_view(state: pyspiel.State, player: int) -> str:
    return _hashed(unconverted(state).information_state_tensor(player))


def _observed_string(state: pyspiel.State, player: int) -> str:
    return state.observation_string(player)


def _observed_tensor(state: pyspiel.State, player: int) -> str:
    return _hashed(state.observation_tensor(player))


class _RememberingState:
    """Passes on what it doesn't define to the `state` inside.

    `memories` holds, for each player, a hash of what they recall and what they last
    saw; the hash keeps keys short in long games.
    """

    __slots__ = ("memories", "state", "view")

    def __init__(
        self,
        state: pyspiel.State,
        view: View,
        memories: list[tuple[bytes, str]] | None = None,
    ) -> None:
        self.state = state
        self.view = view
        self.memories = (
            memories or [(b"", "")] * raw_state(state).get_game().num_players()
        )
        if memories is None:
            self._look()

    def __getattr__(self, name: str) -> Any:
        return getattr(self.state, name)

    def __deepcopy__(self, memo: Any) -> Self:
        return self.clone()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.state, self.view, self.memories)

    def clone(self) -> Self:
        return type(self)(self.state.clone(), self.view, self.memories.copy())

    def information_state_string(self, player: int) -> str:
        past, seen = self.memories[player]
        return f"{seen} #{past.hex()}"

    def child(self, action: int) -> Self:
        child = self.clone()
        child.apply_action(action)
        return child

    def apply_action(self, action: int) -> None:
        mover = self.state.current_player()
        if mover >= 0:
            past, seen = self.memories[mover]
            self.memories[mover] = _remember(past, f"did {action}"), seen
        self.state.apply_action(action)
        if not self.state.is_terminal():
            self._look()

    def _look(self) -> None:
        raise NotImplementedError


class ObservingState(_RememberingState):
    """A state whose players recall their own actions and all their observations.

    An observation that has not changed tells a player nothing, not even that
    somebody moved.
    """

    __slots__ = ()

    def _look(self) -> None:
        state = unconverted(self.state)
        for player, (past, last) in enumerate(self.memories):
            seen = self.view(state, player)
            if seen != last:
                self.memories[player] = _remember(past, f"saw {seen}"), seen


class RecallingState(_RememberingState):
    """A state whose players recall their own infosets, legal actions and choices."""

    __slots__ = ()

    def _look(self) -> None:
        player = self.state.current_player()
        if player >= 0 and not self.state.is_terminal():
            seen = self.view(self.state, player)
            legal = sorted(map(int, self.state.legal_actions()))
            past = _remember(self.memories[player][0], f"saw {seen} with {legal}")
            self.memories[player] = past, seen


def _hashed(tensor: Iterable[float]) -> str:
    entries = array.array("d", tensor)
    return "tensor " + hashlib.blake2b(entries, digest_size=12).hexdigest()


def _remember(past: bytes, event: str) -> bytes:
    return hashlib.blake2b(past + event.encode(), digest_size=12).digest()
