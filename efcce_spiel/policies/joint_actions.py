"""An array of probabilities over a one-shot game's joint actions, as a device."""

import functools
import numbers
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.games.recall import name_of
from efcce_spiel.policies.answers import NEGLIGIBLE, TOLERANCE
from efcce_spiel.policies.reader import Question
from efcce_spiel.policies.turn import Turn
from efcce_spiel.support.errors import quoted

_AXES = (
    "Give one probability for each joint action, with axis i for player i. For two "
    "independent strategies p and q, that is np.outer(p, q)."
)


class JointArray:
    """A user's array, checked, as a mixture in which one player at most mixes.

    That is the player with the most actions, so that there are few components.

    Attributes:
      shape: Each player's number of actions.
      mixer: That player.
      weights: (components,) They sum to 1.
      actions: (components, players) The index of each one's action; 0 for the mixer.
      odds: (components, the mixer's actions) The mixer's probabilities.
    """

    def __init__(self, given: Any) -> None:
        array = _checked(given)
        self.shape = array.shape
        self.mixer = max(reversed(range(array.ndim)), key=array.shape.__getitem__)
        totals = array.sum(axis=self.mixer, keepdims=True)
        self.actions, totals = np.argwhere(totals > 0), totals[totals > 0]
        others = np.delete(self.actions, self.mixer, axis=1).T
        rows = np.moveaxis(array, self.mixer, -1)[tuple(others)]
        self.weights, self.odds = totals / totals.sum(), rows / totals[:, None]

    def __iter__(self) -> Iterator[tuple[float, "OneShotPolicy"]]:
        for component, weight in enumerate(self.weights.tolist()):
            yield weight, OneShotPolicy(self, component)

    def check_shape(self, game: Any, shape: tuple[int, ...] | None) -> None:
        """Takes each player's number of actions, or None if the game is no one-shot."""
        if shape is None:
            raise ValueError(
                "An array over joint actions is for a game in which each player has "
                f"one infoset, and {quoted(name_of(game))} is none. Give a policy, or "
                "a list of (weight, policy) pairs."
            )
        if shape != self.shape:
            raise ValueError(
                f"The array has the shape {self.shape}, and the game's joint actions "
                f"have {shape}. {_AXES}"
            )


class OneShotPolicy(NamedTuple):
    """One component of an array, to be asked in a game that is not walked."""

    array: JointArray
    component: int

    def question(self, game: Any, infosets: Sequence[Turn]) -> Question:
        """Takes a turn of each infoset met so far, in the players' order.

        A player's second infoset is refused when it is met.
        """
        is_one_shot = [t.player for t in infosets] == list(range(game.num_players()))
        shape = tuple(len(turn.legal) for turn in infosets)
        self.array.check_shape(game, shape if is_one_shot else None)
        return functools.partial(self._answer, [turn.key for turn in infosets])

    def _answer(self, keys: list[str], turn: Turn) -> Any:
        array, component = self
        if turn.key != keys[turn.player]:
            array.check_shape(turn.game, None)
        if turn.player != array.mixer:
            return turn.legal[array.actions[component, turn.player]]
        return dict(zip(turn.legal, array.odds[component].tolist(), strict=True))


def is_array(given: Any) -> bool:
    """Says whether this is an array of numbers, or nested lists of nothing else."""
    if hasattr(given, "__array__"):
        return np.ndim(given) > 0 and np.asarray(given).dtype != object
    if not isinstance(given, list | tuple) or not given:
        return False
    # A number beside an array is a weight and its part of a mixture.
    is_row = all(isinstance(item, numbers.Real) for item in given)
    return is_row or all(map(is_array, given))


def _checked(given: Any) -> np.ndarray:
    try:
        array = np.asarray(given)
    except ValueError:
        raise ValueError(f"The array's rows differ in length. {_AXES}") from None
    if array.dtype.kind not in "biuf" or np.ma.is_masked(given):
        raise ValueError(f"The array is not one of real numbers. {_AXES}")
    array = array.astype(np.float64)
    for cell in np.argwhere(~((array >= -NEGLIGIBLE) & (array < np.inf)))[:1].tolist():
        raise ValueError(
            f"The probability of the joint action {cell} is {array[*cell]}. They must "
            "be finite, and not negative."
        )
    if abs(array.sum() - 1) > TOLERANCE:
        raise ValueError(
            f"The array's probabilities sum to {array.sum()}, not 1. {_AXES}"
        )
    return np.maximum(array, 0.0)
