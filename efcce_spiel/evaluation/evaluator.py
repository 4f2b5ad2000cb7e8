"""Exact gaps of any distribution over joint policies."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from efcce_spiel.evaluation import report
from efcce_spiel.evaluation.report import Report
from efcce_spiel.evaluation.sums import Gains, add_policies, empty_sums, find_gains
from efcce_spiel.policies.reading import Mixture, list_components, read_policy
from efcce_spiel.sequence_form.form import GameLike, model_of, same_model
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.support.errors import check_amount


def evaluate(game: GameLike, device: Any) -> Report:
    """Measures a correlation device exactly.

    Args:
      game: A game, or its `SequenceForm`.
      device: A `CorrelationDevice`, a list of (weight, policy), or one policy.
        Policies are joint policies, from Python or C++.

    Raises:
      GameError: If the game can't be solved, or the device is for another.
      ValueError: If the weights or a policy's probabilities are no distribution.
    """
    if hasattr(device, "_sums"):  # A `CorrelationDevice`.
        same_model(device._model, game, "The device")
        return device._sums(CONCEPTS).report()
    weights, policies = list_components(device)
    evaluator = RunningEvaluator(game)
    for weight, policy in zip(weights, policies, strict=True):
        evaluator.add(policy, weight)
    return evaluator.report()


class RunningEvaluator:
    """Scores the empirical distribution of any solver's play, in bounded memory."""

    def __init__(self, game: GameLike) -> None:
        self._running = RunningSums(model_of(game), CONCEPTS)

    def add(self, policy: Any, weight: float = 1.0) -> None:
        """Adds a joint policy, which is read at once and may change afterwards.

        Weights are relative: they need not sum to 1.
        """
        weight = check_amount("The weight", weight)
        behaviour = read_policy(self._running.model, policy)
        self._running.add(behaviour[None], np.array([weight]))

    def gap(self) -> float:
        """Returns the EFCCE gap of the policies so far."""
        return self._running.gap("efcce")

    def report(self) -> Report:
        """Returns what `evaluate` would for the policies so far."""
        return self._running.report()


class RunningSums:
    """The running sums of some concepts, fed with behaviour vectors."""

    def __init__(self, model: Model, concepts: Iterable[str]) -> None:
        self.model = model
        self.sums = {name: empty_sums(model, model.forest(name)) for name in concepts}
        self.total_weight = 0.0

    def add(self, behaviours: np.ndarray, weights: np.ndarray) -> None:
        """Adds (policies, sequences) behaviours, a few at a time."""
        for batch in batches(len(weights), self.model.num_sequences):
            plans = self.model.plan(behaviours[batch])
            self.add_plans(plans, self.model.utility(plans), weights[batch])

    def add_plans(
        self, plans: np.ndarray, utilities: np.ndarray, weights: np.ndarray
    ) -> None:
        for concept, sums in self.sums.items():
            forest = self.model.forest(concept)
            add_policies(self.model, forest, plans, utilities, weights, sums)
        self.total_weight += float(weights.sum())

    def gains(self, concept: str) -> Gains:
        if self.total_weight == 0:
            raise ValueError("There is nothing to evaluate yet. Add a policy first.")
        return find_gains(self.model, self.model.forest(concept), self.sums[concept])

    def gap(self, concept: str) -> float:
        return report.largest(self.gains(concept), self.total_weight)

    def values(self) -> tuple[float, ...]:
        sums = next(iter(self.sums.values()))
        return report.expected_payoffs(self.model, sums, self.total_weight)

    def report(self) -> Report:
        gains, weight = self.gains("efcce"), self.total_weight
        return Report(
            efcce_gap=report.largest(gains, weight),
            efce_gap=self.gap("efce"),
            nfcce_gap=self.gap("nfcce"),
            efcce_dist=report.efcce_distance(self.model, gains, weight),
            values=self.values(),
            best_deviation=report.best_deviation(self.model, gains, weight),
        )


def sum_mixture(mixture: Mixture, concepts: Iterable[str]) -> RunningSums:
    running = RunningSums(mixture.model, concepts)
    running.add(mixture.behaviours, mixture.weights)
    return running


def batches(count: int, item_size: int) -> Iterator[slice]:
    """Cuts `count` items into slices of about a megabyte of floats."""
    step = max(1, 2**17 // item_size)
    return (slice(start, start + step) for start in range(0, count, step))
