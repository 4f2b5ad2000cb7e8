"""The plays that a device leads to most often."""

from typing import NamedTuple

import numpy as np

from efcce_spiel.adapter.trace import trace
from efcce_spiel.devices.distribution import Distribution


class Outcome(NamedTuple):
    """One leaf: its probability, the names of the moves to it, and its payoffs."""

    probability: float
    moves: list[str]
    payoffs: list[float]


def likeliest_outcomes(distribution: Distribution, count: int) -> list[Outcome]:
    if count == 0:
        return []
    model = distribution.model
    tree, traced = model.tree, trace(model.tree)
    probabilities = distribution.advised(model.leaf_sequences(traced))
    probabilities *= traced.leaf_chance
    return [
        Outcome(
            float(probabilities[leaf]),
            [tree.action_names[branch] for branch, _ in tree.path(tree.leaves[leaf])],
            tree.payoffs[leaf].tolist(),
        )
        for leaf in np.argsort(-probabilities, kind="stable")[:count]
        if probabilities[leaf] > 0
    ]
