"""From a correlation plan to a list of components: exact if it is short enough."""

import numpy as np

from efcce_spiel.devices.program import Program
from efcce_spiel.evaluation.sums import largest
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form import decomposition
from efcce_spiel.sequence_form.correlation import Layout
from efcce_spiel.sequence_form.decomposition import Draw, draw_branchings
from efcce_spiel.sequence_form.model import Model

_NEGLIGIBLE = 1e-10  # The weight that an exact list may leave out.
_MOST_ENTRIES = 2**23  # Of all components' behaviours together.
_FEWEST, _MOST = 64, 10_000  # Components.
_PENALTY = 100.0  # For a gap, in the objective's units.
_STRIDE, _CUTS_AT_A_TIME, _PATIENCE = 0.15, 30, 10
# Work, not time, ends the re-weighting, so that a device lists the same every time.
_MOST_ROUNDS, _MOST_WORK, _SECONDS_FOR_A_ROUND = 20, 2 * 10**8, 10.0
_WORK_OF_A_COLUMN = 25_000  # In the linear program, as so many sequences.

Drawn = tuple[list[Draw], np.ndarray]  # Draws, and their weights.


def _most_components(model: Model) -> int:
    return min(_MOST, max(_FEWEST, _MOST_ENTRIES // model.num_sequences))


def peel(model: Model, layout: Layout, correlation: np.ndarray) -> Drawn | None:
    """Takes off draws, each as heavy as it can be. None if they are too many."""
    left, weights, draws = correlation.copy(), [], []
    for _ in range(_most_components(model)):
        draws.append(draw_branchings(layout, left, None))
        weights.append(max(left[draws[-1].cells].min(), 0.0))
        left[draws[-1].cells] -= weights[-1]
        if left[0] <= _NEGLIGIBLE:
            return draws, np.array(weights)
    return None


def mixture_of(
    model: Model, layout: Layout, correlation: np.ndarray, drawn: Drawn
) -> Mixture:
    draws, weights = drawn
    behaviours = np.array(
        [decomposition.behaviour_given(layout, correlation, draw) for draw in draws]
    )
    return Mixture(model, weights / weights.sum(), behaviours)


def sample(model: Model, layout: Layout, correlation: np.ndarray) -> Mixture:
    """Draws without replacement, which keeps the proportions."""
    count, rng = _most_components(model), np.random.default_rng(0)
    left, found = correlation.copy(), dict[bytes, list[Draw]]()
    for _ in range(count):
        draw = draw_branchings(layout, left, rng)
        left[draw.cells] -= 1 / count
        found.setdefault(draw.cells.tobytes(), []).append(draw)
    draws = [alike[0] for alike in found.values()]
    counts = np.array([len(alike) for alike in found.values()])
    return mixture_of(model, layout, correlation, (draws, counts))


def reweight(drawn: Mixture, concept: str, objective: np.ndarray) -> Mixture:
    """Returns the weights of highest value less penalty, among those tried.

    With few cuts the program's solutions jump about. So cuts also come from a point
    part of the way there from the best weights so far, which is often better than both.
    """
    program = Program(drawn.model, concept)
    program.add_columns(list(drawn.model.plan(drawn.behaviours)))
    values = np.array([column.payoffs for column in program.columns]) @ objective
    values = (values - values @ drawn.weights) / (np.abs(objective).sum() or 1.0)
    best, best_merit, trials = drawn.weights, -np.inf, [drawn.weights]
    work = len(values) * max(drawn.model.num_sequences, _WORK_OF_A_COLUMN)
    for _ in range(1 + min(_MOST_ROUNDS, _MOST_WORK // work)):
        for trial in trials:
            gains = program.evaluate(trial)
            merit = values @ trial - _PENALTY * largest(gains, 1.0)
            if merit > best_merit:
                best, best_merit = trial, merit
            program.add_cuts(gains, above=0.0, at_most=_CUTS_AT_A_TIME)
        unit = np.abs(program.gains).max(initial=0.0)
        if unit == 0:  # The draws are an equilibrium as they are.
            break
        worth = values / unit, _PENALTY / unit
        solution = program.solve(*worth, unit, _SECONDS_FOR_A_ROUND)
        if solution is None:
            break
        program.drop_idle_cuts(solution, _PATIENCE)
        trials = [solution.weights, best + _STRIDE * (solution.weights - best)]
    return Mixture(drawn.model, best[best > 0], drawn.behaviours[best > 0])
