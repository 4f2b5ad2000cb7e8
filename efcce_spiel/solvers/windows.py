"""The accelerated variant: the distribution of play over the best window of a run.

Late iterates are far better than the average of all. So the run is cut into windows,
and each one's exact gap is measured as it grows. No iterate is recorded: the learners'
state at a window's start is enough to play it again, when its device is asked for.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from efcce_spiel.devices.device import CorrelationDevice
from efcce_spiel.evaluation.evaluator import evaluate
from efcce_spiel.evaluation.report import Report
from efcce_spiel.learning.restarts import Restarts
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.passes import TIE
from efcce_spiel.solvers import checkpoints
from efcce_spiel.solvers.average import RunAverage, gap_of
from efcce_spiel.solvers.run import Run, Settings, Snapshot, snapshot
from efcce_spiel.solvers.schedule import Schedule, check_numbers, read_schedule
from efcce_spiel.support.errors import warn
from efcce_spiel.support.interrupts import uninterrupted

_FEWEST_FURTHER = 2000  # Iterations, to find a device that meets a gap.
_WORK_AT_ONCE = 10_000_000  # Of `Run.size`, between two chances for Ctrl-C.


@dataclasses.dataclass
class Window:
    """A stretch of `length` iterations, after the run's `first` ones."""

    gap: float
    first: int
    length: int
    alternating: bool


