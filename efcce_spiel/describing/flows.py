"""Where obedient play goes on the graph of a Markov game."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from efcce_spiel.markov.advice import Advice
from efcce_spiel.markov.graph import START
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.sequence_form.treeplex import expand

MOST_STEPS = 2000  # A view goes no further into a play.


class Flow(NamedTuple):
    """The `positions` at which play may be at a step, and their probabilities."""

    step: int
    positions: np.ndarray
    reaches: np.ndarray


def flows(
    model: MarkovModel, advice: Advice, is_kept: np.ndarray | None = None
) -> Iterator[Flow]:
    """Yields each step. Play is followed on only from the positions that `is_kept`."""
    graph, arcs = model.graph, model.graph.arcs_of(START)
    positions, reaches = graph.targets[arcs], graph.chances[arcs]
    for step in range(model.layers.horizon):
        yield Flow(step, positions, reaches)
        if is_kept is not None:
            positions, reaches = (a[is_kept[positions]] for a in (positions, reaches))
        owners, moves, odds = advice.entries(step, positions)
        moves = graph.first_move[positions[owners]] + moves
        entries, places = expand(graph.first_arc[moves + 1] - graph.first_arc[moves])
        taken = graph.first_arc[moves][entries] + places
        if not len(taken):
            return
        positions, which = np.unique(graph.targets[taken], return_inverse=True)
        shares = (reaches[owners] * odds)[entries] * graph.chances[taken]
        reaches = np.bincount(which, shares, len(positions))
