"""The scale of a game's payoffs, and what counts as a proof at that scale.

Shifting or stretching one player's payoffs changes no equilibrium. So the work is
done on payoffs whose small differences are about 1. Scaling by the largest payoff
would not do: beside one huge penalty, every real gain would look like 0.

A gain that is small in those units may still decide the game: a player who prefers
one action by a hair never plays the other. So in a small game a proof needs exact
arithmetic (`settling.py`). In a larger one the gap must be far below the *grain*, of
which every difference between two sums of payoffs is a multiple.
"""

import fractions
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from efcce_spiel.adapter.trace import trace
from efcce_spiel.games import CHANCE
from efcce_spiel.games.tree import GameTree

# More than rounding can cost a sum, relative to the sizes of its terms.
ROUNDING_MARGIN = 1e-14

SMALL_GAP = 1e-8  # Of a player's unit. No larger one is worth a closer look.
FEW_LEAVES = 1000  # Up to here, exact arithmetic takes about a second at most.
_NO_GRAIN = 1e-6  # Of a player's grain.
_FINEST_FRACTION = 10**6  # With larger denominators, any number passes for a fraction.
_CLEAR = 10  # A stake must be this many times what rounding can hide.
_ROUNDED_SWING = 1e-13  # Of an expectation. Play that moves it less leaves it fixed.
_RAREST = 1e-7  # However rare an outcome is, a unit shrinks only by this factor.
_LEAST_GAP = 1e-13  # Of a unit. No method can be asked for less.

# Two payoffs are one level if they differ by rounding, relative to their size. But that
# size is capped: 0.1 + 0.2 is meant to be 0.3, and 1e15 + 1 is not meant to be 1e15.
_LARGEST_ROUNDED = 1e5
_APART = 1e3  # A distance that is this many times another is of another order.
_UNIT_RANK = 10  # The unit is a tenth of the way up the distances, clear of outliers.
_WIDEST_RANGE = 1e100  # In units. A product of two scaled payoffs must not overflow.


class Scale(NamedTuple):
    """Each player's payoffs are `payoffs` times their unit, plus their offset.

    Attributes:
      payoffs: (leaves, players)
      units: (players,) A small distance of a payoff from the offset.
      offsets: (players,) 0, unless the payoffs that lie close together are far from it.
      stakes: (players,) The least step between two payoffs, after the rarest luck.
      grains: (players,) In units, as the stakes are. 0 if the payoffs have none.
      prizes: (players,) The highest of `payoffs`, or 0.
    """

    payoffs: np.ndarray
    units: np.ndarray
    offsets: np.ndarray
    stakes: np.ndarray
    grains: np.ndarray
    prizes: np.ndarray

    @property
    def is_small(self) -> bool:
        return len(self.payoffs) <= FEW_LEAVES

    @property
    def no_gap(self) -> float:
        """The gap to aim for, in units."""
        return float(np.clip(_NO_GRAIN / 2 * self.grains.min(), _LEAST_GAP, SMALL_GAP))

    def _hidden(self, values: np.ndarray) -> np.ndarray:
        """Returns the most that rounding can hide of each player's gain.

        The terms of a gain that is near 0 are no larger than the player's best payoff
        and their expected one, in `values`. A loss that nobody suffers plays no part.
        """
        return ROUNDING_MARGIN * (self.prizes + np.abs(values[: len(self.prizes)]))

    def may_hide_a_stake(self, values: np.ndarray) -> bool:
        """Says whether a real gain could be as small as rounding."""
        return bool(np.any(self.stakes < _CLEAR * self._hidden(values)))

    def is_equilibrium(
        self, gaps: np.ndarray, values: np.ndarray, is_settled: bool
    ) -> bool:
        """Says whether the players' gaps are 0, at a scale that rounding can't hide."""
        if np.any(gaps > SMALL_GAP):
            return False
        if self.is_small:
            return is_settled
        hidden = self._hidden(values)
        rounding = np.minimum(2 * hidden + _LEAST_GAP, SMALL_GAP)
        is_within = gaps + hidden <= np.maximum(_NO_GRAIN * self.grains, rounding)
        return bool(is_within.all()) and not self.may_hide_a_stake(values)


