"""The policy that a learner starts from, as one behaviour vector."""

import functools
from typing import Any

import numpy as np

from efcce_spiel.devices.mixing import mixture_on_tree
from efcce_spiel.policies.answers import TOLERANCE
from efcce_spiel.policies.joint import list_parts
from efcce_spiel.policies.reading import Mixture, own_sequences
from efcce_spiel.sequence_form.model import Model


def read_start(model: Model, game: Any, start: Any) -> np.ndarray | None:
    """Takes any single joint policy that `evaluate` does, or None for uniform play."""
    if start is None:
        return None
    mixture = mixture_on_tree(model, game, list_parts(start), are_iterates=False)
    if len(used := np.flatnonzero(mixture.weights)) == 1:
        return np.array(mixture.behaviours[used[0]], np.float64)
    if (product := _as_a_product(mixture)) is None:
        raise ValueError(
            f"The start must be one joint policy, not a mixture of {len(used)}. "
            "Give one of them, a solver's average_policy(), or np.outer(p, q) for two "
            "strategies in a one-shot game."
        )
    return product


def _as_a_product(mixture: Mixture) -> np.ndarray | None:
    """An array over joint actions is read as a mixture, even with no correlation."""
    model, weights, behaviours = mixture
    if (own := own_sequences(model)) is None:
        return None
    mean = model.behaviour(weights @ behaviours)

    def joint(behaviour: np.ndarray) -> np.ndarray:
        return functools.reduce(np.multiply.outer, [behaviour[each] for each in own])

    mixed = sum(w * joint(each) for w, each in zip(weights, behaviours, strict=True))
    return mean if np.abs(mixed - joint(mean)).max() <= TOLERANCE else None
