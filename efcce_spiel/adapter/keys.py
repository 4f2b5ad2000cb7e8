"""States as we read them: with a key for each infoset, and with checked moves."""

from collections.abc import Callable
from typing import Any, Self

import pyspiel

from efcce_spiel.adapter.checked import CheckedState
from efcce_spiel.adapter.nodes import NO_MOVES, Moves, chance_outcomes, checked_moves
from efcce_spiel.games import CHANCE, TERMINAL, memory
from efcce_spiel.games.conversion import history_of, original_game, unconverted
from efcce_spiel.games.identity import is_native
from efcce_spiel.games.recall import RecallGame
from efcce_spiel.support.errors import GameError

_Information = pyspiel.GameType.Information
_WIDE = 10_000  # Listing so many outcomes at every replay would be too slow.


def has_strings(game: pyspiel.Game) -> bool:
    return bool(game.get_type().provides_information_state_string)


class KeyedGame:
    """A game whose states all have a *key*: a string that names the mover's infoset.

    Attributes:
      game: The turn-based game.
      by_history: Whether players know the history, whatever the game's strings say.
      possible_only: Whether chance's outcomes of probability 0 are left out.
      met_impossible: Whether such an outcome was read, and not left out.
      is_native: Whether the game is all C++. Other games' states are checked.
    """

    def __init__(
        self, game: pyspiel.Game, by_history: bool = False, possible_only: bool = False
    ) -> None:
        self.game, self.by_history = game, by_history
        self.possible_only, self.met_impossible = possible_only, False
        self._wide_nodes: dict[tuple[int, ...], Moves] = {}
        with CheckedState.reporting("new_initial_state"):
            self.is_native = is_native(game)
            self._kind = original_game(game).get_type()

    @property
    def derived(self) -> bool:
        """Whether the keys are ours, and not the game's strings."""
        return self.by_history or not has_strings(self.game)

    def new(self) -> Any:
        return self._checked(self._keyed)

    def unkeyed(self) -> Any:
        """Returns an initial state that is quicker, as it keeps no keys."""
        game = self.game.inner if isinstance(self.game, RecallGame) else self.game
        return self._checked(game.new_initial_state)

    def read(self, state: Any) -> tuple[int, Moves]:
        """Returns who moves (`TERMINAL` for nobody), and their moves."""
        player = state.current_player()
        if player == TERMINAL or state.is_terminal():
            return TERMINAL, NO_MOVES
        if player >= 0:
            return player, checked_moves(state, player, state.legal_actions())
        return CHANCE, self.chance_moves(state, player)

    def chance_moves(self, state: Any, player: int, listed: Any = ()) -> Moves:
        """Returns the moves at a node that is neither terminal nor a player's.

        A caller who has the `listed` outcomes spares asking for them again.
        """
        if self._wide_nodes and (known := self._wide_nodes.get(tuple(state.history()))):
            return known
        listed = outcomes = listed or chance_outcomes(state, player)
        if self.possible_only:
            outcomes = [outcome for outcome in listed if outcome[1] != 0] or listed
        moves = checked_moves(state, CHANCE, outcomes)
        self.met_impossible |= 0.0 in moves.probabilities
        if len(listed) > _WIDE and self.is_native and len(self._wide_nodes) < 8:
            self._wide_nodes[tuple(state.history())] = moves
        return moves

    def _checked(self, make: Callable[[], Any]) -> Any:
        if self.is_native:
            return make()
        with CheckedState.reporting("new_initial_state"):
            return CheckedState(make(), self.game.num_players())

    def _keyed(self) -> Any:
        if isinstance(self.game, RecallGame):
            return self.game.remembering_root()
        return self.around(self.game.new_initial_state())

    def around(self, state: pyspiel.State) -> Any:
        """Wraps a state to give it keys. Keys of observations need an initial state."""
        kind = self._kind
        if not self.derived:
            return state
        if self.by_history or kind.information == _Information.PERFECT_INFORMATION:
            return _KeyedState(state, _history)
        one_shot = kind.information == _Information.ONE_SHOT
        if one_shot and unconverted(state).is_simultaneous_node():
            return _KeyedState(state, _first_move)
        if view := memory.observation_view(kind):
            return memory.ObservingState(state, view)
        return _KeyedState(state, memory.information_view(kind) or _first_move)


class _KeyedState:
    """A state whose infosets are named by `view`."""

    __slots__ = ("state", "view")

    def __init__(self, state: pyspiel.State, view: memory.View) -> None:
        self.state, self.view = state, view

    def __getattr__(self, name: str) -> Any:
        return getattr(self.state, name)

    def information_state_string(self, player: int) -> str:
        return self.view(self.state, player)

    def child(self, action: int) -> Self:
        return type(self)(self.state.child(action), self.view)


def _history(state: pyspiel.State, player: int) -> str:
    """The mover knows every move, except pending simultaneous ones."""
    return f"history [{type(own := unconverted(state)).history_str(own)}]"


def _first_move(state: pyspiel.State, player: int) -> str:
    """Returns the key at the root of a game that has no keys, and else refuses it."""
    if history_of(unconverted(state)):
        name = unconverted(state).get_game().get_type().short_name
        raise GameError(
            f"{name} does not declare perfect information, and gives neither "
            "information states nor observations, so nothing says what player "
            f"{player} knows after the actions {state.history()}. Implement one of "
            "them, and declare it in the GameType."
        )
    return _history(state, player)
