"""Regret matching, and CFR on every trigger's subtree at once."""

from typing import NamedTuple

import numpy as np

from efcce_spiel.sequence_form.passes import TIE, add, clear, row
from efcce_spiel.sequence_form.treeplex import Block
from efcce_spiel.support.jit import kernel

_SMALLEST_TOTAL = 1e-300  # The reciprocal of a smaller one could overflow.


class Matchers(NamedTuple):
    """The state of regret matching on some simplices.

    Attributes:
      regrets: Cumulative regret for each choice.
      choices: The probability of each choice in the next iteration.
    """

    regrets: np.ndarray
    choices: np.ndarray


@kernel
def match(regret: float, latest: float, predictive: bool) -> tuple[float, float]:
    """Returns a choice's new regret, and a score to play it in proportion to.

    Predictive regret matching+ forgets negative regret, and expects the `latest`
    regret to come again.
    """
    score = _positive_sum(regret, latest)
    if predictive:
        return score, _positive_sum(score, latest)
    return add(regret, latest), score


@kernel
def _positive_sum(a: float, b: float) -> float:
    """Returns max(add(a, b), 0), in fewer instructions."""
    return a + b if a + b > TIE * abs(b) else 0.0


@kernel
def expected_values(
    block: Block,
    source: Block,
    firing: np.ndarray,
    utility: np.ndarray,
    choices: np.ndarray,
    values: np.ndarray,
    expected: np.ndarray,
) -> None:
    """Computes CFR's counterfactual values on one block of the forest.

    Args:
      block: The forest's block.
      source: The treeplex block that it copies.
      firing: (width,) The probability that each copy's trigger fires.
      utility: (sequences,) The player's utility vector.
      choices: (pairs,) The continuations' behaviour.
      values: (pairs,) Holds what is earned below each pair, and gains its own part.
      expected: (width,) Set to each infoset's value.
    """
    clear(expected)
    for action in range(block["num_actions"]):
        value, choice = row(values, block, action), row(choices, block, action)
        earned = row(utility, source, action)
        for i in range(len(value)):
            value[i] = add(value[i], firing[i] * earned[i])
            expected[i] = add(expected[i], choice[i] * value[i])


@kernel
def match_block(
    block: Block,
    values: np.ndarray,
    expected: np.ndarray,
    predictive: bool,
    matchers: Matchers,
    totals: np.ndarray,
) -> None:
    """Runs regret matching at each infoset of a block. `totals` is (width,) scratch."""
    clear(totals)
    for action in range(block["num_actions"]):
        value = row(values, block, action)
        regret = row(matchers.regrets, block, action)
        score = row(matchers.choices, block, action)
        for i in range(len(value)):
            latest = add(value[i], -expected[i])
            regret[i], score[i] = match(regret[i], latest, predictive)
            totals[i] += score[i]
    _scale_to_one(block, matchers.choices, totals)


@kernel
def _scale_to_one(block: Block, scores: np.ndarray, totals: np.ndarray) -> None:
    """Does what `normalise` does, with one division for each infoset."""
    for i in range(len(totals)):
        totals[i] = 1.0 / totals[i] if totals[i] > _SMALLEST_TOTAL else 0.0
    uniform = 1.0 / block["num_actions"]
    for action in range(block["num_actions"]):
        score = row(scores, block, action)
        for i in range(len(score)):
            score[i] = score[i] * totals[i] if totals[i] > 0.0 else uniform


@kernel
def match_simplex(latest: np.ndarray, predictive: bool, matchers: Matchers) -> None:
    """Runs regret matching on one simplex. All arrays have its size.

    The choices are left unnormalised, since fixed points need only their ratios.
    """
    regrets, scores = matchers
    num_positive = 0
    for i in range(len(latest)):
        regrets[i], scores[i] = match(regrets[i], latest[i], predictive)
        num_positive += scores[i] > 0.0
    if num_positive == 0:
        scores[:] = 1.0
