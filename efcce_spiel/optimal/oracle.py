"""What the searches over many weightings need: an optimiser for one weighted sum."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from efcce_spiel.devices.device import CorrelationDevice
from efcce_spiel.optimal.goal import Found


class Corner(NamedTuple):
    """The best device for some weights.

    A *column* is a player's payoff or, after those, a function of the outcome.

    Attributes:
      found: With its value and bound for those weights.
      means: (columns,) Its expectations.
      is_exact: Whether it is an equilibrium, by the standard of a proof.
    """

    found: Found
    means: np.ndarray
    is_exact: bool


class Oracle(Protocol):
    """`optimiser.py` has that for a tree, and `on_graph.py` that for a Markov game.

    Attributes:
      units: (columns,) The size of a small difference in each.
      is_anytime: Whether a search that is cut short early still has a useful device.
    """

    units: np.ndarray
    is_anytime: bool

    @property
    def rarity(self) -> float:
        """See `scaling.rarity_of`."""

    def maximise(
        self, weights: np.ndarray, deadline: float, tolerance: float | None, bar: Any
    ) -> Corner:
        """Returns the best device that is found by the `deadline`, or by Ctrl-C."""

    def mix(
        self, shares: np.ndarray, parts: Sequence[Found]
    ) -> tuple[CorrelationDevice, float]:
        """Returns the device that draws one of several, and its gap."""

    def precision_of_a_picture(self, unit: float) -> tuple[float, float, float | None]:
        """Returns the largest error of a corner, the least step, and the tolerance."""


def units_near(oracle: Oracle, means: ArrayLike) -> np.ndarray:
    """Returns (columns,) the units for comparing some (devices, columns) expectations.

    They are below the oracle's if rare outcomes make those expectations small.
    """
    sizes = np.abs(np.reshape(means, (-1, len(oracle.units)))).max(axis=0, initial=0)
    return sizes.clip(oracle.rarity * oracle.units, oracle.units)
