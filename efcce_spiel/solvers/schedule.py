"""The accelerated variant's choices, made from measured gaps and nothing else.

Three *lines* of play take turns:

- The *plain* dynamics are the predictive variant's, bit for bit.
- When they stall, a *trial* branches off from them, in which players alternate and
  regrets are moved between windows. A trial that stops gaining is dropped, and so harms
  nothing. The more trials fail, the fewer iterations they get.
- If the game is not soon solved, a *discounted* line starts from the beginning, with
  alternation and the rule of discounted CFR. It goes on while it has the least gap.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from efcce_spiel.support.errors import check_amount, check_count

SHORTEST_WINDOW = 10
LINES = ("plain", "trial", "discounted")
MOVES = ("reseed", "extrapolate")  # Trials take turns at them.

_UNMEASURED = 1e300  # JSON has no infinity.
_FIRST_TRIAL = 200  # Plain iterations. Many games are as good as solved by then.

# A window's length is measured against its *age*: the iterations before it.
_LONGEST_PLAIN = 6.0  # A plain window gains by its length, so it may grow long.
_LONGEST_TRIAL = 0.5  # A trial gains by the moves between its windows.
_STALLED = 0.5  # A plain window that is this long has not halved the gap in time.
_BREAKTHROUGH = 1 / 20  # Its length is then worth keeping, unless the gap falls so far.
_FIRST_AGE = 0.1  # Of a new trial, as a share of the plain iterations,
_YOUNGEST = 50  # and at least.

_PACE = 0.7  # About what a trial's window does to a gap that falls as 1/t.
_PATIENCE = 3  # A trial is dropped when so many windows in a row miss that pace.
_SHARE = 0.3  # Trial iterations for each plain one, so failures cost 30% at most.
_EAGER_TRIALS = 6  # Once so many have begun, that share shrinks.

# The iterations of the discounted line, as (at first, for each of the other two lines).
# It gains most in its first few thousand, and only trials reach many digits. So even in
# the lead, it leaves them two thirds of a long run.
_IN_THE_LEAD, _BEHIND = (4000, 0.5), (300, 0.05)
_FIRST_DISCOUNTED = 600  # Iterations of the others. By then, trials have had a chance.


@dataclasses.dataclass
class Course:
    """How a line has fared.

    Attributes:
      age: Iterations before this window. A trial is given some to start with.
      length: Of this window, when its gap was last measured.
      next_check: The length at which it is measured next.
      last_gap: Of the window before. A first window halves it at once, so is short.
      best_gap: The least measured; for a trial, of its last window that kept pace.
      misses: A trial's windows since then.
    """

    age: int = 0
    length: int = 0
    next_check: int = SHORTEST_WINDOW
    last_gap: float = _UNMEASURED
    best_gap: float = _UNMEASURED
    misses: int = 0

    @property
    def iterations(self) -> int:
        return self.age + self.length

    def has_halved(self, gap: float) -> bool:
        return gap < self.last_gap / 2

    def has_stalled(self) -> bool:
        return self.length >= _STALLED * self.age

    def extend_window(self) -> None:
        """Sets the next check: at once in a short window, later after about 6% more."""
        step = max(SHORTEST_WINDOW, self.length // 32 * 2)
        self.next_check += 1 if self.length < SHORTEST_WINDOW else step

    def end_window(self, gap: float) -> None:
        self.age, self.last_gap = self.iterations, gap
        self.length, self.next_check = 0, SHORTEST_WINDOW


@dataclasses.dataclass
class Schedule:
    """When a window ends, and whose turn it is.

    Attributes:
      iterations: Of all lines, when a gap was last measured.
      plain, trial: How they have fared. There may be no trial.
      num_trials: How many were begun.
      in_trial: Whether it is the trial's turn.
      discounted: How that line has fared, once it has begun.
      in_discounted: Whether it is its turn.
    """

    iterations: int = 0
    plain: Course = dataclasses.field(default_factory=lambda: Course(next_check=1))
    trial: Course | None = None
    num_trials: int = 0
    in_trial: bool = False
    discounted: Course | None = None
    in_discounted: bool = False

    @property
    def line(self) -> str:
        """Whose turn it is."""
        return LINES[2 if self.in_discounted else self.in_trial]

    @property
    def course(self) -> Course:
        return getattr(self, self.line)

    @property
    def _predictive_iterations(self) -> int:
        """Those of the plain line and of all trials."""
        return self.iterations - (self.discounted.iterations if self.discounted else 0)

    @property
    def move(self) -> str:
        """The latest trial's."""
        return MOVES[(self.num_trials - 1) % len(MOVES)]

    def record(self, gap: float) -> bool:
        """Notes the gap that was due. Says whether that ends the window."""
        course = self.course
        self.iterations += course.next_check - course.length
        course.length = course.next_check
        if is_over := _JUDGES[self.line](course, gap):
            course.end_window(gap)
        else:
            course.extend_window()
        return is_over

    def choose_turn(self, best_gap: float) -> None:
        """Picks what runs next, given the least gap of any window."""
        if self.in_trial and self.course.length:
            return  # A trial's window runs to its end.
        if self.trial and self.trial.misses >= _PATIENCE:
            self.trial = None
        self.in_discounted = best_gap > 0 and self._may_discount(best_gap)
        if self.in_discounted:
            self.discounted, self.in_trial = self.discounted or Course(), False
            return
        trial = self.trial or self._new_trial()
        can_afford = trial is not None and self._can_afford(trial, best_gap)
        self.in_trial = best_gap > 0 and can_afford
        if self.in_trial and self.trial is None:
            self.trial, self.num_trials = trial, self.num_trials + 1

    def _may_discount(self, best_gap: float) -> bool:
        line, others = self.discounted or Course(), self._predictive_iterations
        leads = line.best_gap <= best_gap < self.plain.best_gap
        at_first, share = _IN_THE_LEAD if leads else _BEHIND
        allowed = at_first + share * others
        return others >= _FIRST_DISCOUNTED and line.iterations < allowed

    def _new_trial(self) -> Course | None:
        done = self.plain.iterations
        if done >= _FIRST_TRIAL and self.plain.has_stalled():
            return Course(age=max(_YOUNGEST, int(_FIRST_AGE * done)))
        return None

    def _can_afford(self, trial: Course, best_gap: float) -> bool:
        """Says whether a trial may have one more window.

        It may if the plain dynamics are far behind, even from where they could be with
        the trials' iterations. As the predictive variant, with weights t^2, their gap
        falls as 1/t^3 at best. Otherwise trials get only their share of the run.
        """
        plain = self.plain.iterations
        total = self._predictive_iterations + _LONGEST_TRIAL * trial.age
        fading = plain / total
        is_far_behind = best_gap <= self.plain.best_gap * fading * fading * fading
        eagerness = min(1, _EAGER_TRIALS / (self.num_trials + 1))
        return is_far_behind or total - plain <= plain * _SHARE * eagerness


