"""`optimal_efcce`: the best equilibrium for a weighted sum of payoffs."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from efcce_spiel.optimal.goal import Found, is_done
from efcce_spiel.optimal.optimiser import Optimiser
from efcce_spiel.optimal.region import plot_payoffs
from efcce_spiel.policies.joint import is_number
from efcce_spiel.sequence_form.form import GameLike, SequenceForm, model_of
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.support import clock
from efcce_spiel.support.errors import check_choice, optional_amount, time_limit, warn
from efcce_spiel.support.files import Path
from efcce_spiel.support.progress import progress_bar

_LARGEST_VALUE = 1e300


@dataclasses.dataclass(frozen=True)
class Optimum(Found):
    """The best equilibrium found, and how far from optimal it can be.

    Attributes:
      device: The equilibrium, or the nearest to one that was found.
      value: Its weighted sum of payoffs.
      upper_bound: No exact equilibrium has a higher value.
      gap: The device's exact gap under `concept`.
      values: Each player's expected payoff.
      concept: "nfcce", "efcce" or "efce".
      proven_optimal: Whether the gap is 0 and the value meets the bound, to the
        tolerances in docs/optimal.md.
      stopped_by: "proof", "tolerance", "seconds", "interrupt", or "stall" if no
        method could go on: the game is too large for those that give a tight bound,
        or its stakes differ too much in size for a proof in floating point.
      iterations: Of the mediator's self-play; 0 if other methods did all the work.

    Example:
      >>> import efcce_spiel as es
      >>> chicken = [[6, 2], [7, 0]], [[6, 7], [2, 0]]
      >>> best = es.optimal_efcce(chicken, weights=[1, 0])
      >>> best.stopped_by, round(best.value, 6), round(best.upper_bound, 6)
      ('proof', 7.0, 7.0)
    """

    def plot(
        self, path: Path, *, seconds: float = 60.0, progress: bool = False
    ) -> None:
        """Draws this optimum among the payoffs that each concept reaches.

        Args:
          path: A .png, .svg or .pdf file.
          seconds: The time limit for tracing the three regions.
          progress: Whether to show progress bars.

        Raises:
          ValueError: If the game does not have two players.
        """
        plot_payoffs(self, path, seconds, progress)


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
        found = Optimiser(model, concept).maximise(checked, deadline, tolerance, bar)
    return Optimum(**vars(found))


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
