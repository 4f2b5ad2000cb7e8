"""One step of CFR on a block of the forest, for all of its infosets at once."""

from typing import NamedTuple

import numpy as np

from efcce_spiel.learning.regret_matching import Matchers, Rule, match
from efcce_spiel.sequence_form.passes import add, clear, row
from efcce_spiel.sequence_form.treeplex import Block
from efcce_spiel.support.jit import kernel

_SMALLEST_TOTAL = 1e-300  # The reciprocal of a smaller one could overflow.


class BlockValues(NamedTuple):
    """What the counterfactual values on one block are made of.

    Attributes:
      source: The treeplex block that it copies.
      firing: (width,) The probability that each copy's trigger fires.
      utility: (sequences,) The player's utility vector.
      values: (pairs,) What is earned below each pair, if `has_children`.
      has_children: Whether anything is below the block.
    """

    source: Block
    firing: np.ndarray
    utility: np.ndarray
    values: np.ndarray
    has_children: bool


@kernel
def cfr_step(
    block: Block,
    earnings: BlockValues,
    rule: Rule,
    matchers: Matchers,
    start: np.ndarray,
    expected: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Updates the block's `matchers`, and sets `expected` to each infoset's value.

    `expected` and `totals` are (width,). The block's values and `totals` are scratch.
    `start` is that of `Learners`.
    """
    if block["num_actions"] == 1:  # There is nothing to learn.
        below = row(earnings.values, block, 0)
        earned = row(earnings.utility, earnings.source, 0)
        for i in range(len(expected)):
            expected[i] = _value(earnings, below, earned, i)
    elif block["num_actions"] == 2 and not len(start):
        _step_with_two_actions(block, earnings, rule, matchers, expected)
    else:
        _find_values(block, earnings, matchers.choices, expected)
        _match_regrets(block, earnings.values, expected, rule, matchers, totals)
        _scale_to_one(block, matchers.choices, totals)
        fall_back(block, earnings.source, start, totals, matchers.choices)


@kernel
def fall_back(
    block: Block, source: Block, start: np.ndarray, totals: np.ndarray, odds: np.ndarray
) -> None:
    """Sets the block's `odds` to any `start`, where its `totals` (width,) are 0.

    `source` is the treeplex block that it copies.
    """
    for action in range(block["num_actions"] if len(start) else 0):
        own, first = row(odds, block, action), row(start, source, action)
        for i in range(len(own)):
            own[i] = own[i] if totals[i] > 0.0 else first[i]


@kernel
def _value(
    earnings: BlockValues, below: np.ndarray, earned: np.ndarray, i: int
) -> float:
    """Returns an action's value at infoset `i`, from its rows of values and utility."""
    own = earnings.firing[i] * earned[i]
    return add(below[i], own) if earnings.has_children else own


@kernel
def _find_values(
    block: Block, earnings: BlockValues, choices: np.ndarray, expected: np.ndarray
) -> None:
    """Completes the block's values, and sets `expected` by `choices` (pairs,)."""
    clear(expected)
    for action in range(block["num_actions"]):
        value, choice = row(earnings.values, block, action), row(choices, block, action)
        earned = row(earnings.utility, earnings.source, action)
        for i in range(len(value)):
            value[i] = _value(earnings, value, earned, i)
            expected[i] = add(expected[i], choice[i] * value[i])


@kernel
def _match_regrets(
    block: Block,
    values: np.ndarray,
    expected: np.ndarray,
    rule: Rule,
    matchers: Matchers,
    totals: np.ndarray,
) -> None:
    """Updates the regrets. Leaves scores in the choices, and their sums in `totals`."""
    clear(totals)
    for action in range(block["num_actions"]):
        value = row(values, block, action)
        regret = row(matchers.regrets, block, action)
        score = row(matchers.choices, block, action)
        for i in range(len(value)):
            latest = add(value[i], -expected[i])
            regret[i], score[i] = match(regret[i], latest, rule)
            totals[i] += score[i]


@kernel
def _scale_to_one(block: Block, scores: np.ndarray, totals: np.ndarray) -> None:
    """Does what `normalise` does, with one division for each infoset."""
    for i in range(len(totals)):
        totals[i] = _reciprocal(totals[i])
    uniform = 1.0 / block["num_actions"]
    for action in range(block["num_actions"]):
        score = row(scores, block, action)
        for i in range(len(score)):
            score[i] = score[i] * totals[i] if totals[i] > 0.0 else uniform


@kernel
def _reciprocal(total: float) -> float:
    return 1.0 / total if total > _SMALLEST_TOTAL else 0.0


@kernel
def _step_with_two_actions(
    block: Block,
    earnings: BlockValues,
    rule: Rule,
    matchers: Matchers,
    expected: np.ndarray,
) -> None:
    """The three steps above in one loop, for the commonest kind of infoset."""
    earned_a, earned_b = _two_rows(earnings.utility, earnings.source)
    below_a, below_b = _two_rows(earnings.values, block)
    regret_a, regret_b = _two_rows(matchers.regrets, block)
    choice_a, choice_b = _two_rows(matchers.choices, block)
    for i in range(len(expected)):
        value_a = _value(earnings, below_a, earned_a, i)
        value_b = _value(earnings, below_b, earned_b, i)
        expected[i] = mean = add(choice_a[i] * value_a, choice_b[i] * value_b)
        regret_a[i], score_a = match(regret_a[i], add(value_a, -mean), rule)
        regret_b[i], score_b = match(regret_b[i], add(value_b, -mean), rule)
        scale = _reciprocal(score_a + score_b)
        choice_a[i] = score_a * scale if scale > 0.0 else 0.5
        choice_b[i] = score_b * scale if scale > 0.0 else 0.5


@kernel
def _two_rows(vector: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    return row(vector, block, 0), row(vector, block, 1)
