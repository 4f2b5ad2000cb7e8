"""The Monte Carlo dynamics. `SampledRun.epoch` is one epoch, from top to bottom."""

from typing import NamedTuple

import numpy as np

from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.sampling.learning.components import Components
from efcce_spiel.sampling.learning.learner import GrowingLearner, rules_for
from efcce_spiel.sampling.learning.pace import Pace
from efcce_spiel.sampling.learning.utilities import Sample
from efcce_spiel.sampling.learning.workers import Samplers
from efcce_spiel.sequence_form import infoset_table
from efcce_spiel.sequence_form.infoset_table import (
    ABSENT,
    BYTES_PER_INFOSET,
    InfosetTable,
)
from efcce_spiel.sequence_form.treeplex import expand
from efcce_spiel.support import clock
from efcce_spiel.support.errors import warn
from efcce_spiel.support.interrupts import uninterrupted

_CACHE_SHARE = 0.25  # Of the memory, for cached nodes.
_SLOW_TO_UPDATE = 10**7  # Pairs. With more, a time limit must leave room for updating.


class SamplingSettings(NamedTuple):
    """What decides a run's results."""

    seed: int
    workers: int
    max_memory: int
    max_components: int


class SampledRun:
    """Self-play on sampled utilities.

    Attributes:
      table: The infosets met so far. At all others, play is uniform.
      learner: Algorithm 3 for every player, on those infosets.
      components: The distribution of play so far.
      pace: The number of epochs, and the size of the next.
      costs: The memory that the table may grow to, with all that grows beside it.
    """

    def __init__(self, handle: GameHandle, settings: SamplingSettings) -> None:
        self.settings, cache_bytes = settings, _CACHE_SHARE * settings.max_memory
        self.table, self.pace = InfosetTable(handle.game.num_players()), Pace()
        self.learner = GrowingLearner(self.table)
        self.components = Components(self.table, settings.max_components)
        # A device copies the table and the components' plans, which are float32.
        plans = 4 * settings.max_components
        self.costs = infoset_table.Costs.of(
            infoset=9 + BYTES_PER_INFOSET,  # The copy, a trigger's regret and a flag.
            sequence=2 * plans + 45,  # And five float64 vectors, with flags.
            pair=24,  # A regret, a choice and scratch.
            limit=settings.max_memory - cache_bytes,
        )
        self.samplers = Samplers(handle, self.table, settings.workers, cache_bytes)
        self._update_seconds = 0.0
        self.learner.next_strategy()

    def behaviour(self) -> np.ndarray:
        """Returns what the next epoch plays, as samplers take it."""
        return self.learner.state.behaviour[: self.table.num_sequences].astype("f4")

    def epoch(self, deadline: float) -> None:
        """Runs one epoch, or raises `OutOfTimeError` and leaves the run as it was."""
        table, was_full = self.table, self.table.is_full
        # 1. Fix the number of traversals, so that their mean is unbiased. (Only a
        # shard that runs away is left out, and `Pace` sees that this stays rare.)
        shards = self.pace.shards(self.settings.seed, self.settings.workers, table)
        # 2. Traverse against the current strategies, here or in workers.
        deadline -= self._update_seconds
        samples = self.samplers.sample(self.behaviour(), shards, deadline)
        began = clock.now()
        with uninterrupted():  # Stopping halfway would spoil the run.
            # 3. Count the epoch, and size the next by what this one cost.
            self.pace.adjust(samples, table.num_players)
            # 4. Add what was played to the device. Late epochs weigh more.
            plan = self.learner.state.plan[: table.num_sequences]
            self.components.add(plan, self._weight())
            try:
                # 5. Take in the new infosets, at which play was uniform.
                sequences = self._take_in(samples)
                # 6. Show each player their utility vector (Algorithm 1). The one epoch
                # that fills the table may have tried actions that found no place in it.
                if sequences is not None:
                    self._observe(samples, sequences)
            finally:  # Also at a conflict of recall.
                # 7. Find the next strategies (Algorithm 2).
                self.learner.next_strategy()
        if table.num_pairs > _SLOW_TO_UPDATE:
            self._update_seconds = min(clock.now() - began, 2.0) / 2
        if table.is_full and not was_full:
            warn(
                f"The solver has reached max_memory ({self.settings.max_memory:,} "
                f"bytes) with {table.num_infosets:,} infosets. It goes on learning at "
                "those, and plays uniformly at all others."
            )

    def _take_in(self, samples: list[Sample]) -> list[np.ndarray] | None:
        """Returns each sample's sequences in the grown table, if it has them all."""
        table, known = self.table, self.table.num_sequences
        try:
            found = [table.add(sample.discovered, self.costs) for sample in samples]
        finally:
            self.make_room()
        renumbered = [sample.sequences.copy() for sample in samples]
        for sample, infosets, sequences in zip(samples, found, renumbered, strict=True):
            new = np.flatnonzero(sequences >= known)
            owners, actions = expand(sample.discovered["num_actions"])
            met = sequences[new] - known
            if ABSENT in (owners := infosets[owners[met]]):
                return None
            sequences[new] = table.places["first_sequence"][owners] + actions[met]
        return renumbered

    def _observe(self, samples: list[Sample], sequences: list[np.ndarray]) -> None:
        """The utility is the mean over all traversals."""
        count = max(sum(sample.traversals for sample in samples), 1)
        utility = np.zeros(self.table.num_sequences)
        met = np.zeros(len(utility), bool)
        for sample, own in zip(samples, sequences, strict=True):
            utility[own] += sample.sums / count
            met[own] = True
        steps = 1 + sum(sample.steps for sample in samples)
        rules = rules_for(self.pace.epoch, steps / max(met.sum(), 1))
        self.learner.observe_utility(utility, met, rules)

    def _weight(self) -> float:
        """Returns the latest epoch's. Its share makes weights grow as t^1.5."""
        earlier = self.components.weights.sum()
        return earlier * 2.5 / max(self.pace.epoch - 1, 1) or 1.0

    def make_room(self) -> None:
        """Extends the learner and the components to the table's new infosets."""
        self.learner.make_room()
        self.components.make_room()
