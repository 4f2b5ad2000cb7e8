"""Loops over the strategies of an `InfosetTable`."""

import numpy as np

from efcce_spiel.sequence_form.infoset_table import InfosetTable
from efcce_spiel.support.jit import kernel


def to_behaviours(table: InfosetTable, scores: np.ndarray) -> np.ndarray:
    """Scales `scores` (components, sequences) in place, to sum to 1 at each infoset."""
    scores = np.ascontiguousarray(scores, np.float32)
    _normalise(table.places, scores)
    return scores


@kernel
def _normalise(places: np.ndarray, scores: np.ndarray) -> None:
    for row in scores:
        for place in places:
            first, size = place["first_sequence"], place["num_actions"]
            total = 0.0
            for sequence in range(first, first + size):
                total += row[sequence]
            for sequence in range(first, first + size):
                row[sequence] = row[sequence] / total if total > 0.0 else 1.0 / size


@kernel
def extend_uniformly(places: np.ndarray, plans: np.ndarray) -> None:
    """Continues `plans` (rows, sequences) with uniform play at these places."""
    for plan in plans:
        for place in places:
            share = plan[place["parent_sequence"]] / place["num_actions"]
            for action in range(place["num_actions"]):
                plan[place["first_sequence"] + action] = share
