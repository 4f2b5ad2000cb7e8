"""`optimal_efcce`: the best equilibrium, for an objective and under constraints."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from efcce_spiel.adapter.trace import trace
from efcce_spiel.adapter.walker import TooLargeError
from efcce_spiel.evaluation.outcomes import OutcomeFunction, values_at_leaves
from efcce_spiel.games.loading import load_game
from efcce_spiel.markov.game import (
    MarkovGame,
    check_has_graph,
    instead_of_tree,
    markov_model_of,
)
from efcce_spiel.optimal.constrained import Mixer
from efcce_spiel.optimal.goal import Found, is_done
from efcce_spiel.optimal.on_graph import GraphOptimiser
from efcce_spiel.optimal.optimiser import Optimiser
from efcce_spiel.optimal.oracle import Oracle
from efcce_spiel.optimal.region import plot_payoffs, region_of
from efcce_spiel.optimal.request import (
    Constraint,
    Request,
    check_no_overflow,
    read_request,
)
from efcce_spiel.sequence_form.form import GameLike, SequenceForm, model_of
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.support import clock
from efcce_spiel.support.errors import check_choice, optional_amount, time_limit, warn
from efcce_spiel.support.files import Path
from efcce_spiel.support.progress import progress_bar


@dataclasses.dataclass(frozen=True)
class Optimum(Found):
    """The best equilibrium found, and how far from optimal it can be.

    Attributes:
      device: The equilibrium, or the nearest to one that was found.
      value: That of the objective.
      upper_bound: No exact equilibrium has a higher value.
      gap: The device's exact gap under `concept`. On the graph of a Markov game, it is
        a bound on that gap and on `efcce_dist`.
      values: Each player's expected payoff.
      concept: "nfcce", "efcce" or "efce".
      proven_optimal: Whether the gap is 0 and the value meets the bound, to the
        tolerances in docs/optimal.md.
      stopped_by: "proof", "tolerance", "seconds", "interrupt", or "stall" if no
        method could go on: the game is too large for those that give a tight bound,
        or its stakes differ too much in size for a proof in floating point. On a
        graph it is often "loose_bound": all went well, but the bound is not met.
      iterations: Of the mediator's self-play; 0 if other methods did all the work.
      tolerance: As it was given.

    Example:
      >>> import efcce_spiel as es
      >>> chicken = [[6, 2], [7, 0]], [[6, 7], [2, 0]]
      >>> best = es.optimal_efcce(chicken, weights=[1, 0])
      >>> best.stopped_by, round(best.value, 6), round(best.upper_bound, 6)
      ('proof', 7.0, 7.0)
    """

    def region(self, *, seconds: float = 60.0, progress: bool = False) -> np.ndarray:
        """Returns (corners, 2) of the payoffs that `concept` reaches, anticlockwise.

        It ignores the objective and the constraints. On the graph of a Markov game, the
        true region may be larger.

        Args:
          seconds: The time limit. If that cuts the tracing short, you get a warning.
          progress: Whether to show a progress bar.

        Raises:
          ValueError: If the game does not have two players.
        """
        traced = region_of(self, self.concept, seconds, progress)
        if not traced.is_finished:
            warn("Equilibria may reach more than this region. Allow more seconds.")
        return traced.corners

    def plot(
        self, path: Path, *, seconds: float = 60.0, progress: bool = False
    ) -> None:
        """Draws this optimum among the payoffs that each concept reaches.

        Args:
          path: A .png, .svg or .pdf file.
          seconds: The time limit for tracing all regions.
          progress: Whether to show progress bars.

        Raises:
          ValueError: If the game does not have two players.
        """
        plot_payoffs(self, path, seconds, progress)


def optimal_efcce(
    game: GameLike,
    weights: Sequence[float] | None = None,
    *,
    objective: str | OutcomeFunction | None = None,
    subject_to: Iterable[Constraint] | None = None,
    concept: str = "efcce",
    seconds: float | None = 60.0,
    tolerance: float | None = None,
    progress: bool = False,
) -> Optimum:
    """Maximises an objective over all equilibria, by default the players' total.

    On a tree it reaches furthest with two players and no hidden chance; in general the
    problem is NP-hard. It works on the graph of positions instead for a `MarkovGame`,
    and for a tree that is too large. There the mediator may punish a player who leaves.
    At the time limit, or on Ctrl-C, this warns and returns the best device so far, with
    its gap and a valid upper bound.

    Args:
      game: A game, its `SequenceForm`, or a `MarkovGame`.
      weights: One for each player, for a weighted sum of payoffs.
      objective: In place of that sum, "egalitarian" for the lowest payoff, or a
        function of the game's own terminal state. Functions need the tree.
      subject_to: A list of (what, lowest, highest) for expectations. `what` is a
        player, for their payoff, or such a function. A limit may be None.
      concept: "nfcce", "efcce" or "efce". A graph takes the last two.
      seconds: The time limit, counted once the game is walked; None for no limit.
      tolerance: Stop short of a proof, once the gap is at most this and the value is
        this near the bound. On a graph it also lets the device ignore the incentives
        at steps that play almost never reaches.
      progress: Whether to show the value and the bound closing in.

    Raises:
      ValueError: If no equilibrium that meets the constraints is found. The message
        says whether the bound proves that there is none.

    Example:
      >>> import efcce_spiel as es
      >>> chicken = [[6, 2], [7, 0]], [[6, 7], [2, 0]]
      >>> best = es.optimal_efcce(chicken)
      >>> best.proven_optimal, round(best.value, 6)
      (True, 10.5)
      >>> best = es.optimal_efcce(chicken, subject_to=[(0, 6.0, None)])
      >>> [round(value, 4) for value in best.values]
      [6.0, 3.8571]
    """
    seconds, tolerance = check_settings(concept, seconds, tolerance)
    game = game if isinstance(game, SequenceForm | MarkovGame) else load_game(game)
    request = read_request(num_players_of(game), weights, objective, subject_to)
    walked = tree_or_graph(game, request, concept, progress=progress)
    best = find_optimum(walked, request, concept, seconds, tolerance, progress)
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


def num_players_of(game: Any) -> int:
    """Takes a loaded game, a form or a `MarkovGame`."""
    if isinstance(game, SequenceForm):
        return len(game.num_sequences)
    return int((game.game if isinstance(game, MarkovGame) else game).num_players())


def tree_or_graph(
    game: GameLike, request: Request, concept: str, **walk: Any
) -> SequenceForm | MarkovGame:
    """Picks the graph if one is given or the tree is too large, and else the tree."""
    if isinstance(game, MarkovGame):
        check_for_a_graph(request, concept)
        return game
    try:
        return SequenceForm(game, **walk)
    except TooLargeError as refused:
        check_has_graph(game, refused)
        check_for_a_graph(request, concept, f"{refused} ", TooLargeError)
        return instead_of_tree(game, refused, progress=walk["progress"])


def check_for_a_graph(
    request: Request, concept: str, preamble: str = "", kind: type = ValueError
) -> None:
    if concept == "nfcce":
        raise kind(
            f"{preamble}The best NFCCE needs a game's tree. On the graph of a Markov "
            'game, choose the concept "efcce" or "efce". Each of those is an NFCCE too.'
        )
    if request.functions:
        raise kind(
            f"{preamble}A function of the outcome needs a game's tree, since a graph "
            "forgets the history. Use objectives and constraints on payoffs, or give "
            "the SequenceForm of a short version of the game."
        )


def find_optimum(
    game: SequenceForm | MarkovGame,
    request: Request,
    concept: str,
    seconds: float,
    tolerance: float | None,
    progress: bool,
) -> Optimum:
    make = _on_graph if isinstance(game, MarkovGame) else _on_tree
    oracle, start = make(game, request, concept)
    seconds = max(start + seconds - clock.now(), 0.0)
    with progress_bar(progress, "Optimising", "rounds", delay=0) as bar:
        if len(request.goals) > 1 or len(request.rows):
            found = Mixer(oracle, request, tolerance, bar).run(seconds)
        else:
            deadline = clock.now() + seconds
            found = oracle.maximise(request.goals[0], deadline, tolerance, bar).found
    return Optimum(**vars(dataclasses.replace(found, tolerance=tolerance)))


def _on_tree(form: Any, request: Request, concept: str) -> tuple[Oracle, float]:
    """Returns the optimiser, and the time from which the limit counts."""
    model, outcomes = model_of(form), None
    check_no_overflow(request, np.abs(model.tree.payoffs).max(axis=0))
    if request.functions:
        is_possible = trace(model.tree).leaf_chance > 0
        outcomes = values_at_leaves(model, request.functions, is_possible)
    start = clock.now()
    return Optimiser(model, concept, outcomes), start


def _on_graph(markov: Any, request: Request, concept: str) -> tuple[Oracle, float]:
    model = markov_model_of(markov)
    largest = np.abs([model.graph.rewards, model.last_rewards]).max(axis=(0, 1))
    check_no_overflow(request, largest * (1 + markov.horizon))
    oracle = GraphOptimiser(model, concept)
    if oracle.hidden_moves:
        warn(
            "The device makes no threats, since the players can't see each other's "
            f"moves. {oracle.hidden_moves}"
        )
    return oracle, clock.now()
