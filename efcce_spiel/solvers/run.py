"""The arrays of a run of self-play, and the memory that they take."""

from typing import NamedTuple

import numpy as np

from efcce_spiel.devices.compression import bytes_to_compress
from efcce_spiel.evaluation.sums import Sums, empty_sums
from efcce_spiel.learning.fixed_point import fixed_point
from efcce_spiel.learning.state import Learners, new_learners
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.passes import scratch_rows
from efcce_spiel.sequence_form.payoffs import PayoffTable
from efcce_spiel.sequence_form.treeplex import Treeplex
from efcce_spiel.sequence_form.triggers import Forest, forest_size
from efcce_spiel.solvers import iterates
from efcce_spiel.solvers.iterates import TALLY, Iterates, new_iterates
from efcce_spiel.support.errors import check_choice, optional_count
from efcce_spiel.support.resources import memory_limit, require_memory

EXPONENTS = {"predictive": 2, "paper": 0, "accelerated": 1}  # See `Run`.


class Settings(NamedTuple):
    """What decides a run's results: its concept, and the solver's keywords."""

    concept: str
    variant: str
    max_components: int | None
    sampling_seed: int | None

    def checked(self) -> "Settings":
        check_choice("concept", self.concept, ("efcce", "efce"))
        check_choice("variant", self.variant, EXPONENTS)
        return self._replace(
            max_components=optional_count("max_components", self.max_components, 0),
            sampling_seed=optional_count("sampling_seed", self.sampling_seed, 0),
        )


class Run(NamedTuple):
    """Everything that an iteration reads or writes.

    Attributes:
      treeplex, table, forest: The game.
      learners: The players.
      exponent: Iteration t has the weight t ** exponent.
      alternating: Whether each player learns against the others' newest plans.
      discounting: Whether they discount their regrets, in place of their own rule.
      age: The number of iterations before `tally` began, which discounting needs.
      behaviour: (sequences,) What they play: the learners' own, unless it is sampled.
      tally: (1,) of `TALLY`. It counts the iterations and their weights.
      sums: The running sums from which the gap follows.
      plan_sum: (sequences,) The weighted sum of the plans played.
      iterates: The past behaviours that are kept for the correlation device.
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
    alternating: bool
    discounting: bool
    age: int
    behaviour: np.ndarray
    tally: np.ndarray
    sums: Sums
    plan_sum: np.ndarray
    iterates: Iterates
    plans: np.ndarray
    utility: np.ndarray
    slots: np.ndarray
    buffers: np.ndarray

    @property
    def size(self) -> int:
        """The number of pairs and leaf entries. An iteration's work grows with it."""
        return len(self.learners.pairs) + len(self.table.payoffs)


def new_run(model: Model, settings: Settings, start: np.ndarray | None = None) -> Run:
    concept, variant, capacity, seed = settings
    forest, size = model.forest(concept), model.num_sequences
    learners = new_learners(model, concept, variant, start)
    run = Run(
        treeplex=model.treeplex,
        table=model.table,
        forest=forest,
        learners=learners,
        exponent=EXPONENTS[variant],
        alternating=False,
        discounting=False,
        age=0,
        behaviour=learners.behaviour if seed is None else np.ones(size),
        tally=np.zeros(1, TALLY),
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
        fixed_point(run.treeplex, run.forest, player, run.learners, run.learners.rates)
    run.plans[:] = run.learners.plan


class Snapshot(NamedTuple):
    """All that the learners remember: two vectors over pairs, two over triggers."""

    continuation_regrets: np.ndarray
    continuations: np.ndarray
    trigger_regrets: np.ndarray
    trigger_weights: np.ndarray


def learned_arrays(run: Run) -> Snapshot:
    """Returns the learners' own arrays."""
    return Snapshot(*run.learners.continuations, *run.learners.trigger_weights)


def snapshot(run: Run) -> Snapshot:
    return Snapshot(*(array.copy() for array in learned_arrays(run)))


def set_learned(run: Run, start: Snapshot) -> None:
    for array, saved in zip(learned_arrays(run), start, strict=True):
        array[:] = saved
    choose_strategies(run)


def fit_to_memory(
    model: Model, settings: Settings, max_memory: int | None, may_lower: bool = False
) -> tuple[Settings, int]:
    """Settles how many iterates to keep, or refuses a run that would not fit.

    A device needs memory beside the iterates: for a copy of them while the run goes on,
    or for re-weighting some. So it also returns how many can be re-weighted at once.
    """
    concept, variant, count, _ = settings
    num_pairs, forest_bytes = forest_size(model.treeplex, model.numbering, concept)
    # Four vectors over pairs, one more for the gap, and up to 20 over sequences.
    needed = forest_bytes + 8 * (5 * num_pairs + 20 * model.num_sequences)
    if variant == "accelerated":  # It has up to four runs, and their snapshots.
        needed += 8 * (30 * num_pairs + 55 * model.num_sequences)
    limit = memory_limit() if max_memory is None else max_memory
    remedy = "Choose a smaller game, or raise max_memory."
    require_memory(needed, "Solving this game", limit, remedy)
    each = 8 * (model.num_sequences + 2)  # An iterate also has a position and a rank.
    if count is None:
        count, may_lower = max(1, iterates.DEFAULT_BYTES // each), True
    base, per_component = bytes_to_compress(model, num_pairs)
    if may_lower:
        count = min(count, max(1, (limit - needed - base) // (2 * each)))
    needed += count * each
    for_device = max(count * each, base + per_component) if count else 0
    purpose = f"Solving this game and keeping {count:,} iterates"
    remedy = "Lower max_components, or raise max_memory."
    require_memory(needed + for_device, purpose, limit, remedy)
    max_subset = max(1, (limit - needed - base) // per_component)
    return settings._replace(max_components=count), max_subset
