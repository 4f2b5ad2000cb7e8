"""`optimal_efcce`: the best equilibrium for a weighted sum of payoffs."""

import math
from collections.abc import Sequence

import numpy as np

from efcce_spiel.optimal.goal import Optimum, is_done
from efcce_spiel.optimal.optimiser import Optimiser
from efcce_spiel.policies.joint import is_number
from efcce_spiel.sequence_form.form import GameLike, SequenceForm, model_of
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.support import clock
from efcce_spiel.support.errors import check_choice, optional_amount, time_limit, warn
from efcce_spiel.support.progress import progress_bar

_LARGEST_VALUE = 1e300


def optimal_efcce(
    game: GameLike,
    weights: Sequence[float] | None = None,
    *,
    concept: str = "efcce",
    seconds: float | None = 60.0,
    tolerance: float | None = None,
    progress: bool = False,
) -> Optimum:
    """Maximises a weighted sum of the players' payoffs over all equilibria.

    It reaches furthest with two players and no hidden chance; in general the problem
    is NP-hard. At the time limit, or on Ctrl-C, this warns and returns the best device
    so far, with its exact gap and a valid upper bound.

    Args:
      game: A game, or its `SequenceForm`.
      weights: One for each player; by default all 1.
      concept: "nfcce", "efcce" or "efce".
      seconds: The time limit, counted once the game is walked; None for no limit.
      tolerance: Stop short of a proof, once the gap is at most this and the value is
        this near the bound. It is in units of payoff.
      progress: Whether to show the value and the bound closing in.

    Example:
      >>> import efcce_spiel as es
      >>> chicken = [[6, 2], [7, 0]], [[6, 7], [2, 0]]
      >>> best = es.optimal_efcce(chicken)
      >>> best.proven_optimal, round(best.value, 6)
      (True, 10.5)
    """
    seconds, tolerance = check_settings(concept, seconds, tolerance)
    form = SequenceForm(game, progress=progress)
    best = find_optimum(form, weights, concept, seconds, tolerance, progress)
    if not is_done(best):
        warn(
            f"This device is not proven optimal (stopped by: {best.stopped_by}). Its "
            f"value is {best.value:.6g}, its gap {best.gap:.2g}, and the upper bound "
            f"{best.upper_bound:.6g}."
        )
    return best


def check_settings(
    concept: str, seconds: float | None, tolerance: float | None
) -> tuple[float, float | None]:
    """Refuses bad settings before a walk is at stake. Returns the two limits."""
    check_choice("concept", concept, CONCEPTS)
    return time_limit(seconds), optional_amount("tolerance", tolerance)


def find_optimum(
    form: SequenceForm,
    weights: Sequence[float] | None,
    concept: str,
    seconds: float,
    tolerance: float | None,
    progress: bool,
) -> Optimum:
    deadline, model = clock.now() + seconds, model_of(form)
    checked = _check_weights(weights, model.tree.payoffs)
    with progress_bar(progress, "Optimising", "rounds", delay=0) as bar:
        return Optimiser(model, concept).maximise(checked, deadline, tolerance, bar)


def _check_weights(weights: Sequence[float] | None, payoffs: np.ndarray) -> np.ndarray:
    num_players = payoffs.shape[1]
    if weights is None:
        return np.ones(num_players)
    if np.ndim(weights) != 1 or len(weights) != num_players:
        raise ValueError(
            f"Give one weight for each of the {num_players} players, not {weights!r}."
        )
    if not all(is_number(weight) and abs(weight) < math.inf for weight in weights):
        raise ValueError(f"The weights must be finite numbers, not {weights!r}.")
    limits = (_LARGEST_VALUE / np.abs(payoffs).max(axis=0).clip(1.0)).tolist()
    if any(abs(weight) > limit for weight, limit in zip(weights, limits, strict=True)):
        raise ValueError(
            "These weights are so large that a weighted sum of this game's payoffs "
            "could overflow. Divide them all by one number: that changes no optimum."
        )
    return np.array(weights, np.float64)
