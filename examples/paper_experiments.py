"""Repeats the experiments of Farina, Celli and Sandholm, and draws their figure."""

import csv
import pathlib

from absl import app, flags
from matplotlib.figure import Figure

import efcce_spiel as es

FLAGS = flags.FLAGS
flags.DEFINE_string("output_dir", ".", "For paper_experiments.png and .csv")
flags.DEFINE_enum("battleship", "2x2", ["2x2", "3x2"], "The Battleship grid")
flags.DEFINE_float("fraction", 1, "Of the paper's iterations", lower_bound=0.001)


def experiments() -> dict[str, tuple[str, int]]:
    """Returns each panel's game, and the paper's number of iterations."""
    battleship = "paper_battleship" + ("_3x2" if FLAGS.battleship == "3x2" else "")
    return {
        "Kuhn": ("paper_kuhn", 5000),
        "Goofspiel": ("paper_goofspiel", 1000),
        "Leduc": ("paper_leduc", 1000),
        f"Battleship {FLAGS.battleship}": (battleship, 10_000),
    }


def main(_: list[str]) -> None:
    folder = pathlib.Path(FLAGS.output_dir)
    folder.mkdir(parents=True, exist_ok=True)
    figure = Figure((10, 7), layout="constrained")
    panels, rows = figure.subplots(2, 2).ravel(), []
    for axes, (title, (game, count)) in zip(panels, experiments().items(), strict=True):
        solvers = ["efcce_paper", "efce_paper", "efcce"]
        comparison = es.compare(game, solvers, iterations=round(count * FLAGS.fraction))
        print(f"{title}\n{comparison.table()}\n")
        for result in comparison.results:
            iterations, _seconds, gaps = zip(*result.curve, strict=True)
            style = "--" if result.name == "efce_paper" else "-"
            axes.semilogy(iterations, gaps, style, label=result.label)
            rows += [(title, result.name, *point) for point in result.curve]
        axes.set(title=title, xlabel="Iterations", ylabel="EFCCE gap")
        axes.grid(alpha=0.3)
    panels[0].legend()
    figure.savefig(folder / "paper_experiments.png", dpi=110)
    with open(folder / "paper_experiments.csv", "w", newline="") as file:
        header = "game", "solver", "iterations", "seconds", "efcce_gap"
        csv.writer(file).writerows([header, *rows])


if __name__ == "__main__":
    app.run(main)
