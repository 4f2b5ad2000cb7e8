"""One run of one solver, and the runs of several seeds together."""

import dataclasses
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from efcce_spiel.comparison.scorers import Figures


class Point(NamedTuple):
    """The EFCCE gap after some iterations, which took `seconds` in all."""

    iterations: int
    seconds: float
    gap: float


class Row(NamedTuple):
    """One point of one run. The `seed` of a solver that draws nothing is None."""

    solver: str
    seed: int | None
    iterations: int
    seconds: float
    efcce_gap: float
    efce_gap: float
    nfcce_gap: float
    efcce_dist: float


@dataclasses.dataclass
class Result:
    """One solver's run.

    Attributes:
      name: As given to `compare`.
      label: What it is, in words.
      status: "ok", or else "over budget", "failed" or "interrupted", and why.
      setup_seconds: Spent making the solver.
      evaluation_seconds: Spent scoring it.
      curve: Its progress. Neither of those times is counted in it.
      seed: None if the solver draws nothing.
      fault: What OpenSpiel's code for it is known to get wrong in this game, or "".
      traceback: Of the error that made it fail, or "".
    """

    name: str
    label: str
    status: str = "ok"
    setup_seconds: float = 0.0
    evaluation_seconds: float = 0.0
    curve: list[Point] = dataclasses.field(default_factory=list, repr=False)
    seed: int | None = None
    fault: str = ""
    traceback: str = dataclasses.field(default="", repr=False)
    # For each point. A result from an older pickle has none.
    _figures: tuple[Figures, ...] = dataclasses.field(default=(), repr=False)

    def add(self, iterations: int, seconds: float, figures: Figures) -> None:
        self._figures += (figures,)
        self.curve.append(Point(iterations, seconds, figures.efcce_gap))

    def rows(self) -> list[Row]:
        unknown = [[math.nan] * 4] * len(self.curve)
        pairs = zip(self.curve, [*self._figures, *unknown], strict=False)
        return [Row(self.name, self.seed, *point, *rest[1:]) for point, rest in pairs]


def by_solver(results: Sequence[Result]) -> list[list[Result]]:
    names = dict.fromkeys(result.name for result in results)
    return [[result for result in results if result.name == name] for name in names]


def has_broken_off(run: Result) -> bool:
    return not run.status.startswith(("ok", "over budget"))


def counted_runs(runs: Sequence[Result]) -> list[Result]:
    """Returns the seeds to average. One that broke off is left out, if any did not."""
    scored = [run for run in runs if run.curve]
    return [run for run in scored if not has_broken_off(run)] or scored


def common_curves(
    runs: Sequence[Result], figure: str, against: str
) -> tuple[np.ndarray, np.ndarray]:
    """Returns (points,) iterations or seconds, and each run's (runs, points) figure.

    The iterations are those that all runs did. Times need not overlap at all, as when
    the first seed pays for compiling. So a point against seconds is the same share of
    each run's own iterations, at the mean time.
    """
    fields = operator.attrgetter("iterations", "seconds", figure)
    curves = [np.array(list(map(fields, run.rows()))).T for run in runs]
    ends = [iterations[-1] for iterations, _, _ in curves]
    if against == "iterations":
        points = np.unique(curves[0][0].clip(max=min(ends)))
        return points, np.array([np.interp(points, xs, ys) for xs, _, ys in curves])
    shares = curves[int(np.argmax(ends))][0] / max(ends)
    times = [np.interp(shares * xs[-1], xs, seconds) for xs, seconds, _ in curves]
    figures = [np.interp(shares * xs[-1], xs, ys) for xs, _, ys in curves]
    return np.mean(times, axis=0), np.array(figures)