def _judge_plain(plain: Course, gap: float) -> bool:
    """Notes the gap of a plain window, and says whether that window is over."""
    plain.best_gap = min(plain.best_gap, gap)
    if plain.length < SHORTEST_WINDOW:
        return False
    is_low = plain.has_halved(gap)
    if plain.age >= _FIRST_TRIAL and plain.has_stalled():
        is_low = gap < _BREAKTHROUGH * plain.last_gap
    return is_low or plain.length >= _LONGEST_PLAIN * plain.age


def _judge_trial(trial: Course, gap: float) -> bool:
    """Says whether a trial's window is over. If so, notes whether it kept pace."""
    is_over = trial.has_halved(gap) or trial.length >= _LONGEST_TRIAL * trial.age
    if is_over and gap < _PACE * trial.best_gap:
        trial.best_gap, trial.misses = gap, 0
    elif is_over:
        trial.misses += 1
    return is_over


def _judge_discounted(line: Course, gap: float) -> bool:
    line.best_gap = min(line.best_gap, gap)
    return line.has_halved(gap) or line.length >= _LONGEST_TRIAL * line.age


_JUDGES = {
    "plain": _judge_plain,
    "trial": _judge_trial,
    "discounted": _judge_discounted,
}


def read_schedule(fields: Mapping[str, Any]) -> Schedule:
    """Returns the schedule of which `dataclasses.asdict` gave these fields."""
    schedule = Schedule(**fields)
    schedule.plain = Course(**fields["plain"])
    for line in LINES[1:]:
        if fields.get(line) is not None:
            setattr(schedule, line, Course(**fields[line]))
    courses = [course for line in LINES if (course := getattr(schedule, line))]
    for part in (schedule, *courses):
        check_numbers(part)
    if schedule.course is None or (schedule.in_trial and schedule.in_discounted):
        raise ValueError("it is in a line of play that it does not have")
    if any(course.next_check <= course.length for course in courses):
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
