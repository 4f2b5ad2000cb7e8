"""The accelerated variant's choices, made from measured gaps and nothing else.

The run switches among three *lines* of play, each with its own learners:

- The *plain* dynamics are the predictive variant's, bit for bit.
- When they stall, a *trial* branches off from them, in which players alternate and
  each window starts from changed regrets. A trial that stops gaining is dropped, and so
  harms nothing. The more trials fail, the fewer iterations they get.
- If the game is not soon solved, a *discounted* line starts from the beginning, with
  alternation and the rule of discounted CFR. It runs more while its gap is least.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from efcce_spiel.support.errors import check_amount, check_count

SHORTEST_WINDOW = 10
LINES = ("plain", "trial", "discounted")
# Trials take turns at these two ways to change their regrets. See `restarts.py`.
MOVES = ("reseed", "extrapolate")

_UNMEASURED = 1e300  # JSON has no infinity.
_FIRST_TRIAL = 200  # No trial comes before so many plain iterations.

# A window's length is measured against its *age*: the iterations before it.
_LONGEST_PLAIN = 6.0  # A plain window gains by its length, so it may grow long.
_LONGEST_TRIAL = 0.5  # A trial gains by the moves between its windows.
_STALLED = 0.5  # A plain window that is this long has not halved the gap in time.
_BREAKTHROUGH = 1 / 20  # A stalled window ends early only if the gap falls so far.
# A trial starts at this share of the plain line's age, but no younger than this.
_FIRST_AGE, _YOUNGEST = 0.1, 50

_PACE = 0.7  # A trial's window should multiply the gap by this, as 1/t would.
_PATIENCE = 3  # A trial is dropped when so many windows in a row miss that pace.
_SHARE = 0.3  # Trials get this share of the plain line's iterations.
_EAGER_TRIALS = 6  # Once so many have begun, that share shrinks.

# The iterations of the discounted line, as (a fixed number, a share of the others').
# It gains most in its first few thousand, and only trials reach many digits. So even in
# the lead, it leaves them two thirds of a long run.
_IN_THE_LEAD, _BEHIND = (4000, 0.5), (300, 0.05)
_FIRST_DISCOUNTED = 600  # That line starts after so many iterations of the others.
# Its lead says little while the others wait. So if a long window of that age or more
# leaves this share of its least gap, they get so many more iterations.
_NO_GAIN, _SECOND_CHANCE = 0.9, 350


@dataclasses.dataclass
class LineProgress:
    """How a line has fared.

    Attributes:
      age: Iterations before this window. A trial is given some to start with.
      length: How long this window was when its gap was last measured.
      next_check: The length at which it is measured next.
      last_gap: The gap at which the previous window ended.
      best_gap: The least gap so far. A trial counts only windows that kept `_PACE`.
      misses: How many of a trial's windows in a row have missed that pace. For the
        discounted line, it is how many in all have brought no gain.
      earlier_best: The discounted line's `best_gap` when this window began.
    """

    age: int = 0
    length: int = 0
    next_check: int = SHORTEST_WINDOW
    last_gap: float = _UNMEASURED
    best_gap: float = _UNMEASURED
    misses: int = 0
    earlier_best: float = _UNMEASURED

    @property
    def iterations(self) -> int:
        return self.age + self.length

    def has_halved(self, gap: float) -> bool:
        return gap < self.last_gap / 2

    def has_stalled(self) -> bool:
        return self.length >= _STALLED * self.age

    def extend_window(self) -> None:
        """Sets the next check: one iteration on in a short window, or else 6% on."""
        step = max(SHORTEST_WINDOW, self.length // 32 * 2)
        self.next_check += 1 if self.length < SHORTEST_WINDOW else step

    def end_window(self, gap: float) -> None:
        self.age, self.last_gap = self.iterations, gap
        self.length, self.next_check = 0, SHORTEST_WINDOW


@dataclasses.dataclass
class Schedule:
    """Decides when a window ends, and which line runs next.

    Attributes:
      iterations: The total of all lines, when a gap was last measured.
      plain, trial, discounted: Each line's progress, or None if it has not begun.
      num_trials: How many trials were begun.
      in_trial, in_discounted: Whether that line is running. If not, the plain one is.
    """

    iterations: int = 0
    plain: LineProgress = dataclasses.field(
        default_factory=lambda: LineProgress(next_check=1)
    )
    trial: LineProgress | None = None
    num_trials: int = 0
    in_trial: bool = False
    discounted: LineProgress | None = None
    in_discounted: bool = False

    @property
    def line(self) -> str:
        """The name of the line that is running."""
        return LINES[2 if self.in_discounted else self.in_trial]

    @property
    def progress(self) -> LineProgress:
        return getattr(self, self.line)

    @property
    def _predictive_iterations(self) -> int:
        """The iterations of the plain line and of all trials."""
        return self.iterations - (self.discounted.iterations if self.discounted else 0)

    @property
    def move(self) -> str:
        """The move that the latest trial makes between its windows."""
        return MOVES[(self.num_trials - 1) % len(MOVES)]

    def record(self, gap: float) -> bool:
        """Notes the gap that was due. Says whether that ends the window."""
        progress = self.progress
        self.iterations += progress.next_check - progress.length
        progress.length = progress.next_check
        if is_over := _JUDGES[self.line](progress, gap):
            progress.end_window(gap)
        else:
            progress.extend_window()
        return is_over

    def record_iterate(self, gap: float) -> None:
        """Notes that one iterate of the running line has the least gap so far."""
        if not self.in_trial:
            self.progress.best_gap = gap

    def choose_line(self, best_gap: float) -> None:
        """Picks what runs next, given the least gap of any window."""
        if self.in_trial and self.progress.length:
            return  # A trial's window runs to its end.
        if self.trial and self.trial.misses >= _PATIENCE:
            self.trial = None
        self.in_discounted = best_gap > 0 and self._may_discount(best_gap)
        if self.in_discounted:
            self.discounted, self.in_trial = self.discounted or LineProgress(), False
            return
        trial = self.trial or self._new_trial()
        can_afford = trial is not None and self._can_afford(trial, best_gap)
        self.in_trial = best_gap > 0 and can_afford
        if self.in_trial and self.trial is None:
            self.trial, self.num_trials = trial, self.num_trials + 1

    def _may_discount(self, best_gap: float) -> bool:
        line, others = self.discounted or LineProgress(), self._predictive_iterations
        leads = line.best_gap <= best_gap < self.plain.best_gap
        at_first, share = _IN_THE_LEAD if leads else _BEHIND
        is_due = others >= _FIRST_DISCOUNTED + _SECOND_CHANCE * line.misses
        return is_due and line.iterations < at_first + share * others

    def _new_trial(self) -> LineProgress | None:
        done = self.plain.iterations
        if done >= _FIRST_TRIAL and self.plain.has_stalled():
            return LineProgress(age=max(_YOUNGEST, int(_FIRST_AGE * done)))
        return None

    def _can_afford(self, trial: LineProgress, best_gap: float) -> bool:
        """Says whether a trial may have one more window.

        It may if the plain dynamics would still be behind, had they been given all of
        the trials' iterations. As the predictive variant, with weights t^2, their gap
        falls as 1/t^3 at best. Otherwise trials get only their share of the run.
        """
        plain = self.plain.iterations
        total = self._predictive_iterations + _LONGEST_TRIAL * trial.age
        fading = plain / total
        is_far_behind = best_gap <= self.plain.best_gap * fading * fading * fading
        eagerness = min(1, _EAGER_TRIALS / (self.num_trials + 1))
        return is_far_behind or total - plain <= plain * _SHARE * eagerness


def _judge_plain(plain: LineProgress, gap: float) -> bool:
    """Notes the gap of a plain window, and says whether that window is over."""
    plain.best_gap = min(plain.best_gap, gap)
    if plain.length < SHORTEST_WINDOW:
        return False
    is_low = plain.has_halved(gap)
    if plain.age >= _FIRST_TRIAL and plain.has_stalled():
        is_low = gap < _BREAKTHROUGH * plain.last_gap
    return is_low or plain.length >= _LONGEST_PLAIN * plain.age


def _judge_trial(trial: LineProgress, gap: float) -> bool:
    """Says whether a trial's window is over. If so, notes whether it kept pace."""
    is_over = trial.has_halved(gap) or trial.length >= _LONGEST_TRIAL * trial.age
    if is_over and gap < _PACE * trial.best_gap:
        trial.best_gap, trial.misses = gap, 0
    elif is_over:
        trial.misses += 1
    return is_over


