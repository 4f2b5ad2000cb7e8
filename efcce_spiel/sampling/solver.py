"""`MonteCarloEFCCESolver`: OpenSpiel's interface over the sampled dynamics."""

import concurrent.futures
import contextlib
import copy
import dataclasses
import math
import os
import time
from collections.abc import Callable, Mapping, Sized
from typing import Any, Self

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from efcce_spiel.adapter.record import GameRecord
from efcce_spiel.adapter.trace import RecallError
from efcce_spiel.devices.device import CorrelationDevice
from efcce_spiel.sampling import checkpoints
from efcce_spiel.sampling.cache import OutOfTimeError
from efcce_spiel.sampling.device import SampledDevice
from efcce_spiel.sampling.epochs import Dynamics
from efcce_spiel.sampling.policy import HashedMixture, HashedPolicy
from efcce_spiel.sampling.workers import Samplers
from efcce_spiel.sequence_form.form import GameLike, handle_of
from efcce_spiel.solvers.checkpoints import Saver
from efcce_spiel.support import archive
from efcce_spiel.support.errors import check_amount, check_count, warn
from efcce_spiel.support.files import Path
from efcce_spiel.support.interrupts import stop_requests, uninterrupted
from efcce_spiel.support.progress import progress_bar
from efcce_spiel.support.resources import memory_limit, num_workers_for

_DEFAULT_SECONDS = 10.0
_DEFAULT_BYTES = 4 << 30
_SLOW_TO_UPDATE = 10**7  # Pairs.
_LEARNERS_SHARE = 0.75  # Of the memory. The rest is for cached nodes.


@dataclasses.dataclass(frozen=True)
class SamplingResult:
    """How a call of `solve` ended.

    Attributes:
      stopped_by: The limit that was met: "iterations" or "seconds". Or "interrupt".
      iterations: How many epochs this call ran.
      seconds: How long it took.
      infosets: How many the solver holds, for all players.
      memory_full: Whether `max_memory` has kept it from adding more.
      saved: Whether it ended by writing its `checkpoint`.
    """

    stopped_by: str
    iterations: int
    seconds: float
    infosets: int
    memory_full: bool
    saved: bool


def check_limits(iterations: int | None, seconds: float | None) -> tuple[float, float]:
    """Returns the two limits, with infinity for none."""
    if iterations is None and seconds is None:
        seconds = _DEFAULT_SECONDS
    return (
        math.inf if iterations is None else check_count("iterations", iterations, 0),
        math.inf if seconds is None else check_amount("seconds", seconds),
    )


def check_workers(workers: int) -> int:
    """Returns a number of workers, for which -1 stands for all that there are."""
    if workers == -1:
        return num_workers_for(-1)
    return check_count("workers, unless it is -1,", workers, 1)


def memory_for(max_memory: int | None) -> int:
    if max_memory is None:
        return min(_DEFAULT_BYTES, memory_limit())
    return check_count("max_memory", max_memory, 1)


