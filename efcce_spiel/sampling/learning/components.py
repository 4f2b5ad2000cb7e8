"""A run's distribution of play, in a fixed number of components.

Each component is the mean of some iterates, so every player's average strategy is
exact. A mean loses only how the players moved together within it. So when all are in
use, the two components whose union has the least spread are merged (Ward's criterion).
A few snapshots in their place would keep the noise of single epochs.
"""

import numpy as np

from efcce_spiel.sequence_form import infoset_table
from efcce_spiel.sequence_form.infoset_table import ABSENT, InfosetTable
from efcce_spiel.support.arrays import grown
from efcce_spiel.support.jit import kernel

SKETCH_SIZE = 128


class Components:
    """Weighted means of plans.

    Attributes:
      weights: (components + 1,) 0 for a free place. The last is for a newcomer.
      plans: (components, sequences or more) float32.
      sketches: (components + 1, `SKETCH_SIZE`) A random projection of each plan, less
        uniform play, from which distances are taken.
    """

    def __init__(self, table: InfosetTable, count: int) -> None:
        self.table, self._known = table, 0
        self.weights = np.zeros(count + 1)
        self.plans = np.ones((count, table.num_players), np.float32)
        self.sketches = np.zeros((count + 1, SKETCH_SIZE))

    def grow(self) -> None:
        """Takes in the table's new infosets, at which play so far was uniform."""
        if self._known < self.table.num_infosets:
            self.plans = grown(self.plans, self.table.num_sequences)
            infoset_table.extend_uniformly(self.table.places[self._known :], self.plans)
            self._known = self.table.num_infosets

    def add(self, plan: np.ndarray, weight: float) -> None:
        """Adds an iterate's `plan` (sequences,)."""
        weights, plans = self.weights, self.plans[:, : len(plan)]
        weights[-1] = weight
        _sketch(self.table.places, self.table.descriptions, plan, self.sketches[-1])
        kept, freed = _cheapest_merge(weights, self.sketches)
        if freed < len(plans):  # Two older ones merge, and the new one takes a place.
            self._merge(kept, freed, plans[freed])
            kept, freed = freed, len(plans)
        self._merge(kept, freed, plan)

    def add_all(self, other: "Components", found: np.ndarray, share: float) -> None:
        """Adds the components of `other`, whose infosets are ours at `found`."""
        table, held = self.table, np.flatnonzero(found != ABSENT)
        ours, theirs = table.entries_of(found[held]), other.table.entries_of(held)
        unknown = np.delete(table.places, found[held])
        plan = np.ones(table.num_sequences)
        for component in np.flatnonzero(other.weights):
            plan[ours] = other.plans[component, theirs]
            infoset_table.extend_uniformly(unknown, plan[None])
            self.add(plan, share * other.weights[component])

    def in_use(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Returns the components' weights, and a view of each one's plan."""
        used, size = np.flatnonzero(self.weights), self.table.num_sequences
        plans = [self.plans[component, :size] for component in used]
        return self.weights[used] / self.weights.sum(), plans

    def mean_behaviour(self) -> np.ndarray:
        shares = (self.weights[:-1] / (self.weights.sum() or 1.0)).astype(np.float32)
        mean = shares @ self.plans[:, : self.table.num_sequences]
        return infoset_table.to_behaviours(self.table, mean[None])

    def _merge(self, kept: int, freed: int, plan: np.ndarray) -> None:
        self.weights[kept] += self.weights[freed]
        share, self.weights[freed] = self.weights[freed] / self.weights[kept], 0.0
        self.sketches[kept] += share * (self.sketches[freed] - self.sketches[kept])
        _move_towards(self.plans[kept], plan, share)


@kernel
def _move_towards(mean: np.ndarray, plan: np.ndarray, share: float) -> None:
    for i in range(len(plan)):
        mean[i] += share * (np.float64(plan[i]) - mean[i])


@kernel
def _sketch(
    places: np.ndarray, descriptions: np.ndarray, plan: np.ndarray, sketch: np.ndarray
) -> None:
    """A count sketch: each sequence adds to one entry, with a sign, both by hash."""
    sketch[:] = 0.0
    for infoset in range(len(places)):
        place, bits = places[infoset], descriptions[infoset]["hash"] >> 8
        uniform = plan[place["parent_sequence"]] / place["num_actions"]
        for action in range(place["num_actions"]):
            sign = 2 * ((bits >> (8 + action % 40)) & 1) - 1
            excess = plan[place["first_sequence"] + action] - uniform
            sketch[(bits + action) % SKETCH_SIZE] += sign * excess


@kernel
def _cheapest_merge(weights: np.ndarray, sketches: np.ndarray) -> tuple[int, int]:
    """Returns two components, the earlier first: a free one and the last, if any."""
    last = len(weights) - 1
    least, best = np.inf, (0, last)
    for one in range(last):
        if weights[one] == 0.0:
            return one, last
    for one in range(last):
        for other in range(one + 1, last + 1):
            factor = weights[one] * weights[other] / (weights[one] + weights[other])
            cost = 0.0
            for i in range(SKETCH_SIZE):
                cost += factor * (sketches[one, i] - sketches[other, i]) ** 2
                if cost >= least:
                    break
            if cost < least:
                least, best = cost, (one, other)
    return best
