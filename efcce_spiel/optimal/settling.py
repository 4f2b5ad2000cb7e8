"""Showing in exact arithmetic that a mixture of pure strategies is an equilibrium.

A tiny gap can hold up a value that no equilibrium comes near, so no tolerance on the
gap would do. Here a deviation may gain only what rounding could have put into the very
payoffs that it changes. Weights from a linear program are first corrected to pass that.

If a real gain could be that small, as after a very rare chance outcome, the check is
*strict*: the deviation must lose, whichever way those payoffs were rounded.
"""

import math

import numpy as np
import scipy  # Its submodules load on first use.

from efcce_spiel.adapter.trace import trace
from efcce_spiel.optimal.self_play.deviator import Deviator
from efcce_spiel.optimal.standing import Problem
from efcce_spiel.sequence_form.treeplex import expand, offsets
from efcce_spiel.support import clock
from efcce_spiel.support.highs import solve_here

_INPUT_ROUNDING = 2e-15  # Of a payoff times its chance: nine units in the last place.
_MOST_ROUNDS = 40
_FAR = 1e9  # As good as no limit, for a correction of about 1.


class Settler:
    """A game's deviations as *terms*: one for each pair and leaf that it ends in."""

    def __init__(self, problem: Problem, is_strict: bool = False) -> None:
        model, scale, traced = problem.scaled, problem.scale, trace(problem.model.tree)
        self._deviator = deviator = Deviator(model, problem.concept)
        self._sequences = sequences = model.leaf_sequences(traced)
        by_sequence = np.argsort(sequences.ravel(), kind="stable")
        counts = np.bincount(sequences.ravel(), minlength=model.num_sequences)
        self._pairs, places = expand(counts[deviator.played])
        cells = by_sequence[offsets(counts)[deviator.played[self._pairs]] + places]
        self._leaves, self._players = np.divmod(cells, model.num_players)
        # A whole number is meant as it is. Another may be what is left of terms near 1.
        given = np.abs(problem.model.tree.payoffs)
        sizes = np.maximum(given, given.max(axis=0).clip(max=1.0)) * (given % 1 != 0)
        doubts = _INPUT_ROUNDING * (np.abs(scale.payoffs) + sizes / scale.units)
        chance = traced.leaf_chance[self._leaves]
        self._payoffs = chance * scale.payoffs.ravel()[cells]
        self._doubts = (-1 if is_strict else 1) * chance * doubts.ravel()[cells]

    def settle(
        self, weights: np.ndarray, plans: np.ndarray, deadline: float
    ) -> np.ndarray | None:
        """Returns weights near these for the pure `plans`, with which nobody gains."""
        reached = [self._terms_reached(plan > 0) for plan in plans]
        cuts = np.zeros((0, len(weights)))
        for _ in range(_MOST_ROUNDS):
            is_played, has_gain = self._best_deviations(weights, reached)
            if not has_gain:
                return weights
            cuts = np.unique([*cuts, *self._gains(is_played, reached)], axis=0)
            corrected = _corrected(weights, cuts)
            if corrected is None or clock.now() > deadline:
                break
            weights = corrected
        return None

    def _terms_reached(self, plan: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the terms that obeying gets to, and those that only deviating can."""
        follows = plan[self._sequences]
        obeys = follows[self._leaves, self._players]
        others_do = (~follows).sum(axis=1)[self._leaves] == ~obeys
        is_open = others_do & plan[self._deviator.firing[self._pairs]]
        return np.flatnonzero(is_open & obeys), np.flatnonzero(is_open & ~obeys)

    def _best_deviations(
        self, weights: np.ndarray, reached: list[tuple[np.ndarray, np.ndarray]]
    ) -> tuple[np.ndarray, bool]:
        """Returns which pairs each trigger plays at best, and whether any gains.

        All is in integers. What a deviator gives up is rounded up by its doubt, and
        what they get instead is rounded down.
        """
        deviator = self._deviator
        obeyed, open_ = np.zeros((2, len(self._pairs)), object)
        for weight, (own, others) in zip(_integers(weights), reached, strict=True):
            obeyed[own] += weight
            open_[others] += weight
        payoffs, doubts = np.split(_integers(np.append(self._payoffs, self._doubts)), 2)
        kept = obeyed * (payoffs + doubts)
        values = np.zeros(deviator.forest.first_pair[-1], object)
        earned = kept + open_ * (payoffs - doubts)
        np.add.at(values, deviator.pairs[self._pairs], earned)
        np.subtract.at(values, deviator.triggers[self._pairs], kept)
        is_played, gains = _play_best(deviator, values.tolist())
        return is_played[deviator.pairs], max(gains, default=0) > 0

    def _gains(
        self, is_played: np.ndarray, reached: list[tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray:
        """Returns (triggers, plans). Half the doubt is left for the last rounding."""
        triggers, plays = self._deviator.triggers[self._pairs], is_played[self._pairs]
        gains = np.zeros((len(reached), len(self._deviator.above)), np.longdouble)
        allowed = self._doubts - np.abs(self._doubts) / 2
        for row, (own, others) in zip(gains, reached, strict=True):
            for sign, terms in (-1, own[~plays[own]]), (1, others[plays[others]]):
                np.add.at(row, triggers[terms], sign * self._payoffs[terms])
                np.subtract.at(row, triggers[terms], allowed[terms])
        return gains.T.astype(float)


def _integers(values: np.ndarray) -> np.ndarray:
    """Returns floats as Python's integers, all times one power of 2."""
    ratios = [value.as_integer_ratio() for value in values.tolist()]
    common = max((denominator for _, denominator in ratios), default=1)
    return np.array([top * (common // bottom) for top, bottom in ratios], object)


def _play_best(deviator: Deviator, values: list[int]) -> tuple[np.ndarray, list[int]]:
    """Returns the forest's pairs that best continuations play, and triggers' gains."""
    parents, count = deviator.forest.parents.tolist(), len(deviator.above)
    first, pairs = offsets(deviator.sizes).tolist(), deviator.pairs.tolist()
    best = [0] * len(parents)
    for copy in reversed(range(len(parents))):
        best[copy] = max(pairs[first[copy] : first[copy + 1]], key=values.__getitem__)
        values[parents[copy]] += values[best[copy]]
    is_played = np.arange(len(values)) < count
    for pair, parent in zip(best, parents, strict=True):
        is_played[pair] = is_played[parent]
    return is_played, values[:count]


def _corrected(weights: np.ndarray, cuts: np.ndarray) -> np.ndarray | None:
    """Returns the nearest weights at which no cut gains, by iterative refinement.

    The linear program is for the relative changes, magnified so that the worst cut's
    gain is 1. So each round adds about as many digits as HiGHS has.
    """
    terms = cuts * weights
    terms = terms[(terms > 0).any(axis=1)]
    sizes = np.abs(terms).sum(axis=1)
    gains = np.array([math.fsum(row) for row in terms]) / sizes
    if (worst := gains.max(initial=0.0)) <= 0:
        return None
    rows = terms / sizes[:, None]
    result = solve_here(
        scipy.optimize.linprog,
        c=np.ones(2 * len(weights)),
        A_ub=np.hstack([rows, -rows]),
        b_ub=-np.maximum(gains, -_FAR * worst) / worst,
        bounds=(0, 1 / max(worst, 1 / _FAR)),
    )
    if result.status != 0:
        return None
    factors = 1 + worst * np.subtract(*np.split(result.x, 2))
    weights = weights * factors * (factors > 1 / _FAR)
    return weights / weights.sum() if weights.any() else None
