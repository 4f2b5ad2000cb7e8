"""A picture of the payoffs that each concept reaches."""

import numpy as np

from efcce_spiel.evaluation.evaluator import evaluate
from efcce_spiel.optimal.optimum import Optimum
from efcce_spiel.optimal.region import payoff_region
from efcce_spiel.sequence_form.form import SequenceForm, model_of
from efcce_spiel.solvers.solver import EFCCESolver
from efcce_spiel.support import plots
from efcce_spiel.support.errors import check_amount
from efcce_spiel.support.files import Path
from efcce_spiel.support.text import printable

_COLOURS = {"nfcce": "tab:gray", "efcce": "tab:blue", "efce": "tab:orange"}


def check_two_players(form: SequenceForm) -> None:
    if len(form.num_infosets) != 2:
        raise ValueError(
            "A plot of payoffs needs two players, and this game has "
            f"{len(form.num_infosets)}. Leave the plot out."
        )


def plot_payoffs(best: Optimum, path: Path, seconds: float, progress: bool) -> None:
    form, seconds = best.device.form, check_amount("seconds", seconds)
    check_two_players(form)
    plots.check_plot(path)
    solver, model = EFCCESolver(form), model_of(form)
    solver.solve(iterations=1000, seconds=0.1 * seconds)
    with plots.figure(path, 7, 5.5) as figure:
        axes = figure.subplots()
        for concept, colour in _COLOURS.items():
            corners, complete = payoff_region(model, concept, 0.3 * seconds, progress)
            label = concept.upper() + ("" if complete else " (at least)")
            outline = np.concatenate([corners, corners[:1]]).T
            axes.fill(*outline, color=colour, alpha=0.2)
            axes.plot(*outline, ".-", color=colour, label=label)
        payoffs = evaluate(form, solver.correlation_device()).values
        axes.plot(*payoffs, "kx", markersize=10, label="Learned EFCCE")
        found = f"Best {best.concept.upper()}" + " found" * (not best.proven_optimal)
        axes.plot(*best.values, "r*", markersize=12, label=found)
        across, up = (
            f"Payoff of {printable(name)}" for name in model.tree.player_names
        )
        axes.set(xlabel=across, ylabel=up)
        title = printable(model.tree.name[:200]).replace(",", ", ")
        axes.set_title(title, fontsize=9, wrap=True)
        axes.legend()
