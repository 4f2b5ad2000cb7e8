"""What the methods share: the problem, the least bound, and their best devices."""

import dataclasses
import functools
from typing import Any

import numpy as np

from efcce_spiel.devices.distribution import OnTree
from efcce_spiel.devices.listed import Listed
from efcce_spiel.evaluation.running import sum_mixture
from efcce_spiel.optimal.clairvoyant import Clairvoyant
from efcce_spiel.optimal.goal import Candidate, Found, Goal
from efcce_spiel.optimal.scaling import largest_by_player, measure_scale
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.model import Model

# In ranking devices, a gap costs this many times its size. So does the part of a value
# that is above the bound, since it was bought with a gap.
_PENALTY = 200.0
_PENALTY_OVER_PRICE = 10  # A gap costs more, if a method has needed a high price on it.


class Problem:
    """A game and a concept, with the payoffs that the methods work on."""

    def __init__(self, model: Model, concept: str) -> None:
        self.model, self.concept = model, concept
        self.scale = measure_scale(model.tree)
        self.clairvoyant = Clairvoyant(model.tree, self.scale.payoffs)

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
        self.margin, self._limit = 0.0, deadline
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
        return Candidate(np.array(running.values()), gaps, mixture)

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

    def result(self, stopped_by: str) -> Found:
        """Returns the best device, or uniform play if there is none yet."""
        model, best = self.problem.model, self.best()
        stopped_by = self.verdict(best) if self.is_done() else stopped_by
        if (held := best and best.held) is None:
            uniform = model.behaviour(np.zeros(model.num_sequences))
            held = Mixture(model, np.ones(1), uniform[None])
        if isinstance(held, Mixture):
            device: OnTree = Listed(held._replace(model=model), self.problem.concept)
        else:
            device = held()
        return self.goal.measure(device, self.bound, stopped_by, self.iterations)

    def _rank(self, candidate: Candidate) -> tuple[bool, bool, float]:
        value, gap = self.value(candidate), candidate.gaps.max()
        excess = max(value - self.bound, 0.0)
        is_exact = candidate.is_settled or gap <= self.goal.scale.no_gap
        merit = value - _PENALTY * excess - self._penalty * gap * (not is_exact)
        verdict = self.verdict(candidate)
        return verdict == "proof", verdict == "tolerance", merit
