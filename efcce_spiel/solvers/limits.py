"""When a solve stops, and how it is cut into batches until then."""

import dataclasses
import time
from collections.abc import Callable, Sized
from typing import Protocol

from efcce_spiel.support.errors import check_amount, check_count
from efcce_spiel.support.progress import progress_bar

DEFAULT_GAP = 1e-3
_BATCH_SECONDS = 0.05  # Python looks at the clock, and at Ctrl-C, this often.


@dataclasses.dataclass(frozen=True)
class SolveResult:
    """How a call of `solve` ended.

    Attributes:
      stopped_by: The limit that was met: "gap", "iterations" or "seconds". Or else
        "interrupt".
      gap: The solver's gap then.
      iterations: How many this call ran.
      seconds: How long it took.
      saved: Whether it ended by writing its `checkpoint`.
    """

    stopped_by: str
    gap: float
    iterations: int
    seconds: float
    saved: bool = False


@dataclasses.dataclass
class Limits:
    """The checked limits of a solve. With none given, the gap is `DEFAULT_GAP`."""

    gap: float | None
    iterations: int | None
    seconds: float | None

    def __post_init__(self) -> None:
        if self.gap is None and self.iterations is None and self.seconds is None:
            self.gap = DEFAULT_GAP
        if self.gap is not None:
            self.gap = check_amount("gap", self.gap)
        if self.iterations is not None:
            self.iterations = check_count("iterations", self.iterations, 0)
        if self.seconds is not None:
            self.seconds = check_amount("seconds", self.seconds)


class _Average(Protocol):
    @property
    def num_iterations(self) -> int: ...
    def gap(self) -> float: ...
    def advance(self, count: int) -> None: ...


def run_until(
    solver: _Average,
    limits: Limits,
    progress: bool,
    after_batch: Callable[[], None],
    stop_requests: Sized,
) -> SolveResult:
    """Iterates until a limit is met. Where the gap stops it does not depend on time."""
    start, first = time.perf_counter(), solver.num_iterations
    batch, next_check, shown_at = 1, max(first, 1), 0.0
    with progress_bar(progress, "Solving", "iterations", limits.iterations) as bar:
        while True:
            done, elapsed = solver.num_iterations - first, time.perf_counter() - start
            stopped_by = None
            if stop_requests:
                stopped_by = "interrupt"
            elif limits.iterations is not None and done >= limits.iterations:
                stopped_by = "iterations"
            elif limits.seconds is not None and elapsed >= limits.seconds:
                stopped_by = "seconds"
            if limits.gap is not None and (stopped_by or first + done == next_check):
                next_check += 1 + next_check // 32
                stopped_by = "gap" if solver.gap() <= limits.gap else stopped_by
            if stopped_by:
                return SolveResult(stopped_by, solver.gap(), done, elapsed)

            count = batch
            if limits.gap is not None:
                count = min(count, next_check - first - done)
            if limits.iterations is not None:
                count = min(count, limits.iterations - done)
            began = time.perf_counter()
            solver.advance(count)
            now = time.perf_counter()
            budget = _BATCH_SECONDS
            if limits.seconds is not None:
                budget = min(budget, start + limits.seconds - now)
            batch = max(1, int(count * budget / max(now - began, 1e-6)))
            if progress and now - shown_at > 0.25:
                shown_at = now
                bar.set_postfix_str(f"gap {solver.gap():.2e}", refresh=False)
            bar.update(count)
            after_batch()
