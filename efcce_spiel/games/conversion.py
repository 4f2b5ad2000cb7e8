"""Simultaneous games as turn-based ones, and the way back."""

from typing import Any

import pyspiel

from efcce_spiel.support.errors import GameError, quoted

INITIAL_STATE_REMEDY = (
    "It must return a pyspiel.State whose constructor starts with "
    "super().__init__(game)."
)


def turn_based(game: pyspiel.Game) -> pyspiel.Game:
    """Returns a game whose players move one at a time, or refuses its kind."""
    if not isinstance(game, pyspiel.Game):
        found = f"the class {game.__name__}" if isinstance(game, type) else None
        raise TypeError(
            f"Expected a pyspiel.Game, not {found or type(game).__name__}. "
            "efcce_spiel.load_game makes one, and so does calling your game's class."
        )
    kind = game.get_type()
    if kind.dynamics == pyspiel.GameType.Dynamics.MEAN_FIELD:
        raise GameError(
            f"{kind.short_name} is a mean-field game, which has a population and no "
            "game tree. Use open_spiel.python.mfg, or a version with n players."
        )
    return pyspiel.convert_to_turn_based(game) if is_simultaneous(game) else game


def is_simultaneous(game: pyspiel.Game) -> bool:
    return bool(game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS)


def has_sampled_chance(game: pyspiel.Game) -> bool:
    sampled = pyspiel.GameType.ChanceMode.SAMPLED_STOCHASTIC
    return bool(game.get_type().chance_mode == sampled)


def has_perfect_information(game: pyspiel.Game) -> bool:
    """Says whether the game declares it, pending simultaneous moves apart."""
    perfect = pyspiel.GameType.Information.PERFECT_INFORMATION
    return bool(original_game(game).get_type().information == perfect)


def original_game(game: pyspiel.Game) -> pyspiel.Game:
    """Returns the game that `turn_based` was given."""
    if game.get_type().short_name != "turn_based_simultaneous_game":
        return game
    try:
        state = game.new_initial_state()
    except Exception as error:  # A user's code may raise anything.
        raise GameError(
            f"The game's new_initial_state() failed: {type(error).__name__} "
            f"{quoted(str(error), 300)}. Correct the game. {INITIAL_STATE_REMEDY}"
        ) from error
    return unconverted(state).get_game()


def history_of(state: Any) -> list[int]:
    """Returns `state.history()`, also if an attribute of that name hides the method."""
    return state.history() if callable(state.history) else pyspiel.State.history(state)


def unconverted(state: pyspiel.State) -> pyspiel.State:
    """Returns the simultaneous state inside a converted one, or else `state`.

    The result is valid only while `state` is alive.
    """
    if isinstance(state, pyspiel.TurnBasedSimultaneousState):
        return state.simultaneous_game_state()
    return state
