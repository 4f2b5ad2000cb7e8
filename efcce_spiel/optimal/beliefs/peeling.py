"""From a flow through the correlation DAG to an ordinary device."""

import numpy as np

from efcce_spiel.optimal.beliefs.dag import Dag
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.treeplex import expand
from efcce_spiel.support.jit import kernel

_NEGLIGIBLE = 1e-13  # Of the flow.


def peel(model: Model, dag: Dag, flows: np.ndarray, most: int) -> Mixture:
    """Returns at most `most` pure joint strategies that mix to `flows`, or nearly.

    Each follows the prescriptions with the most flow left, and is taken off until one
    of them runs out. In the second half of the room, each takes at least an even share
    of what is left, and later ones make up for what it took too much.

    Args:
      model: The game.
      dag: Its DAG.
      flows: (prescriptions,)
      most: The room, in components.
    """
    tree, left, flows = model.tree, 1.0, flows.copy()
    stack, chosen = np.empty((2, len(tree.nodes)), np.int64)
    weights, strategies = list[float](), []
    while left > _NEGLIGIBLE and len(weights) < most:
        actions = np.zeros(len(tree.players), np.int32)
        count = _follow_most(dag, tree.first_branch, flows, stack, chosen, actions)
        weight = min(flows[chosen[:count]].min(), left)
        if 2 * (len(weights) + 1) > most:
            weight = max(weight, left / (most - len(weights)))
        if weight <= 0:  # What is left is rounding.
            break
        flows[chosen[:count]] -= weight
        left -= weight
        weights.append(weight)
        strategies.append(actions)
    branches, _ = model.player_branches
    owners, places = (part[branches] for part in expand(np.diff(tree.first_branch)))
    behaviours = np.ones((len(weights), model.num_sequences))
    for behaviour, actions in zip(behaviours, strategies, strict=True):
        behaviour[model.numbering.sequences[branches]] = actions[owners] == places
    return Mixture(model, np.divide(weights, sum(weights)), behaviours)


@kernel
def _follow_most(
    dag: Dag,
    first_branch: np.ndarray,
    flows: np.ndarray,
    stack: np.ndarray,
    chosen: np.ndarray,
    actions: np.ndarray,
) -> int:
    """Lists prescriptions in `chosen`, counts them, and sets `actions` (infosets,).

    The beliefs that one strategy reaches share no node, so (nodes,) is room enough.
    """
    stack[0], height, count = 0, 1, 0
    while height > 0:
        height -= 1
        belief = stack[height]
        best = first = dag.first_prescription[belief]
        for prescription in range(first + 1, dag.first_prescription[belief + 1]):
            if flows[prescription] > flows[best]:
                best = prescription
        chosen[count], count, digits = best, count + 1, best - first
        for index in range(dag.first_infoset[belief], dag.first_infoset[belief + 1]):
            infoset = dag.infosets[index]
            size = first_branch[infoset + 1] - first_branch[infoset]
            digits, actions[infoset] = divmod(digits, size)
        for edge in range(dag.first_edge[best], dag.first_edge[best + 1]):
            stack[height], height = dag.edges[edge], height + 1
    return count