class MonteCarloEFCCESolver:
    """The EFCCE dynamics on sampled utilities, for games that can't be walked.

    It has no `gap()`. Measure its device with `estimate`, which also shows when it
    has learned nothing.
    """

    def __init__(
        self,
        game: GameLike,
        seed: int = 0,
        workers: int = 1,
        max_memory: int | None = None,
        max_components: int = 32,
    ) -> None:
        """Prepares a run.

        Args:
          game: A game, which is never walked.
          seed: With `workers` and the number of iterations, it decides the result.
          workers: How many shares an epoch has, each for one of joblib's workers. -1
            is all that there are.
          max_memory: Bytes for this process. At that size, no more infosets are added.
            By default 4 GiB, or three quarters of the machine's memory.
          max_components: Of the correlation device.

        Raises:
          GameError: If the game can't be solved. Sampling may find that out later.
        """
        settings = checkpoints.Settings(
            check_count("seed", seed, 0),
            check_workers(workers),
            memory_for(max_memory),
            check_count("max_components", max_components, 1),
        )
        self._start(GameRecord(handle_of(game).for_sampling()), settings, None)

    def _start(
        self,
        record: GameRecord,
        settings: checkpoints.Settings,
        restore: Callable[[Dynamics], None] | None,
    ) -> None:
        self._record, self._settings = record, settings
        self._update_seconds = 0.0  # Kept free before a time limit.
        self._handle = record.handle()
        learners_bytes = _LEARNERS_SHARE * settings.max_memory
        sizes = record.num_players, settings.max_components, learners_bytes
        self._dynamics, cache_bytes = Dynamics(*sizes), settings.max_memory - sizes[2]
        if restore is not None:
            restore(self._dynamics)
        table = self._dynamics.table
        self._samplers = Samplers(self._handle, table, settings.workers, cache_bytes)
        self._samplers.warm_up(self._dynamics.behaviour())

    @property
    def game(self) -> pyspiel.Game:
        """The turn-based game that the policies are for."""
        return self._handle.game

    @property
    def settings(self) -> checkpoints.Settings:
        """The `seed`, `workers`, `max_memory` and `max_components` in force."""
        return self._settings

    @property
    def num_iterations(self) -> int:
        return self._dynamics.pace.epoch

    def iteration(self) -> None:
        """Runs one epoch: some thousands of sampled moves or more, and one update."""
        goal = self.num_iterations + 1
        while self.num_iterations < goal:  # More than once only if the run starts over.
            self._epoch(math.inf)

    def evaluate_and_update_policy(self) -> None:
        """Runs one epoch; the name that OpenSpiel's CFR uses."""
        self.iteration()

    def solve(
        self,
        iterations: int | None = None,
        seconds: float | None = None,
        *,
        progress: bool = False,
        checkpoint: Path | None = None,
        checkpoint_seconds: float = 60.0,
        catch_signals: bool = False,
    ) -> SamplingResult:
        """Runs epochs until the first limit is met, counted from this call.

        With no limit given, `seconds` is 10. An epoch that would overrun it is dropped.
        After Ctrl-C the solver is whole, and can go on. The keywords are those of
        `EFCCESolver.solve`.
        """
        most, limit = check_limits(iterations, seconds)
        saver = Saver(self.save, checkpoint, checkpoint_seconds)
        start, first = time.monotonic(), self.num_iterations
        with contextlib.ExitStack() as stack:
            stops = stack.enter_context(stop_requests()) if catch_signals else []
            bar = stack.enter_context(
                progress_bar(progress, "Sampling", "epochs", iterations)
            )
            try:
                while self.num_iterations < first + most and self._epoch(
                    start + limit, stops
                ):
                    bar.set_postfix_str(
                        f"{self._dynamics.table.num_infosets:,} infosets", refresh=False
                    )
                    bar.update()
                    saver.if_due()
                done, elapsed = self.num_iterations - first, time.monotonic() - start
            finally:
                saved = saver.now()
        stop = "interrupt" if stops else "seconds" if done < most else "iterations"
        table = self._dynamics.table
        return SamplingResult(
            stop, max(done, 0), elapsed, table.num_infosets, table.is_full, saved
        )

    def current_policy(self) -> Policy:
        """Returns a snapshot of the policy that the next epoch will play."""
        return HashedPolicy(
            self._mixture(np.ones(1), self._dynamics.behaviour()[None]), 0
        )

    def average_policy(self) -> Policy:
        """Returns a snapshot of each player's average strategy.

        It forgets how the players were correlated: see `correlation_device`.
        """
        if self.num_iterations == 0:
            return self.current_policy()
        mean = self._dynamics.components.mean_behaviour()
        return HashedPolicy(self._mixture(np.ones(1), mean), 0)

    def correlation_device(self) -> CorrelationDevice:
        """Returns the distribution of play so far, in at most `max_components`."""
        if self.num_iterations == 0:
            parts = np.ones(1), self._dynamics.behaviour()[None]
        else:
            parts = self._dynamics.components.behaviours()
        return SampledDevice(self._mixture(*parts))

    def save(self, path: Path) -> None:
        """Writes a checkpoint, atomically, from which `load` goes on bit for bit."""
        members = self._record.members() | self._members()
        archive.write_archive(
            path,
            checkpoints.FORMAT,
            members,
            compress=False,
            version=self._record.version,
        )

    @classmethod
    def load(
        cls,
        path: Path,
        game: GameLike | None = None,
        *,
        workers: int | None = None,
        max_memory: int | None = None,
    ) -> Self:
        """Reads a checkpoint.

        Args:
          path: The file.
          game: The game that it is for. One that has no game string must be given.
          workers, max_memory: If given, they replace the saved ones, and the run goes
            on otherwise than it would have.
        """
        members = archive.read_archive(path, checkpoints.FORMAT)
        with archive.blaming(path):
            record = GameRecord.from_members(members)
            settings = checkpoints.read_settings(members)
        if game is not None:
            record.confirmed(handle_of(game).game, os.fspath(path))
        if workers is not None:
            settings = settings._replace(workers=check_workers(workers))
        if max_memory is not None:
            settings = settings._replace(max_memory=memory_for(max_memory))

        def restore(dynamics: Dynamics) -> None:
            with archive.blaming(path):
                checkpoints.restore(dynamics, members)

        solver = cls.__new__(cls)
        solver._start(record, settings, restore)
        return solver

    def __getstate__(self) -> tuple[Any, ...]:
        return self._record, self._members()

    def __setstate__(self, state: tuple[GameRecord, Mapping[str, Any]]) -> None:
        record, members = state
        settings = checkpoints.read_settings(members)
        self._start(record, settings, lambda run: checkpoints.restore(run, members))

    def __copy__(self) -> Self:
        return copy.deepcopy(self)

    def _members(self) -> dict[str, Any]:
        return checkpoints.run_members(self._dynamics, self._settings)

    def _mixture(self, weights: np.ndarray, behaviours: np.ndarray) -> HashedMixture:
        table, visited = self._dynamics.table, self._dynamics.learner.state.visited
        kept = visited[: table.num_infosets]
        return HashedMixture.of_part(self._record, table, kept, weights, behaviours)

    def _epoch(self, deadline: float, stops: Sized = ()) -> bool:
        """Returns False, with nothing changed, if it is time to stop.

        If the game's strings turn out to forget, the run starts over on histories. So
        its result does not depend on when that was found.
        """
        try:
            return self._sample_and_update(deadline, stops)
        except RecallError:
            if not self._handle.may_switch_keys:
                raise
        warn(
            f"After {self.num_iterations:,} epochs, sampling found that this game's "
            "strings forget the past. The run starts over, with histories as infosets."
        )
        self._start(GameRecord(self._handle.with_history()), self._settings, None)
        return True

    def _sample_and_update(self, deadline: float, stops: Sized) -> bool:
        dynamics, (seed, workers, max_memory, _) = self._dynamics, self._settings
        deadline -= self._update_seconds
        if stops or time.monotonic() >= deadline:
            return False
        shards, was_full = dynamics.shards(seed, workers), dynamics.table.is_full
        try:
            samples = self._samplers.sample(dynamics.behaviour(), shards, deadline)
        except OutOfTimeError:
            return False
        except (KeyboardInterrupt, concurrent.futures.BrokenExecutor):
            if stops:  # A terminal's Ctrl-C also reaches the workers.
                return False
            raise
        began = time.monotonic()
        with uninterrupted():  # Half an update would spoil the run.
            dynamics.update(samples)
        if dynamics.table.num_pairs > _SLOW_TO_UPDATE:
            self._update_seconds = min(time.monotonic() - began, 2.0) / 2
        if dynamics.table.is_full and not was_full:
            warn(
                f"The solver has reached max_memory ({max_memory:,} bytes) with "
                f"{dynamics.table.num_infosets:,} infosets. It goes on learning at "
                "those, and plays uniformly at all others."
            )
        return True
