"""The payoffs that the equilibria of a two-player game reach, and their picture."""

import math
import textwrap

import numpy as np

from efcce_spiel.devices.evaluator import evaluate
from efcce_spiel.optimal.goal import Found, is_done
from efcce_spiel.optimal.optimiser import Optimiser
from efcce_spiel.sequence_form.form import SequenceForm, model_of
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.solvers.solver import EFCCESolver
from efcce_spiel.support import clock, plots
from efcce_spiel.support.errors import check_amount
from efcce_spiel.support.files import Path
from efcce_spiel.support.progress import progress_bar
from efcce_spiel.support.text import printable

_RESOLUTION = 1e-3  # Of a small difference between payoffs.
_COLOURS = {"nfcce": "tab:gray", "efcce": "tab:blue", "efce": "tab:orange"}


def payoff_region(
    model: Model, concept: str, seconds: float, progress: bool
) -> tuple[np.ndarray, bool]:
    """Optimises in four directions, then outwards from each edge until none moves.

    Returns (corners, 2), anticlockwise, and whether they are complete. Equilibria reach
    all that they enclose; if so, nothing else, to the precision of a picture.
    """
    deadline, optimiser = clock.now() + seconds, Optimiser(model, concept)
    spans = np.ptp(model.tree.payoffs, axis=0)
    tolerance = _RESOLUTION * min(optimiser.scale.units.min(), spans.max())
    step = 2 * tolerance if optimiser.learns_first else 1e-4 * tolerance
    corners: dict[float, np.ndarray] = {}  # By the angle of the objective.
    angles = [math.pi * quarter / 4 for quarter in (1, -3, 3, -1)]
    tried, complete = set(angles), True
    with progress_bar(progress, f"Tracing {concept.upper()}", "rounds") as bar:
        while angles and (left := deadline - clock.now()) > 0:
            angle = angles.pop(0)
            direction = np.array([math.cos(angle), math.sin(angle)])
            until = clock.now() + left / 3
            best = optimiser.maximise(direction, until, step / 2, bar)
            if best.stopped_by == "interrupt":
                raise KeyboardInterrupt
            complete &= is_done(best)
            known = max((direction @ p for p in corners.values()), default=-math.inf)
            error = max(best.gap, best.value - best.upper_bound)
            if error <= tolerance and best.value > known + step:
                corners[angle] = np.array(best.values)
            if not angles:
                angles = [a for a in _edge_normals(corners) if a not in tried]
                tried.update(angles)
    return _in_order(corners), complete and not angles


def _in_order(corners: dict[float, np.ndarray]) -> np.ndarray:
    return np.reshape([corners[angle] for angle in sorted(corners)], (-1, 2))


def _edge_normals(corners: dict[float, np.ndarray]) -> list[float]:
    points = _in_order(corners)
    edges = np.roll(points, -1, axis=0) - points
    return [math.atan2(-dx, dy) for dx, dy in edges if dx or dy]


def check_two_players(form: SequenceForm) -> None:
    if len(form.num_infosets) != 2:
        raise ValueError(
            "A plot of payoffs needs two players, and this game has "
            f"{len(form.num_infosets)}. Leave the plot out."
        )


def plot_payoffs(best: Found, path: Path, seconds: float, progress: bool) -> None:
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
        names = model.tree.player_names
        across, up = (f"Payoff of {printable(name)}" for name in names)
        axes.set(xlabel=across, ylabel=up)
        title = printable(model.tree.name[:200]).replace(",", ", ")
        # matplotlib's own wrapping would read text between dollars as mathematics.
        axes.set_title(textwrap.fill(title, 90), fontsize=9)
        axes.legend()
