"""Self-play: every player's learner against the others, and the run's records."""

from typing import NamedTuple

import numpy as np

from efcce_spiel.evaluation.sums import Sums, accumulate, empty_sums
from efcce_spiel.learning import iterates
from efcce_spiel.learning.iterates import CLOCK, Iterates, claim_row, new_iterates
from efcce_spiel.learning.learner import next_strategy, observe_utility
from efcce_spiel.learning.state import Learners, new_learners
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.passes import TIE, copy, sequences_of
from efcce_spiel.sequence_form.payoffs import PayoffTable, Precision, expected_utility
from efcce_spiel.sequence_form.treeplex import Treeplex
from efcce_spiel.sequence_form.triggers import Forest, forest_size
from efcce_spiel.support.jit import kernel
from efcce_spiel.support.resources import memory_limit, require_memory


class Run(NamedTuple):
    """Everything that an iteration reads or writes.

    Attributes:
      treeplex, table, forest: The game.
      learners: The players.
      clock: (1,) of `CLOCK`.
      sums: For the gap.
      plan_sum: (sequences,) The weighted sum of the plans played.
      iterates: For the correlation device.
      played: (sequences,) This iteration's plans. Learners move on while the other
        players still read these, so updates are simultaneous.
      utility: (sequences,) This iteration's utility vectors.
      slots: (2, 2 * sequences) Scratch for `expected_utility`.
    """

    treeplex: Treeplex
    table: PayoffTable
    forest: Forest
    learners: Learners
    clock: np.ndarray
    sums: Sums
    plan_sum: np.ndarray
    iterates: Iterates
    played: np.ndarray
    utility: np.ndarray
    slots: np.ndarray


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


def new_run(model: Model, concept: str, variant: str, capacity: int) -> Run:
    forest, size = model.forest(concept), model.num_sequences
    run = Run(
        model.treeplex,
        model.table,
        forest,
        new_learners(model, concept, variant),
        np.zeros(1, CLOCK),
        empty_sums(model, forest),
        np.zeros(size),
        new_iterates(capacity, size),
        np.zeros(size),
        np.zeros(size),
        np.zeros((2, 2 * size)),
    )
    choose_strategies(run)
    iterate(run, 0)  # Compiles now, and not on the clock of a time limit.
    return run


def choose_strategies(run: Run) -> None:
    """Sets every learner's strategy from its continuations and trigger weights."""
    for player in range(len(run.treeplex.first_block) - 1):
        next_strategy(run.treeplex, run.forest, player, run.learners)


def iteration_weights(num_iterations: int, variant: str) -> np.ndarray:
    """Returns the weights that `begin_iteration` gives, normalised."""
    exponent = 2 if variant == "predictive" else 0
    weights = np.arange(1.0, num_iterations + 1) ** exponent
    return weights / weights.sum()


@kernel
def iterate(run: Run, count: int) -> None:
    """Runs `count` iterations on one thread."""
    for _ in range(count):
        kept_row = begin_iteration(run, run.learners.plan)
        for player in range(len(run.treeplex.first_block) - 1):
            step_player(run, player, run.learners.behaviour, kept_row)


@kernel
def begin_iteration(run: Run, plan: np.ndarray) -> int:
    """Commits all players to `plan`. Returns the row that keeps it, or -1."""
    copy(plan, run.played)
    clock = run.clock[0]
    clock["iteration"] += 1
    clock["weight"] = float(clock["iteration"]) ** 2 if run.learners.predictive else 1.0
    clock["total_weight"] += clock["weight"]
    return claim_row(run.iterates, clock)


@kernel
def step_player(run: Run, player: int, behaviour: np.ndarray, kept_row: int) -> None:
    """Does one player's share of an iteration. Players may run in parallel.

    `behaviour` (sequences,) is that of the plans played.
    """
    treeplex, forest, weight = run.treeplex, run.forest, run.clock[0]["weight"]
    precision = Precision(TIE, not run.learners.predictive)
    expected_utility(
        treeplex, run.table, player, run.played, precision, run.slots, run.utility
    )

    buffer = run.learners.buffers[player, 0]
    accumulate(
        treeplex, forest, player, run.played, run.utility, weight, run.sums, buffer
    )
    played = sequences_of(run.played, treeplex, player)
    plan_sum = sequences_of(run.plan_sum, treeplex, player)
    for i in range(len(played)):
        plan_sum[i] += weight * played[i]
    if kept_row >= 0:
        kept = sequences_of(run.iterates.behaviours[kept_row], treeplex, player)
        copy(sequences_of(behaviour, treeplex, player), kept)

    observe_utility(treeplex, forest, player, run.utility, run.learners)
    next_strategy(treeplex, forest, player, run.learners)
