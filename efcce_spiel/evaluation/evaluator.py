"""Exact gaps of any distribution over joint policies."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from efcce_spiel.evaluation import report
from efcce_spiel.evaluation.report import Report
from efcce_spiel.evaluation.sums import Gains, add_policies, empty_sums, find_gains
from efcce_spiel.policies.answers import NEGLIGIBLE
from efcce_spiel.policies.joint import is_number, list_components
from efcce_spiel.policies.reading import Mixture, read_policies
from efcce_spiel.sequence_form.form import GameLike, model_of
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.support.errors import check_amount


def evaluate(game: GameLike, device: Any) -> Report:
    """Measures a correlation device exactly.

    Args:
      game: A game, or its `SequenceForm`.
      device: A `CorrelationDevice`, a joint policy, or a list of (weight, joint
        policy). A policy is OpenSpiel's, from Python or C++; a dict by infoset string;
        a function of the state; or an RL agent. A list of one for each player is a
        joint policy. For a one-shot game, an array of the joint actions' probabilities
        is a device.

    Raises:
      GameError: If the game can't be solved, or the device is for another.
      ValueError: If the weights or a policy's probabilities are no distribution, or a
        policy lacks an infoset or gives two answers at one.
    """
    if hasattr(device, "_sums"):  # A `CorrelationDevice`.
        return device._on(game)._sums(CONCEPTS).report()
    weights, policies = list_components(device)
    running = RunningSums(model_of(game), CONCEPTS)
    running.add_each(read_policies(running.model, policies, game), weights)
    return running.report()


class RunningEvaluator:
    """Scores the empirical distribution of any solver's play, in bounded memory."""

    _given: GameLike | None = None

    def __init__(self, game: GameLike) -> None:
        self._running, self._given = RunningSums(model_of(game), CONCEPTS), game

    def add(self, policy: Any, weight: float = 1.0) -> None:
        """Adds a joint policy, which is read at once and may change afterwards.

        Weights are relative: they need not sum to 1.
        """
        if is_number(weight) and -NEGLIGIBLE <= weight < 0:
            weight = 0.0
        weights, policies = list_components(policy)
        weights = check_amount("The weight", weight) * weights
        # All are read first, so that a faulty one leaves nothing half added.
        behaviours = read_policies(self._running.model, policies, self._given, True)
        self._running.add_each(list(behaviours), weights)

    def __getstate__(self) -> dict[str, Any]:
        return {"_running": self._running}  # Not every game can be pickled.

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

    def add_each(self, behaviours: Iterable[np.ndarray], weights: np.ndarray) -> None:
        for behaviour, weight in zip(behaviours, weights, strict=True):
            self.add(behaviour[None], np.array([weight]))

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
