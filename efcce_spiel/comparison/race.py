"""Running solvers one after another, under one budget."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

from efcce_spiel.comparison.entrants import ENTRANTS
from efcce_spiel.comparison.results import Comparison, Point, Result
from efcce_spiel.sequence_form.form import GameLike, SequenceForm, model_of
from efcce_spiel.support import clock
from efcce_spiel.support.errors import check_amount, check_choice, optional_count
from efcce_spiel.support.interrupts import CutOff, cut_off
from efcce_spiel.support.jit import always_compile
from efcce_spiel.support.progress import progress_bar

DEFAULT_SOLVERS = (
    "efcce",
    "efce",
    "cfr_simultaneous",
    "cfr_plus",
    "cfr_cpp",
    "efr_bps",
)
_DEFAULT_SECONDS = 3.0
_SETUP_SECONDS = 30.0  # Or the time budget, if that is longer.


def compare(
    game: GameLike,
    solvers: Sequence[str] = DEFAULT_SOLVERS,
    *,
    iterations: int | None = None,
    seconds: float | None = None,
    progress: bool = False,
) -> Comparison:
    """Scores solvers by the EFCCE gap of their empirical distribution of play.

    A solver that fails or runs out of time is marked so, and the others still run.
    Ctrl-C ends the comparison, and returns what it has.

    Args:
      game: A game, or its `SequenceForm`.
      solvers: Names, which docs/comparing.md lists, as does the error for a wrong one.
      iterations: How many each solver runs.
      seconds: How long each may iterate, set-up and scoring apart. With no budget
        given, this is 3.
      progress: Whether to show progress bars.

    Example:
      >>> import efcce_spiel as es
      >>> race = es.compare("kuhn_poker", ["efcce", "cfr_cpp"], iterations=100)
      >>> ours, theirs = (result.curve[-1].gap for result in race.results)
      >>> ours < theirs
      True
    """
    names, most_iterations, most_seconds = check_race(solvers, iterations, seconds)
    always_compile()
    start = clock.now()
    form = SequenceForm(game, progress=progress)
    walk_seconds, results = clock.now() - start, []
    for name in names:
        results.append(result := Result(name, ENTRANTS[name].label))
        try:
            _run(form, result, most_iterations, most_seconds, progress)
        except KeyboardInterrupt:
            result.status = "interrupted"
            break
        except Exception as error:  # A peer may raise anything.
            cause = " ".join(str(error).split())[:100]
            result.status = f"failed: {type(error).__name__}: {cause}"
    model = model_of(form)
    noise = tuple(model.least_noise.tolist())
    return Comparison(model.tree.name, walk_seconds, tuple(results), noise)


def check_race(
    solvers: Sequence[str], iterations: int | None, seconds: float | None
) -> tuple[list[str], int | None, float]:
    """Returns the checked names and budget."""
    listed = solvers.split(",") if isinstance(solvers, str) else solvers
    names = list(dict.fromkeys(listed))
    for name in names or [""]:
        check_choice("solver", name, ENTRANTS)
    iterations = optional_count("iterations", iterations, 1)
    if seconds is None:
        return names, iterations, _DEFAULT_SECONDS if iterations is None else math.inf
    return names, iterations, check_amount("seconds", seconds)


def _run(
    form: SequenceForm, result: Result, iterations: Any, seconds: float, progress: bool
) -> None:
    """Fills in `result` as it goes, so that a failure keeps the curve so far."""
    entrant, start = ENTRANTS[result.name], clock.now()
    if entrant.is_peer and model_of(form).tree.derived:
        result.status = "failed: it needs information-state strings"
        return
    try:
        with cut_off(max(_SETUP_SECONDS, seconds) if entrant.is_peer else math.inf):
            solver = entrant.make_solver(form)
    except CutOff:
        result.status = "over budget: set-up did not finish"
        return
    finally:
        result.setup_seconds = clock.now() - start
    scorer, start = entrant.make_scorer(form, solver), clock.now()
    done, spent, next_point = 0, 0.0, 1
    with progress_bar(progress, result.label, "iterations", iterations) as bar:
        while done != iterations and spent < seconds:
            scorer.before(done + 1)
            took, finished = _time_iteration(solver, seconds - spent, entrant.is_peer)
            if not finished:
                start += took
                break
            done, spent = done + 1, spent + took
            scorer.after()
            if done == next_point:
                result.curve.append(Point(done, spent, scorer.gap()))
                next_point += 1 + done // 25
            result.evaluation_seconds = clock.now() - start - spent
            bar.update()
    if done and result.curve[-1].iterations < done:
        result.curve.append(Point(done, spent, scorer.gap()))
    if done < (iterations or 1):
        result.status = f"over budget: {done:,} iterations in {seconds:g} s"


def _time_iteration(solver: Any, seconds: float, is_peer: bool) -> tuple[float, bool]:
    """Returns how long an iteration took, and whether it ended within `seconds`."""
    start = clock.now()
    try:
        with cut_off(seconds) if is_peer else contextlib.nullcontext():
            start = clock.now()
            solver.evaluate_and_update_policy()
            return clock.now() - start, True
    except CutOff:
        return clock.now() - start, False
