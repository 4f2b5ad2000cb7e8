"""The accelerated variant's choices, made from measured gaps and nothing else.

The *plain* dynamics are the predictive variant's, bit for bit. When they stall, a
*trial* branches off from them, in which players alternate and regrets are moved between
windows. The two take turns. A trial that stops gaining is dropped, and so harms
nothing. The more trials fail, the fewer iterations they get.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from efcce_spiel.support.errors import check_amount, check_count

SHORTEST_WINDOW = 10
MOVES = ("reseed", "extrapolate")  # Trials take turns at them.

_UNMEASURED = 1e300
_FIRST_TRIAL = 200  # Plain iterations. Many games are as good as solved by then.
_PLAIN_WINDOW, _TRIAL_WINDOW = 6.0, 0.5  # At most, as multiples of their age.
_STALLED = 0.5  # A plain window this long, by that measure, has stalled.
_BREAKTHROUGH = 1 / 20  # Then its length is its asset, and only such a fall ends it.
_FIRST_AGE = 0.1  # Of a trial, as a share of the plain iterations.
_PACE = 0.7  # About what a trial's window does to a gap that falls as 1/t.
_PATIENCE = 3  # A trial is dropped when so many windows in a row miss that pace.
_SHARE = 0.3  # Trial iterations for each plain one.
_EAGER_TRIALS = 6  # After so many, that share shrinks.


@dataclasses.dataclass
class Course:
    """How the plain dynamics, or a trial, have fared.

    Attributes:
      age: Iterations before this window. A trial is given some to start with.
      length: Of this window, when its gap was last measured.
      next_check: The length at which it is measured next.
      last_gap: Of the window before.
      best_gap: The least measured; for a trial, of its last window that kept pace.
      misses: A trial's windows since then.
    """

    age: int = 0
    length: int = 0
    next_check: int = SHORTEST_WINDOW
    last_gap: float = _UNMEASURED
    best_gap: float = _UNMEASURED
    misses: int = 0

    def has_halved(self, gap: float) -> bool:
        return gap < self.last_gap / 2


@dataclasses.dataclass
class Schedule:
    """When a window ends, and whose turn it is.

    Attributes:
      iterations: Of both, when a gap was last measured.
      plain, trial: How they have fared. There may be no trial.
      num_trials: How many were begun.
      in_trial: Whether it is the trial's turn.
    """

    iterations: int = 0
    plain: Course = dataclasses.field(default_factory=lambda: Course(next_check=1))
    trial: Course | None = None
    num_trials: int = 0
    in_trial: bool = False

    @property
    def course(self) -> Course:
        return self.trial if self.trial and self.in_trial else self.plain

    @property
    def move(self) -> str:
        """The latest trial's."""
        return MOVES[(self.num_trials - 1) % len(MOVES)]

    def record(self, gap: float) -> bool:
        """Notes the gap that was due. Says whether that ends the window."""
        course = self.course
        self.iterations += course.next_check - course.length
        length = course.length = course.next_check
        longest = course.age * (_TRIAL_WINDOW if self.in_trial else _PLAIN_WINDOW)
        is_done = course.has_halved(gap)
        if not self.in_trial:
            course.best_gap = min(course.best_gap, gap)
            if course.age >= _FIRST_TRIAL and length >= _STALLED * course.age:
                is_done = gap < _BREAKTHROUGH * course.last_gap
        if length < SHORTEST_WINDOW:
            course.next_check += 1
        elif length < longest and not is_done:
            course.next_check += max(SHORTEST_WINDOW, length // 32 * 2)
        else:
            self._end_window(course, gap)
        return course.length == 0

    def _end_window(self, course: Course, gap: float) -> None:
        course.age, course.last_gap = course.age + course.length, gap
        course.length, course.next_check = 0, SHORTEST_WINDOW
        if self.in_trial and gap < _PACE * course.best_gap:
            course.best_gap, course.misses = gap, 0
        elif self.in_trial:
            course.misses += 1

    def choose_turn(self, best_gap: float) -> None:
        """Picks what runs next, given the least gap of any window."""
        if self.in_trial and self.course.length:
            return  # A trial's window runs to its end.
        if self.trial and self.trial.misses >= _PATIENCE:
            self.trial = None
        plain, done = self.plain, self.plain.age + self.plain.length
        has_stalled = done >= _FIRST_TRIAL and plain.length >= _STALLED * plain.age
        trial = self.trial or Course(max(50, int(_FIRST_AGE * done)))
        self.in_trial = (
            best_gap > 0
            and (self.trial is not None or has_stalled)
            and self._can_spare(_TRIAL_WINDOW * trial.age, best_gap)
        )
        if self.in_trial and self.trial is None:
            self.trial, self.num_trials = trial, self.num_trials + 1

    def _can_spare(self, length: float, best_gap: float) -> bool:
        """Trials get only their share of the run, unless they are far ahead.

        With weights t^2, early play fades as 1/t^3 however good the later play is. Far
        ahead is ahead of that, had the plain dynamics been given every iteration.
        """
        done, total = self.plain.age + self.plain.length, self.iterations + length
        fading = done / total
        if best_gap <= self.plain.best_gap * fading * fading * fading:
            return True
        return total - done <= done * _SHARE * min(
            1, _EAGER_TRIALS / (self.num_trials + 1)
        )


def read_schedule(fields: Mapping[str, Any]) -> Schedule:
    """Returns the schedule of which `dataclasses.asdict` gave these fields."""
    schedule = Schedule(**fields)
    schedule.plain = Course(**fields["plain"])
    schedule.trial = None if fields["trial"] is None else Course(**fields["trial"])
    for part in filter(None, (schedule, schedule.plain, schedule.trial)):
        check_numbers(part)
    if schedule.in_trial not in (False, schedule.trial is not None):
        raise ValueError("it is in a trial that it does not have")
    if any(
        c.next_check <= c.length for c in filter(None, (schedule.plain, schedule.trial))
    ):
        raise ValueError("a window of it has no end")
    return schedule


def check_numbers(record: Any) -> None:
    """Refuses a dataclass from a file, if a number is negative or of a wrong type."""
    for field in dataclasses.fields(record):
        value = getattr(record, field.name)
        if field.type is int:
            setattr(record, field.name, check_count(field.name, value, 0))
        elif field.type is float:
            check_amount(field.name, value)
