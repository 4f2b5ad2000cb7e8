"""Exact gaps of a distribution, from sums that grow one joint policy at a time."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np

from efcce_spiel.evaluation.report import Deviation, Labels, Report, labelled, report_of
from efcce_spiel.evaluation.sums import (
    Gains,
    Sums,
    add_policies,
    best_continuations,
    distances,
    empty_sums,
    find_gains,
    largest,
    largest_by_player,
    without_advice,
)
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.model import NOISE, Model
from efcce_spiel.sequence_form.treeplex import MAX_WIDTH
from efcce_spiel.sequence_form.triggers import identify_pairs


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
        model, buffer = self.model, np.empty(MAX_WIDTH)
        for batch in batches(len(weights), model.num_sequences):
            plans = model.plan(behaviours[batch])
            played = plans, model.utility(plans), weights[batch]
            for concept, sums in self.sums.items():
                forest = model.forest(concept)
                add_policies(model.treeplex, forest, *played, sums, buffer)
            self.total_weight += float(weights[batch].sum())

    def add_sums(self, other: "RunningSums", weight: float) -> None:
        """Adds all the play of `other`, which then has `weight` in all."""
        for concept, sums in self.sums.items():
            for ours, theirs in zip(sums, other.sums[concept], strict=True):
                ours += weight / other.total_weight * theirs
        self.total_weight += weight

    def gains(self, concept: str) -> Gains:
        if self.total_weight == 0:
            raise ValueError("There is nothing to evaluate yet. Add a policy first.")
        return find_gains(self.model, self.model.forest(concept), self.sums[concept])

    def gap(self, concept: str) -> float:
        return largest(self.gains(concept), self.total_weight)

    def for_efcce(self) -> Self:
        """Returns itself, or else the sums of EFCCE that follow from those of EFCE."""
        if "efcce" in self.sums:
            return self
        blind = without_advice(self.model, self.sums["efce"])
        return self.of(self.model, "efcce", blind, self.total_weight)

    def distance(self) -> float:
        gains = self.for_efcce().gains("efcce")
        return float(distances(self.model, gains, self.total_weight).sum())

    def values(self) -> tuple[float, ...]:
        sums = next(iter(self.sums.values()))
        totals = np.add.reduceat(sums.obeying, self.model.empty_sequences)
        return tuple((totals / self.total_weight).tolist())

    def noise(self) -> list[float]:
        """Returns each player's size up to which a payoff or a gain prints as 0."""
        model, sums = self.model, next(iter(self.sums.values()))
        sizes = np.add.reduceat(np.abs(sums.obeying), model.empty_sequences)
        return np.maximum(NOISE * sizes / self.total_weight, model.least_noise).tolist()

    def report(self) -> Report:
        """The figures of a concept whose sums are not kept are NaN."""
        model, unknown = self.model, np.full(self.model.num_players, math.nan)
        gains = {concept: self.gains(concept) for concept in self.sums}
        gaps = {
            concept: largest_by_player(model.forest(concept).triggers, own.by_trigger)
            / self.total_weight
            for concept, own in gains.items()
        }
        shares, deviation, actions = unknown, None, list[str]()
        if "efcce" in gains:
            shares = distances(model, gains["efcce"], self.total_weight)
            if gap := float(gaps["efcce"].max()):
                deviation, actions = _best_deviation(model, gains["efcce"], gap)
        rows = (gaps.get(concept, unknown) for concept in ("efcce", "efce", "nfcce"))
        figures = np.array([self.values(), *rows, shares])
        report = report_of(figures, best_deviation=deviation)
        labels = Labels(self.model.tree.player_labels, self.noise(), actions)
        return labelled(report, labels)


def _best_deviation(model: Model, gains: Gains, gain: float) -> tuple[Deviation, Any]:
    """Returns the best EFCCE deviation, and the names of its continuation's actions."""
    tree, forest = model.tree, model.forest("efcce")
    trigger = np.argmax(gains.by_trigger, keepdims=True)
    played = np.zeros(model.num_sequences, bool)
    _, sequences = identify_pairs(model.treeplex, forest)
    played[sequences[best_continuations(forest, gains, trigger)]] = True
    branches, decisions = model.player_branches
    chosen = played[model.numbering.sequences[branches]]
    keys = [tree.keys[infoset] for infoset in tree.decisions[decisions[chosen]]]
    continuation = dict(zip(keys, tree.actions[branches[chosen]].tolist(), strict=True))
    infoset = model.numbering.infosets[trigger[0]]
    player, key = int(tree.players[infoset]), tree.keys[infoset]
    found = Deviation(player, key, gain, continuation)
    return found, [tree.action_names[branch] for branch in branches[chosen].tolist()]


def sum_mixture(mixture: Mixture, concepts: Iterable[str]) -> RunningSums:
    running = RunningSums(mixture.model, concepts)
    running.add(mixture.behaviours, mixture.weights)
    return running


def sum_policy(model: Model, behaviour: np.ndarray, concept: str) -> RunningSums:
    return sum_mixture(Mixture(model, np.ones(1), behaviour[None]), [concept])


def batches(count: int, item_size: int, most: int = 2**17) -> Iterator[slice]:
    """Cuts `count` items into slices of about a megabyte of floats, or `most`."""
    step = max(1, min(most, 2**17 // item_size))
    return (slice(start, start + step) for start in range(0, count, step))
