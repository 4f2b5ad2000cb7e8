"""Choosing a few of a device's components, and the weights that suit them best."""

from collections.abc import Iterator

import numpy as np

from efcce_spiel.devices.program import Program
from efcce_spiel.evaluation.sums import largest
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.support import clock

_CLOSE_ENOUGH = 1.01  # Stop within this factor of the least gap that is possible.
_MAX_ROUNDS = 200
_PATIENCE = 4


def compress(
    mixture: Mixture, concept: str, max_components: int, seconds: float
) -> Mixture:
    """Returns at most `max_components` components, re-weighted for a small gap."""
    deadline = clock.now() + seconds
    for weights in reweightings(mixture, concept, max_components, deadline):  # noqa: B007
        if clock.now() >= deadline:
            break
    return subset(mixture, weights)


def subset(mixture: Mixture, weights: np.ndarray) -> Mixture:
    """Returns a copy of the components that have one of these weights above 0."""
    used = np.flatnonzero(weights)
    behaviours = np.array([mixture.behaviours[k] for k in used])
    return Mixture(mixture.model, weights[used], behaviours)


def bytes_to_compress(model: Model, num_pairs: int) -> tuple[int, int]:
    """Returns the memory that `compress` needs in any case, and for each component.

    The first is for the pairs' ids, sums and gains. The second is for a `Column`, and
    for the cuts that come with it.
    """
    return 8 * 8 * num_pairs, 8 * 4 * model.num_sequences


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


def reweightings(
    mixture: Mixture, concept: str, max_components: int, deadline: float = np.inf
) -> Iterator[np.ndarray]:
    """Yields the best weights so far, after each short step of the work.

    They are for all of the mixture's components, and at most `max_components` of them
    are above 0. No linear program runs past the `deadline`.
    """
    chosen, weights = spread(mixture.weights, max_components)
    best, best_gap, lower_bound = np.zeros(len(mixture.weights)), np.inf, 0.0
    best[chosen], program = weights, Program(mixture.model, concept)
    for index in chosen:
        yield best
        program.add_columns([mixture.model.plan(mixture.behaviours[index])])
    no_values = np.zeros(len(weights))
    for _ in range(_MAX_ROUNDS):
        gains = program.evaluate(weights)
        if largest(gains, 1.0) < best_gap:
            best[chosen], best_gap = weights, largest(gains, 1.0)
        yield best
        if best_gap <= _CLOSE_ENOUGH * lower_bound:
            return
        program.add_cuts(gains, above=lower_bound, at_most=len(weights) + 32)
        yield best
        unit = max(best_gap, 1e-7 * np.abs(program.gains).max())
        solution = program.solve(no_values, 1 / unit, unit, deadline - clock.now())
        if solution is None or np.array_equal(solution.weights, weights):
            return
        program.drop_idle_cuts(solution, _PATIENCE)
        weights, lower_bound = solution.weights, max(lower_bound, solution.gap)
        yield best
