"""How near to an equilibrium a solve must get: a gap, a distance, or both."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from efcce_spiel.evaluation.running import RunningSums, sum_policy
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.support.errors import warn

DEFAULT_GAP = 1e-3
_SHARE_OF_UNIFORM = 0.01  # With no limit given, the distance must fall to this share.
_NEAR_UNIFORM = 0.5  # A distance above this share of uniform play's gets a warning.
# If uniform play is nearly an equilibrium, a hundredth of its distance can be out of
# reach. So a solve with no limits gives up on that after so many iterations, or after
# so many times those that the gap took, whichever is more.
_LEAST_PATIENCE, _PATIENCE = 1_000_000, 10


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
    sums = sum_policy(model, uniform, "efcce")
    return sums.distance(), sum(sums.noise())


def default_target(uniform: float, noise: float) -> Target:
    """Returns the target of a solve with no limits, given `uniform_distance`.

    The gap alone is not enough: in a game with a thousand private types, no trigger
    gains more than a thousandth even against uniform play.
    """
    if uniform <= noise:
        return Target(DEFAULT_GAP)
    return Target(DEFAULT_GAP, max(_SHARE_OF_UNIFORM * uniform, noise), needs_both=True)


def patience(iterations: int) -> int:
    """Returns when to give up on the default distance, if the gap took so many."""
    return max(_LEAST_PATIENCE, _PATIENCE * iterations)


def warn_of_settling(iterations: int, distance: float, uniform: float) -> None:
    warn(
        f"After {iterations:,} iterations the gap is met, but efcce_dist is still "
        f"{distance:.3e}, and that of uniform play is {uniform:.3e}. To go on, give "
        "the limit dist."
    )


def warn_if_near_uniform(
    gap: float, score: Score, uniform: float, noise: float
) -> None:
    """Takes the `gap` that `score` has met, and then `uniform_distance`."""
    if uniform > noise and score.distance() > _NEAR_UNIFORM * uniform:
        warn(
            f"The gap of {gap:g} is met, but efcce_dist is {score.distance():.3g}, "
            f"and that of uniform play is {uniform:.3g}. In a game with many types "
            "or moves, even unsolved play has a small gap. Stop on the distance "
            f"instead, as with dist={uniform / 100:.1g} (the flag is --dist)."
        )
