"""The size of an epoch: how many traversals it has, and how wide they are."""

import dataclasses
import math

import numpy as np

from efcce_spiel.sampling.learning.utilities import Batch, Sample
from efcce_spiel.sequence_form.infoset_table import InfosetTable

# A step is one sampled move. An epoch has few at first, then more each time, to a cap.
_FEWEST_STEPS, _MORE_STEPS, _MOST_STEPS = 4000, 100, 50_000
_SLOWER_FROM = 100  # From this epoch on, the steps grow only as a square root.
# The update takes time for each pair of a trigger and a sequence below it.
_STEPS_PER_PAIR = 0.03  # With fewer, the update would take longer than the sampling.
_MOST_STEPS_PER_PAIR = 30  # Beyond that, more updates help more than less noise.
# Trying all own actions learns far more from a step than sampling them does. So one
# traversal of each player may take more steps than an epoch, soon after the start.
_MORE_TRAVERSAL_STEPS, _MOST_TRAVERSAL_STEPS = 3000, 80_000
_RUNAWAY = 4  # An epoch gives up at this many times the steps that it may take.


@dataclasses.dataclass
class Pace:
    """The size of the next epoch. It depends on counts alone, never on a clock.

    Attributes:
      epoch: How many epochs are done.
      width: How many leaves a traversal may reach.
      widest: A limit on the width. It is set when an epoch of full size gives up: such
        an epoch learns nothing, which is a bias, so it must not happen again.
      steps: What one traversal of each player took on average in the latest epoch.
    """

    epoch: int = 0
    width: float = 4.0
    widest: float = 1e250
    steps: float = float(_FEWEST_STEPS)

    def budget(self, num_pairs: int, workers: int) -> float:
        """Returns the steps that an epoch aims at, in all of its traversals."""
        more = _MORE_STEPS * min(self.epoch, math.sqrt(_SLOWER_FROM * self.epoch))
        more = min(more, _MOST_STEPS_PER_PAIR * num_pairs / workers)
        growing = min(_FEWEST_STEPS + more, _MOST_STEPS)
        balanced = min(_STEPS_PER_PAIR * num_pairs / workers, 1.5 * self.allowance())
        return max(growing, balanced)

    def allowance(self) -> float:
        """Returns the steps that one traversal of each player may take."""
        return min(_MORE_TRAVERSAL_STEPS * (self.epoch + 1), _MOST_TRAVERSAL_STEPS)

    def batch(self, seed: int, workers: int, table: InfosetTable) -> Batch:
        """Returns the next epoch's traversals."""
        budget = self.budget(table.num_pairs, workers)
        count = max(1, int(budget / self.steps))
        entropy = np.random.SeedSequence([seed, self.epoch])
        seed = int(entropy.generate_state(1, np.uint64)[0] >> np.uint64(1))
        # An epoch gives up only so that the next can be smaller.
        is_smallest = count == 1 and self.width == 1
        most = 2**62 if is_smallest else int(_RUNAWAY * max(budget, self.allowance()))
        return Batch(seed, count, self.width, most, tries_new=not table.is_full)

    def adjust(self, sample: Sample, num_players: int) -> None:
        """Counts an epoch. Narrows traversals that cost too much, widens cheap ones."""
        allowed = self.allowance()
        self.epoch += 1
        if sample.traversals == 0:  # The epoch gave up.
            if allowed == _MOST_TRAVERSAL_STEPS:
                self.widest = max(1.0, self.width / 4)
            self.width = max(1.0, self.width**0.5 // 1)  # It may be far too wide.
            self.steps *= _RUNAWAY
            return
        self.steps = max(sample.steps / sample.traversals, num_players)
        if self.steps > allowed:
            self.width = max(1.0, min(self.width, self.steps) / 2)
        elif 3 * self.steps < allowed and sample.narrowings:
            self.width = min(4 * self.width, self.widest)
