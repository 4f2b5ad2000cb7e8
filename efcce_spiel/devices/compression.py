"""Choosing a few of a device's components, and the weights that suit them best."""

import time

import numpy as np

from efcce_spiel.devices.program import Program
from efcce_spiel.evaluation.report import largest
from efcce_spiel.policies.reading import Mixture

_CLOSE_ENOUGH = 1.01  # Stop within this factor of the least gap that is possible.
_MAX_ROUNDS = 200
_PATIENCE = 4


def compress(
    mixture: Mixture, concept: str, max_components: int, seconds: float
) -> Mixture:
    """Returns at most `max_components` components, re-weighted for a small gap."""
    deadline = time.monotonic() + seconds
    chosen, weights = spread(mixture.weights, max_components)
    program = Program(mixture.model, concept)
    program.add_columns([mixture.model.plan(mixture.behaviours[k]) for k in chosen])
    weights = _reweight(program, weights, deadline)
    used = weights > 0
    return Mixture(mixture.model, weights[used], mixture.behaviours[chosen[used]])


def spread(weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Picks `count` components, evenly by weight, and the weight each stands for."""
    candidates = np.flatnonzero(weights)
    if len(candidates) <= count:
        return candidates, weights[candidates]
    cumulative = np.cumsum(weights[candidates])
    marks = (np.arange(count) + 0.5) / count * cumulative[-1]
    hits = np.bincount(np.searchsorted(cumulative, marks), minlength=len(candidates))
    # A heavy component takes several marks; the next heaviest fill the free places.
    picked = np.sort(np.lexsort((-weights[candidates], hits == 0))[:count])
    return candidates[picked], hits[picked] / count


def _reweight(program: Program, weights: np.ndarray, deadline: float) -> np.ndarray:
    """Returns the weights of least gap among those tried, the given ones included."""
    best_weights, best_gap, lower_bound = weights, np.inf, 0.0
    no_values = np.zeros(len(weights))
    for _ in range(_MAX_ROUNDS):
        gains = program.evaluate(weights)
        if largest(gains, 1.0) < best_gap:
            best_weights, best_gap = weights, largest(gains, 1.0)
        if best_gap <= _CLOSE_ENOUGH * lower_bound or time.monotonic() >= deadline:
            break
        program.add_cuts(gains, above=lower_bound, at_most=len(weights) + 32)
        unit = max(best_gap, 1e-7 * np.abs(program.gains).max())
        solution = program.solve(no_values, 1 / unit, unit, deadline - time.monotonic())
        if solution is None or np.array_equal(solution.weights, weights):
            break
        program.drop_idle_cuts(solution, _PATIENCE)
        weights, lower_bound = solution.weights, max(lower_bound, solution.gap)
    return best_weights
