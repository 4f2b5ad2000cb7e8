"""Races our solvers against OpenSpiel's and one of your own, on one game or several."""

import os
from typing import Any

import pyspiel
from absl import app, flags
from open_spiel.python.algorithms import discounted_cfr

import efcce_spiel as es

FIGURES = "efcce_gap", "efce_gap", "nfcce_gap", "efcce_dist"
FLAGS = flags.FLAGS
flags.DEFINE_multi_string(
    "game", "kuhn_poker(players=3)", "Game strings or Gambit files"
)
flags.DEFINE_list("solvers", "efcce,cfr_simultaneous,cfr_plus,efr_bps", "Their names")
flags.DEFINE_integer("iterations", 100, "Iterations for each solver", lower_bound=1)
flags.DEFINE_float("seconds", None, "A time limit for each solver", lower_bound=0)
flags.DEFINE_integer("seeds", 1, "Runs of each solver that draws", lower_bound=1)
flags.DEFINE_enum("figure", "efcce_gap", FIGURES, "What to show")
flags.DEFINE_enum("against", None, ["iterations", "seconds"], "By default, both")
flags.DEFINE_bool("last_iterate", False, "Score current policies, and not averages")
flags.DEFINE_string("csv", None, "Where to save the curves; numbered for several games")
flags.DEFINE_string("plot", None, "Where to save the plots")


def make_solver(game: pyspiel.Game) -> Any:
    """Any solver will do that shows the policy it is about to play."""
    return discounted_cfr.LCFRSolver(game)


def save_plots(races: list[Any]) -> None:
    """Draws a row of plots for each game."""
    from matplotlib.figure import Figure

    shown = [FLAGS.against] if FLAGS.against else ["iterations", "seconds"]
    page = Figure((11, 2 + 3.5 * len(races)), layout="constrained")
    grid = page.subplots(len(races), len(shown), sharey="row", squeeze=False)
    for race, row in zip(races, grid, strict=True):
        for against, axes in zip(shown, row, strict=True):
            race.plot(axes, FLAGS.figure, against)
        row[0].set_title(race.game, loc="left", fontsize=8, parse_math=False)
    legend = grid[0, 0].get_legend_handles_labels()
    box = page.legend(*legend, loc="outside lower center", ncols=3, fontsize=9)
    if any(result.fault for result in races[0].results):
        box.set_title("* OpenSpiel's code for it departs from the definition.")
    box.set_frame_on(False)
    page.savefig(FLAGS.plot, dpi=110)


def main(_: list[str]) -> None:
    names = "iterations", "seconds", "seeds", "last_iterate"
    rules = {name: FLAGS[name].value for name in names}
    solvers, races = [*FLAGS.solvers, ("Linear CFR", make_solver)], []
    for index, game in enumerate(FLAGS.game):
        try:
            races.append(race := es.compare(game, solvers, progress=True, **rules))
        except ValueError as error:
            raise app.UsageError(str(error), exitcode=2) from error
        print(f"{race.game}\n{race.table(FLAGS.figure)}\n")
        if FLAGS.csv:
            stem, suffix = os.path.splitext(FLAGS.csv)
            race.save_csv(stem + f"_{index}" * (len(FLAGS.game) > 1) + suffix)
    if FLAGS.plot:
        save_plots(races)


if __name__ == "__main__":
    app.run(main)
