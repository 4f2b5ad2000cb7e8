"""The payoffs that the equilibria of a two-player game reach."""

import math
import time
from typing import NamedTuple

import numpy as np

from efcce_spiel.optimal.search import Search
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.support.progress import progress_bar


class Region(NamedTuple):
    """A convex set of payoff pairs.

    Attributes:
      corners: (corners, 2) Anticlockwise. Equilibria reach all that they enclose.
      complete: Whether it is proven that they reach nothing else.
    """

    corners: np.ndarray
    complete: bool


def payoff_region(
    learned: Mixture, concept: str, seconds: float, progress: bool
) -> Region:
    """Optimises in four directions, then outwards from each edge until none moves."""
    deadline, search = time.monotonic() + seconds, Search(learned, concept)
    tolerance = 1e-7 * np.ptp(learned.model.tree.payoffs, axis=0).max()
    corners: dict[float, np.ndarray] = {}  # By the angle of the objective.
    angles = [math.pi * quarter / 4 for quarter in (1, -3, 3, -1)]
    tried, complete = set(angles), True
    with progress_bar(progress, f"Tracing {concept.upper()}", "rounds") as bar:
        while angles and (left := deadline - time.monotonic()) > 0:
            angle = angles.pop(0)
            direction = np.array([math.cos(angle), math.sin(angle)])
            best = search.maximise(direction, time.monotonic() + left / 3, bar)
            if best.stopped_by == "interrupt":
                raise KeyboardInterrupt
            complete &= best.proven_optimal
            known = max((direction @ p for p in corners.values()), default=-math.inf)
            if best.gap <= tolerance and best.value > known + tolerance:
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
