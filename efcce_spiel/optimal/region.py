"""The payoffs that the equilibria of a two-player game reach, and their picture."""

import math
import textwrap
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from efcce_spiel.devices.device import CorrelationDevice, distribution_of
from efcce_spiel.devices.evaluator import evaluate
from efcce_spiel.devices.markov import OnGraph
from efcce_spiel.markov.game import holder_of
from efcce_spiel.methods.solve import solve
from efcce_spiel.optimal.goal import Found, is_done
from efcce_spiel.optimal.on_graph import GraphOptimiser
from efcce_spiel.optimal.optimiser import Optimiser
from efcce_spiel.optimal.oracle import Oracle, units_near
from efcce_spiel.solvers.solver import EFCCESolver
from efcce_spiel.support import clock, plots
from efcce_spiel.support.errors import check_amount
from efcce_spiel.support.files import Path
from efcce_spiel.support.progress import progress_bar
from efcce_spiel.support.text import printable

_COLOURS = {"nfcce": "tab:gray", "efcce": "tab:blue", "efce": "tab:orange"}


class Region(NamedTuple):
    """Equilibria reach all that the `corners` (corners, 2) enclose, anticlockwise.

    Attributes:
      is_finished: Whether every search came to its end.
      is_complete: Whether they reach nothing else, to the precision of a picture.
    """

    corners: np.ndarray
    is_finished: bool
    is_complete: bool


def region_of(best: Found, concept: str, seconds: float, progress: bool) -> Region:
    """Traces a concept in the game of `best`."""
    check_two_players(len(best.values))
    held, seconds = distribution_of(best.device), check_amount("seconds", seconds)
    if isinstance(held, OnGraph):
        oracle: Oracle = GraphOptimiser(held.model, concept, best.tolerance)
    else:
        oracle = Optimiser(held.on_tree().model, concept)
    known = [best.values] * (concept == best.concept and is_done(best))
    label = f"Tracing {concept.upper()}" * progress
    return payoff_region(oracle, known, seconds, label, best.values)


def payoff_region(
    oracle: Oracle,
    known: list[tuple[float, ...]],
    seconds: float,
    label: str = "",
    near: tuple[float, ...] = (),
) -> Region:
    """Optimises in four directions, then outwards from each edge until none moves.

    It takes some `known` payoffs of equilibria, and a `label` if it is to show a bar.
    Payoffs `near` the region help to set its precision.
    """
    deadline, units = clock.now() + seconds, units_near(oracle, near or oracle.units)
    largest_error, step, tolerance = oracle.precision_of_a_picture(units.min())
    # Points are in the finer unit. Powers of two divide them without rounding.
    scales = 2 ** np.floor(np.log2(units / units.min()))
    points = [tuple(np.divide(payoffs, scales)) for payoffs in known]
    angles = [math.pi * quarter / 4 for quarter in (1, -3, 3, -1)]
    tried, endings = set(angles), set[str]()
    with progress_bar(bool(label), label, "rounds") as bar:
        while angles and (left := deadline - clock.now()) > 0:
            angle = angles.pop(0)
            direction = np.array([math.cos(angle), math.sin(angle)])
            until = clock.now() + left / 3
            best = oracle.maximise(direction / scales, until, tolerance, bar).found
            if best.stopped_by == "interrupt":
                raise KeyboardInterrupt
            endings.add(best.stopped_by)
            reached = max((direction @ point for point in points), default=-math.inf)
            error = max(best.gap, best.value - best.upper_bound)
            if error <= largest_error and best.value > reached + step:
                points.append(tuple(best.values / scales))
            if not angles:
                angles = [
                    a for a in _edge_normals(_hull(points, step)) if a not in tried
                ]
                tried.update(angles)
    is_finished = not angles and endings <= {"proof", "tolerance", "loose_bound"}
    is_complete = is_finished and "loose_bound" not in endings
    return Region(_hull(points, step) * scales, is_finished, is_complete)


