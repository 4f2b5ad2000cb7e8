"""`MonteCarloEFCCESolver`: OpenSpiel's interface over the sampled dynamics."""

import concurrent.futures
import copy
import dataclasses
import os
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from efcce_spiel.adapter.record import GameRecord
from efcce_spiel.adapter.trace import RecallError
from efcce_spiel.devices.device import CorrelationDevice, device_of
from efcce_spiel.devices.sampled import Sampled
from efcce_spiel.policies.hashed import HashedMixture, HashedPolicy
from efcce_spiel.sampling.jobs import check_workers, memory_for
from efcce_spiel.sampling.learning import checkpoints
from efcce_spiel.sampling.learning.epochs import SampledRun, SamplingSettings
from efcce_spiel.sampling.learning.utilities import UtilitySampler
from efcce_spiel.sampling.learning.workers import Workers
from efcce_spiel.sequence_form import infoset_table
from efcce_spiel.sequence_form.form import GameLike, handle_of
from efcce_spiel.solvers.driver import DrivenSolver, Limits, Saver, Timer
from efcce_spiel.support import archive, clock
from efcce_spiel.support.errors import check_count, warn
from efcce_spiel.support.exclusive import exclusive
from efcce_spiel.support.files import Path
from efcce_spiel.support.text import counted, printable

_DEFAULT_SECONDS = 10.0
_BATCH_SECONDS, _MERGES_IN_A_BATCH = 3.0, 15  # A batch of workers lasts the longer.


@dataclasses.dataclass(frozen=True)
class SamplingResult:
    """How a call of `solve` ended.

    Attributes:
      stopped_by: The limit that was met: "iterations" or "seconds". Or "interrupt".
      iterations: How many epochs this call ran.
      seconds: How long it took, without compiling.
      infosets: How many the solver holds, for all players.
      memory_full: Whether `max_memory` has kept it from adding more.
      saved: Whether it ended by writing its `checkpoint`.

    Example:
      >>> import efcce_spiel as es
      >>> result = es.MonteCarloEFCCESolver("kuhn_poker").solve(iterations=5)
      >>> result.stopped_by, result.infosets
      ('iterations', 12)
    """

    stopped_by: str
    iterations: int
    seconds: float
    infosets: int
    memory_full: bool
    saved: bool


