"""The weighted average of a run's play: its gap, its report and its device."""

import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from efcce_spiel.devices.compression import compress, spread
from efcce_spiel.devices.listed import Listed
from efcce_spiel.evaluation.report import Report
from efcce_spiel.evaluation.running import RunningSums, sum_mixture
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.solvers import checkpoints, iterates
from efcce_spiel.solvers.run import Settings, Snapshot, new_run, set_learned
from efcce_spiel.solvers.targets import Score, Target, score_of
from efcce_spiel.solvers.threads import Threads

MOST_REWEIGHTED = 100  # Re-weighting more components would be slow.
MOST_COMPRESSED = 256  # If these don't reach a gap, take the whole device.
_COMPRESSING_SECONDS = 60.0


class RunAverage:
    """A run, and the distribution of play over all of its iterations.

    Attributes:
      max_subset: The most iterates that `compress` can re-weight in the memory left.
    """

    def __init__(
        self,
        model: Model,
        settings: Settings,
        threads: int | None,
        max_subset: int,
        start: np.ndarray | None,
    ) -> None:
        self.model, self.settings, self.max_subset = model, settings, max_subset
        self.run = new_run(model, settings, start)
        self.plan_sum = self.run.plan_sum
        self._threads = Threads(self.run, threads)
        self._first = 0  # So many iterations came before the latest `restart`.
        # Devices hold these views of the iterates, which we must not overwrite.
        self._lent = weakref.WeakValueDictionary[int, np.ndarray]()

    @property
    def num_iterations(self) -> int:
        return int(self.run.tally["iteration"][0])

    def advance(self, count: int) -> None:
        run, seed = self.run, self.settings.sampling_seed
        if self._lent and self.num_iterations + count > len(run.iterates.order):
            own = run.iterates._replace(behaviours=run.iterates.behaviours.copy())
            self.run = run = run._replace(iterates=own)  # The devices keep the old.
            self._lent.clear()
        if seed is None:
            self._threads.iterate(run, count)
            return
        for _ in range(count):
            rng = np.random.default_rng([seed, self._first + self.num_iterations])
            run.behaviour[:] = self.model.sample(run.learners.behaviour, rng)
            run.plans[:] = self.model.plan(run.behaviour)
            self._threads.iterate(run, 1)

    def restart(self, start: Snapshot, first: int, line: str) -> None:
        """Forgets all play, and goes on from `start` as if after `first` iterations.

        `line` is one of the accelerated variant's `LINES`.
        """
        if line != "plain":
            self.run = self.run._replace(
                alternating=True, discounting=line == "discounted", age=first
            )
        self._first, run = first, self.run
        for array in (run.tally, *run.sums, run.plan_sum):
            array.fill(0)
        set_learned(run, start)

    def score(self) -> Score:
        """Returns a score that holds only until the next iteration."""
        return score_of(self.sums(), self.settings.concept)

    def sums(self) -> RunningSums:
        """Returns the sums of all play so far, or else of the first iterate."""
        if self.num_iterations == 0:
            return sum_mixture(self._all_iterates(), [self.settings.concept])
        weight = float(self.run.tally["total_weight"][0])
        return RunningSums.of(self.model, self.settings.concept, self.run.sums, weight)

    def has_all_iterates(self) -> bool:
        return self.num_iterations <= len(self.run.iterates.order)

    def report(self) -> Report:
        if self.has_all_iterates():
            return sum_mixture(self._all_iterates(), CONCEPTS).report()
        return self.sums().report()

    def device(self) -> Listed:
        concept = self.settings.concept
        if self.has_all_iterates():
            return Listed(self._all_iterates(), concept)
        size = min(MOST_REWEIGHTED, self.max_subset)
        some = self.some_iterates(size)
        return Listed(compress(some, concept, size, _COMPRESSING_SECONDS), concept)

    def some_iterates(self, count: int) -> Mixture:
        """Returns at most `count` kept iterates, evenly spread by weight.

        They are a list of views, which the next iteration may overwrite.
        """
        if self.num_iterations == 0:
            return self._all_iterates()
        rows, weights = iterates.kept(self.run.iterates, self.run.tally[0])
        chosen, weights = spread(weights, count)
        behaviours = [self.run.iterates.behaviours[row] for row in rows[chosen]]
        return Mixture(self.model, weights, behaviours)

    def members(self) -> dict[str, Any]:
        return checkpoints.run_members(self.model, self.run)

    def restore(self, members: Mapping[str, Any]) -> None:
        checkpoints.restore_run(self.model, self.run, members)

    def _all_iterates(self) -> Mixture:
        """Returns a view of the iterates, or at the start the first one to come."""
        count, run = self.num_iterations, self.run
        if count == 0:
            return Mixture(self.model, np.ones(1), run.learners.behaviour[None].copy())
        shared = run.iterates.behaviours[:count]
        self._lent[id(shared)] = shared
        weights = np.arange(1.0, count + 1) ** run.exponent
        return Mixture(self.model, weights / weights.sum(), shared)


def device_score(device: Listed) -> Score:
    return score_of(device.sums([device.concept]), device.concept)


def small_device(
    whole: Listed, size: int, max_subset: int, target: Target | None, run: Score
) -> Listed:
    """Compresses `whole`, and doubles the `size` while the `target` needs more."""
    while True:
        size = min(size, max_subset)
        mixture = compress(whole.mixture, whole.concept, size, _COMPRESSING_SECONDS)
        device = Listed(mixture, whole.concept)
        if target is None or target.met_by(device_score(device)):
            return device
        # New weights lower the gap, but may raise the distance above that of `whole`.
        if size >= whole.count() and target.dist is None:
            return device
        if size >= min(MOST_COMPRESSED, max_subset, whole.count()):
            return whole if target.met_by(run) else device
        size *= 2
