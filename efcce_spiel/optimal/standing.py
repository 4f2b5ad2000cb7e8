"""What the methods share: the problem, the least bound, and their best devices."""

import dataclasses
import functools
from typing import Any

import numpy as np

from efcce_spiel.adapter.trace import trace
from efcce_spiel.devices.device import device_of
from efcce_spiel.devices.distribution import OnTree
from efcce_spiel.devices.listed import Listed
from efcce_spiel.evaluation.running import sum_mixture
from efcce_spiel.evaluation.sums import largest_by_player
from efcce_spiel.optimal.clairvoyant import Clairvoyant
from efcce_spiel.optimal.goal import Candidate, Found, Goal
from efcce_spiel.optimal.oracle import Corner
from efcce_spiel.optimal.scaling import (
    measure_scale,
    measure_swings,
    rarity_of,
    side_by_side,
)
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.model import Model

# In ranking devices, a gap costs this many times its size. So does the part of a value
# that is above the bound, since it was bought with a gap.
_PENALTY = 200.0
_PENALTY_OVER_PRICE = 10  # A gap costs more, if a method has needed a high price on it.


class Problem:
    """A game and a concept, with the payoffs that the methods work on.

    A function of the outcome is like a payoff, but counts only in the objective.

    Attributes:
      outcomes: (leaves, functions) Their values.
      scale: Of the players' payoffs.
      columns: The scale of those, and then of the functions.
      swings: (columns,) How far play can move each, in its units, and at most 1.
      rarity: See `rarity_of`.
    """

    def __init__(
        self, model: Model, concept: str, outcomes: np.ndarray | None = None
    ) -> None:
        self.model, self.concept, tree = model, concept, model.tree
        self.outcomes = tree.payoffs[:, :0] if outcomes is None else outcomes
        self.scale = self.columns = measure_scale(tree, tree.payoffs)
        if self.outcomes.size:
            self.columns = side_by_side(self.scale, measure_scale(tree, self.outcomes))
        self.clairvoyant = Clairvoyant(tree, self.columns.payoffs)
        count = len(self.columns.units)
        self.swings = measure_swings(self.clairvoyant.bound, count).clip(max=1.0)
        chances = trace(tree).leaf_chance
        self.rarity = rarity_of(chances[chances > 0].min())

    @property
    def scaled_outcomes(self) -> np.ndarray:
        return self.columns.payoffs[:, self.model.num_players :]

    @functools.cached_property
    def outcome_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """The leaves at which a scaled function is not 0.

        These are their (terms, players) sequences, and their (terms, functions) values
        times their chance.
        """
        leaves = np.flatnonzero(self.scaled_outcomes.any(axis=1))
        traced = trace(self.model.tree)
        values = traced.leaf_chance[leaves, None] * self.scaled_outcomes[leaves]
        return self.model.leaf_sequences(traced)[leaves].astype(np.uint32), values

    def means(self, held: OnTree, values: tuple[float, ...]) -> np.ndarray:
        """Returns the columns' real expectations, given the players' `values`."""
        if not self.outcomes.size:
            return np.array(values)
        return np.append(values, held.leaf_odds() @ self.outcomes)

    @functools.cached_property
    def scaled(self) -> Model:
        return Model(dataclasses.replace(self.model.tree, payoffs=self.scale.payoffs))


