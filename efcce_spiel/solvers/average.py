"""The weighted average of a run's play: its gap, its report and its device."""

import math
import weakref
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from efcce_spiel.devices.compression import spread
from efcce_spiel.devices.device import CorrelationDevice, device_of
from efcce_spiel.evaluation import report
from efcce_spiel.evaluation.evaluator import sum_mixture
from efcce_spiel.evaluation.sums import Sums, find_gains
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.solvers import checkpoints, iterates
from efcce_spiel.solvers.run import (
    Settings,
    Snapshot,
    choose_strategies,
    learned_arrays,
    new_run,
)
from efcce_spiel.solvers.threads import Threads
from efcce_spiel.support.errors import check_amount

_MOST_REWEIGHTED = 100  # Components. More would cost much time and memory.
_MOST_COMPRESSED = 256  # If these don't reach a gap, take the whole device.


class RunAverage:
    """A run, and the distribution of play over all of its iterations."""

    def __init__(self, model: Model, settings: Settings, threads: int | None) -> None:
        self.model, self.settings = model, settings
        self.run = new_run(model, settings)
        self.plan_sum = self.run.plan_sum
        self._threads = Threads(self.run, threads)
        self._first = 0  # Iterations before a `restart`.
        # The views of the iterates that devices hold.
        self._lent = weakref.WeakValueDictionary[int, np.ndarray]()

    @property
    def num_iterations(self) -> int:
        return int(self.run.clock["iteration"][0])

    def advance(self, count: int) -> None:
        run, seed = self.run, self.settings.sampling_seed
        if self._lent and self.num_iterations + count > len(run.iterates.order):
            own = run.iterates._replace(behaviours=run.iterates.behaviours.copy())
            self.run = run = run._replace(iterates=own)  # Leave the devices theirs.
            self._lent.clear()
        if seed is None:
            self._threads.iterate(run, count)
            return
        for _ in range(count):
            rng = np.random.default_rng([seed, self._first + self.num_iterations])
            run.behaviour[:] = self.model.sample(run.learners.behaviour, rng)
            run.plans[:] = self.model.plan(run.behaviour)
            self._threads.iterate(run, 1)

    def restart(self, start: Snapshot, first: int, alternating: bool) -> None:
        """Forgets all play, and goes on from `start` as if after `first` iterations."""
        self.run = run = self.run._replace(alternating=bool(alternating))
        self._first = first
        for array in (run.clock, *run.sums, run.plan_sum):
            array.fill(0)
        for array, saved in zip(learned_arrays(run), start, strict=True):
            array[:] = saved
        choose_strategies(run)

    def goal(self, wanted: float | None) -> Callable[[], str | None]:
        """Returns a function that gives a reason to stop, once there is one."""
        return lambda: "gap" if wanted is not None and self.gap() <= wanted else None

    def fair_gap(self) -> float | None:
        """The most that a smaller device may have, for a user who names no gap."""
        return None

    def gap(self) -> float:
        if self.num_iterations == 0:
            concept = self.settings.concept
            return sum_mixture(self._all_iterates(), [concept]).gap(concept)
        gains = find_gains(self.model, self.run.forest, self.run.sums)
        return report.largest(gains, float(self.run.clock["total_weight"][0]))

    def report(self) -> report.Report:
        if self.num_iterations <= len(self.run.iterates.order):
            return sum_mixture(self._all_iterates(), CONCEPTS).report()
        weight = float(self.run.clock["total_weight"][0])
        return report_of_sums(self.model, self.settings.concept, self.run.sums, weight)

    def device(self) -> CorrelationDevice:
        if self.num_iterations <= len(self.run.iterates.order):
            return device_of(self._all_iterates(), self.settings.concept)
        subset = device_of(self.some_iterates(_MOST_REWEIGHTED), self.settings.concept)
        return subset.compress(_MOST_REWEIGHTED)

    def best_subset(self) -> CorrelationDevice:
        """Tries harder than `device` to come near `gap()` with the iterates kept."""
        concept, enough = self.settings.concept, 2 * self.gap()
        kept = device_of(self.some_iterates(len(self.run.iterates.order)), concept)
        best, least = kept, gap_of(kept, concept)
        for size in (_MOST_REWEIGHTED, _MOST_COMPRESSED):
            if (gap := gap_of(device := kept.compress(size), concept)) < least:
                best, least = device, gap
            if least <= enough or size >= len(kept):
                break
        return best

    def some_iterates(self, count: int) -> Mixture:
        """Returns a copy of at most `count` kept iterates, evenly spread by weight."""
        if self.num_iterations == 0:
            return self._all_iterates()
        rows, weights = iterates.kept(self.run.iterates, self.run.clock[0])
        chosen, weights = spread(weights, count)
        return Mixture(self.model, weights, self.run.iterates.behaviours[rows[chosen]])

    def members(self) -> dict[str, Any]:
        return checkpoints.run_members(self.model, self.run)

    def restore(self, members: Mapping[str, Any]) -> None:
        checkpoints.restore_run(self.model, self.run, members)

    def _all_iterates(self) -> Mixture:
        """Returns them without a copy; before the first, what it will play."""
        count, run = self.num_iterations, self.run
        if count == 0:
            return Mixture(self.model, np.ones(1), run.learners.behaviour[None].copy())
        shared = run.iterates.behaviours[:count]
        self._lent[id(shared)] = shared
        weights = np.arange(1.0, count + 1) ** run.exponent
        return Mixture(self.model, weights / weights.sum(), shared)


def report_of_sums(
    model: Model, concept: str, sums: Sums, weight: float
) -> report.Report:
    """Returns the figures that one concept's sums give, and NaN for the others."""
    gains, nan = find_gains(model, model.forest(concept), sums), math.nan
    gap = report.largest(gains, weight)
    values = report.expected_payoffs(model, sums, weight)
    if concept == "efce":
        return report.Report(nan, gap, nan, nan, values, None)
    distance = report.efcce_distance(model, gains, weight)
    deviation = report.best_deviation(model, gains, weight)
    return report.Report(gap, nan, nan, distance, values, deviation)


def gap_of(device: CorrelationDevice, concept: str) -> float:
    return device._sums([concept]).gap(concept)


def small_device(
    whole: CorrelationDevice, concept: str, size: int, gap: float | None, run_gap: float
) -> CorrelationDevice:
    """Compresses `whole`, and doubles the `size` while the `gap` needs more."""
    gap = None if gap is None else check_amount("gap", gap)
    while True:
        device = whole.compress(size)
        if gap is None or size >= len(whole):
            return device
        if gap_of(device, concept) <= gap:
            return device
        if size >= _MOST_COMPRESSED:
            return whole if run_gap <= gap else device
        size *= 2
