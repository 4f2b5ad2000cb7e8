"""Exact gaps of a distribution, from sums that grow one joint policy at a time."""

import math
from collections.abc import Iterable, Iterator
from typing import Self

import numpy as np

from efcce_spiel.evaluation import figures
from efcce_spiel.evaluation.report import Labels, Report, labelled
from efcce_spiel.evaluation.sums import (
    Gains,
    Sums,
    add_policies,
    empty_sums,
    find_gains,
    without_advice,
)
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.model import Model


class RunningSums:
    """The running sums of some concepts, fed with behaviour vectors."""

    def __init__(self, model: Model, concepts: Iterable[str]) -> None:
        self.model, self.total_weight = model, 0.0
        self.sums = {name: empty_sums(model, model.forest(name)) for name in concepts}

    @classmethod
    def of(cls, model: Model, concept: str, sums: Sums, weight: float) -> Self:
        """Returns a view of the sums that a solver keeps for itself."""
        running = cls(model, [])
        running.sums, running.total_weight = {concept: sums}, weight
        return running

    def add(self, behaviours: np.ndarray, weights: np.ndarray) -> None:
        """Adds (policies, sequences) behaviours, a few at a time."""
        for batch in batches(len(weights), self.model.num_sequences):
            plans = self.model.plan(behaviours[batch])
            self.add_plans(plans, self.model.utility(plans), weights[batch])

    def add_sums(self, other: "RunningSums", weight: float) -> None:
        """Adds all the play of `other`, which then has `weight` in all."""
        for concept, sums in self.sums.items():
            for ours, theirs in zip(sums, other.sums[concept], strict=True):
                ours += weight / other.total_weight * theirs
        self.total_weight += weight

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
        return figures.largest(self.gains(concept), self.total_weight)

    def distance(self) -> float:
        """Returns `efcce_dist`, from the sums of EFCCE or else from those of EFCE."""
        if "efcce" not in self.sums:
            blind = without_advice(self.model, self.sums["efce"])
            return self.of(self.model, "efcce", blind, self.total_weight).distance()
        gains = self.gains("efcce")
        return figures.efcce_distance(self.model, gains, self.total_weight)

    def values(self) -> tuple[float, ...]:
        sums = next(iter(self.sums.values()))
        return figures.expected_payoffs(self.model, sums, self.total_weight)

    def noise(self) -> list[float]:
        sums = next(iter(self.sums.values()))
        return figures.rounding_noise(self.model, sums, self.total_weight)

    def report(self) -> Report:
        """The figures of a concept whose sums are not kept are NaN."""
        efce = self.gap("efce") if "efce" in self.sums else math.nan
        nfcce = self.gap("nfcce") if "nfcce" in self.sums else math.nan
        gap, distance, deviation, actions = math.nan, math.nan, None, list[str]()
        if "efcce" in self.sums:
            gains, weight = self.gains("efcce"), self.total_weight
            gap = figures.largest(gains, weight)
            distance = figures.efcce_distance(self.model, gains, weight)
            deviation, actions = figures.best_deviation(self.model, gains, weight)
        report = Report(gap, efce, nfcce, distance, self.values(), deviation)
        labels = Labels(self.model.tree.player_labels, self.noise(), actions)
        return labelled(report, labels)


def sum_mixture(mixture: Mixture, concepts: Iterable[str]) -> RunningSums:
    running = RunningSums(mixture.model, concepts)
    running.add(mixture.behaviours, mixture.weights)
    return running


def batches(count: int, item_size: int, most: int = 2**17) -> Iterator[slice]:
    """Cuts `count` items into slices of about a megabyte of floats, or `most`."""
    step = max(1, min(most, 2**17 // item_size))
    return (slice(start, start + step) for start in range(0, count, step))
