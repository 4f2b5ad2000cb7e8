"""The driver of every solver: limits, signals, checkpoints and progress."""

import abc
import contextlib
import copy
import dataclasses
import math
from collections.abc import Callable, Sized
from typing import Any, ClassVar, NamedTuple, Self

from efcce_spiel.support import clock, errors
from efcce_spiel.support.errors import optional_amount, optional_count
from efcce_spiel.support.exclusive import exclusive, let_others_in
from efcce_spiel.support.files import Path, check_writable, try_to_save
from efcce_spiel.support.interrupts import stop_requests
from efcce_spiel.support.jit import always_compile
from efcce_spiel.support.progress import progress_bar

_STATUS_SECONDS = 0.25  # A status may cost a gap, so the bar gets one only so often.
_CHECK_SPACING = 32  # The gap is checked when the run has grown by one part in this.
_BUSY = (
    "This solver is in the middle of solve() in another thread. Wait until that has "
    "returned, or give each thread a solver of its own."
)


@dataclasses.dataclass
class Limits:
    """The limits of a solve, checked."""

    gap: float | None = None
    iterations: int | None = None
    seconds: float | None = None
    dist: float | None = None

    def __post_init__(self) -> None:
        self.gap = optional_amount("gap", self.gap)
        self.dist = optional_amount("dist", self.dist)
        self.iterations = optional_count("iterations", self.iterations, 0)
        self.seconds = optional_amount("seconds", self.seconds)


class Timer(NamedTuple):
    """What can stop a solve at any moment: a time on `clock`, and caught signals."""

    deadline: float = math.inf
    signals: Sized = ()

    def reason(self) -> str | None:
        if self.signals:
            return "interrupt"
        return "seconds" if clock.now() >= self.deadline else None


_NO_TIMER = Timer()


class Ending(NamedTuple):
    """What the results of all solvers have in common."""

    stopped_by: str
    iterations: int
    seconds: float
    saved: bool


class Saver:
    """Saves a checkpoint now and then. A failure is a warning, so the run goes on."""

    def __init__(
        self, save: Callable[[Path], None], path: Path | None, seconds: float
    ) -> None:
        self._seconds = errors.check_amount("checkpoint_seconds", seconds)
        self._save, self.path, self._last = save, path, clock.now()
        if path:
            check_writable(path)

    def if_due(self) -> None:
        if clock.now() >= self._last + self._seconds:
            self.now()

    def now(self) -> bool:
        """Saves, and says whether the file was written."""
        is_saved = try_to_save(self._save, self.path) if self.path else False
        self._last = clock.now()
        return is_saved


class DrivenSolver(abc.ABC):
    """Decides when a solve stops and saves. A subclass iterates, and judges its gap.

    A subclass marks each method that reads its run as `exclusive`. Other threads can
    then call those during a solve, and are served between two batches of iterations.
    """

    _BAR: ClassVar[tuple[str, str]]  # The progress bar's label and unit.
    # A batch of iterations takes at most so long, and this share of the time left.
    _batch_seconds, _batch_share = 0.05, 1.0
    _is_solving = False

    @property
    @abc.abstractmethod
    def num_iterations(self) -> int: ...

    @abc.abstractmethod
    def _advance(self, count: int, timer: Timer) -> None:
        """Runs from 1 to `count` iterations, or raises `OutOfTimeError`."""

    @abc.abstractmethod
    def _status(self) -> str:
        """Returns a few words for the progress bar."""

    @abc.abstractmethod
    def _begin(self, limits: Limits) -> Limits:
        """Takes the limits that the user gave a solve, and returns those in force."""

    def _verdict(self, timer: Timer) -> str | None:
        """Returns a reason to stop, if the limit on the gap or distance gives one."""
        return None

    @exclusive
    def iteration(self) -> None:
        """Runs one iteration."""
        if self._is_solving:
            raise RuntimeError(_BUSY)
        self._advance(1, _NO_TIMER)

    def evaluate_and_update_policy(self) -> None:
        """Runs one iteration; the name that OpenSpiel's CFR uses."""
        self.iteration()

    def __copy__(self) -> Self:
        return copy.deepcopy(self)

    def _drive(
        self, limits: Limits, saver: Saver, progress: bool, catch_signals: bool
    ) -> Ending:
        """Runs a `solve`. The caller must be `exclusive`."""
        if self._is_solving:
            raise RuntimeError(_BUSY)
        limits = self._begin(limits)
        if limits.seconds is not None:
            always_compile()  # That is off the clock, and plain Python would be on it.
        start, first = clock.now(), self.num_iterations
        deadline = math.inf if limits.seconds is None else start + limits.seconds
        with (
            stop_requests() if catch_signals else contextlib.nullcontext(()) as signals,
            progress_bar(progress, *self._BAR, limits.iterations) as bar,
        ):
            timer = Timer(deadline, signals)
            try:
                self._is_solving = True
                stopped_by = self._run_batches(limits, timer, saver, bar)
            except clock.OutOfTimeError:
                stopped_by = timer.reason() or "seconds"
            except MemoryError:  # Half an update must not replace a good checkpoint.
                saver.path = None
                raise
            finally:
                self._is_solving = False
                seconds, saved = clock.now() - start, saver.now()
            if signals and stopped_by in ("iterations", "seconds"):
                stopped_by = "interrupt"  # The signal may have come while saving.
            if not bar.disable:
                bar.set_postfix_str(self._status(), refresh=False)
        return Ending(stopped_by, max(self.num_iterations - first, 0), seconds, saved)

    def _run_batches(self, limits: Limits, timer: Timer, saver: Saver, bar: Any) -> str:
        """Returns why it stopped. Gaps are checked at fixed iterations, not times."""
        first = self.num_iterations
        has_target = limits.gap is not None or limits.dist is not None
        last = math.inf if limits.iterations is None else first + limits.iterations
        next_check = max(first, 1) if has_target else math.inf
        batch, shown_at = 1, -math.inf
        while True:
            done = self.num_iterations
            if done >= min(next_check, last) or timer.reason():
                next_check += 1 + done // _CHECK_SPACING
                verdict = self._verdict(timer) if has_target else None
                limit = "iterations" if done >= last else None
                if reason := verdict or limit or timer.reason():
                    return reason
            count, began = int(min(batch, next_check - done, last - done)), clock.now()
            self._advance(count, timer)
            now, count = clock.now(), max(self.num_iterations - done, 0)
            seconds = min(
                self._batch_seconds, self._batch_share * (timer.deadline - now)
            )
            batch = max(1, int(count * seconds / max(now - began, 1e-6)))
            if not bar.disable and now - shown_at > _STATUS_SECONDS:
                bar.set_postfix_str(self._status(), refresh=False)
                shown_at = now
            bar.update(count)
            saver.if_due()
            let_others_in(self)
