"""What a comparison found, as a table, CSV and plots."""

import dataclasses
from typing import Any, NamedTuple

from efcce_spiel.support import files, plots, text
from efcce_spiel.support.files import Path


class Point(NamedTuple):
    """The EFCCE gap after some iterations, which took `seconds` in all."""

    iterations: int
    seconds: float
    gap: float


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
    """

    name: str
    label: str
    status: str = "ok"
    setup_seconds: float = 0.0
    evaluation_seconds: float = 0.0
    curve: list[Point] = dataclasses.field(default_factory=list, repr=False)


@dataclasses.dataclass(frozen=True)
class Comparison:
    """Solvers' runs on one game.

    Attributes:
      game: Its name.
      walk_seconds: Spent on its sequence form, which our solvers and all scoring use.
      results: One for each solver.
      noise: For each player, the size up to which `table` shows a gain as 0.

    Example:
      >>> import efcce_spiel as es
      >>> race = es.compare("kuhn_poker", ["efcce"], iterations=10)
      >>> race.results[0].status, race.results[0].curve[-1].iterations
      ('ok', 10)
      >>> race.save_csv("gaps.csv")
    """

    game: str
    walk_seconds: float
    results: tuple[Result, ...]
    noise: tuple[float, ...] = dataclasses.field(default=(), repr=False)

    def table(self) -> str:
        """Returns one line for each solver."""
        times: Any = "Seconds", "Set-up", "Scoring"
        rows = [["Solver", "EFCCE gap", "Iterations", *times, "Status"]]
        for result in self.results:
            reached = ["-", "0", "-"]
            if result.curve:
                iterations, seconds, gap = result.curve[-1]
                gap = text.without_noise(gap, self.noise)
                reached = [f"{gap:.2e}", f"{iterations:,}", f"{seconds:.3f}"]
            times = f"{result.setup_seconds:.2f}", f"{result.evaluation_seconds:.2f}"
            rows.append([result.label, *reached, *times, result.status])
        return text.table(rows)

    def save_csv(self, path: Path) -> None:
        """Writes one row for each point, or one with no point for a run without any."""
        header = "game solver label iterations seconds efcce_gap"
        header += " setup_seconds evaluation_seconds status"
        no_point: list[Any] = [("", "", "")]
        rows = []
        for r in self.results:
            head = self.game, r.name, r.label
            tail = r.setup_seconds, r.evaluation_seconds, r.status
            rows += [(*head, *point, *tail) for point in r.curve or no_point]
        files.write_csv(path, header.split(), rows)

    def save_plot(self, path: Path) -> None:
        """Plots the gap against iterations and seconds, as .png, .svg or .pdf."""
        drawn = [result for result in self.results if result.curve]
        gaps = [point.gap for result in drawn for point in result.curve]
        floor = min((gap for gap in gaps if gap > 0), default=1e-15) / 10
        with plots.figure(path, 10, 4.8) as figure:
            figure.suptitle(text.printable(self.game[:110]))
            panels = figure.subplots(1, 2, sharey=True)
            for column, axes in enumerate(panels):
                label = ("Iterations", "Seconds")[column]
                axes.set(xscale="log", yscale="log", xlabel=label)
                for result in drawn:
                    xs = [point[column] for point in result.curve]
                    ys = [max(point.gap, floor) for point in result.curve]
                    style = "--" if result.label.startswith("OpenSpiel") else "-"
                    marks = {"marker": ".", "markevery": [-1]}
                    axes.plot(xs, ys, style, label=result.label, **marks)
                plots.plain_log_axis(axes.xaxis)
                plots.plain_log_axis(axes.yaxis)
                axes.grid(alpha=0.3)
            note = f" (0 is drawn at {floor:.0e})" if 0 in gaps else ""
            panels[0].set_ylabel("EFCCE gap" + note)
            lines = panels[0].get_legend_handles_labels()
            figure.legend(*lines, loc="outside lower center", ncols=3, frameon=False)
