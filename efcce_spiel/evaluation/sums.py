"""Running sums that give every deviation's gain, however many policies were played.

With x a plan, g its utility vector and w its weight, a trigger that fires with
probability x[s] gains

    max over continuations c of  <sum of w x[s] g, c>  -  sum of w g x below it.

The first sum has an entry for each pair, and the second one for each sequence.
"""

from typing import NamedTuple

import numpy as np

from efcce_spiel.sequence_form.model import ROUNDING, Model
from efcce_spiel.sequence_form.passes import (
    best_plan,
    best_values,
    gather,
    row,
    sequences_of,
    span,
    sum_subtrees,
)
from efcce_spiel.sequence_form.treeplex import MAX_WIDTH, Treeplex
from efcce_spiel.sequence_form.triggers import Forest, Triggers, copies_of
from efcce_spiel.support.jit import entry, kernel


class Sums(NamedTuple):
    """Weighted sums over the policies played.

    Attributes:
      deviating: (pairs,) Of the trigger's probability times the sequence's utility.
      obeying: (sequences,) Of the sequence's probability times its utility.
    """

    deviating: np.ndarray
    obeying: np.ndarray


class Gains(NamedTuple):
    """What the best continuations achieve, in the units of the sums.

    Attributes:
      by_trigger: (triggers,) Each one's gain.
      values: (pairs,) The most that can be had from each pair on.
    """

    by_trigger: np.ndarray
    values: np.ndarray


def empty_sums(model: Model, forest: Forest) -> Sums:
    return Sums(np.zeros(forest.first_pair[-1]), np.zeros(model.num_sequences))


@entry
def add_policies(
    treeplex: Treeplex,
    forest: Forest,
    plans: np.ndarray,
    utilities: np.ndarray,
    weights: np.ndarray,
    sums: Sums,
    buffer: np.ndarray,
) -> None:
    """Adds each row of `plans` and `utilities` to `sums`. `buffer` is (MAX_WIDTH,)."""
    for k, weight in enumerate(weights):
        for player in range(len(treeplex.first_block) - 1):
            accumulate(
                treeplex, forest, player, plans[k], utilities[k], weight, sums, buffer
            )


@kernel
def accumulate(
    treeplex: Treeplex,
    forest: Forest,
    player: int,
    plan: np.ndarray,
    utility: np.ndarray,
    weight: float,
    sums: Sums,
    buffer: np.ndarray,
) -> None:
    """Adds one player's `plan` and `utility` (sequences,) to `sums`."""
    for index in range(treeplex.first_block[player], treeplex.first_block[player + 1]):
        source = treeplex.blocks[index]
        for block in copies_of(forest, index):
            gather(plan, span(forest.trigger_sequences, block), buffer)
            for action in range(block["num_actions"]):
                total = row(sums.deviating, block, action)
                earned = row(utility, source, action)
                for i in range(len(total)):
                    total[i] += weight * buffer[i] * earned[i]
    total = sequences_of(sums.obeying, treeplex, player)
    played = sequences_of(plan, treeplex, player)
    earned = sequences_of(utility, treeplex, player)
    for i in range(len(total)):
        total[i] += weight * played[i] * earned[i]


def find_gains(model: Model, forest: Forest, sums: Sums) -> Gains:
    """Returns each trigger's best gain; exactly 0 if it is lost in rounding."""
    values = sums.deviating.copy()
    best_values(forest.blocks, forest.parents, values, np.empty(MAX_WIDTH))
    deviating = values[: forest.first_pair[0]]
    gains = deviating - subtree_totals(model, sums.obeying)[forest.triggers.subtrees]
    sizes = np.add.reduceat(np.abs(sums.obeying), model.empty_sequences)
    noise = np.repeat(8 * ROUNDING * sizes, np.diff(forest.triggers.first))
    gains[np.abs(gains) <= noise] = 0.0
    return Gains(gains, values)


def without_advice(model: Model, efce: Sums) -> Sums:
    """Returns the sums of EFCCE, given those of EFCE for the same play.

    Leaving before an infoset's advice is leaving on each piece of advice there.
    """
    size = model.forest("efcce").first_pair[-1]
    return Sums(np.bincount(model.blind_pairs, efce.deviating, size), efce.obeying)


def subtree_totals(model: Model, entries: np.ndarray) -> np.ndarray:
    """Returns `sum_subtrees` of a vector over sequences, for all players.

    It leaves out the empty sequences' own entries: a player who ignores all advice
    still gets what they earn in plays where they never move.
    """
    totals = np.concatenate([entries, np.empty(model.num_infosets)])
    totals[model.empty_sequences] = 0.0
    for player in range(model.num_players):
        sum_subtrees(model.treeplex, player, 0.0, totals)
    return totals


def best_continuations(
    forest: Forest, gains: Gains, triggers: np.ndarray
) -> np.ndarray:
    """Returns the pairs that the best continuations of `triggers` play."""
    plan = np.zeros(len(gains.values))
    plan[triggers] = 1.0
    best_plan(forest.blocks, forest.parents, gains.values, plan)
    plan[triggers] = 0.0
    return np.flatnonzero(plan)


def largest(gains: Gains, total_weight: float) -> float:
    return float(gains.by_trigger.max(initial=0.0)) / total_weight


def largest_by_player(triggers: Triggers, gains: np.ndarray) -> np.ndarray:
    """Returns each player's gap, given `gains` (triggers,)."""
    parts = np.split(gains, triggers.first[1:-1])
    return np.array([part.max(initial=0.0) for part in parts])


def distances(model: Model, gains: Gains, total_weight: float) -> np.ndarray:
    """Returns (players,) each one's part of `efcce_dist`."""
    below = np.zeros(model.num_sequences)
    _combine_triggers(model.treeplex, gains.by_trigger, below)
    return below[model.empty_sequences] / total_weight


@entry
def _combine_triggers(treeplex: Treeplex, gains: np.ndarray, below: np.ndarray) -> None:
    """Adds to `below` (sequences,) the most that triggers below each gain together."""
    for block in treeplex.blocks[::-1]:
        gain, parents = span(gains, block), span(treeplex.parents, block)
        for i in range(len(gain)):
            later = 0.0
            for action in range(block["num_actions"]):
                later += below[block["first_sequence"] + action * len(gain) + i]
            below[parents[i]] += max(gain[i], later)
