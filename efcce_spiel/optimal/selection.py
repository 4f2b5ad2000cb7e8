"""`optimal_efcce`: the best equilibrium for a weighted sum of payoffs."""

import dataclasses
import math
import time
import warnings
from collections.abc import Sequence

import numpy as np

from efcce_spiel.optimal.optimum import Optimum
from efcce_spiel.optimal.search import Search
from efcce_spiel.policies.reading import Mixture, is_number
from efcce_spiel.sequence_form.form import GameLike, SequenceForm, model_of
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.solvers.solver import EFCCESolver, EFCESolver, Solver
from efcce_spiel.support.errors import check_amount, check_choice
from efcce_spiel.support.progress import progress_bar

_LEARNING_ITERATIONS = 1000
_FIRST_COLUMNS = 32
_LEARNING_SHARE = 0.1  # Of the time limit.


def optimal_efcce(
    game: GameLike,
    weights: Sequence[float] | None = None,
    *,
    concept: str = "efcce",
    seconds: float | None = 60.0,
    progress: bool = False,
) -> Optimum:
    """Maximises a weighted sum of the players' payoffs over all equilibria.

    The problem is NP-hard. At the time limit, or on Ctrl-C, this warns and returns
    the best device so far, with its exact gap and a valid upper bound.

    Args:
      game: A game, or its `SequenceForm`.
      weights: One for each player; by default all 1.
      concept: "nfcce", "efcce" or "efce".
      seconds: The time limit, counted once the game is walked; None for no limit.
      progress: Whether to show the value and the bound closing in.
    """
    check_choice("concept", concept, CONCEPTS)
    seconds = math.inf if seconds is None else check_amount("seconds", seconds)
    form = SequenceForm(game, progress=progress)
    best = find_optimum(form, weights, concept, seconds, progress)
    if not best.proven_optimal:
        warnings.warn(
            f"This device is not proven optimal (stopped by: {best.stopped_by}). Its "
            f"value is {best.value:.6g}, its gap {best.gap:.2g}, and the upper bound "
            f"{best.upper_bound:.6g}.",
            stacklevel=2,
        )
    return best


def find_optimum(
    form: SequenceForm,
    weights: Sequence[float] | None,
    concept: str,
    seconds: float,
    progress: bool,
) -> Optimum:
    checked = _check_weights(weights, model_of(form).num_players)
    solver = (EFCESolver if concept == "efce" else EFCCESolver)(form)
    deadline = time.monotonic() + seconds
    learned, interrupted = learn(solver, seconds)
    with progress_bar(progress, "Optimising", "rounds", delay=0) as bar:
        best = Search(learned, concept).maximise(
            checked, 0 if interrupted else deadline, bar
        )
    if interrupted and not best.proven_optimal:
        return dataclasses.replace(best, stopped_by="interrupt")
    return best


def learn(solver: Solver, seconds: float) -> tuple[Mixture, bool]:
    """Returns a device to start from, and whether Ctrl-C cut its learning short."""
    limit = None if seconds == math.inf else _LEARNING_SHARE * seconds
    try:
        solver.solve(iterations=_LEARNING_ITERATIONS, seconds=limit)
    except KeyboardInterrupt:
        return solver._some_iterates(_FIRST_COLUMNS), True
    return solver._some_iterates(_FIRST_COLUMNS), False


def _check_weights(weights: Sequence[float] | None, num_players: int) -> np.ndarray:
    if weights is None:
        return np.ones(num_players)
    if np.ndim(weights) != 1 or len(weights) != num_players:
        raise ValueError(
            f"Give one weight for each of the {num_players} players, not {weights!r}."
        )
    if not all(is_number(weight) and math.isfinite(weight) for weight in weights):
        raise ValueError(f"The weights must be finite numbers, not {weights!r}.")
    return np.array(weights, np.float64)
