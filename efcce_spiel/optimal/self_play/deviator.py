"""The deviator of the mediator's game.

At each trigger that no earlier one has fired above, the deviator picks whether to
*obey* or to *leave*, and after leaving a continuation.
"""

import numpy as np

from efcce_spiel.optimal.self_play.extension import Steps
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.treeplex import (
    enumerate_sequences,
    infosets_of_sequences,
    offsets,
)
from efcce_spiel.sequence_form.triggers import identify_pairs


class Deviator:
    """The deviations of one concept. Pairs go by copied infoset here.

    Attributes:
      model, forest: The game, and the concept's triggers.
      last: (sequences,) The last trigger above each, or -1.
      above: (triggers,) The same.
      sizes: (copied infosets,) Their numbers of pairs.
      pairs: (pairs,) The forest's number for each.
      triggers, played: (pairs,) Each one's trigger and sequence.
      firing: (pairs,) The sequence whose advice fires that trigger.
    """

    def __init__(self, model: Model, concept: str) -> None:
        self.model, self.forest = model, model.forest(concept)
        self.last, self.above = _nearest_triggers(model, concept)
        copies, actions, pairs = enumerate_sequences(self.forest.blocks)
        order = np.lexsort((actions, copies))
        self.sizes, self.pairs = np.bincount(copies), pairs[order]
        named = identify_pairs(model.treeplex, self.forest)
        self.triggers, self.played = (part[self.pairs] for part in named)
        self.firing = self.forest.trigger_sequences[copies[order]]

    def steps(self) -> Steps:
        """Returns the deviator's polytope.

        After entry 0 come an entry to obey and one to leave for each trigger; then for
        each the sum of leaving there or above; then the pairs.
        """
        above, pairs, sizes = self.above, self.pairs, self.sizes
        count, is_nested = len(above), above >= 0
        obey = 1 + 2 * np.arange(count)
        entry_of = np.append(obey + 1, np.empty_like(pairs))
        entry_of[pairs] = 1 + 3 * count + np.arange(len(pairs))
        left_above = np.where(is_nested, 1 + 2 * count + above, -1)
        sums = np.stack([obey + 1, left_above], axis=1)
        arriving = np.where(is_nested, obey[above], 0)
        inputs = arriving, sums[sums >= 0], entry_of[self.forest.parents]
        ones = np.ones(count, int)
        num_inputs = np.concatenate([ones, ones + is_nested, np.ones_like(sizes)])
        first_output = 1 + offsets(np.concatenate([2 * ones, ones, sizes]))
        parts = offsets(num_inputs), np.concatenate(inputs), first_output
        return Steps(*(part.astype(np.uint32) for part in parts))

    def at_or_above(self, triggers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns pairs of an index into `triggers` and a trigger at or above it."""
        indices, found = [np.flatnonzero(triggers >= 0)], [triggers[triggers >= 0]]
        while len(found[-1]):
            higher = self.above[found[-1]]
            indices.append(indices[-1][higher >= 0])
            found.append(higher[higher >= 0])
        return np.concatenate(indices), np.concatenate(found)


def _nearest_triggers(model: Model, concept: str) -> tuple[np.ndarray, np.ndarray]:
    infoset_of, parents = infosets_of_sequences(model.treeplex), model.treeplex.parents
    moves = infoset_of >= 0
    own = np.where(moves, np.cumsum(moves) - 1, -1)
    player = np.where(moves, np.cumsum(~moves) - 1, -1)
    return {
        "nfcce": (player, np.full(model.num_players, -1)),
        "efcce": (infoset_of, infoset_of[parents]),
        "efce": (own, own[parents[infoset_of[moves]]]),
    }[concept]
