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
from efcce_spiel.evaluation.sums import Sums
from efcce_spiel.learning.restarts import Restarts
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.passes import TIE
from efcce_spiel.solvers import checkpoints
from efcce_spiel.solvers.average import RunAverage, gap_of, report_of_sums
from efcce_spiel.solvers.run import Run, Settings, Snapshot, snapshot
from efcce_spiel.solvers.schedule import Course, Schedule, check_numbers, read_schedule
from efcce_spiel.support.errors import warn
from efcce_spiel.support.interrupts import uninterrupted

_FEWEST_FURTHER = 2000  # Iterations, to find a device that meets a gap.
_WORK_AT_ONCE = 10_000_000  # Of `Run.size`, between two chances for Ctrl-C.


@dataclasses.dataclass
class Window:
    """A stretch of `length` iterations, which began at the age `first`."""

    gap: float
    first: int
    length: int
    alternating: bool


class BestWindow:
    """A run, and its window of least gap. It stands in for a `RunAverage`."""

    def __init__(self, model: Model, settings: Settings, threads: int | None) -> None:
        self.model, self.settings, self._threads = model, settings, threads
        self._schedule = Schedule()
        self._plain = self._new_average(max_components=0)
        self.best = Window(self._plain.gap(), 0, 0, alternating=False)
        self._keep_sums(self.run)
        # The learners at the start of each one's window.
        self._starts = dict.fromkeys(("plain", "trial", "best"), snapshot(self.run))
        self._wanted: float | None = None
        # More than the learners' rounding can hide from a gap.
        self._accuracy = float(np.abs(model.table.payoffs).sum()) * TIE

    def _new_average(self, max_components: int) -> RunAverage:
        settings = self.settings._replace(max_components=max_components)
        return RunAverage(self.model, settings, self._threads)

    @functools.cached_property
    def _trial(self) -> RunAverage:
        return self._new_average(max_components=0)

    @property
    def current(self) -> RunAverage:
        """The window that the next iteration belongs to."""
        return self._trial if self._schedule.in_trial else self._plain

    @property
    def run(self) -> Run:
        return self.current.run

    @property
    def num_iterations(self) -> int:
        unchecked = self.current.num_iterations - self._schedule.course.length
        return self._schedule.iterations + unchecked

    def advance(self, count: int) -> None:
        schedule = self._schedule
        while count >= (
            due := schedule.course.next_check - self.current.num_iterations
        ):
            with uninterrupted():
                self.current.advance(due)
                self._check_window()
                # Sampled players have no newest strategy to alternate against.
                if self.settings.sampling_seed is None:
                    self._take_turns()
            count -= due
        self.current.advance(count)

    def _check_window(self) -> None:
        """Measures the current window, keeps it if it is the best, and may end it."""
        schedule, current, course = self._schedule, self.current, self._schedule.course
        name = "trial" if schedule.in_trial else "plain"
        gap, length = current.gap(), current.num_iterations
        if (gap, length) < (self.best.gap, self.best.length):
            self.best = Window(gap, course.age, length, schedule.in_trial)
            self._starts["best"] = self._starts[name]
            self._keep_sums(current.run)
            for cached in ("_device", "_device_gap"):
                vars(self).pop(cached, None)
        has_stalled = not course.has_halved(gap)
        if schedule.record(gap):
            if schedule.in_trial:
                self._move_regrets(has_stalled)
            self._starts[name] = snapshot(current.run)
            current.restart(self._starts[name], course.age, schedule.in_trial)

    def _keep_sums(self, run: Run) -> None:
        self.plan_sum = run.plan_sum.copy()
        self._sums = Sums(*(array.copy() for array in run.sums))

    def _take_turns(self) -> None:
        num_trials = self._schedule.num_trials
        self._schedule.choose_turn(self.best.gap)
        if self._schedule.num_trials > num_trials:  # A new one branches off.
            self._starts["trial"] = snapshot(self._plain.run)
            self._trial.restart(self._starts["trial"], 0, alternating=True)

    def _move_regrets(self, has_stalled: bool) -> None:
        continuations = self.run.learners.continuations
        earlier = self._starts["trial"].continuation_regrets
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
            return evaluate(self._device.form, self._device)
        if (length := self.best.length) == 0:
            return self._replay().report()
        weight = length * (length + 1) / 2
        return report_of_sums(self.model, self.settings.concept, self._sums, weight)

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
        plan = self.model.plan(self.model.behaviour(self.plan_sum))
        at_stake = float(np.abs(plan * self.model.utility(plan)).sum())
        return 2 * self.best.gap + TIE * at_stake

    def some_iterates(self, count: int) -> Mixture:
        return self._replay().some_iterates(count)

    def _fits(self) -> bool:
        return max(self.best.length, 1) <= (self.settings.max_components or 0)

    @functools.cached_property
    def _device(self) -> CorrelationDevice:
        replayed = self._replay()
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

    def _replay(self) -> RunAverage:
        best, room = self.best, self.settings.max_components or 0
        replayed = self._new_average(min(room, max(best.length, 1)))
        replayed.restart(self._starts["best"], best.first, best.alternating)
        step = 1 + _WORK_AT_ONCE // (self.run.size + 1000)
        for done in range(0, best.length, step):
            replayed.advance(min(step, best.length - done))
        return replayed

    def members(self) -> dict[str, Any]:
        parts = {
            f"{name}_start": start._asdict() for name, start in self._starts.items()
        }
        parts["best"] = {
            "window": dataclasses.asdict(self.best),
            "plan_sum": self.plan_sum,
            "deviating_sum": self._sums.deviating,
            "obeying_sum": self._sums.obeying,
        }
        if self._schedule.trial:
            trial = self._trial.members()
            parts["trial"] = {k: v for k, v in trial.items() if not k.endswith("_ids")}
        members = self._plain.members() | {
            "schedule": dataclasses.asdict(self._schedule)
        }
        for name, part in parts.items():
            members |= {f"{name}/{key}": value for key, value in part.items()}
        return members

    def restore(self, members: Mapping[str, Any]) -> None:
        self._schedule = schedule = read_schedule(members["schedule"])
        self.best = Window(**members["best/window"])
        check_numbers(self.best)
        read = checkpoints.array_reader(self.model, self._plain.run, members)
        self.plan_sum = read("best/plan_sum")
        self._sums = Sums(read("best/deviating_sum"), read("best/obeying_sum"))
        for name in self._starts:
            arrays = (read(f"{name}_start/{key}") for key in Snapshot._fields)
            self._starts[name] = Snapshot(*arrays)
        members = {**members, "settings": self._plain.settings._asdict()}
        self._restore_window("plain", self._plain, schedule.plain, members)
        if schedule.trial:
            own = {
                k.removeprefix("trial/"): v
                for k, v in members.items()
                if k.startswith("trial/")
            }
            self._restore_window("trial", self._trial, schedule.trial, members | own)
        if self.best.length > self.num_iterations:
            raise ValueError("its best window is longer than its run")

    def _restore_window(
        self, name: str, window: RunAverage, course: Course, members: Mapping[str, Any]
    ) -> None:
        window.restart(self._starts[name], course.age, alternating=name == "trial")
        window.restore(members)
        if not course.length <= window.num_iterations < course.next_check:
            raise ValueError("its windows do not match their clocks")
