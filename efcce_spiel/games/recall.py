"""A `pyspiel.Game` around another, whose players remember their past."""

import pickle
from typing import Any

import pyspiel

from efcce_spiel.games import TERMINAL, conversion, memory, python_game
from efcce_spiel.games.python_game import PythonState, StringObserver

PREFIX = "perfect_recall(game="  # Of the game string, which a ")" ends.


def with_memory(game: pyspiel.Game, perfect_recall: bool) -> pyspiel.Game:
    """Returns a turn-based game, inside a `RecallGame` if it needs one.

    That is if the user asks for perfect recall and the infosets may lack it. It is
    also if what players know can't be had from a state or by replaying its history,
    as chance is sampled.
    """
    if isinstance(game, RecallGame):
        return with_memory(game.inner, True) if perfect_recall > game.asked else game
    kind = conversion.original_game(game).get_type()
    observed = _is_observed(kind)
    if not (observed or memory.information_view(kind)):
        return game
    if perfect_recall and not conversion.has_perfect_information(game):
        return RecallGame(game, asked=True)
    if conversion.has_sampled_chance(game) and (
        observed or conversion.has_perfect_information(game)
    ):
        return RecallGame(game, asked=False)
    return game


class RecallGame(pyspiel.Game):
    """`inner`, with information-state strings that forget nothing.

    Attributes:
      inner: The turn-based game.
      asked: Whether this is another game than `inner`, which the user asked for.
    """

    def __init__(self, inner: pyspiel.Game, asked: bool) -> None:
        fields = python_game.type_fields(inner.get_type())
        kind = python_game.strings_type(short_name="perfect_recall", **fields)
        super().__init__(kind, pyspiel.GameInfo(**python_game.game_info(inner)), {})
        self.inner, self.asked = inner, asked
        self._kind = conversion.original_game(inner).get_type()

    def remembering_root(self) -> Any:
        """Returns an initial state that is quicker than a `RecallState`."""
        state: Any = self.inner.new_initial_state()
        view = memory.information_view(self._kind)
        observe = memory.observation_view(self._kind)
        if observe and _is_observed(self._kind):
            state = memory.ObservingState(state, observe)
            view = memory.string_view if self.asked else None
        return state if view is None else memory.RecallingState(state, view)

    def new_initial_state(self) -> "RecallState":
        return RecallState(self)

    def state_of(self, remembering: Any) -> "RecallState":
        """Returns the state that holds one which came from `remembering_root`."""
        while not isinstance(
            remembering, memory.ObservingState | memory.RecallingState
        ):
            remembering = remembering.state
        return RecallState(self, remembering)

    def make_py_observer(self, iig_obs_type: Any = None, params: Any = None) -> Any:
        return StringObserver()

    def max_chance_nodes_in_history(self) -> int:
        return self.max_game_length()

    def named(self, inner_name: str) -> str:
        return f"{PREFIX}{inner_name})" if self.asked else inner_name

    def __str__(self) -> str:
        return self.named(str(conversion.original_game(self.inner)))

    def __reduce__(self) -> tuple[Any, ...]:
        return RecallGame, (self.inner, self.asked)


class RecallState(PythonState):
    """A state of a `RecallGame`. Its history is that of the state inside."""

    def __init__(self, game: RecallGame, inner: Any = None) -> None:
        super().__init__(game)
        self.inner = game.remembering_root() if inner is None else inner

    def history(self) -> list[int]:
        return pyspiel.State.history(self.original())

    def full_history(self) -> list[Any]:
        return pyspiel.State.full_history(self.original())

    def history_str(self) -> str:
        return pyspiel.State.history_str(self.original())

    def move_number(self) -> int:
        return pyspiel.State.move_number(self.original())

    def is_terminal(self) -> bool:
        return bool(self.inner.is_terminal())

    def current_player(self) -> int:
        if self.is_terminal():
            return TERMINAL
        return int(self.inner.current_player())

    def _legal_actions(self, player: int) -> list[int]:
        return list(self.inner.legal_actions())

    def chance_outcomes(self) -> list[tuple[int, float]]:
        return list(self.inner.chance_outcomes())

    def _apply_action(self, action: int) -> None:
        self.inner.apply_action(action)

    def _action_to_string(self, player: int, action: int) -> str:
        return str(self.inner.action_to_string(player, action))

    def returns(self) -> list[float]:
        return list(self.inner.returns())

    def view(self, player: int) -> str:
        return str(self.inner.information_state_string(player))

    def __str__(self) -> str:
        return str(self.original())

    def original(self) -> pyspiel.State:
        """Returns the state of the inner game."""
        return memory.raw_state(self.inner)

    def __reduce__(self) -> tuple[Any, ...]:
        """A replay would draw sampled chance anew, so then OpenSpiel saves it."""
        if not conversion.has_sampled_chance(self.get_game()):
            return super().__reduce__()
        try:
            is_kept = str(pickle.loads(pickle.dumps(self.original()))) == str(self)
        except pyspiel.SpielError:
            is_kept = False
        if not is_kept:
            raise pickle.PicklingError(
                f"OpenSpiel can't save the sampled chance of a state of "
                f"{self.get_game()}. Use clone() for a copy."
            )
        return RecallState, (self.get_game(), self.inner)


def inner_game(game: pyspiel.Game) -> pyspiel.Game:
    """Returns the user's own game: not turn-based, and with no memory added."""
    return conversion.original_game(
        game.inner if isinstance(game, RecallGame) else game
    )


def name_of(game: pyspiel.Game) -> str:
    """Returns what to call a game, for people."""
    return str(game if isinstance(game, RecallGame) else conversion.original_game(game))


def _is_observed(kind: pyspiel.GameType) -> bool:
    """Says whether observations are what tells a player's infosets apart."""
    has_strings = kind.provides_information_state_string
    return not has_strings and memory.observation_view(kind) is not None
