"""Correlated play on a walked tree: all that its exact figures are made from."""

import abc
from collections.abc import Iterable
from typing import Any

import numpy as np

from efcce_spiel.adapter.trace import trace
from efcce_spiel.evaluation import one_shot
from efcce_spiel.evaluation.running import RunningSums, sum_mixture
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.passes import copy
from efcce_spiel.support.jit import entry

_MOST_POLICIES, _MOST_FLOATS = 64, 2**22  # Of the plans that are laid side by side.


class TreePlay(abc.ABC):
    """Each method works from `mixture`, unless a subclass has a better way."""

    @property
    @abc.abstractmethod
    def model(self) -> Model: ...

    @property
    @abc.abstractmethod
    def mixture(self) -> Mixture:
        """Its components on `model`."""

    def sums(self, concepts: Iterable[str]) -> RunningSums:
        """Returns the exact sums from which payoffs and gaps follow."""
        array, rest = one_shot.split_off_array(self.mixture)
        running = sum_mixture(rest, concepts)
        if array is not None:
            one_shot.add_array(running, array)
        return running

    def advised(self, sequences: np.ndarray) -> np.ndarray:
        """Returns how likely each row of `sequences` (rows, players) is all advised."""
        array, rest = one_shot.split_off_array(self.mixture)
        totals = _all_played(rest, sequences)
        if array is not None:
            totals += one_shot.all_advised(self.model, array, sequences)
        return totals

    def leaf_odds(self) -> np.ndarray:
        """Returns (leaves,) how likely play is to end at each, when all obey."""
        traced = trace(self.model.tree)
        return self.advised(self.model.leaf_sequences(traced)) * traced.leaf_chance

    def prior(self) -> np.ndarray:
        """Returns what is known of the draw before any advice, for `posteriors`."""
        return self.mixture.weights

    def posteriors(
        self, known: np.ndarray, infoset: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Takes what is `known` on the way to one of the tree's infosets.

        Returns:
          (actions,) numbers in proportion to how likely each action is to be advised;
          and for each, a row with what is known once it has been.
        """
        model, _, behaviours = self.mixture
        return bayes(known, behaviours[:, model.sequences_at(infoset)])


def bayes(weights: np.ndarray, odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns each action's probability, and the components' weights given each action.

    `weights` is (components,), and `odds` (components, actions). The new weights sum to
    1 again, so that a long history does not underflow.
    """
    joint = odds.T * weights
    masses = joint.sum(axis=1)
    return masses, joint / np.where(masses > 0, masses, 1.0)[:, None]


def _all_played(mixture: Mixture, sequences: np.ndarray) -> np.ndarray:
    """Returns the probability of each row of `sequences` (rows, players).

    It takes some policies at a time. Neighbouring iterates leave out the same moves,
    so most rows can be skipped for all of them.
    """
    (model, weights, behaviours), totals = mixture, np.zeros(len(sequences))
    width = max(1, min(_MOST_POLICIES, _MOST_FLOATS // model.num_sequences))
    for batch in (slice(k, k + width) for k in range(0, len(weights), width)):
        plans = np.ascontiguousarray(model.plan(behaviours[batch]).T)
        is_played, scratch = plans.any(axis=1), np.empty(plans.shape[1])
        _add_products(sequences, plans, is_played, weights[batch], scratch, totals)
    return totals


@entry
def _add_products(
    sequences: np.ndarray,
    plans: np.ndarray,
    is_played: Any,
    weights: np.ndarray,
    product: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Adds weighted products of `plans` (sequences, policies) to `totals` (rows,)."""
    for row in range(len(totals)):
        is_possible = True
        for sequence in sequences[row]:
            is_possible &= is_played[sequence]
        if is_possible:
            copy(weights, product)
            for sequence in sequences[row]:
                factors = plans[sequence]
                for k in range(len(product)):
                    product[k] *= factors[k]
            totals[row] += product.sum()
