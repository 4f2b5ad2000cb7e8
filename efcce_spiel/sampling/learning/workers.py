"""Sharing an epoch's shards among joblib's workers.

A worker keeps its cache of nodes and a replica of the learner's table between jobs,
so a job carries only the new infosets and the probabilities that changed. joblib does
not say which worker gets a job: one that has missed a change says so, and is sent all.
"""

import threading
import uuid
from typing import Any, NamedTuple

import joblib
import numpy as np
from joblib.externals.loky import process_executor

from efcce_spiel.adapter.handle import GameHandle, PackedGame
from efcce_spiel.sampling.jobs import run_jobs, warn_of_one_process
from efcce_spiel.sampling.learning.utilities import Sample, Shard, UtilitySampler
from efcce_spiel.sequence_form.infoset_table import InfosetTable
from efcce_spiel.support import clock
from efcce_spiel.support.arrays import grown

_WORTH_SENDING = 0.04  # Seconds of sampling in an epoch. A round trip takes about 0.01.
_WARMING_SECONDS = 1.0  # In which this process's cache may come to hold a small game.


class Update(NamedTuple):
    """What brings a replica from version `since` to the next.

    Attributes:
      run_id: Whose replica.
      since: 0 if this is all there is to know.
      version: The new one.
      setup: If `since` is 0: the game, and the cache's bytes.
      infosets: Descriptions of the new ones.
      changed: The sequences of `probabilities`, or None for all.
      probabilities: float32.
    """

    run_id: str
    since: int
    version: int
    setup: tuple[PackedGame, float] | None
    infosets: np.ndarray
    changed: np.ndarray | None
    probabilities: np.ndarray


class Samplers:
    """Runs shards here or in workers, whichever is quicker. The result is the same."""

    def __init__(
        self, handle: GameHandle, table: InfosetTable, workers: int, cache_bytes: float
    ) -> None:
        self._handle, self._table, self._workers = handle, table, workers
        self._local = UtilitySampler(handle, table, cache_bytes)
        self._run_id, self._version, self._setup = uuid.uuid4().hex, 0, None
        self._sent_infosets, self._sent = 0, np.zeros(0, np.float32)
        self._seconds, self._warming_left = 0.0, _WARMING_SECONDS
        if workers > 1:
            if packed := handle.pack(with_witness=True):
                self._setup = packed, cache_bytes
            else:
                warn_of_one_process(handle)

    def start_workers(self, behaviour: np.ndarray) -> None:
        """Sends them the game and the table, ahead of any time limit."""
        idle = Shard(seed=0, first=0, traversals=1, width=1.0, most_steps=0)
        self._send(behaviour, [idle] * self._workers, np.inf)

    def sample(
        self, behaviour: np.ndarray, shards: list[Shard], deadline: float
    ) -> list[Sample]:
        """Raises `OutOfTimeError` at the deadline. The nodes that were met are kept."""
        clock.check(deadline)
        samples = None
        if self._setup and (self._warming_left < 0 or not _is_default_backend()):
            samples = self._send(behaviour, shards, deadline)
        is_local = samples is None
        if samples is None:
            samples = [self._local.sample(behaviour, each, deadline) for each in shards]
        # Send epochs away once they have stayed slow for a while, with a warm cache.
        self._seconds += 0.2 * (sum(s.seconds for s in samples) - self._seconds)
        if self._seconds < _WORTH_SENDING / (1 if is_local else 2):
            self._warming_left = _WARMING_SECONDS
        elif is_local:
            self._warming_left -= self._seconds
        return samples

    def _send(
        self, behaviour: np.ndarray, shards: list[Shard], deadline: float
    ) -> list[Sample] | None:
        """Returns None if workers can't rebuild the game."""
        if self._setup is None:
            return None
        version, described = self._version + 1, self._table.descriptions
        setup = self._setup
        whole = Update(self._run_id, 0, version, setup, described, None, behaviour)
        updates = [self._change(whole), whole] if self._version else [whole]
        self._version = version
        self._sent_infosets, self._sent = len(described), behaviour
        samples: list[Any] = [None] * len(shards)
        for update in updates:
            if missing := [k for k, sample in enumerate(samples) if sample is None]:
                jobs = [(update, shards[k], deadline - clock.now()) for k in missing]
                done = run_jobs(_sample_in_worker, jobs, self._workers)
                for k, sample in zip(missing, done, strict=True):
                    if isinstance(sample, clock.OutOfTimeError):
                        raise sample
                    samples[k] = sample
        if any(sample is None for sample in samples):
            self._setup = None
            warn_of_one_process(self._handle)
            return None
        return samples

    def _change(self, whole: Update) -> Update:
        behaviour = whole.probabilities
        differs = np.ones(len(behaviour), bool)
        differs[: len(self._sent)] = behaviour[: len(self._sent)] != self._sent
        changed = np.flatnonzero(differs).astype(np.uint32)
        new = whole.infosets[self._sent_infosets :]
        update = whole._replace(since=self._version, setup=None, infosets=new)
        if 2 * len(changed) > len(behaviour):
            return update
        return update._replace(changed=changed, probabilities=behaviour[changed])


def _is_default_backend() -> bool:
    backend, _ = joblib.parallel.get_active_backend()
    return type(backend) is joblib.parallel.LokyBackend


class _Replica:
    """A worker's copy of the table. All threads of a process share the `latest`.

    They take turns at it, which costs little, as pyspiel holds the GIL anyway.
    """

    latest: "_Replica | None" = None
    lock = threading.Lock()

    def __init__(self, run_id: str, handle: GameHandle, cache_bytes: float) -> None:
        self.run_id, self.version = run_id, 0
        self.table = InfosetTable(handle.game.num_players())
        self.sampler = UtilitySampler(handle, self.table, cache_bytes)
        self.behaviour = np.zeros(0, np.float32)

    def apply(self, update: Update) -> None:
        known = 0 if update.since else self.table.num_infosets
        self.version = -1  # Until it is whole again.
        self.table.add(np.array(update.infosets[known:]))
        self.behaviour = grown(self.behaviour, self.table.num_sequences)
        changed, new = update.changed, update.probabilities
        self.behaviour[slice(len(new)) if changed is None else changed] = new
        self.version = update.version


def _sample_in_worker(
    update: Update, shard: Shard, seconds: float
) -> Sample | clock.OutOfTimeError | None:
    """Returns None if this worker needs the whole table, or can't rebuild the game."""
    deadline = clock.now() + seconds
    with _Replica.lock:
        if (replica := _updated_replica(update)) is None:
            return None
        behaviour = replica.behaviour[: replica.table.num_sequences]
        try:
            return replica.sampler.sample(behaviour, shard, deadline)
        except clock.OutOfTimeError as error:
            return error  # If it were raised, joblib would end the workers.


def _updated_replica(update: Update) -> _Replica | None:
    replica = _Replica.latest
    if replica is None or replica.run_id != update.run_id:
        if update.setup is None or (handle := update.setup[0].unpack()) is None:
            return None
        # joblib would take the growing cache for a leak, and start a new worker without
        # it. It has no public setting for that. `max_memory` is our limit.
        vars(process_executor)["_MAX_MEMORY_LEAK_SIZE"] = np.inf
        replica = _Replica.latest = _Replica(update.run_id, handle, update.setup[1])
    if replica.version != update.version:
        if update.since not in (0, replica.version):
            return None
        replica.apply(update)
    return replica
