"""`solve`: picks a method for a game, and runs it."""

import dataclasses
import math
from typing import Any

from efcce_spiel.adapter.walker import TooLargeError
from efcce_spiel.devices.device import CorrelationDevice, device_of
from efcce_spiel.devices.evaluator import evaluate
from efcce_spiel.devices.markov import OnGraph
from efcce_spiel.markov import solving
from efcce_spiel.markov.game import MarkovGame, instead_of_tree, markov_model_of
from efcce_spiel.sequence_form.form import GameLike, SequenceForm
from efcce_spiel.solvers.driver import Limits
from efcce_spiel.solvers.solver import SOLVERS
from efcce_spiel.support.errors import check_choice, warn

METHODS = ("auto", "exact", "markov", "monte_carlo")
_ROUNDING = 1e-6  # With no limit, a distance above this share of the payoffs is a miss.


@dataclasses.dataclass(frozen=True)
class MethodResult:
    """What `solve` found.

    Attributes:
      device: The equilibrium. It is None if the Markov method ran out of time.
      report: That device's figures: a `Report`, or an `Estimate` after sampling.
      method: "exact", "markov" or "monte_carlo".
      stopped_by: The limit that was met: "gap", "dist" or "seconds". It is "rounding"
        if a graph was solved as far as floating point allows.

    Example:
      >>> import efcce_spiel as es
      >>> result = es.solve("kuhn_poker", dist=1e-3)
      >>> result.method, result.stopped_by
      ('exact', 'dist')
    """

    device: CorrelationDevice | None
    report: Any
    method: str
    stopped_by: str


def solve(
    game: GameLike,
    method: str = "auto",
    concept: str = "efcce",
    gap: float | None = None,
    dist: float | None = None,
    seconds: float | None = None,
    progress: bool = False,
) -> MethodResult:
    """Computes an equilibrium, and measures it.

    Args:
      game: A game, its `SequenceForm`, or a `MarkovGame`.
      method: "exact" learns on the game's tree, "markov" does backward induction on its
        graph of positions, and "monte_carlo" samples. "auto" takes the graph of a
        `MarkovGame`, and otherwise the tree, or the graph if the tree is too large.
      concept: "efcce" or "efce". Sampling is for EFCCE alone.
      gap, dist: Limits on the concept's gap and on `efcce_dist`. One is enough. With
        neither, a tree stops as its solver does, and a graph is solved to rounding.
      seconds: A limit on the time, without that for the walk or for finding the graph.
      progress: Whether to show progress bars.

    Raises:
      GameError: If the method can't solve this game.

    Example:
      >>> import efcce_spiel as es
      >>> result = es.solve("pig(winscore=20)")
      >>> result.method, round(result.report.values[0], 6)
      ('markov', 0.231117)
    """
    check_choice("method", method, METHODS)
    check_choice("concept", concept, SOLVERS)
    limits = Limits(gap=gap, seconds=seconds, dist=dist)
    if method == "monte_carlo":
        return _by_sampling(game, concept, limits, progress)
    if method == "markov" or (method == "auto" and isinstance(game, MarkovGame)):
        return on_graph(MarkovGame(game, progress=progress), concept, limits, progress)
    try:
        form = SequenceForm(game, progress=progress)
    except TooLargeError as refused:
        if method == "exact":
            raise
        markov = instead_of_tree(game, refused, progress=progress)
        return on_graph(markov, concept, limits, progress)
    solver = SOLVERS[concept](form)
    ending = solver.solve(gap, seconds=seconds, dist=dist, progress=progress)
    device = solver.correlation_device()
    return MethodResult(device, evaluate(form, device), "exact", ending.stopped_by)


def on_graph(
    markov: MarkovGame, concept: str, limits: Limits, progress: bool
) -> MethodResult:
    """What a player may gain at a stage adds up over the steps and the players."""
    model, steps = markov_model_of(markov), max(markov.horizon, 1)
    share = (limits.dist or 0.0) / len(model.player_names)
    tolerance = max(limits.gap or 0.0, share) / steps
    seconds = math.inf if limits.seconds is None else limits.seconds
    try:
        advice, report = solving.solve_stages(
            model, concept == "efce", tolerance, seconds, progress
        )
    except solving.UnfinishedError as error:
        warn(str(error))
        return MethodResult(None, None, "markov", "seconds")
    stopped_by, size = "rounding", max(*model.units, *map(abs, report.values))
    if limits.dist is not None and report.efcce_dist <= limits.dist:
        stopped_by = "dist"
    elif limits.gap is not None and getattr(report, f"{concept}_gap") <= limits.gap:
        stopped_by = "gap"
    elif (limits.gap, limits.dist) != (
        None,
        None,
    ) or report.efcce_dist > _ROUNDING * size:
        warn(
            f"Rounding has left a distance of {report.efcce_dist:.3g}. The payoffs may "
            "differ too much in size for less."
        )
    device = device_of(OnGraph(model, [(1.0, advice)], concept))
    return MethodResult(device, report, "markov", stopped_by)


def _by_sampling(
    game: GameLike, concept: str, limits: Limits, progress: bool
) -> MethodResult:
    # These load only now, as their kernels are of no use to the other methods.
    from efcce_spiel.sampling.estimator import estimate
    from efcce_spiel.sampling.solver import MonteCarloEFCCESolver

    if concept != "efcce":
        raise ValueError("method='monte_carlo' is for EFCCE alone. Leave out concept.")
    if limits.gap is not None or limits.dist is not None:
        raise ValueError(
            "method='monte_carlo' can only estimate the distance, so it takes no gap "
            "or dist. Give seconds."
        )
    solver = MonteCarloEFCCESolver(game)
    ending = solver.solve(seconds=limits.seconds, progress=progress)
    device, seconds = solver.correlation_device(), min(max(ending.seconds / 2, 1), 10)
    report = estimate(solver.game, device, seconds, progress=progress)
    return MethodResult(device, report, "monte_carlo", ending.stopped_by)