def _hull(points: list[tuple[float, ...]], step: float) -> np.ndarray:
    """Returns the corners, anticlockwise. Each stands out by more than `step` / 2."""
    ordered, chains = sorted(set(points)), []
    for half in (ordered, ordered[::-1]):  # These are Andrew's two monotone chains.
        chain: list[tuple[float, ...]] = []
        for point in half:
            while len(chain) > 1 and _bulge(*chain[-2:], point) <= 0:
                chain.pop()
            chain.append(point)
        chains += chain[:-1]
    corners = chains or ordered
    for corner in list(corners):
        index = corners.index(corner)
        before, after = corners[index - 1], corners[(index + 1) % len(corners)]
        if len(corners) > 2 and _distance(corner, before, after) <= step / 2:
            corners.remove(corner)
    return np.reshape(corners, (-1, 2))


def _bulge(*points: tuple[float, ...]) -> float:
    """Is positive if a path through three points turns left."""
    (x, y), (dx, dy) = np.diff(points, axis=0)
    return float(x * dy - y * dx)


def _distance(point: tuple[float, ...], *ends: tuple[float, ...]) -> float:
    """Returns how far a point is from the segment between two others."""
    edge, offset = np.subtract(ends[1], ends[0]), np.subtract(point, ends[0])
    nearest = np.clip(offset @ edge / (edge @ edge), 0, 1) * edge
    return float(np.linalg.norm(offset - nearest))


def _edge_normals(corners: np.ndarray) -> list[float]:
    edges = np.roll(corners, -1, axis=0) - corners
    return [math.atan2(-dx, dy) for dx, dy in edges if dx or dy]


def check_two_players(num_players: int) -> None:
    if num_players != 2:
        raise ValueError(
            "A region of payoffs needs two players, and this game has "
            f"{num_players}. Leave the plot or the region out."
        )


def plot_payoffs(best: Found, path: Path, seconds: float, progress: bool) -> None:
    check_two_players(len(best.values))
    held, seconds = distribution_of(best.device), check_amount("seconds", seconds)
    plots.check_plot(path)
    is_on_graph = isinstance(held, OnGraph)
    colours = {k: v for k, v in _COLOURS.items() if k != "nfcce" or not is_on_graph}
    plain, names = _plain_payoffs(best.device, 0.1 * seconds)
    with plots.figure(path, 7, 5.5) as figure:
        axes = figure.subplots()
        for concept, colour in colours.items():
            share = 0.9 * seconds / len(colours)
            corners, _, is_complete = region_of(best, concept, share, progress)
            label = concept.upper() + ("" if is_complete else " (at least)")
            outline = np.concatenate([corners, corners[:1]]).T
            axes.fill(*outline, color=colour, alpha=0.2)
            axes.plot(*outline, ".-", color=colour, label=label)
        if plain:
            label = "EFCCE without threats" if is_on_graph else "Learned EFCCE"
            axes.plot(*plain, "kx", markersize=10, label=label)
        found = f"Best {best.concept.upper()}" + " found" * (not best.proven_optimal)
        axes.plot(*best.values, "r*", markersize=12, label=found)
        across, up = (f"Payoff of {printable(name)}" for name in names)
        axes.set(xlabel=across, ylabel=up)
        title = printable(held.name[:200]).replace(",", ", ")
        # matplotlib's own wrapping would read text between dollars as mathematics.
        axes.set_title(textwrap.fill(title, 90), fontsize=9)
        axes.legend()


def _plain_payoffs(
    device: CorrelationDevice, seconds: float
) -> tuple[tuple[float, ...], Sequence[str]]:
    """Returns the payoffs that a plain solve finds in time, and the players' names."""
    if isinstance(held := distribution_of(device), OnGraph):
        with warnings.catch_warnings(action="ignore"):
            report = solve(holder_of(held.model), seconds=seconds).report
        return report.values if report else (), held.model.player_names
    solver = EFCCESolver(device.form)
    solver.solve(iterations=1000, seconds=seconds)
    report = evaluate(device.form, solver.correlation_device())
    return report.values, held.on_tree().model.tree.player_names
