"""Regret matching, and CFR on every trigger's subtree at once."""

from typing import NamedTuple

import numpy as np

from efcce_spiel.sequence_form.passes import add, clear, normalise, row
from efcce_spiel.sequence_form.treeplex import Block
from efcce_spiel.support.jit import kernel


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
    regret = add(regret, latest)
    if not predictive:
        return regret, max(regret, 0.0)
    regret = max(regret, 0.0)
    return regret, max(add(regret, latest), 0.0)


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
    normalise(block, matchers.choices, totals)


@kernel
def match_simplex(latest: np.ndarray, predictive: bool, matchers: Matchers) -> None:
    """Runs regret matching on one simplex. All arrays have its size."""
    regrets, scores = matchers
    for i in range(len(latest)):
        regrets[i], scores[i] = match(regrets[i], latest[i], predictive)
    total = 0.0
    for i in range(len(scores)):
        total += scores[i]
    for i in range(len(scores)):
        scores[i] = scores[i] / total if total > 0.0 else 1.0 / len(scores)
