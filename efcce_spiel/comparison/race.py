"""Running solvers one after another, under one budget."""

import contextlib
import math
import traceback
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from efcce_spiel.comparison.entrants import Entrant, SolverLike, entrants_of
from efcce_spiel.comparison.results import Comparison
from efcce_spiel.comparison.runs import Result
from efcce_spiel.comparison.scorers import LastIterateScorer
from efcce_spiel.sequence_form.form import GameLike, SequenceForm, model_of
from efcce_spiel.support import clock
from efcce_spiel.support.errors import (
    check_amount,
    check_count,
    optional_count,
    shortened,
)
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


class RaceRules(NamedTuple):
    """The checked arguments of `compare`."""

    entrants: dict[str, Entrant]
    iterations: int | None
    seconds: float
    seeds: list[int]
    last_iterate: bool


def compare(
    game: GameLike,
    solvers: Sequence[SolverLike] = DEFAULT_SOLVERS,
    *,
    iterations: int | None = None,
    seconds: float | None = None,
    seeds: int | Iterable[int] = 1,
    last_iterate: bool = False,
    progress: bool = False,
) -> Comparison:
    """Scores solvers by the gaps and the distance of their distribution of play.

    A solver that fails or runs out of time is marked so, and the others still run.
    Ctrl-C ends the comparison, and returns what it has.

    Args:
      game: A game, or its `SequenceForm`.
      solvers: Names, which docs/comparing.md lists, as does the error for a wrong one.
        Your own solver is a pair (name, make_solver). `make_solver(game)` gets the
        turn-based game, and returns an object with `current_policy()`, and with
        `iteration()` or `evaluate_and_update_policy()`. If it has an argument `seed`,
        it gets each seed.
      iterations: How many each solver runs.
      seconds: How long each may iterate, set-up and scoring apart. With no budget
        given, this is 3. Scoring a quick solver of your own can take far longer than
        its iterations, so prefer to limit those.
      seeds: How many, counted from 0, or which. Solvers that draw nothing run once.
      last_iterate: Whether to score each solver's current policy, and not its average.
      progress: Whether to show progress bars.

    Example:
      >>> import efcce_spiel as es
      >>> race = es.compare("kuhn_poker", ["efcce", "cfr_cpp"], iterations=100)
      >>> ours, theirs = (result.curve[-1].gap for result in race.results)
      >>> ours < theirs
      True
    """
    rules = check_race(solvers, iterations, seconds, seeds, last_iterate)
    start = clock.now()
    form = SequenceForm(game, progress=progress)
    return race(form, rules, clock.now() - start, progress)


def check_race(
    solvers: Sequence[SolverLike],
    iterations: int | None,
    seconds: float | None,
    seeds: int | Iterable[int],
    last_iterate: bool,
) -> RaceRules:
    entrants = entrants_of(solvers)
    iterations = optional_count("iterations", iterations, 1)
    if seconds is None:
        seconds = _DEFAULT_SECONDS if iterations is None else math.inf
    else:
        seconds = check_amount("seconds", seconds)
    if not isinstance(seeds, Iterable) or isinstance(seeds, str):
        seeds = range(check_count("seeds", seeds, 1))
    if not (
        listed := [check_count("A seed", seed, 0) for seed in dict.fromkeys(seeds)]
    ):
        raise ValueError("seeds is empty. Give a number of seeds, or a list of some.")
    return RaceRules(entrants, iterations, seconds, listed, bool(last_iterate))


def race(
    form: SequenceForm, rules: RaceRules, walk_seconds: float, progress: bool
) -> Comparison:
    always_compile()
    model, results = model_of(form), list[Result]()
    runs = (
        Result(name, entrant.label, seed=seed, fault=entrant.fault(model))
        for name, entrant in rules.entrants.items()
        for seed in (rules.seeds if entrant.draws else [None])
    )
    for result in runs:
        results.append(result)
        try:
            _run(form, result, rules, progress)
        except KeyboardInterrupt:
            result.status = "interrupted"
            break
        except (Exception, SystemExit) as error:  # Another's solver may raise anything.
            cause = shortened(" ".join(str(error).split()))
            result.status = f"failed: {type(error).__name__}: {cause}"
            result.traceback = traceback.format_exc()
    noise, name = tuple(model.least_noise.tolist()), model.tree.name
    return Comparison(name, walk_seconds, tuple(results), noise, rules.last_iterate)


def _run(form: SequenceForm, result: Result, rules: RaceRules, progress: bool) -> None:
    """Fills in `result` as it goes, so that a failure keeps the curve so far."""
    entrant, iterations, seconds = rules.entrants[result.name], *rules[1:3]
    if (solver := _set_up(form, entrant, result, seconds)) is None:
        return
    make_scorer = LastIterateScorer if rules.last_iterate else entrant.make_scorer
    scorer, iterate, start = make_scorer(form, solver), _step_of(solver), clock.now()
    done, spent, next_point, is_whole = 0, 0.0, 1, True
    label = result.label + f", seed {result.seed}" * entrant.draws
    with progress_bar(progress, label, "iterations", iterations) as bar:
        while done != iterations and spent < seconds:
            scorer.before(done + 1)
            took, is_whole = _timed(iterate, seconds - spent, entrant.maker != "us")
            if not is_whole:
                break
            done, spent = done + 1, spent + took
            scorer.after()
            if done == next_point:
                result.add(done, spent, scorer.figures())
                next_point += 1 + done // 25
            result.evaluation_seconds = clock.now() - start - spent
            bar.update()
    if (
        done
        and result.curve[-1].iterations < done
        and (is_whole or scorer.outlasts_a_cut)
    ):
        result.add(done, spent, scorer.figures())
    if done < (iterations or 1):
        result.status = f"over budget: {done:,} iterations in {seconds:g} s"


def _set_up(
    form: SequenceForm, entrant: Entrant, result: Result, seconds: float
) -> Any:
    """Returns the solver, or else None after setting the result's status."""
    if entrant.maker == "OpenSpiel" and model_of(form).tree.derived:
        result.status = "failed: it needs information-state strings"
        return None
    start, seed = clock.now(), {"seed": result.seed} if entrant.draws else {}
    try:
        limit = math.inf if entrant.maker == "us" else max(_SETUP_SECONDS, seconds)
        with cut_off(limit):
            solver = entrant.make_solver(form, **seed)
        if solver is None:
            result.status = "failed: the function that makes it returned None"
        return solver
    except CutOff:
        result.status = "over budget: set-up did not finish"
        return None
    finally:
        result.setup_seconds = clock.now() - start


def _step_of(solver: Any) -> Callable[[], Any]:
    for name in ("iteration", "evaluate_and_update_policy"):
        if callable(method := getattr(solver, name, None)):
            return method
    raise TypeError("it has no method iteration() or evaluate_and_update_policy()")


def _timed(
    iterate: Callable[[], Any], seconds: float, may_cut: bool
) -> tuple[float, bool]:
    """Returns how long an iteration took, and whether it ended within `seconds`."""
    start = clock.now()
    try:
        with cut_off(seconds) if may_cut else contextlib.nullcontext():
            start = clock.now()
            iterate()
            return clock.now() - start, True
    except CutOff:
        return clock.now() - start, False
