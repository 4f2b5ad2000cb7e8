"""The objective, when a device meets it, and the result."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from efcce_spiel.devices.device import CorrelationDevice
from efcce_spiel.devices.distribution import OnTree
from efcce_spiel.optimal.scaling import Scale
from efcce_spiel.policies.reading import Mixture

_CLOSED = 1e-7  # A bound meets a value within this much of the objective's unit.
_MOST_MARGIN = 1e-7  # Of the value. If rounding can move it further, there is no proof.
_LEAST_SWING = 1e-6  # Of the value. It keeps the precision above rounding.


@dataclasses.dataclass(frozen=True)
class Found:
    """What a method returns. `Optimum` describes the fields."""

    device: CorrelationDevice
    value: float
    upper_bound: float
    gap: float
    values: tuple[float, ...]
    concept: str
    proven_optimal: bool
    stopped_by: str
    iterations: int = 0
    tolerance: float | None = None


def is_done(best: Found) -> bool:
    """Says whether the search reached what it was asked for."""
    return best.stopped_by in ("proof", "tolerance", "loose_bound")


class Candidate(NamedTuple):
    """A device, measured in scaled payoffs.

    Attributes:
      payoffs: (columns,) What each player gets, and then each function of the outcome.
      gaps: (players,) The most that each gains by one trigger.
      held: Its components, or a function that makes it.
      is_settled: Whether exact arithmetic has shown it to be an equilibrium.
      distance: What all triggers gain together, if the mediator made it; or else 0.
    """

    payoffs: np.ndarray
    gaps: np.ndarray
    held: Mixture | Callable[[], OnTree] | None = None
    is_settled: bool = False
    distance: float = 0.0


class Goal:
    """A weighted sum of payoffs, restated for scaled payoffs, and when to stop.

    Attributes:
      scale: That of the players' payoffs.
      real_weights: (columns,) As the user gave them.
      weights: (columns,) For scaled payoffs. Their sizes sum to 1, or all are 0.
    """

    def __init__(
        self,
        scale: Scale,
        weights: np.ndarray,
        tolerance: float | None,
        columns: Scale | None = None,
        swings: np.ndarray | float = 1.0,
        rarity: float = 1.0,
    ) -> None:
        """Takes those of `Problem` as `columns`, `swings` and `rarity`."""
        self.scale, self.real_weights, self._tolerance = scale, weights, tolerance
        scale = columns or scale
        counts = (weights != 0) & np.isfinite(scale.stakes)  # Not if payoffs are fixed.
        scaled = weights * scale.units * counts
        self._unit = float(np.abs(scaled).sum()) or 1.0
        self._offset = float(weights @ scale.offsets)
        self.weights = scaled / self._unit
        units = scale.units[counts]
        finest = np.abs(weights).sum() * units.min() if units.size else self._unit
        self._least, self._rarity = finest / self._unit, rarity
        self._swing = float(np.sum(np.abs(self.weights) * swings)) or 1.0

    def real(self, value: float) -> float:
        """Returns a scaled value in the game's own units."""
        return float(value * self._unit + self._offset)

    def precision(self, value: float) -> float:
        """Returns how near a bound must be to meet a scaled value.

        One player's large unit must not hide what the others get, unless the value
        itself is that large. Nor must a large payoff that chance seldom gives.
        """
        return self._precision(value, self._rarity * self._least)

    def _precision(self, value: float, least: float) -> float:
        swing = max(self._swing, _LEAST_SWING * abs(value))
        return _CLOSED * min(1.0, swing, max(least, abs(value)))

    def meets(self, payoffs: np.ndarray, bound: float, margin: float) -> bool:
        """Says whether a value meets a bound, which has a `margin` for rounding.

        The prices behind that bound are rounded too, which can cost as much again.
        """
        value = float(payoffs @ self.weights)
        precision = self.precision(value)
        most = self._precision(value, self._least) + _MOST_MARGIN * abs(value)
        return -precision <= bound - value <= min(precision + 2 * margin, most)

    def verdict(self, candidate: Candidate, bound: float, margin: float) -> str:
        """Returns why to stop at a device, or "" if there is no reason yet."""
        payoffs, gaps, _, is_settled, _ = candidate
        meets = self.meets(payoffs, bound, margin)
        if meets and self.scale.is_equilibrium(gaps, payoffs, is_settled):
            return "proof"
        if (
            self._tolerance is not None
            and self._error(candidate, bound) <= self._tolerance
        ):
            return "tolerance"
        return "stall" if meets and gaps.max() <= self.scale.no_gap else ""

    def _error(self, candidate: Candidate, bound: float) -> float:
        """Returns what `tolerance` limits, in the game's own units.

        The mediator buys value with a tiny gain at each of many triggers. So a small
        gap is not enough: its value could meet a loose bound far above the optimum.
        """
        units = self.scale.units * np.isfinite(self.scale.stakes)
        way = abs(bound - candidate.payoffs @ self.weights) * self._unit
        return max(way, *(np.maximum(candidate.gaps, candidate.distance) * units))

    def describe(self, payoffs: np.ndarray, gaps: np.ndarray, bound: float) -> str:
        """Returns the same figures in the game's own units, for a progress bar."""
        value, gap = self.real(payoffs @ self.weights), (gaps * self.scale.units).max()
        return f"value {value:.7g}, bound {self.real(bound):.7g}, gap {gap:.1e}"
