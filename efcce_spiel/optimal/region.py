"""The payoffs that the equilibria of a two-player game reach."""

import math
import time
from typing import NamedTuple

import numpy as np

from efcce_spiel.optimal.optimiser import Optimiser
from efcce_spiel.optimal.optimum import is_done
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.support.progress import progress_bar

_RESOLUTION = 1e-3  # Of a small difference between payoffs.


class Region(NamedTuple):
    """A convex set of payoff pairs.

    Attributes:
      corners: (corners, 2) Anticlockwise. Equilibria reach all that they enclose.
      complete: Whether they reach nothing else, to the precision of a picture.
    """

    corners: np.ndarray
    complete: bool


def payoff_region(model: Model, concept: str, seconds: float, progress: bool) -> Region:
    """Optimises in four directions, then outwards from each edge until none moves."""
    deadline, optimiser = time.monotonic() + seconds, Optimiser(model, concept)
    spans = np.ptp(model.tree.payoffs, axis=0)
    tolerance = _RESOLUTION * min(optimiser.scale.units.min(), spans.max())
    step = 2 * tolerance if optimiser.learns_first else 1e-4 * tolerance
    corners: dict[float, np.ndarray] = {}  # By the angle of the objective.
    angles = [math.pi * quarter / 4 for quarter in (1, -3, 3, -1)]
    tried, complete = set(angles), True
    with progress_bar(progress, f"Tracing {concept.upper()}", "rounds") as bar:
        while angles and (left := deadline - time.monotonic()) > 0:
            angle = angles.pop(0)
            direction = np.array([math.cos(angle), math.sin(angle)])
            until = time.monotonic() + left / 3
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
    return Region(_in_order(corners), complete and not angles)


def _in_order(corners: dict[float, np.ndarray]) -> np.ndarray:
    return np.reshape([corners[angle] for angle in sorted(corners)], (-1, 2))


def _edge_normals(corners: dict[float, np.ndarray]) -> list[float]:
    points = _in_order(corners)
    edges = np.roll(points, -1, axis=0) - points
    return [math.atan2(-dx, dy) for dx, dy in edges if dx or dy]
