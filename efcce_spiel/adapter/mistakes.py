"""Warnings of what a user's game may do, but hardly ever means to."""

import contextlib
import random
from collections.abc import Callable

import numpy as np
import pyspiel

from efcce_spiel.games.identity import is_built_in
from efcce_spiel.games.recall import inner_game
from efcce_spiel.support.errors import warn

_PLAYOUTS, _LONGEST_PLAYOUT = 12, 100


def warn_of_mistakes(
    game: pyspiel.Game, payoffs: np.ndarray, history_of: Callable[[int], list[int]]
) -> None:
    """Checks some leaves' `payoffs` (leaves, players), and the game's rewards."""
    if is_built_in(game) or not len(payoffs):
        return
    message = ""
    if not history_of(0):
        warn(
            "This game is over before any move. Check is_terminal(), and that no "
            "state keeps its moves on a class or in a default argument."
        )
    with contextlib.suppress(Exception):  # We need no rewards(), so it may fail.
        message = _unsummed_rewards(inner_game(game))
    if message:
        warn(message)
    if game.get_type().utility == pyspiel.GameType.Utility.ZERO_SUM:
        wrong = np.abs(payoffs.sum(axis=1)) > 1e-6 * np.abs(payoffs).sum(axis=1)
        for leaf in np.flatnonzero(wrong)[:1].tolist():
            warn(
                "This game declares that it is zero-sum, but after the actions "
                f"{history_of(leaf)} returns() gives {payoffs[leaf].tolist()}. It is "
                "solved with the payoffs as they are."
            )


def _unsummed_rewards(game: pyspiel.Game) -> str:
    """Looks for a returns() that gives the last reward where earlier ones were paid."""
    rng, message = random.Random(0), ""
    if "rewards" not in vars(type(game.new_initial_state())):
        return message
    for _ in range(_PLAYOUTS):
        state, earlier = game.new_initial_state(), np.zeros(game.num_players())
        while not state.is_terminal() and len(state.history()) < _LONGEST_PLAYOUT:
            earlier += 0 if state.is_chance_node() else state.rewards()
            if state.is_simultaneous_node():
                lists = (state.legal_actions(p) or [0] for p in range(len(earlier)))
                state.apply_actions([rng.choice(legal) for legal in lists])
            else:
                state.apply_action(rng.choice(state.legal_actions()))
        if not (state.is_terminal() and np.allclose(state.returns(), state.rewards())):
            return ""
        if earlier.any():
            message = (
                f"After the actions {state.history()}, this game's returns() is just "
                f"its last rewards(), though {earlier.tolist()} was paid before. It is "
                "solved with returns(), which should be the total of the whole play."
            )
    return message
