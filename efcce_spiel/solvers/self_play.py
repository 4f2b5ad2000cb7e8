"""One iteration of self-play, from top to bottom. Each player runs Algorithm 3.

A player's `observe` comes before their `learn` and `score`. Beyond that the steps
write to different memory, so their order changes no bit of the result.
"""

import numpy as np

from efcce_spiel.evaluation.sums import accumulate
from efcce_spiel.learning.deviations import update_continuations, update_trigger_weights
from efcce_spiel.learning.learner import next_strategy
from efcce_spiel.sequence_form.passes import TIE, copy, sequences_of
from efcce_spiel.sequence_form.payoffs import Precision, expected_utility
from efcce_spiel.sequence_form.treeplex import Treeplex
from efcce_spiel.solvers.iterates import claim_row
from efcce_spiel.solvers.run import Run
from efcce_spiel.support.jit import kernel


@kernel
def iterate(run: Run, count: int) -> None:
    """Runs `count` iterations, in which all players update at the same time."""
    for _ in range(count):
        begin_iteration(run)
        for player in range(len(run.buffers)):
            observe(run, player)
            learn(run, player)
            score(run, player)


@kernel
def begin_iteration(run: Run) -> None:
    """Gives the iteration its weight, and a row to be kept in if there is room."""
    clock = run.clock[0]
    clock["iteration"] += 1
    clock["weight"] = float(clock["iteration"]) ** run.exponent
    clock["total_weight"] += clock["weight"]
    clock["kept_row"] = claim_row(run.iterates, clock)


@kernel
def observe(run: Run, player: int) -> None:
    """Finds a player's utility vector, and keeps their behaviour for the device."""
    treeplex, clock = run.treeplex, run.clock[0]
    plan = run.plans[clock["iteration"] % 2]
    precision = Precision(TIE, not run.learners.predictive)
    expected_utility(
        treeplex, run.table, player, plan, precision, run.slots, run.utility
    )
    if clock["kept_row"] >= 0:
        kept = run.iterates.behaviours[clock["kept_row"]]
        _copy_player(treeplex, player, run.behaviour, kept)


@kernel
def learn(run: Run, player: int) -> None:
    """Shows that vector to Algorithm 1, and takes the next plan from Algorithm 2."""
    treeplex, forest, learners = run.treeplex, run.forest, run.learners
    update_continuations(treeplex, forest, player, run.utility, learners)
    update_trigger_weights(treeplex, forest, player, run.utility, learners)
    next_strategy(treeplex, forest, player, learners)
    next_plan = run.plans[(run.clock[0]["iteration"] + 1) % 2]
    _copy_player(treeplex, player, learners.plan, next_plan)


@kernel
def score(run: Run, player: int) -> None:
    """Adds the player's iteration to the sums for the gap and the average policy."""
    treeplex, clock, buffer = run.treeplex, run.clock[0], run.buffers[player, 0]
    plan, weight = run.plans[clock["iteration"] % 2], clock["weight"]
    accumulate(
        treeplex, run.forest, player, plan, run.utility, weight, run.sums, buffer
    )
    played = sequences_of(plan, treeplex, player)
    plan_sum = sequences_of(run.plan_sum, treeplex, player)
    for i in range(len(played)):
        plan_sum[i] += weight * played[i]


@kernel
def _copy_player(
    treeplex: Treeplex, player: int, source: np.ndarray, target: np.ndarray
) -> None:
    copy(sequences_of(source, treeplex, player), sequences_of(target, treeplex, player))
