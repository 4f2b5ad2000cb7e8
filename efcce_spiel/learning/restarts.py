"""What the accelerated variant may do to the learners' regrets between two windows.

Predictive regret matching+ plays in proportion to its regrets, so an infoset's vector
of them has a direction, which is the strategy, and a size, which acts as one over a
step size. None of these moves depends on the payoffs' units.
"""

import numpy as np

from efcce_spiel.learning.regret_matching import Matchers
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.treeplex import enumerate_sequences
from efcce_spiel.sequence_form.triggers import Forest, identify_pairs

_MOST_DAMPING = 2.0


class Restarts:
    """Changes continuations in place. All vectors are (pairs,), unless it is said."""

    def __init__(self, model: Model, forest: Forest) -> None:
        self._model = model
        _, self._sequences = identify_pairs(model.treeplex, forest)
        # The infoset in the forest of each pair. The unused roots share the last.
        self._infosets = np.full(forest.first_pair[-1], len(forest.parents))
        infosets, _, pairs = enumerate_sequences(forest.blocks)
        self._infosets[pairs] = infosets

    def damp(self, regrets: np.ndarray, earlier: np.ndarray) -> None:
        """Takes smaller steps where play swings to and fro.

        Swings make regrets grow until they are large enough to stop them, which takes
        long. So this multiplies them by the 4th power of their growth since `earlier`.
        """
        unit = max(regrets.max(), earlier.max()) or 1.0  # So that no square overflows.
        now, before = (self._totals((part / unit) ** 2) for part in (regrets, earlier))
        growth = _ratio(np.clip(now, before, _MOST_DAMPING * before), before)
        regrets *= np.minimum(growth * growth, _MOST_DAMPING)

    def extrapolate(self, regrets: np.ndarray, earlier: np.ndarray) -> None:
        """Skips ahead in a slow drift: turns the regrets as much again as they have."""
        ahead = np.maximum(2 * regrets - earlier, 0.0)
        totals = self._totals(ahead)
        turned = self._totals(regrets) * _ratio(ahead, totals)
        np.copyto(regrets, turned, where=totals > 0)

    def reseed(self, continuations: Matchers, plan_sum: np.ndarray) -> None:
        """Jumps to the middle of the swings: the play of `plan_sum` (sequences,).

        Regrets keep their size. Where that play never comes, nothing changes.
        """
        regrets, choices = continuations
        mean = self._model.behaviour(plan_sum)[self._sequences]
        is_reached = self._totals(plan_sum[self._sequences]) > 0
        np.copyto(regrets, self._totals(regrets) * mean, where=is_reached)
        np.copyto(choices, mean, where=is_reached)

    def _totals(self, vector: np.ndarray) -> np.ndarray:
        """Returns for each pair the sum over its infoset."""
        return np.bincount(self._infosets, vector)[self._infosets]


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.ones_like(above), where=below > 0)
