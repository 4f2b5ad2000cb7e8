"""The device of the accelerated variant's best window, and the gap that it must meet.

Making it takes a replay of the window, and perhaps a re-weighting. Both go in steps
no longer than one linear program. A time limit can pause them, and the result does not
depend on where.
"""

import dataclasses
import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from efcce_spiel.devices.compression import reweightings, subset
from efcce_spiel.devices.listed import Listed
from efcce_spiel.evaluation.running import RunningSums, batches
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.solvers.average import MOST_COMPRESSED, MOST_REWEIGHTED, RunAverage
from efcce_spiel.solvers.targets import Score, Target, score_of

_WORK_IN_A_STEP = 10_000_000  # In units of `Run.size`, this takes some 0.03 s.
_LEAST_WORK = 10_000  # An iteration costs about this much, however small the game.
_FEWEST_FURTHER = 2000  # A run goes on at least so long to find a better device.


class DeviceSoFar(NamedTuple):
    """What is known so far of a window's device."""

    device: Listed | None = None
    score: Score | None = None


@dataclasses.dataclass
class DeviceGoal:
    """A target that the run meets, but perhaps not its device. The run then goes on.

    Attributes:
      give_up_at: The iteration at which to stop trying. The first miss sets it.
      last_tried: The run's gap when a device last missed the target.
    """

    target: Target
    give_up_at: float = math.inf
    last_tried: float = math.inf

    def is_worth_a_try(self, run_gap: float, iteration: int) -> bool:
        """A device is costly, and is little better until the run's gap has halved."""
        return run_gap < self.last_tried / 2 or iteration >= self.give_up_at

    def note_miss(self, run_gap: float, iteration: int) -> None:
        self.last_tried = run_gap
        patience = max(4 * iteration, iteration + _FEWEST_FURTHER)
        self.give_up_at = min(self.give_up_at, patience)


def device_steps(window: RunAverage, length: int) -> Iterator[DeviceSoFar]:
    """Plays a window from its start, and makes its device. The last step has all."""
    step = 1 + _WORK_IN_A_STEP // (window.run.size + _LEAST_WORK)
    for done in range(0, length, step):
        window.advance(min(step, length - done))
        yield DeviceSoFar()
    concept, max_subset = window.settings.concept, window.max_subset
    if window.has_all_iterates():
        yield DeviceSoFar(device := window.device())
        del window  # Its learners are not needed while this is paused.
        score = yield from _measuring(
            device.mixture, concept, max_subset, DeviceSoFar(device)
        )
        yield DeviceSoFar(device, score)
        return
    # Of all that were kept, and two re-weighted subsets, take the one of least gap.
    kept = window.some_iterates(len(window.run.iterates.order))
    fair_gap = 2 * window.score().gap
    best, least = kept.weights, (yield from _measuring(kept, concept, max_subset))
    for size in (MOST_REWEIGHTED, MOST_COMPRESSED):
        for weights in reweightings(kept, concept, min(size, max_subset)):  # noqa: B007
            yield DeviceSoFar()
        score = yield from _measuring(
            kept._replace(weights=weights), concept, max_subset
        )
        if score.gap < least.gap:
            best, least = weights, score
        if least.gap <= fair_gap or size >= min(len(kept.weights), max_subset):
            break
    yield DeviceSoFar(Listed(subset(kept, best), concept), least)


def _measuring(
    mixture: Mixture, concept: str, max_subset: int, so_far: DeviceSoFar | None = None
) -> Generator[DeviceSoFar, None, Score]:
    """Returns a mixture's score, and yields `so_far` after every few components."""
    model, weights, behaviours = mixture
    running, used = RunningSums(model, [concept]), np.flatnonzero(weights)
    for batch in batches(len(used), model.num_sequences, max_subset):
        rows = used[batch]
        running.add(np.array([behaviours[k] for k in rows]), weights[rows])
        yield so_far or DeviceSoFar()
    return score_of(running, concept)
