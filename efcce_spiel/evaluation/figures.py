"""The figures of a report, from the gains of the triggers."""

import numpy as np

from efcce_spiel.evaluation.report import Deviation
from efcce_spiel.evaluation.sums import Gains, Sums, best_continuations
from efcce_spiel.sequence_form.model import NOISE, Model
from efcce_spiel.sequence_form.passes import span
from efcce_spiel.sequence_form.treeplex import Treeplex
from efcce_spiel.sequence_form.triggers import identify_pairs
from efcce_spiel.support.jit import entry


def largest(gains: Gains, total_weight: float) -> float:
    return float(gains.by_trigger.max(initial=0.0)) / total_weight


def expected_payoffs(
    model: Model, sums: Sums, total_weight: float
) -> tuple[float, ...]:
    totals = np.add.reduceat(sums.obeying, model.empty_sequences)
    return tuple((totals / total_weight).tolist())


def rounding_noise(model: Model, sums: Sums, total_weight: float) -> list[float]:
    """Returns, for each player, the size up to which a payoff or a gain prints as 0."""
    sizes = np.add.reduceat(np.abs(sums.obeying), model.empty_sequences) / total_weight
    return np.maximum(NOISE * sizes, model.least_noise).tolist()


def efcce_distance(model: Model, gains: Gains, total_weight: float) -> float:
    below = np.zeros(model.num_sequences)
    _combine_triggers(model.treeplex, gains.by_trigger, below)
    return float(below[model.empty_sequences].sum()) / total_weight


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


def best_deviation(
    model: Model, gains: Gains, total_weight: float
) -> tuple[Deviation | None, list[str]]:
    """Returns the best EFCCE deviation, and the names of its continuation's actions.

    The triggers are numbered as infosets.
    """
    gain = largest(gains, total_weight)
    if gain == 0:
        return None, []
    tree, forest = model.tree, model.forest("efcce")
    trigger = np.argmax(gains.by_trigger, keepdims=True)
    played = np.zeros(model.num_sequences, bool)
    _, sequences = identify_pairs(model.treeplex, forest)
    played[sequences[best_continuations(forest, gains, trigger)]] = True
    branches, decisions = model.player_branches
    chosen = played[model.numbering.sequences[branches]]
    keys = [tree.keys[infoset] for infoset in tree.decisions[decisions[chosen]]]
    continuation = dict(zip(keys, tree.actions[branches[chosen]].tolist(), strict=True))
    infoset = model.numbering.infosets[trigger[0]]
    found = Deviation(
        int(tree.players[infoset]), tree.keys[infoset], gain, continuation
    )
    return found, [tree.action_names[branch] for branch in branches[chosen].tolist()]
