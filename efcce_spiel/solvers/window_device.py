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

_WORK_IN_A_STEP = 10_000_000  # Of `Run.size`. That takes some hundredths of a second.
_LEAST_WORK = 10_000  # An iteration costs about this much, however small the game.
_FEWEST_FURTHER = 2000  # Iterations, to find a device that meets a gap.


class Made(NamedTuple):
    """What is known so far of a window's device."""

    device: Listed | None = None
    score: Score | None = None


@dataclasses.dataclass
class DeviceGoal:
    """A target for the device. Once the run meets it, it goes on for a while.

    Attributes:
      target: As asked for.
      give_up_at: An iteration, set by the first miss.
      last_tried: The run's gap when a device was last made, and missed.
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


def device_steps(window: RunAverage, length: int) -> Iterator[Made]:
    """Plays a window from its start, and makes its device. The last step has all."""
    step = 1 + _WORK_IN_A_STEP // (window.run.size + _LEAST_WORK)
    for done in range(0, length, step):
        window.advance(min(step, length - done))
        yield Made()
    concept, room = window.settings.concept, window.room
    if window.has_all_iterates():
        yield Made(device := window.device())
        del window  # Its learners are not needed while this is paused.
        score = yield from _measuring(device.mixture, concept, room, Made(device))
        yield Made(device, score)
        return
    # Of all that were kept, and two re-weighted subsets, take the one of least gap.
    kept = window.some_iterates(len(window.run.iterates.order))
    best, least = kept.weights, (yield from _measuring(kept, concept, room))
    for size in (MOST_REWEIGHTED, MOST_COMPRESSED):
        for weights in reweightings(kept, concept, min(size, room)):  # noqa: B007
            yield Made()
        score = yield from _measuring(kept._replace(weights=weights), concept, room)
        if score.gap < least.gap:
            best, least = weights, score
        if least.gap <= 2 * window.gap() or size >= min(len(kept.weights), room):
            break
    yield Made(Listed(subset(kept, best), concept), least)


def _measuring(
    mixture: Mixture, concept: str, room: int, so_far: Made | None = None
) -> Generator[Made, None, Score]:
    """Returns a mixture's score, and yields `so_far` after every few components."""
    model, weights, behaviours = mixture
    running, used = RunningSums(model, [concept]), np.flatnonzero(weights)
    for batch in batches(len(used), model.num_sequences, room):
        rows = used[batch]
        running.add(np.array([behaviours[k] for k in rows]), weights[rows])
        yield so_far or Made()
    return score_of(running, concept)
