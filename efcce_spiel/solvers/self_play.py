"""One iteration of self-play, from top to bottom. Each player runs Algorithm 3.

In the paper all players update at the same time. Then, once a player's `observe` is
done, the order of the steps changes no bit, and threads can share them. Only the
accelerated variant lets the players alternate.
"""

import numpy as np

from efcce_spiel.evaluation.sums import accumulate
from efcce_spiel.learning.deviations import update_continuations, update_trigger_weights
from efcce_spiel.learning.fixed_point import fixed_point
from efcce_spiel.sequence_form.passes import TIE, copy, sequences_of
from efcce_spiel.sequence_form.payoffs import Precision, expected_utility
from efcce_spiel.sequence_form.treeplex import Treeplex
from efcce_spiel.solvers.iterates import claim_row
from efcce_spiel.solvers.run import Run
from efcce_spiel.support.jit import entry, inlined, kernel


@entry
def iterate(run: Run, count: int) -> None:
    """Runs `count` iterations."""
    last = len(run.treeplex.first_block) - 2  # The last player.
    for k in range(count):
        begin_iteration(run)
        for player in range(last + 1):
            # If they alternate, the last player's vector from below still holds, since
            # nobody else has moved after it was found.
            if not (run.alternating and player == last and k > 0):
                observe(run, player)
            score(run, player)
            if run.alternating and player > 0:
                _find_utility(run, player, run.learners.plan)
            learn(run, player)


@kernel
def begin_iteration(run: Run) -> None:
    """Gives the iteration its weight, and a row to be kept in if there is room."""
    tally = run.tally[0]
    tally["iteration"] += 1
    tally["weight"] = float(tally["iteration"]) ** run.exponent
    tally["total_weight"] += tally["weight"]
    tally["kept_row"] = claim_row(run.iterates, tally)


@kernel
def observe(run: Run, player: int) -> None:
    """Finds a player's utility vector against this iteration's play."""
    _find_utility(run, player, run.plans[run.tally[0]["iteration"] % 2])


@kernel
def learn(run: Run, player: int) -> None:
    """Shows that vector to Algorithm 1, and takes the next plan from Algorithm 2."""
    treeplex, forest, learners = run.treeplex, run.forest, run.learners
    tally = run.tally[0]
    if tally["kept_row"] >= 0:  # Keep the behaviour for the device, before it changes.
        kept = run.iterates.behaviours[tally["kept_row"]]
        _copy_player(treeplex, player, run.behaviour, kept)
    # In this order: `learners.pairs` holds values for the first two, and then flows.
    update_continuations(treeplex, forest, player, run.utility, learners)
    update_trigger_weights(treeplex, forest, player, run.utility, learners)
    fixed_point(treeplex, forest, player, learners, learners.rates)
    next_plan = run.plans[(tally["iteration"] + 1) % 2]
    _copy_player(treeplex, player, learners.plan, next_plan)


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


@inlined
def _find_utility(run: Run, player: int, plan: np.ndarray) -> None:
    precision = Precision(TIE, compensated=not run.learners.predictive)
    expected_utility(
        run.treeplex, run.table, player, plan, precision, run.slots, run.utility
    )


@kernel
def _copy_player(
    treeplex: Treeplex, player: int, source: np.ndarray, target: np.ndarray
) -> None:
    copy(sequences_of(source, treeplex, player), sequences_of(target, treeplex, player))