class BestWindow:
    """A run, and its window of least gap. It stands in for a `RunAverage`."""

    def __init__(self, model: Model, settings: Settings, threads: int | None) -> None:
        self.model, self.settings, self._threads = model, settings, threads
        self.current = RunAverage(model, settings._replace(max_components=0), threads)
        self.best = Window(self.current.gap(), 0, 0, alternating=False)
        self.plan_sum = self.current.plan_sum.copy()
        self._schedule = Schedule()
        # Where this window and the best one began, and where the plain dynamics or the
        # trial, whichever is waiting, will go on.
        self._starts = dict.fromkeys(("current", "best", "waiting"), snapshot(self.run))
        self._wanted: float | None = None
        # More than the learners' rounding can hide from a gap.
        self._accuracy = float(np.abs(model.table.payoffs).sum()) * TIE

    @property
    def run(self) -> Run:
        return self.current.run

    @property
    def num_iterations(self) -> int:
        return self._schedule.iterations + self.current.num_iterations

    def advance(self, count: int) -> None:
        while count >= (due := self._schedule.next_check - self.current.num_iterations):
            with uninterrupted():
                self.current.advance(due)
                self._check()
            count -= due
        self.current.advance(count)

    def _check(self) -> None:
        schedule, best = self._schedule, self.best
        gap, length = self.current.gap(), self.current.num_iterations
        if (gap, length) < (best.gap, best.length):
            self.best = Window(gap, schedule.iterations, length, schedule.in_trial)
            self._starts["best"] = self._starts["current"]
            for cached in ("_device", "_device_gap"):
                vars(self).pop(cached, None)
            self.plan_sum = self.current.plan_sum.copy()
        if not schedule.goes_on(length, gap):
            self._start_next_window(gap)

    def _start_next_window(self, gap: float) -> None:
        schedule, starts = self._schedule, self._starts
        was_in_trial, num_trials = schedule.in_trial, schedule.num_trials
        if was_in_trial:
            self._move_regrets(has_stalled=not schedule.has_halved(gap))
        states = {was_in_trial: snapshot(self.run), not was_in_trial: starts["waiting"]}
        # Sampled players have no newest strategy to alternate against.
        schedule.end_window(gap, self.best.gap, self.settings.sampling_seed is None)
        if schedule.num_trials > num_trials:
            states[True] = states[False]  # A new trial branches off.
        starts["current"] = states[schedule.in_trial]
        starts["waiting"] = states[not schedule.in_trial]
        self.current.restart(starts["current"], schedule.iterations, schedule.in_trial)

    def _move_regrets(self, has_stalled: bool) -> None:
        continuations = self.run.learners.continuations
        earlier = self._starts["current"].continuation_regrets
        if has_stalled:
            self._restarts.damp(continuations.regrets, earlier)
        if self._schedule.move == "reseed":
            self._restarts.reseed(continuations, self.run.plan_sum)
        elif has_stalled:
            self._restarts.extrapolate(continuations.regrets, earlier)

    @functools.cached_property
    def _restarts(self) -> Restarts:
        return Restarts(self.model, self.run.forest)

    def gap(self) -> float:
        return self.best.gap

    def goal(self, wanted: float | None) -> Callable[[], str | None]:
        """The device must meet the gap too. The run goes on a while for its sake."""
        self._wanted, tried, give_up_at = wanted, None, None

        def verdict() -> str | None:
            nonlocal tried, give_up_at
            gap, now = self.best.gap, self.num_iterations
            if wanted is None or gap > wanted:
                return None
            is_sure = self._fits() and gap + self._accuracy <= wanted
            if is_sure or self.settings.max_components == 0:
                return "gap"
            give_up_at = give_up_at or max(4 * now, now + _FEWEST_FURTHER)
            if now < give_up_at and tried is not None and gap >= tried / 2:
                return None  # A device is costly, and would be little better.
            tried = gap
            if self._device_gap <= wanted:
                return "gap"
            if now < give_up_at:
                return None
            self._warn_of_device()
            return "device"

        return verdict

    def report(self) -> Report:
        if self._fits():
            return evaluate(self.device().form, self.device())
        return self._replay(max_components=0).report()

    def device(self) -> CorrelationDevice:
        """Returns the window itself, or a subset, with a warning if that is poor."""
        if not self._fits():
            allowed = self.fair_gap()
            if self._wanted is not None and self.best.gap <= self._wanted:
                allowed = self._wanted
            if self._device_gap > allowed:
                self._warn_of_device()
        return self._device

    def fair_gap(self) -> float:
        """The most that a smaller device may have, for a user who names no gap."""
        return 2 * self.best.gap + self._accuracy

    def some_iterates(self, count: int) -> Mixture:
        return self._replay(self.settings.max_components).some_iterates(count)

    def _fits(self) -> bool:
        return max(self.best.length, 1) <= (self.settings.max_components or 0)

    @functools.cached_property
    def _device(self) -> CorrelationDevice:
        replayed = self._replay(self.settings.max_components)
        return replayed.device() if self._fits() else replayed.best_subset()

    @functools.cached_property
    def _device_gap(self) -> float:
        return gap_of(self._device, self.settings.concept)

    def _warn_of_device(self) -> None:
        remedy = "That is rounding: ask for a larger gap."
        if not self._fits():
            remedy = f"Raise max_components to {self.best.length:,}."
        warn(
            f"The run has a gap of {self.best.gap:.3e}, but its device only "
            f"{self._device_gap:.3e}. {remedy}"
        )

    def _replay(self, max_components: int | None) -> RunAverage:
        best = self.best
        room = min(max_components or 0, max(best.length, 1))
        settings = self.settings._replace(max_components=room)
        replayed = RunAverage(self.model, settings, self._threads)
        replayed.restart(self._starts["best"], best.first, best.alternating)
        step = 1 + _WORK_AT_ONCE // (self.run.size + 1000)
        for done in range(0, best.length, step):
            replayed.advance(min(step, best.length - done))
        return replayed

    def members(self) -> dict[str, Any]:
        members = self.current.members()
        for name, start in self._starts.items():
            members |= {f"{name}/{key}": part for key, part in start._asdict().items()}
        return members | {
            "best/window": dataclasses.asdict(self.best),
            "best/plan_sum": self.plan_sum,
            "schedule": dataclasses.asdict(self._schedule),
        }

    def restore(self, members: Mapping[str, Any]) -> None:
        self._schedule = schedule = read_schedule(members["schedule"])
        self.best = Window(**members["best/window"])
        check_numbers(self.best)
        read = checkpoints.array_reader(self.model, self.run, members)
        self.plan_sum = read("best/plan_sum")
        for name in self._starts:
            self._starts[name] = Snapshot(
                *(read(f"{name}/{k}") for k in Snapshot._fields)
            )
        self.current.restart(
            self._starts["current"], schedule.iterations, schedule.in_trial
        )
        self.current.restore({**members, "settings": self.current.settings._asdict()})
        if not (
            0 <= self.current.num_iterations < schedule.next_check
            and self.best.first + self.best.length <= self.num_iterations
        ):
            raise ValueError("its windows do not match its clock")
