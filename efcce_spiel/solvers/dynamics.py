"""Self-play: every player's learner against the others, and the run's records."""

from typing import NamedTuple

import numpy as np

from efcce_spiel.evaluation.sums import Sums, accumulate, empty_sums
from efcce_spiel.learning.learner import next_strategy, observe_utility
from efcce_spiel.learning.state import Learners, new_learners
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.passes import TIE, copy, scratch_rows, sequences_of
from efcce_spiel.sequence_form.payoffs import PayoffTable, Precision, expected_utility
from efcce_spiel.sequence_form.treeplex import Treeplex
from efcce_spiel.sequence_form.triggers import Forest, forest_size
from efcce_spiel.solvers import iterates
from efcce_spiel.solvers.iterates import CLOCK, Iterates, claim_row, new_iterates
from efcce_spiel.support.jit import inlined, kernel
from efcce_spiel.support.resources import memory_limit, require_memory


class Run(NamedTuple):
    """Everything that an iteration reads or writes.

    Attributes:
      treeplex, table, forest: The game.
      learners: The players.
      behaviour: (sequences,) What they play: the learners' own, unless it is sampled.
      clock: (1,) of `CLOCK`.
      sums: For the gap.
      plan_sum: (sequences,) The weighted sum of the plans played.
      iterates: For the correlation device.
      plans: (2, sequences) What is played in even and in odd iterations. A learner
        moves on while others still read its last plan, so updates are simultaneous.
      utility: (sequences,) This iteration's utility vectors.
      slots: (2, 2 * sequences) Scratch for `expected_utility`.
      buffers: From `scratch_rows`: one for each player, for `accumulate`.
    """

    treeplex: Treeplex
    table: PayoffTable
    forest: Forest
    learners: Learners
    behaviour: np.ndarray
    clock: np.ndarray
    sums: Sums
    plan_sum: np.ndarray
    iterates: Iterates
    plans: np.ndarray
    utility: np.ndarray
    slots: np.ndarray
    buffers: np.ndarray


def plan_memory(
    model: Model, concept: str, max_components: int | None, max_memory: int | None
) -> int:
    """Returns how many iterates to keep, or refuses a run that would not fit."""
    num_pairs, forest_bytes = forest_size(model.treeplex, model.numbering, concept)
    # Four vectors over pairs, one more for the gap, and a dozen over sequences.
    needed = forest_bytes + 8 * (5 * num_pairs + 12 * model.num_sequences)
    limit = memory_limit() if max_memory is None else max_memory
    remedy = "Choose a smaller game, or raise max_memory."
    require_memory(needed, "Solving this game", remedy, limit)
    each = iterates.bytes_per_iterate(model.num_sequences)
    if max_components is None:
        max_components = max(1, min(iterates.DEFAULT_BYTES, limit - needed) // each)
    purpose = f"Solving this game and keeping {max_components:,} iterates"
    remedy = "Lower max_components, or raise max_memory."
    require_memory(needed + max_components * each, purpose, remedy, limit)
    return max_components


def new_run(
    model: Model, concept: str, variant: str, capacity: int, sampled: bool
) -> Run:
    forest, size = model.forest(concept), model.num_sequences
    learners = new_learners(model, concept, variant)
    run = Run(
        treeplex=model.treeplex,
        table=model.table,
        forest=forest,
        learners=learners,
        behaviour=np.ones(size) if sampled else learners.behaviour,
        clock=np.zeros(1, CLOCK),
        sums=empty_sums(model, forest),
        plan_sum=np.zeros(size),
        iterates=new_iterates(capacity, size),
        plans=np.zeros((2, size)),
        utility=np.zeros(size),
        slots=np.zeros((2, 2 * size)),
        buffers=scratch_rows(model.num_players, 1),
    )
    choose_strategies(run)
    return run


def choose_strategies(run: Run) -> None:
    """Sets every learner's strategy from its continuations and trigger weights."""
    for player in range(len(run.treeplex.first_block) - 1):
        next_strategy(run.treeplex, run.forest, player, run.learners)
    run.plans[:] = run.learners.plan


def iteration_weights(num_iterations: int, variant: str) -> np.ndarray:
    """Returns the weights that `tick` gives, normalised."""
    exponent = 2 if variant == "predictive" else 0
    weights = np.arange(1.0, num_iterations + 1) ** exponent
    return weights / weights.sum()


@kernel
def iterate(run: Run, count: int) -> None:
    """Runs `count` iterations."""
    for _ in range(count):
        tick(run.clock[0], run.learners.predictive, run.iterates)
        for player in range(len(run.buffers)):
            observe(run, player)
            learn(run, player)
            score(run, player)


@kernel
def tick(clock: np.void, predictive: bool, kept: Iterates) -> None:
    """Starts an iteration."""
    clock["iteration"] += 1
    clock["weight"] = float(clock["iteration"]) ** 2 if predictive else 1.0
    clock["total_weight"] += clock["weight"]
    clock["kept_row"] = claim_row(kept, clock)


@inlined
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


@inlined
def learn(run: Run, player: int) -> None:
    """Shows that vector to the player's learner, and takes its next plan."""
    observe_utility(run.treeplex, run.forest, player, run.utility, run.learners)
    next_strategy(run.treeplex, run.forest, player, run.learners)
    next_plan = run.plans[(run.clock[0]["iteration"] + 1) % 2]
    _copy_player(run.treeplex, player, run.learners.plan, next_plan)


@inlined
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
