"""One iteration of self-play, from top to bottom. Each player runs Algorithm 3.

In the paper all players update at the same time. Then, once a player's `observe` is
done, the order of the steps changes no bit, and threads can share them. Only the
accelerated variant lets the players alternate.
"""

from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.evaluation.sums import accumulate
from efcce_spiel.learning.deviations import update_continuations, update_trigger_weights
from efcce_spiel.learning.fixed_point import fixed_point
from efcce_spiel.learning.regret_matching import Rule, discounted
from efcce_spiel.sequence_form.passes import TIE, copy, sequences_of
from efcce_spiel.sequence_form.payoffs import Precision, expected_utility
from efcce_spiel.sequence_form.treeplex import Treeplex
from efcce_spiel.solvers.iterates import claim_row
from efcce_spiel.solvers.run import Run
from efcce_spiel.support.jit import call, entry, kernel


class IterationSteps(NamedTuple):
    """The steps of an iteration, for `call`. Each is compiled on its own."""

    observe: Any
    score: Any
    learn: Any
    respond: Any


@entry
def iterate(run: Run, steps: IterationSteps, count: int) -> None:
    """Runs `count` iterations."""
    last = len(run.treeplex.first_block) - 2  # The last player.
    for k in range(count):
        played = begin_iteration(run)
        for player in range(last + 1):
            # If they alternate, the last player's vector from below still holds, since
            # nobody else has moved after it was found.
            if not (run.alternating and player == last and k > 0):
                call(steps.observe, run, player, run.plans[played])
            call(steps.score, run, player)
            if run.alternating and player > 0:
                call(steps.observe, run, player, run.learners.plan)
            call(steps.learn, run, player)
            call(steps.respond, run, player)


@kernel
def begin_iteration(run: Run) -> int:
    """Gives the iteration its weight, and a row to be kept in if there is room.

    Returns the row of `run.plans` that it plays.
    """
    tally = run.tally[0]
    tally["iteration"] += 1
    tally["weight"] = float(tally["iteration"]) ** run.exponent
    tally["total_weight"] += tally["weight"]
    tally["kept_row"] = claim_row(run.iterates, tally)
    return tally["iteration"] % 2


@kernel
def observe(run: Run, player: int, plan: np.ndarray) -> None:
    """Finds a player's utility vector against the others' `plan` (sequences,)."""
    precision = Precision(TIE, compensated=not run.learners.predictive)
    expected_utility(
        run.treeplex, run.table, player, plan, precision, run.slots, run.utility
    )


@kernel
def score(run: Run, player: int) -> None:
    """Adds the player's iteration to the sums for the gap and the average policy."""
    treeplex, tally, buffer = run.treeplex, run.tally[0], run.buffers[player, 0]
    plan, weight = run.plans[tally["iteration"] % 2], tally["weight"]
    accumulate(
        treeplex, run.forest, player, plan, run.utility, weight, run.sums, buffer
    )
    played = sequences_of(plan, treeplex, player)
    plan_sum = sequences_of(run.plan_sum, treeplex, player)
    for i in range(len(played)):
        plan_sum[i] += weight * played[i]


@kernel
def learn(run: Run, player: int) -> None:
    """Shows the player's utility vector to Algorithm 1."""
    treeplex, forest, learners = run.treeplex, run.forest, run.learners
    rule = Rule(learners.predictive, 1.0, 1.0)
    if run.discounting:
        rule = discounted(run.age + run.tally[0]["iteration"])
    # In this order: `learners.pairs` holds values for these two, and then flows.
    update_continuations(treeplex, forest, player, run.utility, rule, learners)
    update_trigger_weights(treeplex, forest, player, run.utility, rule, learners)


@kernel
def respond(run: Run, player: int) -> None:
    """Takes the player's next plan from Algorithm 2."""
    treeplex, learners, tally = run.treeplex, run.learners, run.tally[0]
    if tally["kept_row"] >= 0:  # Keep the behaviour for the device, before it changes.
        kept = run.iterates.behaviours[tally["kept_row"]]
        _copy_player(treeplex, player, run.behaviour, kept)
    fixed_point(treeplex, run.forest, player, learners, learners.rates)
    next_plan = run.plans[(tally["iteration"] + 1) % 2]
    _copy_player(treeplex, player, learners.plan, next_plan)


@kernel
def _copy_player(
    treeplex: Treeplex, player: int, source: np.ndarray, target: np.ndarray
) -> None:
    copy(sequences_of(source, treeplex, player), sequences_of(target, treeplex, player))


UNCOMPILED = IterationSteps(observe, score, learn, respond)
