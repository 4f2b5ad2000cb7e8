"""An array of probabilities over a one-shot game's joint actions, as a device."""

import functools
import numbers
from collections.abc import Sequence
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


class OneShotPolicy(NamedTuple):
    """A joint policy in which all but the last player have one action.

    Attributes:
      shape: Each player's number of actions.
      indices: Of the actions of all but the last.
      last: (their actions,) The last player's probabilities.
    """

    shape: tuple[int, ...]
    indices: tuple[int, ...]
    last: np.ndarray

    def question(self, game: Any, turns: Sequence[Turn]) -> Question:
        """Takes some turns of the game. A second infoset is refused when it is met."""
        infosets = {(turn.player, turn.key): turn for turn in turns}
        if sorted(player for player, _ in infosets) != list(range(game.num_players())):
            raise _not_one_shot(game)
        turns = [infosets[infoset] for infoset in sorted(infosets)]
        if self.shape != (wanted := tuple(len(turn.legal) for turn in turns)):
            raise ValueError(
                f"The array has the shape {self.shape}, and the game's joint actions "
                f"have {wanted}. {_AXES}"
            )
        return functools.partial(self._answer, [turn.key for turn in turns])

    def _answer(self, keys: list[str], turn: Turn) -> Any:
        if turn.key != keys[turn.player]:
            raise _not_one_shot(turn.game)
        if turn.player < len(self.indices):
            return turn.legal[self.indices[turn.player]]
        return dict(zip(turn.legal, self.last.tolist(), strict=True))


def is_array(given: Any) -> bool:
    """Says whether this is an array of numbers, or nested lists of nothing else."""
    if hasattr(given, "__array__"):
        return np.ndim(given) > 0 and np.asarray(given).dtype != object
    if not isinstance(given, list | tuple) or not given:
        return False
    return all(isinstance(item, numbers.Real) or is_array(item) for item in given)


def array_components(given: Any) -> tuple[np.ndarray, list[OneShotPolicy]]:
    """Returns weights and joint policies that give each joint action its entry."""
    array = _checked(given)
    totals = array.sum(axis=-1)
    cells = [tuple(cell) for cell in np.argwhere(totals > 0).tolist()]
    weights = np.array([totals[cell] for cell in cells])
    policies = [OneShotPolicy(array.shape, c, array[c] / totals[c]) for c in cells]
    return weights / weights.sum(), policies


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


def _not_one_shot(game: Any) -> ValueError:
    return ValueError(
        "An array over joint actions is for a game in which each player has one "
        f"infoset, and {quoted(name_of(game))} is none. Give a policy, or a list of "
        "(weight, policy) pairs."
    )
