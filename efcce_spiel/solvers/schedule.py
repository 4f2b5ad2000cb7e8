"""The accelerated variant's choices, made from measured gaps and nothing else.

The *plain* dynamics are the predictive variant's, bit for bit. When they stall, a
*trial* branches off from them, in which players alternate and regrets are moved between
windows. The two take turns, a window at a time. A trial that stops gaining is dropped,
and so harms nothing. The more trials fail, the fewer iterations they get.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from efcce_spiel.support.errors import check_amount, check_count

SHORTEST_WINDOW = 10
MOVES = ("reseed", "extrapolate")  # Trials take turns at them.

_UNMEASURED = 1e300
_FIRST_TRIAL = 200  # Plain iterations. Many games are as good as solved by then.
_LONGEST_WINDOW = 0.5  # As a share of the iterations before it.
_FIRST_AGE = 0.1  # Of a trial, as a share of the plain dynamics' age.
_PACE = 0.7  # About what such a window does to a gap that falls as 1/t.
_PATIENCE = 2  # A trial is dropped when so many windows in a row miss that pace.
_EAGER_TRIALS = 6


@dataclasses.dataclass
class Course:
    """How the plain dynamics, or a trial, have fared.

    Attributes:
      age: Iterations, by which its windows grow. A trial is given some to start with.
      last_gap: Of its last window.
      best_gap: Of its last window that kept pace; for the plain dynamics, of any.
      misses: Windows since then.
    """

    age: int = 0
    last_gap: float = _UNMEASURED
    best_gap: float = _UNMEASURED
    misses: int = 0


@dataclasses.dataclass
class Schedule:
    """When a window ends, and what runs in the next.

    Attributes:
      iterations: In all windows before this one.
      next_check: The length at which this window's gap is next measured.
      plain, trial: How they have fared. There may be no trial.
      num_trials: How many were begun.
      in_trial: Whether this window is the trial's.
    """

    iterations: int = 0
    next_check: int = 1
    plain: Course = dataclasses.field(default_factory=Course)
    trial: Course | None = None
    num_trials: int = 0
    in_trial: bool = False

    @property
    def move(self) -> str:
        """The latest trial's."""
        return MOVES[(self.num_trials - 1) % len(MOVES)]

    def has_halved(self, gap: float) -> bool:
        return gap < self._course.last_gap / 2

    def goes_on(self, length: int, gap: float) -> bool:
        """Says whether a window goes on after a check, and sets the next if so."""
        if length < SHORTEST_WINDOW:
            self.next_check += 1
        elif length < _LONGEST_WINDOW * self._course.age and not self.has_halved(gap):
            self.next_check += max(SHORTEST_WINDOW, length // 32 * 2)
        return self.next_check > length

    def end_window(self, gap: float, best_gap: float, may_try: bool) -> None:
        """Notes a window's `gap`, and picks what runs next. `best_gap` is of any."""
        course, has_halved = self._course, self.has_halved(gap)
        self.iterations += self.next_check
        course.age, course.last_gap = course.age + self.next_check, gap
        if gap < course.best_gap * (_PACE if self.in_trial else 1):
            course.best_gap, course.misses = gap, 0
        else:
            course.misses += 1
        if self.in_trial and course.misses >= _PATIENCE:
            self.trial = None
        is_going_well = has_halved and not self.in_trial and self.trial is None
        trial = self.trial or Course(max(50, int(_FIRST_AGE * self.plain.age)))
        self.in_trial = (
            may_try
            and best_gap > 0
            and not is_going_well
            and self._can_spare(_LONGEST_WINDOW * trial.age, best_gap)
        )
        if self.in_trial and self.trial is None:
            self.trial, self.num_trials = trial, self.num_trials + 1
        self.next_check = SHORTEST_WINDOW

    @property
    def _course(self) -> Course:
        return self.trial if self.trial and self.in_trial else self.plain

    def _can_spare(self, length: float, best_gap: float) -> bool:
        """Trials get at most half of the run, unless they are far ahead.

        With weights t^2, early play fades as 1/t^3 however good the later play is. Far
        ahead is ahead of that, had the plain dynamics been given every iteration.
        """
        age, total = self.plain.age, self.iterations + length
        if age < _FIRST_TRIAL:
            return False
        fading = age / total
        if best_gap <= self.plain.best_gap * fading * fading * fading:
            return True
        return total - age <= age * min(1, _EAGER_TRIALS / (self.num_trials + 1))


def read_schedule(fields: Mapping[str, Any]) -> Schedule:
    """Returns the schedule of which `dataclasses.asdict` gave these fields."""
    schedule = Schedule(**fields)
    schedule.plain = Course(**fields["plain"])
    schedule.trial = None if fields["trial"] is None else Course(**fields["trial"])
    for part in filter(None, (schedule, schedule.plain, schedule.trial)):
        check_numbers(part)
    if schedule.in_trial not in (False, schedule.trial is not None):
        raise ValueError("it is in a trial that it does not have")
    return schedule


def check_numbers(record: Any) -> None:
    """Refuses a dataclass from a file, if a number is negative or of a wrong type."""
    for field in dataclasses.fields(record):
        value = getattr(record, field.name)
        if field.type is int:
            setattr(record, field.name, check_count(field.name, value, 0))
        elif field.type is float:
            check_amount(field.name, value)
