"""Payoffs in units that suit HiGHS, whose tolerances are absolute.

Shifting or stretching one player's payoffs changes no equilibrium. So the search runs
on a copy of the game in which each player's small stakes are about 1. Scaling by the
largest payoff would not do: beside one huge penalty, every real gain would look like 0.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from efcce_spiel.sequence_form.model import Model

_NOISE = 1e-13  # Relative to a player's largest payoff.
_WIDEST_RANGE = 1e7


class Scaled(NamedTuple):
    """A copy whose payoffs, times `units` plus `offsets` (players,), are the real ones.

    Attributes:
      well_conditioned: Whether the payoffs are close enough in size for us to trust
        a bound from HiGHS.
    """

    model: Model
    units: np.ndarray
    offsets: np.ndarray
    well_conditioned: bool


def rescale(model: Model) -> Scaled:
    payoffs = model.tree.payoffs
    offsets = np.clip(0.0, payoffs.min(axis=0), payoffs.max(axis=0))
    payoffs = payoffs - offsets
    units = np.array([_small_stake(np.abs(column)) for column in payoffs.T])
    payoffs /= units
    copy = Model(dataclasses.replace(model.tree, payoffs=payoffs))
    return Scaled(copy, units, offsets, bool(np.abs(payoffs).max() <= _WIDEST_RANGE))


def _small_stake(sizes: np.ndarray) -> float:
    """Returns the lowest decile of the distinct sizes that are not 0."""
    sizes = np.unique(sizes[sizes > _NOISE * sizes.max()])
    return float(sizes[len(sizes) // 10]) if len(sizes) else 1.0
