"""How near to an equilibrium a solve must get: a gap, a distance, or both."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from efcce_spiel.evaluation.running import RunningSums, sum_mixture
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.model import Model

DEFAULT_GAP = 1e-3
_SHARE_OF_UNIFORM = 0.01  # With no limit given, the distance must fall to this share.


class Score(NamedTuple):
    """Some play's gap, and a function that works out its `efcce_dist`."""

    gap: float
    distance: Callable[[], float]


def score_of(sums: RunningSums, concept: str) -> Score:
    return Score(sums.gap(concept), functools.cache(sums.distance))


class Target(NamedTuple):
    """Limits on the gap and on `efcce_dist`. One is enough, unless it `needs_both`."""

    gap: float | None = None
    dist: float | None = None
    needs_both: bool = False

    @property
    def name(self) -> str:
        """The `stopped_by` of a solve that has met all of this target."""
        return "dist" if self.gap is None else "gap"

    def met_by(self, score: Score, margin: float = 0.0) -> "Target | None":
        """Returns the part of the target that `score` meets with a `margin`, if any."""
        has_gap = self.gap is not None and score.gap + margin <= self.gap
        if self.needs_both and not has_gap:
            return None
        if self.dist is not None and score.distance() + margin <= self.dist:
            return self if self.needs_both else Target(dist=self.dist)
        return Target(gap=self.gap) if has_gap and not self.needs_both else None

    def shortfall(self, score: Score) -> str:
        """Says which limit `score` misses, given that it misses one."""
        if self.gap is not None and not score.gap <= self.gap:
            return f"gap {score.gap:.3e} is short of the requested {self.gap:g}"
        return f"distance {score.distance():.3e} is short of the limit {self.dist:g}"


def uniform_distance(model: Model) -> tuple[float, float]:
    """Returns the `efcce_dist` of uniform play, and the rounding noise in it."""
    uniform = model.behaviour(np.ones(model.num_sequences))
    sums = sum_mixture(Mixture(model, np.ones(1), uniform[None]), ["efcce"])
    return sums.distance(), sum(sums.noise())


def default_target(uniform: float, noise: float) -> Target:
    """Returns the target of a solve with no limits, given `uniform_distance`.

    The gap alone is not enough: in a game with a thousand private types, no trigger
    gains more than a thousandth even against uniform play.
    """
    if uniform <= noise:
        return Target(DEFAULT_GAP)
    return Target(DEFAULT_GAP, max(_SHARE_OF_UNIFORM * uniform, noise), needs_both=True)
