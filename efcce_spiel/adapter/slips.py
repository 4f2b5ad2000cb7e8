"""Warnings of what a user's game may do, but hardly ever means to."""

from collections.abc import Callable

import numpy as np
import pyspiel

from efcce_spiel.games.identity import is_built_in
from efcce_spiel.support.errors import warn


def warn_of_slips(
    game: pyspiel.Game, payoffs: np.ndarray, history_of: Callable[[int], list[int]]
) -> None:
    """Takes the (leaves, players) `payoffs` of some leaves, and how to get to each."""
    if is_built_in(game) or not len(payoffs):
        return
    if not history_of(0):
        warn(
            "This game is over before any move. Check is_terminal(), and that no "
            "state keeps its moves on a class or in a default argument."
        )
    if game.get_type().utility == pyspiel.GameType.Utility.ZERO_SUM:
        wrong = np.abs(payoffs.sum(axis=1)) > 1e-6 * np.abs(payoffs).sum(axis=1)
        for leaf in np.flatnonzero(wrong)[:1].tolist():
            warn(
                "This game declares that it is zero-sum, but after the actions "
                f"{history_of(leaf)} returns() gives {payoffs[leaf].tolist()}. It is "
                "solved with the payoffs as they are."
            )
