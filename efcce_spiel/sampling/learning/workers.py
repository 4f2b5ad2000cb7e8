"""Learning with several workers, in rounds.

In a round, each worker runs some epochs on its own samples, and on its own copy of the
learners. That copy is a *replica*. Then the replicas' regrets are averaged, and their
play joins the device. So workers wait for each other once a round, and not each epoch.
"""

import sys
import threading
import uuid
from collections.abc import Mapping
from typing import Any

from efcce_spiel.adapter.handle import PackedGame
from efcce_spiel.sampling.jobs import run_jobs
from efcce_spiel.sampling.learning import checkpoints
from efcce_spiel.sampling.learning.checkpoints import run_members
from efcce_spiel.sampling.learning.epochs import SampledRun, SamplingSettings
from efcce_spiel.sampling.learning.utilities import UtilitySampler
from efcce_spiel.support import archive, clock
from efcce_spiel.support.interrupts import uninterrupted

Replica = Mapping[str, Any]  # It travels as the members of a checkpoint.

_SHORTEST_ROUND, _LONGEST_ROUND = 32, 400  # In epochs.
_ROUND_SHARE = 1 / 10  # A round is this share of the epochs before it.
_ROUND_COMPONENTS = 8  # A replica keeps only so many, since all must be sent back.

# A worker's thread keeps its sampler between rounds, with the nodes that it has cached.
_kept = threading.local()


class Workers:
    """Advances a run. The result does not depend on which processes do the work.

    Attributes:
      run: The run as it would be if the round ended now.
      base: The run as it was when the round began. With one worker, it is `run`.
      replicas: One for each worker, or none between two rounds.
      merge_seconds: How long it last took to make `run` of the replicas.
    """

    def __init__(self, base: SampledRun) -> None:
        self.run = self.base = base
        self.merge_seconds = 0.0
        self.replicas, self._id = list[Replica](), uuid.uuid4().hex
        if base.settings.workers > 1:
            self._packed = base.sampler.handle.pack(with_play_hash=True)
            if self._packed is None:
                base.sampler.handle.warn_of_one_process()
            # This starts the processes now, so that no time limit pays for that.
            self._run_replicas(0, float("inf"))

    @property
    def end_of_round(self) -> int:
        if self.base.settings.workers == 1:
            return sys.maxsize
        length = int(_ROUND_SHARE * (start := self.base.pace.epoch))
        return start + min(max(length, _SHORTEST_ROUND), _LONGEST_ROUND)

    def advance(self, count: int, deadline: float) -> None:
        """Runs from 1 to `count` epochs, or none if it raises `OutOfTimeError`."""
        if self.base.settings.workers == 1:
            return self.base.epoch(deadline)
        clock.check(deadline)
        left = self.end_of_round - self.run.pace.epoch
        replicas = self._run_replicas(min(count, left), deadline - self.merge_seconds)
        began = clock.now()
        self._merge(replicas, ends_round=count >= left)
        self.merge_seconds = clock.now() - began

    def members(self) -> dict[str, Any]:
        members = run_members(self.base)
        for index, replica in enumerate(self.replicas):
            members |= archive.nested(f"replica{index}", replica)
        return members

    def restore(self, members: Mapping[str, Any]) -> None:
        """Takes a saved state. If the settings have changed, its round ends at once."""
        checkpoints.restore(self.base, members, with_play=True)
        saved = SamplingSettings(**members["settings"])
        replicas: list[Replica] = []
        is_in_a_round = any(name.startswith("replica") for name in members)
        for index in range(saved.workers if is_in_a_round else 0):
            replicas.append(archive.unnested(f"replica{index}", members))
            checkpoints.read_settings(replicas[-1])  # This refuses damaged ones.
        if replicas:
            end = self.end_of_round
            self._merge(replicas, ends_round=saved != self.base.settings)
            if self.replicas and not self.run.pace.epoch < end:
                raise ValueError("its workers are past the end of their round")

    def _merge(self, replicas: list[Replica], ends_round: bool) -> None:
        parts = run_members(self.base), *replicas
        run, *opened = (_opened(part, self.base.sampler) for part in parts)
        run.absorb(opened)
        with uninterrupted():
            self.run, self.replicas = run, [] if ends_round else replicas
            self.base = run if ends_round else self.base

    def _new_replicas(self) -> list[Replica]:
        """Returns the learners for each worker, with its own seed and no components."""
        seed, workers, memory, size = self.base.settings
        members = run_members(self.base).items()
        learners = {k: v for k, v in members if not k.startswith("component")}
        size = min(size, _ROUND_COMPONENTS)
        seeds = range(seed * workers, (seed + 1) * workers)
        own = (SamplingSettings(each, workers, memory, size) for each in seeds)
        return [learners | {"settings": settings._asdict()} for settings in own]

    def _run_replicas(self, count: int, deadline: float) -> list[Replica]:
        replicas, sampler = self.replicas or self._new_replicas(), self.base.sampler
        work = count, float(self.base.components.weights.sum())
        if self._packed is not None:
            shared = self._id, self._packed, deadline - clock.now(), *work
            done = run_jobs(_in_worker, [(each, *shared) for each in replicas])
            if any(isinstance(each, clock.OutOfTimeError) for each in done):
                raise clock.OutOfTimeError
            if None not in done:
                return done
            self._packed = None
            sampler.handle.warn_of_one_process()
        return [run_members(_opened(b, sampler, deadline, *work)) for b in replicas]


def _in_worker(
    replica: Replica, solver_id: str, packed: PackedGame, seconds: float, *work: Any
) -> Replica | clock.OutOfTimeError | None:
    """Returns the advanced replica, or None if the game can't be rebuilt here."""
    deadline = clock.now() + seconds
    if getattr(_kept, "solver_id", None) != solver_id:
        if (handle := packed.unpack()) is None:
            return None
        _kept.sampler = UtilitySampler(handle, replica["settings"]["max_memory"])
        _kept.solver_id = solver_id
    try:
        return run_members(_opened(replica, _kept.sampler, deadline, *work))
    except clock.OutOfTimeError as error:
        return error  # If it were raised, joblib would end the workers.


def _opened(
    replica: Replica,
    sampler: UtilitySampler,
    deadline: float = 0.0,
    count: int = 0,
    earlier_weight: float = 0.0,
) -> SampledRun:
    """Opens a replica as a run, and then gives it `count` more epochs, if any."""
    run = SampledRun(sampler, SamplingSettings(**replica["settings"]))
    checkpoints.restore(run, replica, with_play="component_plans" in replica)
    run.earlier_weight = earlier_weight
    for _ in range(count):
        run.epoch(deadline)
    return run
