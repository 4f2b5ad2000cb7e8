"""What a comparison found, as rows, a table, CSV and plots."""

import dataclasses
import statistics
from typing import Any

from efcce_spiel.comparison.runs import Point as Point  # Older pickles look here.
from efcce_spiel.comparison.runs import Result as Result
from efcce_spiel.comparison.runs import (
    Row,
    by_solver,
    common_curves,
    counted_runs,
    has_broken_off,
)
from efcce_spiel.evaluation.report import FIGURES
from efcce_spiel.support import files, plots, text
from efcce_spiel.support.errors import check_choice
from efcce_spiel.support.files import Path

AXES = "iterations", "seconds"
_CSV_HEADER = (
    "game solver label iterations seconds efcce_gap setup_seconds evaluation_seconds "
    "status seed efce_gap nfcce_gap efcce_dist fault"
)
_STAR = "* OpenSpiel's code for it departs from the definition."
_LEGEND_COLUMNS, _LEGEND_ROW_INCHES = 2, 0.22


@dataclasses.dataclass(frozen=True)
class Comparison:
    """Solvers' runs on one game.

    A `figure` is "efcce_gap", "efce_gap", "nfcce_gap" or "efcce_dist".

    Attributes:
      game: Its name.
      walk_seconds: Spent on its sequence form, which our solvers and all scoring use.
      results: One for each solver, and for each seed of a solver that draws.
      noise: For each player, the size up to which `table` shows a gain as 0.
      last_iterate: Whether the figures are those of the current policies.

    Example:
      >>> import efcce_spiel as es
      >>> race = es.compare("kuhn_poker", ["efcce"], iterations=10)
      >>> race.results[0].status, race.rows()[-1].iterations
      ('ok', 10)
      >>> race.save_csv("gaps.csv")
    """

    game: str
    walk_seconds: float
    results: tuple[Result, ...]
    noise: tuple[float, ...] = dataclasses.field(default=(), repr=False)
    last_iterate: bool = False

    def rows(self) -> list[Row]:
        """Returns a named tuple for each point of each run, as a DataFrame takes them.

        Each has `solver`, `seed`, `iterations`, `seconds` and the four figures.
        """
        return [row for result in self.results for row in result.rows()]

    def table(self, figure: str = "efcce_gap") -> str:
        """Returns a line for each solver, with the mean and standard deviation."""
        check_choice("figure", figure, FIGURES)
        times = "Seconds", "Set-up", "Scoring"
        rows = [["Solver", self._title(figure), "Iterations", *times, "Status"]]
        rows += [self._line(runs, figure) for runs in by_solver(self.results)]
        faults = {r.label: f"* {r.label} {r.fault}." for r in self.results if r.fault}
        return "\n".join([text.table(rows), *faults.values()])

    def save_csv(self, path: Path) -> None:
        """Writes one row for each point, or one with no point for a run without any."""
        rows = []
        for r in self.results:
            head, points = (self.game, r.name, r.label), list[Any](r.rows())
            middle = r.setup_seconds, r.evaluation_seconds, r.status, r.seed
            for row in points or [[""] * len(Row._fields)]:
                rows.append((*head, *row[2:5], *middle, *row[5:], r.fault))
        files.write_csv(path, _CSV_HEADER.split(), rows)

    def save_plot(
        self, path: Path, figure: str = "efcce_gap", against: str | None = None
    ) -> None:
        """Saves `plot` as .png, .svg or .pdf, by default against both of its axes."""
        check_choice("figure", figure, FIGURES)
        check_choice("axis", against or AXES[0], AXES)
        shown, count = [against] if against else AXES, len(by_solver(self.results))
        height = 4.2 + _LEGEND_ROW_INCHES * count / _LEGEND_COLUMNS
        with plots.figure(path, 10, height) as page:
            page.suptitle(text.printable(self.game[:110]))
            panels = page.subplots(1, len(shown), sharey=True, squeeze=False)[0]
            for axes, axis in zip(panels, shown, strict=True):
                lines = self.plot(axes, figure, axis)
                axes.label_outer()
            labels = [line.get_label() for line in lines]
            place = {"loc": "outside lower center", "ncols": _LEGEND_COLUMNS}
            title = _STAR * any(result.fault for result in self.results)
            page.legend(lines, labels, frameon=False, title=title or None, **place)

    def plot(
        self, axes: Any, figure: str = "efcce_gap", against: str = "iterations"
    ) -> list[Any]:
        """Draws a figure against "iterations" or "seconds" on matplotlib's `axes`.

        A line is a solver's mean over the seeds, and its band goes from the lowest seed
        to the highest. Returns the lines, for a legend.
        """
        check_choice("figure", figure, FIGURES)
        check_choice("axis", against, AXES)
        values = [getattr(row, figure) for row in self.rows()]
        floor = min((value for value in values if value > 0), default=1e-15) / 10
        lines, solvers = [], by_solver(self.results)
        for runs, colour in zip(solvers, plots.colours(len(solvers)), strict=True):
            if counted := counted_runs(runs):
                xs, ys = common_curves(counted, figure, against)
                ys, label = ys.clip(floor), _marked(runs[0])
                label += _seeds(len(counted), runs) * (len(counted) < len(runs))
                if has_broken_off(counted[0]):
                    label += f" ({counted[0].status.partition(':')[0]})"
                style = "--" if label.startswith("OpenSpiel") else "-"
                look = {"color": colour, "marker": ".", "markevery": [-1]}
                lines += axes.plot(xs, ys.mean(axis=0), style, label=label, **look)
                axes.fill_between(
                    xs, ys.min(0), ys.max(0), color=colour, alpha=0.2, lw=0
                )
        note = f" (0 is drawn at {floor:.0e})" if 0 in values else ""
        axes.set(xscale="log", yscale="log", xlabel=against.capitalize())
        axes.set_ylabel(self._title(figure) + note)
        plots.plain_log_axis(axes.xaxis)
        plots.plain_log_axis(axes.yaxis)
        axes.grid(alpha=0.3)
        return lines

    def _title(self, figure: str) -> str:
        return FIGURES[figure] + " of the last iterate" * self.last_iterate

    def _line(self, runs: list[Result], figure: str) -> list[str]:
        reached, mean = ["-", "0", "-"], statistics.fmean
        if ends := [run.rows()[-1] for run in counted_runs(runs)]:
            values = [text.without_noise(getattr(e, figure), self.noise) for e in ends]
            reached[0] = f"{mean(values):.2e}"
            if len(ends) > 1:
                reached[0] += f" +- {statistics.stdev(values):.1e}"
            reached[0] += _seeds(len(ends), runs) * (len(runs) > 1)
            reached[1] = f"{mean(end.iterations for end in ends):,.0f}"
            reached[2] = f"{mean(end.seconds for end in ends):.3f}"
        setup = mean(run.setup_seconds for run in runs)
        scoring = mean(run.evaluation_seconds for run in runs)
        worst = next((run for run in runs if run.status != "ok"), runs[0])
        seed = f" (seed {worst.seed})" * (worst.status != "ok" and len(runs) > 1)
        times = f"{setup:.2f}", f"{scoring:.2f}"
        return [_marked(runs[0]), *reached, *times, worst.status + seed]


def _seeds(count: int, runs: list[Result]) -> str:
    """Says how many seeds are in a mean, since failed ones are left out."""
    return f" ({f'{count} of ' * (count < len(runs))}{len(runs)} seeds)"


def _marked(result: Result) -> str:
    return text.printable(result.label) + " *" * bool(result.fault)
