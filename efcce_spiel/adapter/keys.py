"""Infosets for games that have no information-state strings."""

import array
import hashlib
from collections.abc import Callable
from typing import Any

import pyspiel

from efcce_spiel.games.loading import unconverted
from efcce_spiel.support.errors import GameError


def derives_infosets(game: pyspiel.Game) -> bool:
    return not game.get_type().provides_information_state_string


def informed_root(game: pyspiel.Game) -> Any:
    """Returns an initial state whose `information_state_string` works."""
    state = game.new_initial_state()
    if not derives_infosets(game):
        return state
    kind = unconverted(state).get_game().get_type()
    if kind.information != pyspiel.GameType.Information.IMPERFECT_INFORMATION:
        return _HistoryState(state)
    if kind.provides_observation_string:
        observe = _observation_text
    elif kind.provides_observation_tensor:
        observe = _observation_tensor
    else:
        raise GameError(
            f"{kind.short_name} has imperfect information, but gives neither "
            "information-state strings nor observations, so nothing says what a "
            "player knows. Implement one of them and declare it in the GameType."
        )
    root = _ObservingState(state, observe, [(b"", "")] * game.num_players())
    root.look()
    return root


class _HistoryState:
    """A state whose mover knows the history, but for pending simultaneous moves."""

    __slots__ = ("state",)

    def __init__(self, state: pyspiel.State) -> None:
        self.state = state

    def __getattr__(self, name: str) -> Any:
        return getattr(self.state, name)

    def information_state_string(self, player: int) -> str:
        return f"history [{unconverted(self.state).history_str()}]"

    def child(self, action: int) -> "_HistoryState":
        return _HistoryState(self.state.child(action))


class _ObservingState:
    """A state whose players recall their own actions and all their observations.

    An observation that has not changed tells a player nothing, not even that
    somebody moved. `memories` holds, for each player, a hash of what they recall
    and their last observation; the hash keeps keys short in long games.
    """

    __slots__ = ("memories", "observe", "state")

    def __init__(
        self,
        state: pyspiel.State,
        observe: Callable[[pyspiel.State, int], str],
        memories: list[tuple[bytes, str]],
    ) -> None:
        self.state = state
        self.observe = observe
        self.memories = memories

    def __getattr__(self, name: str) -> Any:
        return getattr(self.state, name)

    def information_state_string(self, player: int) -> str:
        past, observation = self.memories[player]
        return f"{observation} #{past.hex()}"

    def child(self, action: int) -> "_ObservingState":
        child = _ObservingState(self.state.clone(), self.observe, self.memories.copy())
        child.apply_action(action)
        return child

    def apply_action(self, action: int) -> None:
        mover = self.state.current_player()
        if mover >= 0:
            past, observation = self.memories[mover]
            self.memories[mover] = _remember(past, f"did {action}"), observation
        self.state.apply_action(action)
        if not self.state.is_terminal():
            self.look()

    def look(self) -> None:
        state = unconverted(self.state)
        for player, (past, last) in enumerate(self.memories):
            seen = self.observe(state, player)
            if seen != last:
                self.memories[player] = _remember(past, f"saw {seen}"), seen


def _observation_text(state: pyspiel.State, player: int) -> str:
    return state.observation_string(player)


def _observation_tensor(state: pyspiel.State, player: int) -> str:
    tensor = array.array("d", state.observation_tensor(player))
    return "tensor " + hashlib.blake2b(tensor, digest_size=12).hexdigest()


def _remember(past: bytes, event: str) -> bytes:
    return hashlib.blake2b(past + event.encode(), digest_size=12).digest()
