"""One epoch of the Monte Carlo dynamics, and the size of the next."""

import dataclasses

import numpy as np

from efcce_spiel.sampling.components import Components
from efcce_spiel.sampling.learner import GrowingLearner
from efcce_spiel.sampling.table import Costs, InfosetTable
from efcce_spiel.sampling.utilities import Sample, Shard

# The steps of a shard: at first, more with each epoch, and at most.
_FEWEST_STEPS, _MORE_STEPS, _MOST_STEPS = 4000, 100, 50_000
_STEPS_PER_PAIR = 0.1  # At least, or the update would take longer than the sampling.
_MOST_STEPS_PER_PAIR = 30  # Beyond that, more updates help more than less noise.
# Trying all own actions learns far more from a step than sampling them does. So one
# traversal of each player may take more steps than a shard, soon after the start.
_MORE_TRAVERSAL_STEPS, _MOST_TRAVERSAL_STEPS = 3000, 80_000
_RUNAWAY = 4  # A shard gives up at this many times the steps that it may take.


@dataclasses.dataclass
class Pace:
    """What sizes the next epoch. It depends on counts alone, never on a clock.

    Attributes:
      epoch: How many are done.
      width: Of a traversal.
      widest: No more is tried, once a shard of full size has given up at more. Such
        a shard is left out of its epoch, which is a bias, so it must not recur.
      steps: The latest mean, for one traversal of each player.
    """

    epoch: int = 0
    width: float = 4.0
    widest: float = 1e250
    steps: float = float(_FEWEST_STEPS)

    def budget(self, num_pairs: int, workers: int) -> float:
        """Returns the steps of one shard."""
        more = min(_MORE_STEPS * self.epoch, _MOST_STEPS_PER_PAIR * num_pairs / workers)
        growing = min(_FEWEST_STEPS + more, _MOST_STEPS)
        balanced = min(_STEPS_PER_PAIR * num_pairs / workers, 1.5 * self.allowance())
        return max(growing, balanced)

    def allowance(self) -> float:
        """Returns the steps that one traversal of each player may take."""
        return min(_MORE_TRAVERSAL_STEPS * (self.epoch + 1), _MOST_TRAVERSAL_STEPS)


class Dynamics:
    """The learners, and the distribution of their play."""

    def __init__(self, num_players: int, num_components: int, max_bytes: float) -> None:
        self.table, self.pace = InfosetTable(num_players), Pace()
        self.learner = GrowingLearner(self.table)
        self.components = Components(self.table, num_components)
        self.costs = Costs.of(9, 4 * num_components + 45, 24, max_bytes)
        self.learner.next_strategy()

    def behaviour(self) -> np.ndarray:
        """Returns what the next epoch plays, as samplers take it."""
        return self.learner.state.behaviour[: self.table.num_sequences].astype("f4")

    def shards(self, seed: int, workers: int) -> list[Shard]:
        """Plans the next epoch. Its size is fixed now, so its mean is unbiased."""
        pace, budget = self.pace, self.pace.budget(self.table.num_pairs, workers)
        count = max(1, int(budget / pace.steps))
        entropy = np.random.SeedSequence([seed, pace.epoch])
        seed = int(entropy.generate_state(1, np.uint64)[0] >> np.uint64(1))
        is_least = count == 1 and pace.width == 1
        most = 2**62 if is_least else int(_RUNAWAY * max(budget, pace.allowance()))
        return [Shard(seed, k * count, count, pace.width, most) for k in range(workers)]

    def update(self, samples: list[Sample]) -> None:
        """Learns from an epoch's samples, and takes in the infosets that they met."""
        table, learner = self.table, self.learner
        count, size = sum(sample.traversals for sample in samples), table.num_sequences
        utility, met = np.zeros(size), np.zeros(size, bool)
        self._set_pace(samples, count)
        for sample in samples:
            utility[sample.sequences] += sample.sums / max(count, 1)
            met[sample.sequences] = True
        self.components.add(learner.state.plan[:size], float(self.pace.epoch))
        learner.observe_utility(utility, met)
        try:
            for sample in samples:
                table.add(sample.discovered, self.costs)
        finally:  # A conflict of recall leaves the run whole.
            learner.make_room()
            self.components.make_room()
            learner.next_strategy()

    def _set_pace(self, samples: list[Sample], count: int) -> None:
        pace, allowed = self.pace, self.pace.allowance()
        pace.epoch += 1
        if any(sample.traversals == 0 for sample in samples):
            if allowed == _MOST_TRAVERSAL_STEPS:
                pace.widest = max(1.0, pace.width / 4)
            pace.width, pace.steps = (
                max(1.0, pace.width**0.5 // 1),
                _RUNAWAY * pace.steps,
            )
            return
        pace.steps = max(sum(s.steps for s in samples) / count, self.table.num_players)
        if pace.steps > allowed:
            pace.width = max(1.0, min(pace.width, pace.steps) / 2)
        elif 3 * pace.steps < allowed and any(sample.cuts for sample in samples):
            pace.width = min(4 * pace.width, pace.widest)
