"""From a correlation plan to a list of components: exact if it is short enough."""

import time

import numpy as np

from efcce_spiel.devices.program import Program
from efcce_spiel.evaluation.report import largest
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.correlation import Layout, cells_of_link
from efcce_spiel.sequence_form.decomposition import UNDRAWN, draw_actions, to_behaviour
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.support.jit import kernel

_NEGLIGIBLE = 1e-10  # The weight that an exact list may leave out.
_MOST_ENTRIES = 2**23  # Of all components' behaviours together.
_FEWEST, _MOST_EXACT, _MOST_REWEIGHTED = 64, 10_000, 600  # Components.
_PENALTY = 100.0  # For a gap, in the objective's units.
_ROUNDS, _CUTS_IN_A_ROUND, _PATIENCE = 25, 150, 3
_SECONDS = 60.0  # Rounds come first, so that a device lists the same every time.


def _room(model: Model, most: int) -> int:
    return min(most, max(_FEWEST, _MOST_ENTRIES // model.num_sequences))


def peel(model: Model, layout: Layout, plan: np.ndarray) -> tuple[Mixture, bool]:
    """Takes pairs of pure strategies off a plan, each as heavy as it can be.

    Returns:
      As many as there is room for, and whether they are the whole plan.
    """
    left, weights, pairs = plan.copy(), [], []
    for _ in range(_room(model, _MOST_EXACT)):
        actions = draw_actions(layout, left, None)
        weight = _take(layout, actions, 0.0, left)
        if left[0] <= _NEGLIGIBLE or weight <= 0:
            break
        _take(layout, actions, weight, left)
        weights.append(weight)
        pairs.append(actions)
    behaviours = np.array([to_behaviour(layout, actions) for actions in pairs])
    mixture = Mixture(model, np.array(weights) / sum(weights), behaviours)
    return mixture, left[0] <= _NEGLIGIBLE


@kernel
def _take(
    layout: Layout, actions: np.ndarray, weight: float, plan: np.ndarray
) -> float:
    """Subtracts `weight` from a pure pair's cells. Returns the least that is left."""
    least = np.inf
    for one in range(layout.roots[1]):
        if actions[one] == UNDRAWN:
            continue
        for link in range(layout.first_link[one], layout.first_link[one + 1]):
            if actions[layout.linked[link]] != UNDRAWN:
                first, stride, _ = cells_of_link(layout, one, link)
                cell = first + actions[one] * stride + actions[layout.linked[link]]
                plan[cell] -= weight
                least = min(least, plan[cell])
    return least


def approximate(
    peeled: Mixture,
    layout: Layout,
    plan: np.ndarray,
    concept: str,
    objective: np.ndarray,
) -> Mixture:
    """Re-weights pairs drawn from a plan, and its heaviest, for value and gap."""
    model, rng = peeled.model, np.random.default_rng(0)
    half = _room(model, _MOST_REWEIGHTED) // 2
    heaviest = peeled.behaviours[np.argsort(-peeled.weights, kind="stable")[:half]]
    drawn = [to_behaviour(layout, draw_actions(layout, plan, rng)) for _ in range(half)]
    behaviours = np.concatenate([heaviest, drawn])
    program = Program(model, concept)
    program.add_columns(list(model.plan(behaviours)))
    weights = np.append(np.zeros(len(heaviest)), np.full(half, 1 / half))
    weights = _reweight(program, weights, objective / (np.abs(objective).sum() or 1.0))
    return Mixture(model, weights[weights > 0], behaviours[weights > 0])


def _reweight(
    program: Program, weights: np.ndarray, objective: np.ndarray
) -> np.ndarray:
    """Returns the weights of highest value less penalty, the given ones included."""
    deadline = time.monotonic() + _SECONDS
    values = np.array([column.payoffs for column in program.columns]) @ objective
    values -= values.max()
    best, best_merit, known_gap = weights, -np.inf, 0.0
    for _ in range(_ROUNDS):
        gains = program.evaluate(weights)
        gap = largest(gains, 1.0)
        if values @ weights - _PENALTY * gap > best_merit:
            best, best_merit = weights, values @ weights - _PENALTY * gap
        if gap <= 1.01 * known_gap:
            break
        program.add_cuts(gains, above=known_gap, at_most=_CUTS_IN_A_ROUND)
        unit, left = np.abs(program.gains).max(), deadline - time.monotonic()
        solution = program.solve(values / unit, _PENALTY / unit, unit, left)
        if solution is None:
            break
        program.drop_idle_cuts(solution, _PATIENCE)
        weights, known_gap = solution.weights, max(solution.gap, 1e-9 * unit)
    return best
