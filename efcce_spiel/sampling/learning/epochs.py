"""The Monte Carlo dynamics. `SampledRun.epoch` is one epoch, from top to bottom."""

from typing import NamedTuple

import numpy as np

from efcce_spiel.sampling.learning.components import Components
from efcce_spiel.sampling.learning.learner import GrowingLearner, rules_for
from efcce_spiel.sampling.learning.pace import Pace
from efcce_spiel.sampling.learning.utilities import CACHE_SHARE, Sample, UtilitySampler
from efcce_spiel.sequence_form import infoset_table
from efcce_spiel.sequence_form.infoset_table import InfosetTable
from efcce_spiel.sequence_form.treeplex import expand
from efcce_spiel.support import clock
from efcce_spiel.support.interrupts import uninterrupted

_SLOW_TO_UPDATE = 10**7  # With more pairs, a time limit must allow for the update.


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
      earlier_weight: In a worker's replica, the weight of all play before it began.
      costs: The memory that the table may grow to, with all that grows beside it.
    """

    def __init__(self, sampler: UtilitySampler, settings: SamplingSettings) -> None:
        self.sampler, self.settings, self.pace = sampler, settings, Pace()
        self.table = InfosetTable(sampler.handle.game.num_players())
        self.learner = GrowingLearner(self.table)
        self.components = Components(self.table, settings.max_components)
        self.earlier_weight = 0.0
        # A device copies the table and the components' plans, which are float32.
        plans = 4 * settings.max_components
        copies = 1 if settings.workers == 1 else settings.workers + 2  # See `Workers`.
        self.costs = infoset_table.Costs.of(
            infoset=9
            + infoset_table.BYTES_PER_INFOSET,  # It has a regret and a flag too.
            sequence=2 * plans + 45,  # It has five float64s and some flags too.
            pair=24,  # A pair has a regret, a choice and scratch.
            limit=(settings.max_memory - CACHE_SHARE * settings.max_memory) / copies,
        )
        self._update_seconds = 0.0
        self.learner.next_strategy()

    def behaviour(self) -> np.ndarray:
        """Returns what the next epoch plays, as samplers take it."""
        return self.learner.state.behaviour[: self.table.num_sequences].astype("f4")

    def epoch(self, deadline: float) -> None:
        """Runs one epoch, or raises `OutOfTimeError` and leaves the run as it was."""
        table = self.table
        clock.check(deadline := deadline - self._update_seconds)
        # 1. Fix the number of traversals, so that their mean is unbiased.
        batch = self.pace.batch(self.settings.seed, self.settings.workers, table)
        # 2. Traverse against the current strategies.
        sample = self.sampler.sample(table, self.behaviour(), batch, deadline)
        began = clock.now()
        with uninterrupted():  # Stopping halfway would spoil the run.
            # 3. Count the epoch, and size the next by what this one cost.
            self.pace.adjust(sample, table.num_players)
            # 4. Add what was played to the device. Late epochs weigh more.
            plan = self.learner.state.plan[: table.num_sequences]
            self.components.add(plan, self._weight())
            try:
                # 5. Take in the new infosets, at which play was uniform.
                sequences = self._take_in(sample)
                # 6. Show each player their utility vector (Algorithm 1). The one epoch
                # that fills the table may have tried actions that found no place in it.
                if sequences is not None:
                    self._observe(sample, sequences)
            finally:  # Step 5 raises an error if it finds imperfect recall.
                # 7. Find the next strategies (Algorithm 2).
                self.learner.next_strategy()
        if table.num_pairs > _SLOW_TO_UPDATE:
            self._update_seconds = min(clock.now() - began, 2.0) / 2

    def absorb(self, replicas: list["SampledRun"]) -> None:
        """Takes the mean regrets and all the play of runs that were copied from it."""
        found = [self._add(replica.table.descriptions) for replica in replicas]
        self.learner.average([replica.learner for replica in replicas], found)
        for replica, infosets in zip(replicas, found, strict=True):
            self.components.add_all(replica.components, infosets, 1 / len(replicas))
        self.table.is_full |= any(replica.table.is_full for replica in replicas)
        self.pace = replicas[0].pace

    def _add(self, descriptions: np.ndarray) -> np.ndarray:
        try:
            return self.table.add(descriptions, self.costs)
        finally:
            self.grow()

    def _take_in(self, sample: Sample) -> np.ndarray | None:
        """Returns the sample's sequences in the grown table, if it has them all."""
        known, sequences = self.table.num_sequences, sample.sequences.copy()
        infosets, new = self._add(sample.discovered), np.flatnonzero(sequences >= known)
        owners, actions = expand(sample.discovered["num_actions"])
        met = sequences[new] - known
        if infoset_table.ABSENT in (owners := infosets[owners[met]]):
            return None
        sequences[new] = self.table.places["first_sequence"][owners] + actions[met]
        return sequences

    def _observe(self, sample: Sample, sequences: np.ndarray) -> None:
        """The utility is the mean over all traversals."""
        utility = np.zeros(self.table.num_sequences)
        met = np.zeros(len(utility), bool)
        utility[sequences] += sample.sums / max(sample.traversals, 1)
        met[sequences] = True
        # Workers do best with longer memories, as if they had shared these steps.
        steps = (1 + sample.steps) / self.settings.workers
        rules = rules_for(self.pace.epoch, steps / max(len(sequences), 1))
        self.learner.observe_utility(utility, met, rules)

    def _weight(self) -> float:
        """Returns the latest epoch's weight, so that weights grow as t^1.5."""
        earlier = self.earlier_weight + self.components.weights.sum()
        return earlier * 2.5 / max(self.pace.epoch - 1, 1) or 1.0

    def grow(self) -> None:
        """Extends the learner and the components to the table's new infosets."""
        self.learner.grow()
        self.components.grow()