class MonteCarloEFCCESolver(DrivenSolver):
    """The EFCCE dynamics on sampled utilities, for games that can't be walked.

    One iteration is an *epoch*: some thousands of sampled moves or more, and one
    update. It has no `gap()`. Measure its device with `estimate`, which also shows when
    it has learned nothing.

    Example:
      >>> import efcce_spiel as es
      >>> solver = es.MonteCarloEFCCESolver("kuhn_poker", seed=0)
      >>> solver.solve(iterations=50).iterations
      50
      >>> es.evaluate("kuhn_poker", solver.correlation_device()).efcce_gap < 0.05
      True
    """

    _BAR = "Sampling", "epochs"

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
          workers: How many of joblib's workers learn side by side, or -1 for all.
          max_memory: Bytes for this process. At that size, no more infosets are added.
            By default 4 GiB, or three quarters of the machine's memory.
          max_components: Of the correlation device.

        Raises:
          GameError: If the game can't be solved. Sampling may find that out later.
        """
        settings = SamplingSettings(
            check_count("seed", seed, 0),
            check_workers(workers),
            memory_for(max_memory),
            check_count("max_components", max_components, 1),
        )
        self._start(GameRecord(handle_of(game).for_sampling()), settings)

    def _start(self, record: GameRecord, settings: SamplingSettings) -> None:
        sampler = UtilitySampler(record.handle(), settings.max_memory)
        self._record, self._workers = record, Workers(SampledRun(sampler, settings))

    @property
    def _run(self) -> SampledRun:
        return self._workers.run

    @property
    def game(self) -> pyspiel.Game:
        """The turn-based game that the policies are for."""
        return self._record.handle().game

    @property
    def settings(self) -> SamplingSettings:
        """The `seed`, `workers`, `max_memory` and `max_components` in force."""
        return self._run.settings

    @property
    def num_iterations(self) -> int:
        return self._run.pace.epoch

    @exclusive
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
        You can call this again after Ctrl-C. The keywords are those of
        `EFCCESolver.solve`.
        """
        limits = Limits(None, iterations, seconds)
        saver = Saver(self.save, checkpoint, checkpoint_seconds)
        ending = self._drive(limits, saver, progress, catch_signals)
        table = self._run.table
        return SamplingResult(
            infosets=table.num_infosets, memory_full=table.is_full, **ending._asdict()
        )

    def _begin(self, limits: Limits) -> Limits:
        return Limits(seconds=_DEFAULT_SECONDS) if limits == Limits() else limits

    def _advance(self, count: int, timer: Timer) -> None:
        goal = min(self.num_iterations + count, self._workers.end_of_round)
        while (left := goal - self.num_iterations) > 0:
            if timer.signals:
                raise clock.OutOfTimeError
            was_full = self._run.table.is_full
            try:
                self._workers.advance(left, timer.deadline)
            except RecallError:
                if not self._record.handle().may_switch_keys:
                    raise
                self._start_over_on_histories()
            except (KeyboardInterrupt, concurrent.futures.BrokenExecutor):
                if not timer.signals:  # A terminal's Ctrl-C also reaches the workers.
                    raise
            if (table := self._run.table).is_full and not was_full:
                warn(
                    f"The solver has reached max_memory ({self.settings.max_memory:,} "
                    f"bytes) with {table.num_infosets:,} infosets. It goes on "
                    "learning at those, and plays uniformly at all others."
                )
        if self.settings.workers > 1:  # Merging a batch is slow. A late one is lost.
            seconds = _MERGES_IN_A_BATCH * self._workers.merge_seconds
            self._batch_seconds, self._batch_share = max(seconds, _BATCH_SECONDS), 0.8

    def _start_over_on_histories(self) -> None:
        """So the result does not depend on when the strings were seen to conflict."""
        warn(
            f"After {self.num_iterations:,} epochs, sampling found that this game's "
            "strings forget the past. The run starts over, with histories as infosets."
        )
        self._start(GameRecord(self._record.handle().with_history()), self.settings)

    def _status(self) -> str:
        return counted(self._run.table.num_infosets, "infoset")

    @exclusive
    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} for {printable(self._record.name)}: "
            f"{counted(self.num_iterations, 'epoch')}, {self._status()}>"
        )

    @exclusive
    def current_policy(self) -> Policy:
        """Returns a snapshot of the policy that the next epoch will play."""
        return HashedPolicy(self._mixture(np.ones(1), [self._run.behaviour()]), 0)

    @exclusive
    def average_policy(self) -> Policy:
        """Returns a snapshot of each player's average strategy.

        It forgets how the players were correlated: see `correlation_device`.
        """
        mean = self._run.components.mean_behaviour()
        return HashedPolicy(self._mixture(np.ones(1), mean), 0)

    @exclusive
    def correlation_device(self) -> CorrelationDevice:
        """Returns the distribution of play so far, in at most `max_components`."""
        if self.num_iterations == 0:
            mixture = self._mixture(np.ones(1), [self._run.behaviour()])
        else:
            mixture = self._mixture(*self._run.components.in_use())
            infoset_table.to_behaviours(mixture.table, mixture.behaviours)
        return device_of(Sampled(mixture))

    @exclusive
    def save(self, path: Path) -> None:
        """Writes a checkpoint, atomically, from which `load` goes on bit for bit."""
        members = self._record.members() | self._workers.members()
        version = 4 if self._workers.replicas else 3  # Older releases read version 3.
        archive.write_archive(path, checkpoints.FORMAT, members, False, version)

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
        solver = cls.__new__(cls)
        solver._start(record, settings)
        with archive.blaming(path):
            solver._workers.restore(members)
        return solver

    @exclusive
    def __getstate__(self) -> tuple[Any, ...]:
        return self._record, copy.deepcopy(self._workers.members())

    def __setstate__(self, state: tuple[GameRecord, Mapping[str, Any]]) -> None:
        record, members = state
        self._start(record, checkpoints.read_settings(members))
        self._workers.restore(members)

    def _mixture(self, weights: np.ndarray, rows: Any) -> HashedMixture:
        """Returns a copy of some vectors over sequences, at the visited infosets."""
        table, visited = self._run.table, self._run.learner.state.visited
        part, columns = table.part(visited[: table.num_infosets])
        behaviours = np.empty((len(weights), part.num_sequences), np.float32)
        for behaviour, row in zip(behaviours, rows, strict=True):
            behaviour[:] = row[columns]
        return HashedMixture(self._record, part, weights, behaviours)
