"""The scale of a game's payoffs, and what counts as a proof at that scale.

Shifting or stretching one player's payoffs changes no equilibrium. So the work is
done on payoffs whose small differences are about 1. Scaling by the largest payoff
would not do: beside one huge penalty, every real gain would look like 0.

A gain that is small in those units may still decide the game: a player who prefers
one action by a hair, or only after a rare chance outcome, never plays the other. So a
proof also needs the gap to be far below the *finest stake* that a choice can have.
"""

from typing import NamedTuple

import numpy as np

from efcce_spiel.adapter.trace import trace
from efcce_spiel.games.tree import GameTree
from efcce_spiel.sequence_form.triggers import Triggers

# More than rounding can cost a sum, relative to the sizes of its terms.
ROUNDING = 1e-14

_NO_GAP = 1e-8  # Of a player's unit.
_NO_STAKE = 1e-6  # Of a player's finest stake.
_CLOSED = 1e-7  # Of the objective's unit.
_LEAST_GAP = 1e-13  # Of a unit. No method can be asked for less.


class Scale(NamedTuple):
    """Each player's payoffs are `payoffs` times their unit, plus their offset.

    Attributes:
      payoffs: (leaves, players)
      units: (players,) A small difference between two payoffs.
      offsets: (players,) 0, unless the payoffs that lie close together are far from it.
      stakes: (players,) The finest stakes, in units.
      prizes: (players,) The highest of `payoffs`, or 0.
    """

    payoffs: np.ndarray
    units: np.ndarray
    offsets: np.ndarray
    stakes: np.ndarray
    prizes: np.ndarray

    @property
    def no_gap(self) -> float:
        """The gap to aim for, in units."""
        return float(np.clip(_NO_STAKE / 2 * self.stakes.min(), _LEAST_GAP, _NO_GAP))

    def is_equilibrium(self, gaps: np.ndarray, values: np.ndarray) -> bool:
        """Says whether the players' gaps are 0, at a scale that rounding can't hide.

        The terms of a gain that is near 0 are no larger than the player's best payoff
        and their expected one, in `values`. A loss that nobody suffers plays no part.
        """
        hidden = ROUNDING * (self.prizes + np.abs(values))
        return bool(
            np.all((gaps <= _NO_GAP) & (gaps + hidden <= _NO_STAKE * self.stakes))
        )


def measure_scale(tree: GameTree) -> Scale:
    chance = trace(tree).leaf_chance
    columns = [_measure(column, chance) for column in tree.payoffs.T]
    units, offsets, stakes = np.array(columns).T
    payoffs = (tree.payoffs - offsets) / units
    return Scale(payoffs, units, offsets, stakes / units, payoffs.max(axis=0).clip(0))


def _measure(payoffs: np.ndarray, chance: np.ndarray) -> tuple[float, float, float]:
    """Returns one player's unit, offset and finest stake."""
    levels = np.unique(payoffs)
    # 0.1 + 0.2 is meant to be 0.3, but 1e15 + 1 is not meant to be 1e15.
    sizes = np.abs(levels).clip(min(1.0, np.abs(levels).max()), 1e5)
    levels = levels[np.diff(levels, prepend=-np.inf) > ROUNDING / 2 * sizes]
    if len(levels) == 1:
        return 1.0, levels[0], np.inf
    steps = np.diff(levels)
    close = steps <= 1e3 * steps.min()
    crowded = np.concatenate([levels[:-1][close], levels[1:][close]])
    offset = crowded[np.abs(crowded).argmin()]
    offset = offset if abs(offset) > 1e3 * steps.min() else 0.0
    distances = np.unique(np.abs(levels - offset))
    distances = distances[distances > 1e-3 * steps.min()]
    unit = max(distances[len(distances) // 10], 1e-100 * distances[-1])

    weighted = np.unique(chance * (payoffs - offset))
    gaps = np.diff(weighted)
    gaps = gaps[gaps > ROUNDING * (np.abs(weighted[1:]) + unit)]
    return unit, offset, gaps.min(initial=steps.min() * chance[chance > 0].min())


def largest_by_player(triggers: Triggers, gains: np.ndarray) -> np.ndarray:
    """Returns each player's gap, given `gains` (triggers,)."""
    parts = np.split(gains, triggers.first[1:-1])
    return np.array([part.max(initial=0.0) for part in parts])


class Goal:
    """A weighted sum of payoffs, restated for scaled payoffs, and when to stop.

    Attributes:
      scale: The game's.
      real_weights: (players,) As the user gave them.
      weights: (players,) For scaled payoffs. Their sizes sum to 1, or all are 0.
    """

    def __init__(
        self, scale: Scale, weights: np.ndarray, tolerance: float | None
    ) -> None:
        self.scale, self.real_weights, self._tolerance = scale, weights, tolerance
        stakes = weights * scale.units
        self._unit = float(np.abs(stakes).sum()) or 1.0
        self._offset = float(weights @ scale.offsets)
        self.weights = stakes / self._unit
        units = scale.units[(weights != 0) & np.isfinite(scale.stakes)]
        self._least = (
            np.abs(weights).sum() * units.min() / self._unit if units.size else 1
        )

    def real(self, value: float) -> float:
        """Returns a scaled value in the game's own units."""
        return float(value * self._unit + self._offset)

    def precision(self, value: float) -> float:
        """Returns how near a bound must be to meet a scaled value.

        One player's large unit must not hide what the others get, unless the value
        itself is that large.
        """
        return _CLOSED * min(1.0, max(self._least, abs(value)))

    def verdict(self, payoffs: np.ndarray, gaps: np.ndarray, bound: float) -> str:
        """Returns why to stop at a device, or "" if there is no reason yet.

        The players' `payoffs` and `gaps`, and the `bound`, are scaled.
        """
        value = float(payoffs @ self.weights)
        meets = abs(bound - value) <= self.precision(value)
        if meets and self.scale.is_equilibrium(gaps, payoffs):
            return "proof"
        error = max(abs(bound - value) * self._unit, (gaps * self.scale.units).max())
        if self._tolerance is not None and error <= self._tolerance:
            return "tolerance"
        return "stall" if meets and gaps.max() <= self.scale.no_gap else ""

    def describe(self, payoffs: np.ndarray, gaps: np.ndarray, bound: float) -> str:
        """Returns the same figures in the game's own units, for a progress bar."""
        value, gap = self.real(payoffs @ self.weights), (gaps * self.scale.units).max()
        return f"value {value:.7g}, bound {self.real(bound):.7g}, gap {gap:.1e}"