def measure_scale(tree: GameTree, payoffs: np.ndarray) -> Scale:
    """Takes the tree's own payoffs, or any others for its leaves."""
    chance, leaks = trace(tree).leaf_chance, _leaks(tree)
    columns = [_measure(column, chance, leaks) for column in payoffs.T]
    units, offsets, stakes, grains = np.array(columns).T
    payoffs = (payoffs - offsets) / units
    prizes = payoffs.max(axis=0).clip(0)
    return Scale(payoffs, units, offsets, stakes / units, grains / units, prizes)


def measure_swings(most: Callable[[np.ndarray], float], columns: int) -> np.ndarray:
    """Returns (columns,) how far play can move each expectation, or inf if it can't.

    That is far less than a unit if all payoffs lie behind a rare chance outcome.
    `most` gives the highest weighted sum of any play.
    """
    high, low = (np.array([*map(most, sign * np.eye(columns))]) for sign in (1, -1))
    is_real = high + low > _ROUNDED_SWING * np.maximum(np.abs(high), np.abs(low))
    return np.where(is_real, high + low, np.inf)


def rarity_of(least_chance: float) -> float:
    """Returns the share of a unit that may count, if an outcome is so rare.

    Large payoffs that chance seldom gives make a large unit, but small expectations.
    """
    return float(np.clip(_APART * least_chance, _RAREST, 1.0))


def side_by_side(one: Scale, other: Scale) -> Scale:
    return Scale(
        *(np.concatenate(pair, axis=-1) for pair in zip(one, other, strict=True))
    )


def _leaks(tree: GameTree) -> bool:
    """Says whether chance's probabilities miss a sum of 1, as three of 0.3333333 do.

    What is missing pays 0. So shifting the payoffs of such a game would change it.
    """
    totals = np.add.reduceat(tree.probabilities, tree.first_branch[:-1])
    return bool(np.any(np.abs(totals[tree.players == CHANCE] - 1) > ROUNDING_MARGIN))


def _measure(payoffs: np.ndarray, chance: np.ndarray, leaks: bool) -> tuple[float, ...]:
    """Returns one player's unit, offset, stake and grain."""
    levels = _levels(np.append(payoffs, 0.0) if leaks else payoffs)
    if len(levels) == 1:  # This player does not care.
        return 1.0, levels[0], np.inf, np.inf
    least_step, offset = np.diff(levels).min(), 0.0 if leaks else _offset(levels)
    distances = np.unique(np.abs(levels - offset))
    distances = distances[distances > least_step / _APART]  # Without the offset's own.
    unit = max(distances[len(distances) // _UNIT_RANK], distances[-1] / _WIDEST_RANGE)
    sizes = np.abs(payoffs - offset)
    terms = np.unique(chance * sizes * (sizes > least_step / _APART))
    return unit, offset, least_step * chance[chance > 0].min(), _grain(terms[terms > 0])


def _grain(terms: np.ndarray) -> float:
    """Returns the greatest common divisor of ascending terms, up to their rounding."""
    if not len(terms):
        return np.inf
    grain = terms[0]
    while True:
        multiples = np.minimum(terms, _WIDEST_RANGE * grain) / grain
        is_off = np.abs(multiples - multiples.round()) > ROUNDING_MARGIN * multiples
        if not is_off.any():
            return float(grain)
        multiple = float(multiples[is_off][0])
        fraction = fractions.Fraction(multiple).limit_denominator(_FINEST_FRACTION)
        if abs(fraction - multiple) > ROUNDING_MARGIN * multiple:
            return 0.0
        grain /= fraction.denominator


def _levels(payoffs: np.ndarray) -> np.ndarray:
    """Returns the distinct payoffs, ascending, less those that rounding explains."""
    levels = np.unique(payoffs)
    # A payoff near 0 may be what is left of terms of size 1, if the game has any.
    sizes = np.abs(levels).clip(min(1.0, np.abs(levels).max()), _LARGEST_ROUNDED)
    return levels[np.diff(levels, prepend=-np.inf) > ROUNDING_MARGIN / 2 * sizes]


def _offset(levels: np.ndarray) -> float:
    """Returns where the closest levels lie, if far from 0: 1e6 for 1e6 and 1e6 + 1."""
    steps = np.diff(levels)
    close = steps <= _APART * steps.min()
    crowded = np.concatenate([levels[:-1][close], levels[1:][close]])
    nearest = crowded[np.abs(crowded).argmin()]
    return nearest if abs(nearest) > _APART * steps.min() else 0.0