def _judge_discounted(line: LineProgress, gap: float) -> bool:
    """Says whether the window is over. If so, notes whether it brought no gain."""
    line.best_gap = min(line.best_gap, gap)
    is_over = line.has_halved(gap) or line.length >= _LONGEST_TRIAL * line.age
    if is_over:
        is_stuck = line.best_gap > _NO_GAIN * line.earlier_best
        is_long = line.age >= _FIRST_DISCOUNTED and line.has_stalled()
        line.misses += is_stuck and is_long
        line.earlier_best = line.best_gap
    return is_over


_JUDGES = {
    "plain": _judge_plain,
    "trial": _judge_trial,
    "discounted": _judge_discounted,
}


def read_schedule(fields: Mapping[str, Any]) -> Schedule:
    """Returns the schedule of which `dataclasses.asdict` gave these fields."""
    schedule = Schedule(**fields)
    schedule.plain = LineProgress(**fields["plain"])
    for line in LINES[1:]:
        if fields.get(line) is not None:
            setattr(schedule, line, LineProgress(**fields[line]))
    lines = [progress for line in LINES if (progress := getattr(schedule, line))]
    for part in (schedule, *lines):
        check_numbers(part)
    if schedule.progress is None or (schedule.in_trial and schedule.in_discounted):
        raise ValueError("it is in a line of play that it does not have")
    if any(progress.next_check <= progress.length for progress in lines):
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