class Standing:
    """The state of one optimisation.

    Attributes:
      bound: The least that is known, scaled.
      margin: How much of it only allows for the rounding of the payoffs.
      deadline: For the methods, on `clock.now`.
      kept: Each method's best device.
      iterations: Of the mediator's self-play.
    """

    def __init__(self, problem: Problem, goal: Goal, deadline: float, bar: Any) -> None:
        self.problem, self.goal, self.deadline, self._bar = problem, goal, deadline, bar
        self.bound = problem.clairvoyant.bound(goal.weights)
        self.margin = self.bound - problem.clairvoyant.bare_bound(goal.weights)
        self._limit = deadline
        self.kept: dict[object, Candidate] = {}
        self.iterations, self._penalty = 0, _PENALTY

    def set_aside(self, seconds: float) -> None:
        """Ends the methods' work so much earlier, for making the last device."""
        self.deadline = min(self.deadline, self._limit - seconds)

    def lower_bound_to(self, bound: float, margin: float = 0.0) -> None:
        bare = min(self.bound - self.margin, bound - margin)
        self.bound = min(self.bound, bound)
        self.margin = self.bound - bare

    def note_price(self, price: float) -> None:
        """Takes a price on gaps that has proved too low to keep them away."""
        self._penalty = max(self._penalty, _PENALTY_OVER_PRICE * price)

    def offer(self, method: object, candidate: Candidate) -> None:
        self.kept[method] = self.better(candidate, self.kept.get(method))

    def measure(self, mixture: Mixture) -> Candidate:
        model, concept = self.problem.scaled, self.problem.concept
        running = sum_mixture(mixture._replace(model=model), [concept])
        gains = running.gains(concept).by_trigger / running.total_weight
        gaps = largest_by_player(model.forest(concept).triggers, gains)
        payoffs = np.array(running.values())
        if self.problem.outcomes.size:
            odds = Listed(mixture, concept).leaf_odds()
            payoffs = np.append(payoffs, odds @ self.problem.scaled_outcomes)
        return Candidate(payoffs, gaps, mixture)

    def best(self) -> Candidate | None:
        return max(self.kept.values(), key=self._rank, default=None)

    def better(self, one: Candidate, other: Candidate | None) -> Candidate:
        return one if other is None or self._rank(one) > self._rank(other) else other

    def verdict(self, candidate: Candidate | None) -> str:
        """Returns `Goal.verdict` of a device, at the present bound."""
        if candidate is None:
            return ""
        return self.goal.verdict(candidate, self.bound, self.margin)

    def is_done(self) -> bool:
        return self.verdict(self.best()) in ("proof", "tolerance")

    def value(self, candidate: Candidate) -> float:
        return float(candidate.payoffs @ self.goal.weights)

    def error(self, candidate: Candidate | None) -> float:
        """Returns the larger of a device's gap and its distance from the bound."""
        if candidate is None:
            return np.inf
        return max(abs(self.bound - self.value(candidate)), candidate.gaps.max())

    def show(self, rounds: int, latest: Candidate | None = None) -> None:
        """Moves the progress bar on. `latest` may be a device that is not made yet."""
        best = self.best() if latest is None else self.better(latest, self.best())
        if best is not None:
            text = self.goal.describe(best.payoffs, best.gaps, self.bound)
            self._bar.set_postfix_str(text, refresh=False)
        self._bar.update(rounds)

    def result(self, stopped_by: str) -> Corner:
        """Returns the best device, or uniform play if there is none yet."""
        model, concept, best = self.problem.model, self.problem.concept, self.best()
        stopped_by = self.verdict(best) if self.is_done() else stopped_by
        if (held := best and best.held) is None:
            uniform = model.behaviour(np.zeros(model.num_sequences))
            held = Mixture(model, np.ones(1), uniform[None])
        if isinstance(held, Mixture):
            device: OnTree = Listed(held._replace(model=model), concept)
        else:
            device = held()
            device.concept = concept  # It may have been found for a stricter one.
        running, is_proven = device.sums([concept]), stopped_by == "proof"
        means = self.problem.means(device, running.values())
        value, bound = float(self.goal.real_weights @ means), self.goal.real(self.bound)
        found = Found(
            device=device_of(device),
            value=value,
            upper_bound=max(bound, value) if is_proven else bound,
            gap=running.gap(concept),
            values=running.values(),
            concept=concept,
            proven_optimal=is_proven,
            stopped_by=stopped_by,
            iterations=self.iterations,
        )
        return Corner(found, means, is_exact=is_proven)

    def _rank(self, candidate: Candidate) -> tuple[bool, bool, float]:
        value, gap = self.value(candidate), candidate.gaps.max()
        excess = max(value - self.bound, 0.0)
        is_exact = candidate.is_settled or gap <= self.goal.scale.no_gap
        merit = value - _PENALTY * excess - self._penalty * gap * (not is_exact)
        verdict = self.verdict(candidate)
        return verdict == "proof", verdict == "tolerance", merit
