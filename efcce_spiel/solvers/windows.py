"""The accelerated variant: the distribution of play over the best window of a run.

Late iterates are far better than the average of all. So the run is cut into windows,
and each one's exact gap is measured as it grows. Now and then a single iterate is
measured too, as a window of its own. No iterate is recorded: the learners' state at a
window's start is enough to play it again, when its device is asked for.
`schedule.py` explains lines and ages, and `learning/restarts.py` a trial's moves.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from efcce_spiel.devices.listed import Listed
from efcce_spiel.evaluation.report import Report
from efcce_spiel.evaluation.running import RunningSums, sum_policy
from efcce_spiel.evaluation.sums import Sums
from efcce_spiel.learning.restarts import Restarts
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.passes import TIE
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.solvers import checkpoints
from efcce_spiel.solvers.average import RunAverage
from efcce_spiel.solvers.driver import Timer
from efcce_spiel.solvers.run import Run, Settings, Snapshot, snapshot
from efcce_spiel.solvers.schedule import (
    LINES,
    LineProgress,
    Schedule,
    check_numbers,
    read_schedule,
)
from efcce_spiel.solvers.targets import Score, Target
from efcce_spiel.solvers.window_device import DeviceGoal, DeviceSoFar, device_steps
from efcce_spiel.support import archive
from efcce_spiel.support.errors import warn
from efcce_spiel.support.interrupts import uninterrupted

_ITERATE_SPACING = 40  # Within a window, single iterates are measured this far apart.


@dataclasses.dataclass
class Window:
    """A stretch of `length` iterations, which began at the age `first`."""

    gap: float
    first: int
    length: int
    alternating: bool
    discounted: bool = False

    @property
    def line(self) -> str:
        return LINES[2 if self.discounted else bool(self.alternating)]


class BestWindow:
    """A run, and its window of least gap. It has the methods of a `RunAverage`."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        threads: int | None,
        max_subset: int,
        start: np.ndarray | None,
    ) -> None:
        self.model, self.settings, self.max_subset = model, settings, max_subset
        self._threads, self._first_iterate = threads, start
        self._schedule = Schedule()
        self._plain = self._new_average(max_components=0)
        self._lines = {"plain": self._plain}
        self.best = Window(self._plain.score().gap, 0, 0, alternating=False)
        self._keep_sums(self.run.sums, self.run.plan_sum)
        # These snapshots are of the learners at the start of each line's window.
        self._starts = dict.fromkeys((*LINES, "best"), snapshot(self.run))
        self._goal: DeviceGoal | None = None
        # The best window's device is made in steps, which a time limit can pause.
        self._so_far = DeviceSoFar()
        self._steps: Iterator[DeviceSoFar] | None = None
        # Learners round tiny sums to 0, so a replay's gap can differ by this much.
        self._accuracy = float(np.abs(model.table.payoffs).sum()) * TIE

    def _new_average(self, max_components: int) -> RunAverage:
        settings = self.settings._replace(max_components=max_components)
        resources = self._threads, self.max_subset
        return RunAverage(self.model, settings, *resources, self._first_iterate)

    def _begin(self, line: str) -> RunAverage:
        """Puts a line at the start of its window. It makes the line if that is new."""
        if line not in self._lines:
            self._lines[line] = self._new_average(max_components=0)
        age = getattr(self._schedule, line).age
        self._lines[line].restart(self._starts[line], age, line)
        return self._lines[line]

    @property
    def current(self) -> RunAverage:
        """The window that the next iteration belongs to."""
        return self._lines[self._schedule.line]

    @property
    def run(self) -> Run:
        return self.current.run

    @property
    def num_iterations(self) -> int:
        unchecked = self.current.num_iterations - self._schedule.progress.length
        return self._schedule.iterations + unchecked

    def advance(self, count: int) -> None:
        schedule = self._schedule
        while count >= (
            due := schedule.progress.next_check - self.current.num_iterations
        ):
            with uninterrupted():
                self.current.advance(due)
                self._check_window()
                # Sampled players have no newest strategy to alternate against.
                if self.settings.sampling_seed is None:
                    self._switch_lines()
            count -= due
        self.current.advance(count)

    def _check_window(self) -> None:
        """Measures the current window, keeps it if it is the best, and may end it."""
        schedule, current = self._schedule, self.current
        progress = schedule.progress
        name, gap, length = schedule.line, current.score().gap, current.num_iterations
        if (gap, length) < (self.best.gap, self.best.length):
            self._keep(gap, progress.age, length, self._starts[name])
            self._keep_sums(current.run.sums, current.run.plan_sum)
        is_slow = not progress.has_halved(gap)
        is_due = length // _ITERATE_SPACING > progress.length // _ITERATE_SPACING
        age, is_over = progress.age + length, schedule.record(gap)
        # Sampled players play draws, and not the iterate itself.
        if (is_over or is_due) and self.settings.sampling_seed is None:
            self._check_next_iterate(age)
        if is_over:
            if schedule.in_trial:
                self._move_regrets(is_slow)
            self._starts[name] = snapshot(current.run)
            self._begin(name)

    def _check_next_iterate(self, age: int) -> None:
        """Play can settle on an equilibrium long before its window's average does."""
        run, concept = self.run, self.settings.concept
        running = sum_policy(self.model, run.learners.behaviour, concept)
        if ((gap := running.gap(concept)), 1) < (self.best.gap, self.best.length):
            self._keep(gap, age, 1, snapshot(run))
            self._keep_sums(running.sums[concept], run.learners.plan)
            self._schedule.record_iterate(gap)

    def _keep(self, gap: float, first: int, length: int, start: Snapshot) -> None:
        """Makes a window of the running line the best."""
        line = self._schedule.line
        self.best = Window(gap, first, length, line != "plain", line == "discounted")
        self._starts["best"] = start
        self._so_far, self._steps = DeviceSoFar(), None

    def _keep_sums(self, sums: Sums, plan_sum: np.ndarray) -> None:
        self.plan_sum = plan_sum.copy()
        self._sums = Sums(*(array.copy() for array in sums))
        self._distance: float | None = None

    def _switch_lines(self) -> None:
        num_trials = self._schedule.num_trials
        self._schedule.choose_line(self.best.gap)
        if self._schedule.num_trials > num_trials:  # A new one branches off.
            self._starts["trial"] = snapshot(self._plain.run)
            self._begin("trial")
        if self._schedule.line not in self._lines:
            self._begin(self._schedule.line)

    def _move_regrets(self, is_slow: bool) -> None:
        continuations = self.run.learners.continuations
        earlier = self._starts["trial"].continuation_regrets
        if is_slow:
            self._restarts.damp(continuations.regrets, earlier)
        if self._schedule.move == "reseed":
            self._restarts.reseed(continuations, self.run.plan_sum)
        elif is_slow:
            self._restarts.extrapolate(continuations.regrets, earlier)

    @functools.cached_property
    def _restarts(self) -> Restarts:
        return Restarts(self.model, self.run.forest)

    def score(self) -> Score:
        return Score(self.best.gap, self._best_distance)

    def _best_distance(self) -> float:
        if self._distance is None:
            self._distance = self.sums().distance()
        return self._distance

    def sums(self) -> RunningSums:
        concept, length = self.settings.concept, self.best.length
        if length == 0:
            return self.at_start_of_best().sums()
        weight = length * (length + 1) / 2  # In a window, iteration t weighs t.
        return RunningSums.of(self.model, concept, self._sums, weight)

    def aim_at(self, target: Target | None) -> None:
        """Sets the target. If it is unchanged, the time to give up on it stays too."""
        is_same = self._goal is not None and self._goal.target == target
        give_up_at = self._goal.give_up_at if self._goal and is_same else math.inf
        self._goal = None if target is None else DeviceGoal(target, give_up_at)

    def pursue_goal(self, timer: Timer) -> str | None:
        """Returns a `stopped_by` if the device meets the target or we give up on it."""
        goal, score = self._goal, self.score()
        if goal is None or (met := goal.target.met_by(score)) is None:
            return None
        is_sure = self._fits() and met.met_by(score, margin=self._accuracy)
        if is_sure or self.settings.max_components == 0:
            return met.name
        if goal.is_worth_a_try(score.gap, self.num_iterations):
            self._work_until(lambda: self._so_far.score is not None or timer.reason())
            return self._judge_device(goal, met)
        return None

    def _judge_device(self, goal: DeviceGoal, met: Target) -> str | None:
        if (score := self._so_far.score) is None:
            return None  # The timer paused the work, and will stop the run.
        if met.met_by(score):
            return met.name
        if self.num_iterations >= goal.give_up_at:
            self._warn_of_device(met, score)
            self._goal = DeviceGoal(goal.target)
            return "device"
        goal.note_miss(self.best.gap, self.num_iterations)
        return None

    def report(self) -> Report:
        if self._fits():
            return self.device().sums(CONCEPTS).report()
        return self.sums().report()

    def device(self) -> Listed:
        """Returns the window itself, or a subset, with a warning if that is poor."""
        self._work_until(lambda: self._so_far.device is not None)
        device, score = self._so_far
        assert device is not None
        if score is not None and not self._fits():
            met = self._goal.target.met_by(self.score()) if self._goal else None
            wanted = met or Target(self.fair_gap())
            if not wanted.met_by(score):
                self._warn_of_device(wanted, score)
        return device

    def fair_gap(self) -> float:
        """Returns the gap that a compressed device may have, if the user names none."""
        plan = self.model.plan(self.model.behaviour(self.plan_sum))
        size = float(np.abs(plan * self.model.utility(plan)).sum())
        return 2 * self.best.gap + TIE * size

    def _fits(self) -> bool:
        """Says whether the device may keep all iterates of the best window."""
        return max(self.best.length, 1) <= (self.settings.max_components or 0)

    def _work_until(self, is_enough: Callable[[], Any]) -> None:
        """Works on the best window's device, from where that work was last paused."""
        steps, self._steps = self._steps, None  # An exception spoils the generator.
        while not is_enough():
            steps = steps or device_steps(self.at_start_of_best(), self.best.length)
            self._so_far = next(steps)
        self._steps = steps if self._so_far.score is None else None

    def _warn_of_device(self, wanted: Target, score: Score) -> None:
        figure, ours, theirs = "gap", self.best.gap, score.gap
        if wanted.gap is None or score.gap <= wanted.gap:
            figure, ours, theirs = "distance", self._best_distance(), score.distance()
        remedy = f"That is rounding: ask for a larger {figure}."
        if not self._fits():
            remedy = f"Raise max_components to {self.best.length:,}."
        warn(
            f"The run has a {figure} of {ours:.3e}, but its device only {theirs:.3e}. "
            + remedy
        )

    @property
    def best_start(self) -> Snapshot:
        """The learners before the best window. It is one object while that grows."""
        return self._starts["best"]

    def at_start_of_best(self) -> RunAverage:
        best, most = self.best, self.settings.max_components or 0
        window = self._new_average(min(most, max(best.length, 1)))
        window.restart(self.best_start, best.first, best.line)
        return window

    def members(self) -> dict[str, Any]:
        parts = {f"{k}_start": start._asdict() for k, start in self._starts.items()}
        parts["best"] = {
            "window": dataclasses.asdict(self.best),
            "plan_sum": self.plan_sum,
            "deviating_sum": self._sums.deviating,
            "obeying_sum": self._sums.obeying,
        }
        for line in LINES[1:]:
            if getattr(self._schedule, line):
                own = self._lines[line].members().items()
                parts[line] = {k: v for k, v in own if not k.endswith("_ids")}
        members = self._plain.members()
        members["schedule"] = schedule = dataclasses.asdict(self._schedule)
        if not self._schedule.discounted:  # The older file format is then enough.
            del parts["discounted_start"], parts["best"]["window"]["discounted"]
            del schedule["discounted"], schedule["in_discounted"]
        for line in filter(None, (schedule["plain"], schedule["trial"])):
            del line["earlier_best"]
        for name, part in parts.items():
            members |= archive.nested(name, part)
        return members

    def restore(self, members: Mapping[str, Any]) -> None:
        self._schedule = schedule = read_schedule(members["schedule"])
        self.best = Window(**members["best/window"])
        check_numbers(self.best)
        read = checkpoints.VectorReader(self.model, self._plain.run, members)
        self.plan_sum = read("best/plan_sum")
        self._sums = Sums(read("best/deviating_sum"), read("best/obeying_sum"))
        self._distance = None
        for name in self._starts:
            if name == "discounted" and not schedule.discounted:
                continue
            arrays = (read(f"{name}_start/{key}") for key in Snapshot._fields)
            self._starts[name] = Snapshot(*arrays)
        members = {**members, "settings": self._plain.settings._asdict()}
        for line in LINES:
            if progress := getattr(schedule, line):
                self._restore_line(line, progress, members)
        if self.best.length > self.num_iterations:
            raise ValueError("its best window is longer than its run")

    def _restore_line(
        self, line: str, progress: LineProgress, members: Mapping[str, Any]
    ) -> None:
        """The plain line's members have no prefix, and all lines share its ids."""
        window = self._begin(line)
        window.restore({**members, **archive.unnested(line, members)})
        if not progress.length <= window.num_iterations < progress.next_check:
            raise ValueError("its windows do not match their clocks")
