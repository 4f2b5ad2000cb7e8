"""The arrays of a run of self-play, and the memory that they take."""

from typing import NamedTuple

import numpy as np

from efcce_spiel.evaluation.sums import Sums, empty_sums
from efcce_spiel.learning.learner import next_strategy
from efcce_spiel.learning.state import Learners, new_learners
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.passes import scratch_rows
from efcce_spiel.sequence_form.payoffs import PayoffTable
from efcce_spiel.sequence_form.treeplex import Treeplex
from efcce_spiel.sequence_form.triggers import Forest, forest_size
from efcce_spiel.solvers import iterates
from efcce_spiel.solvers.iterates import CLOCK, Iterates, new_iterates
from efcce_spiel.support.errors import check_choice, check_count
from efcce_spiel.support.resources import memory_limit, require_memory

EXPONENTS = {"predictive": 2, "paper": 0}  # For each variant.


class Settings(NamedTuple):
    """What decides a run's results: its concept, and the solver's keywords."""

    concept: str
    variant: str
    max_components: int | None
    sampling_seed: int | None

    def checked(self) -> "Settings":
        check_choice("concept", self.concept, ("efcce", "efce"))
        check_choice("variant", self.variant, EXPONENTS)
        counts = [
            None if value is None else check_count(name, value, 0)
            for name, value in zip(self._fields[2:], self[2:], strict=True)
        ]
        return Settings(self.concept, self.variant, *counts)


class Run(NamedTuple):
    """Everything that an iteration reads or writes.

    Attributes:
      treeplex, table, forest: The game.
      learners: The players.
      exponent: Iteration t has the weight t ** exponent.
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
    exponent: int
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
    model: Model, settings: Settings, max_memory: int | None, may_lower: bool = False
) -> Settings:
    """Settles how many iterates to keep, or refuses a run that would not fit."""
    concept, _, count, _ = settings
    num_pairs, forest_bytes = forest_size(model.treeplex, model.numbering, concept)
    # Four vectors over pairs, one more for the gap, and a dozen over sequences.
    needed = forest_bytes + 8 * (5 * num_pairs + 12 * model.num_sequences)
    limit = memory_limit() if max_memory is None else max_memory
    remedy = "Choose a smaller game, or raise max_memory."
    require_memory(needed, "Solving this game", remedy, limit)
    each = iterates.bytes_per_iterate(model.num_sequences)
    if count is None:
        count, may_lower = max(1, iterates.DEFAULT_BYTES // each), True
    each *= 2  # A device holds on to its iterates, while the run goes on with a copy.
    if may_lower:
        count = min(count, max(1, (limit - needed) // each))
    purpose = f"Solving this game and keeping {count:,} iterates"
    remedy = "Lower max_components, or raise max_memory."
    require_memory(needed + count * each, purpose, remedy, limit)
    return settings._replace(max_components=count)


def new_run(model: Model, settings: Settings) -> Run:
    concept, variant, capacity, seed = settings
    forest, size = model.forest(concept), model.num_sequences
    learners = new_learners(model, concept, variant)
    run = Run(
        treeplex=model.treeplex,
        table=model.table,
        forest=forest,
        learners=learners,
        exponent=EXPONENTS[variant],
        behaviour=learners.behaviour if seed is None else np.ones(size),
        clock=np.zeros(1, CLOCK),
        sums=empty_sums(model, forest),
        plan_sum=np.zeros(size),
        iterates=new_iterates(capacity or 0, size),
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
