"""Regret matching: plain, predictive and discounted."""

import math
from typing import NamedTuple

import numpy as np

from efcce_spiel.sequence_form.passes import TIE, add
from efcce_spiel.support.jit import kernel


class Matchers(NamedTuple):
    """The state of regret matching on some simplices.

    Attributes:
      regrets: Cumulative regret for each choice.
      choices: The probability of each choice in the next iteration.
    """

    regrets: np.ndarray
    choices: np.ndarray


class Rule(NamedTuple):
    """A kind of regret matching.

    Attributes:
      predictive: Whether it is predictive regret matching+, which forgets negative
        regret, and expects the latest regret to come again.
      keep_positive, keep_negative: Otherwise, the factors on regrets of each sign.
    """

    predictive: bool
    keep_positive: float = 1.0
    keep_negative: float = 1.0


@kernel
def discounted(iteration: int) -> Rule:
    """Returns an iteration's rule in discounted CFR (Brown and Sandholm, 2019)."""
    weight = iteration * math.sqrt(iteration)
    return Rule(False, weight / (weight + 1.0), 0.5)


@kernel
def match(regret: float, latest: float, rule: Rule) -> tuple[float, float]:
    """Returns a choice's new regret, and a score to play it in proportion to."""
    score = _positive_sum(regret, latest)
    if rule.predictive:
        return score, _positive_sum(score, latest)
    keep = rule.keep_positive if score > 0.0 else rule.keep_negative
    return keep * add(regret, latest), score


@kernel
def _positive_sum(a: float, b: float) -> float:
    """Returns max(add(a, b), 0), in fewer instructions."""
    return a + b if a + b > TIE * abs(b) else 0.0


@kernel
def match_simplex(latest: np.ndarray, rule: Rule, matchers: Matchers) -> None:
    """Runs regret matching on one simplex. All arrays have its size.

    The choices are left unnormalised, since fixed points need only their ratios.
    """
    regrets, scores = matchers
    num_positive = 0
    for i in range(len(latest)):
        regrets[i], scores[i] = match(regrets[i], latest[i], rule)
        num_positive += scores[i] > 0.0
    if num_positive == 0:
        scores[:] = 1.0
