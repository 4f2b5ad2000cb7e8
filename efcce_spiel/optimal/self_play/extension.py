"""Polytopes built by scaled extension, and regret minimisation over them.

A point starts as one entry, which is 1. Each *step* adds up some earlier entries, and
splits the total among new ones (Farina, Ling, Fang and Sandholm, 2019). A treeplex is
the case in which each step has one input. As in CFR, a regret minimiser at each step
gives one for the whole polytope.
"""

from typing import NamedTuple

import numpy as np

from efcce_spiel.sequence_form.passes import clear
from efcce_spiel.support.jit import kernel


class Steps(NamedTuple):
    """A polytope. All three arrays are uint32.

    Attributes:
      first_input: (steps + 1,) Where each step's `inputs` start.
      inputs: (inputs,) The entries that are added up.
      first_output: (steps + 1,) The first entry that each step makes, then the total.
    """

    first_input: np.ndarray
    inputs: np.ndarray
    first_output: np.ndarray


class Learner(NamedTuple):
    """Predictive CFR+ over `steps`. The rest are (entries,).

    Attributes:
      steps: The polytope.
      regrets: Cumulative, and never negative.
      behaviour: Each entry's share of its step's total.
      point: What `behaviour` leads to.
      total: The weighted sum of the points in the current window.
      utility: Scratch, for what each entry earns.
    """

    steps: Steps
    regrets: np.ndarray
    behaviour: np.ndarray
    point: np.ndarray
    total: np.ndarray
    utility: np.ndarray


def new_learner(steps: Steps) -> Learner:
    """Returns a learner that splits evenly."""
    learner = Learner(steps, *np.zeros((5, steps.first_output[-1])))
    normalise(steps, learner.behaviour)
    extend(steps, learner.behaviour, learner.point)
    return learner


@kernel
def extend(steps: Steps, behaviour: np.ndarray, point: np.ndarray) -> None:
    """Fills `point` from `behaviour`, which may be the same array."""
    point[0] = 1.0
    for step in range(len(steps.first_input) - 1):
        total = 0.0
        for k in range(steps.first_input[step], steps.first_input[step + 1]):
            total += point[steps.inputs[k]]
        for entry in range(steps.first_output[step], steps.first_output[step + 1]):
            point[entry] = total * behaviour[entry]


@kernel
def normalise(steps: Steps, scores: np.ndarray) -> None:
    """Turns `scores`, such as a point, into a behaviour in place."""
    for step in range(len(steps.first_input) - 1):
        first, stop = steps.first_output[step], steps.first_output[step + 1]
        total = scores[first:stop].sum()
        for entry in range(first, stop):
            scores[entry] = scores[entry] / total if total > 0.0 else 1 / (stop - first)


@kernel
def best_value(steps: Steps, utility: np.ndarray) -> float:
    """Returns the most that a point earns. Adds to `utility` the most that follows."""
    for step in range(len(steps.first_input) - 2, -1, -1):
        best = -np.inf
        for entry in range(steps.first_output[step], steps.first_output[step + 1]):
            best = max(best, utility[entry])
        for k in range(steps.first_input[step], steps.first_input[step + 1]):
            utility[steps.inputs[k]] += best
    return utility[0]


@kernel
def observe(learner: Learner, weight: float) -> None:
    """Learns from `utility`, moves to the next point, and adds it to `total`."""
    steps, _, behaviour, point, total, utility = learner
    for step in range(len(steps.first_input) - 2, -1, -1):
        first, stop = steps.first_output[step], steps.first_output[step + 1]
        if stop - first == 1:
            value = utility[first]
        else:
            value = _match_regrets(first, stop, learner)
        for k in range(steps.first_input[step], steps.first_input[step + 1]):
            utility[steps.inputs[k]] += value
    extend(steps, behaviour, point)
    for entry in range(len(point)):
        total[entry] += weight * point[entry]


@kernel
def restart(learner: Learner, factor: float, most: float) -> None:
    """Starts a new window, from the mean behaviour of the last.

    Each step's regrets come to point that way. Their sum is multiplied by `factor`,
    and then cut to `most`.
    """
    steps, regrets, behaviour, point, total, _ = learner
    normalise(steps, total)
    for step in range(len(steps.first_input) - 1):
        first, stop = steps.first_output[step], steps.first_output[step + 1]
        size = regrets[first:stop].sum()
        for entry in range(first, stop):
            behaviour[entry] = total[entry]
            regrets[entry] = min(factor * size, most) * total[entry]
    extend(steps, behaviour, point)
    clear(total)


@kernel
def _match_regrets(first: int, stop: int, learner: Learner) -> float:
    """Runs predictive regret matching+ on one step. Returns what the step earned."""
    _, regrets, behaviour, _, _, utility = learner
    value, total = 0.0, 0.0
    for entry in range(first, stop):
        value += behaviour[entry] * utility[entry]
    for entry in range(first, stop):
        regret = utility[entry] - value
        regrets[entry] = max(regrets[entry] + regret, 0.0)
        behaviour[entry] = max(regrets[entry] + regret, 0.0)
        total += behaviour[entry]
    for entry in range(first, stop):
        share = behaviour[entry] / total if total > 0.0 else 1 / (stop - first)
        behaviour[entry] = share
    return value
