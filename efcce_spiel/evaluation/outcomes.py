"""The plays that a device leads to most often."""

from typing import NamedTuple

import numpy as np

from efcce_spiel.adapter.trace import trace
from efcce_spiel.evaluation.evaluator import batches
from efcce_spiel.games.tree import GameTree
from efcce_spiel.policies.reading import Mixture


class Outcome(NamedTuple):
    """One leaf: its probability, the names of the moves to it, and its payoffs."""

    probability: float
    moves: list[str]
    payoffs: list[float]


def likeliest_outcomes(mixture: Mixture, count: int) -> list[Outcome]:
    model, weights, behaviours = mixture
    tree, traced = model.tree, trace(model.tree)
    sequences = model.leaf_sequences(traced)
    probabilities = np.zeros(len(sequences))
    for batch in batches(len(weights), sequences.size):
        plans = model.plan(behaviours[batch])
        probabilities += weights[batch] @ plans[:, sequences].prod(axis=2)
    return likeliest_leaves(tree, probabilities * traced.leaf_chance, count)


def likeliest_leaves(
    tree: GameTree, probabilities: np.ndarray, count: int
) -> list[Outcome]:
    return [
        Outcome(
            float(probabilities[leaf]),
            [tree.action_names[branch] for branch, _ in tree.path(tree.leaves[leaf])],
            tree.payoffs[leaf].tolist(),
        )
        for leaf in np.argsort(-probabilities, kind="stable")[:count]
        if probabilities[leaf] > 0
    ]
