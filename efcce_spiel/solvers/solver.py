"""The solvers: OpenSpiel's interface over the dynamics."""

import copy
import dataclasses
import functools
import math
import os
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from efcce_spiel.devices.device import CorrelationDevice, device_of
from efcce_spiel.devices.listed import Listed
from efcce_spiel.devices.start import read_start
from efcce_spiel.evaluation.report import Report
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.policies.writing import to_policy
from efcce_spiel.sequence_form import form as forms
from efcce_spiel.sequence_form.form import GameLike, SequenceForm
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.treeplex import infosets_of_sequences
from efcce_spiel.solvers import checkpoints, targets
from efcce_spiel.solvers.average import RunAverage, device_score, small_device
from efcce_spiel.solvers.driver import DrivenSolver, Limits, Saver, Timer
from efcce_spiel.solvers.run import Settings, fit_to_memory
from efcce_spiel.solvers.targets import Score, Target
from efcce_spiel.solvers.windows import BestWindow
from efcce_spiel.support import archive, errors
from efcce_spiel.support.errors import optional_amount, optional_count, warn
from efcce_spiel.support.exclusive import exclusive
from efcce_spiel.support.files import Path
from efcce_spiel.support.text import counted, printable, without_noise


@dataclasses.dataclass(frozen=True)
class SolveResult:
    """How a call of `solve` ended.

    Attributes:
      stopped_by: The limit that was met: "gap", "dist", "iterations" or "seconds". Or
        else "interrupt", or "device" if the accelerated variant met a limit and its
        device could not.
      gap: The solver's gap then.
      iterations: How many this call ran.
      seconds: How long it took, without compiling.
      saved: Whether it ended by writing its `checkpoint`.

    Example:
      >>> import efcce_spiel as es
      >>> result = es.EFCCESolver("kuhn_poker").solve(gap=1e-9, iterations=10)
      >>> result.stopped_by, result.iterations
      ('iterations', 10)
    """

    stopped_by: str
    gap: float
    iterations: int
    seconds: float
    saved: bool = False


class Solver(DrivenSolver):
    """Self-play of one no-regret learner for each player."""

    _CONCEPT: ClassVar[str]
    _BAR = "Solving", "iterations"
    _target: Target | None = None  # It is set by each solve.

    def __init__(
        self,
        game: GameLike,
        *,
        variant: str = "predictive",
        max_components: int | None = None,
        sampling_seed: int | None = None,
        threads: int | None = None,
        max_memory: int | None = None,
        start: Any = None,
    ) -> None:
        """Prepares a run.

        Args:
          game: A game, or its `SequenceForm`.
          variant: "paper" is regret matching with uniform weights. "predictive" is
            predictive regret matching+ with weights t^2, and converges much faster.
            "accelerated" gives the best window of such a run, and tries further moves
            when that stalls. It is the one for many digits.
          max_components: How many iterates to keep for `correlation_device`. By
            default what fits in 512 MiB; 0 keeps none.
          sampling_seed: If given, players draw pure strategies and play those, as in
            the paper's corollary. By default they use expected utilities.
          threads: At most this many, and at most one for each player. By default
            all cores, if the game is large enough. Results don't depend on it.
          max_memory: The most bytes for the run and its device. By default three
            quarters of the machine's memory.
          start: The first iterate: any single joint policy that `evaluate` takes. Each
            learner also plays it where it has no positive regret. By default uniform.

        Raises:
          GameError: If the game can't be solved, or not in that much memory.
        """
        settings = Settings(self._CONCEPT, variant, max_components, sampling_seed)
        settings = settings.checked()
        threads = optional_count("threads", threads, 1)
        max_memory = optional_count("max_memory", max_memory, 1)
        model = forms.model_of(game)
        first = read_start(model, game, start)
        self._start(model, settings, threads, max_memory, first)

    def _start(
        self,
        model: Model,
        settings: Settings,
        threads: int | None,
        max_memory: int | None,
        first_iterate: np.ndarray | None,
        may_lower: bool = False,
    ) -> None:
        self._model, self._threads, self._max_memory = model, threads, max_memory
        settings, max_subset = fit_to_memory(model, settings, max_memory, may_lower)
        kind = BestWindow if settings.variant == "accelerated" else RunAverage
        average = kind(model, settings, threads, max_subset, first_iterate)
        self._first_iterate = first_iterate
        self._average: BestWindow | RunAverage = average

    @property
    def settings(self) -> Settings:
        """The `concept`, `variant`, `max_components` and `sampling_seed` in force."""
        return self._average.settings

    @property
    def game(self) -> pyspiel.Game:
        """The turn-based game that the policies are for."""
        return self._model.game

    @property
    def form(self) -> SequenceForm:
        return forms.form_of(self._model)

    @property
    @exclusive
    def num_iterations(self) -> int:
        return self._average.num_iterations

    @exclusive
    def solve(
        self,
        gap: float | None = None,
        iterations: int | None = None,
        seconds: float | None = None,
        *,
        dist: float | None = None,
        progress: bool = False,
        checkpoint: Path | None = None,
        checkpoint_seconds: float = 60.0,
        catch_signals: bool = False,
    ) -> SolveResult:
        """Iterates until the first limit is met, counted from this call.

        `dist` is a limit on `efcce_dist`. With no limit given, it goes on until the gap
        is 1e-3 and the distance is a hundredth of uniform play's. Both are checked
        whenever the number of iterations has grown by 3%. Ctrl-C stops it between two
        iterations, so you can call it again afterwards.

        A `checkpoint` is saved every `checkpoint_seconds`, and however the call ends.
        With `catch_signals`, Ctrl-C and SIGTERM end it as a limit does.
        """
        limits = Limits(gap, iterations, seconds, dist)
        saver = Saver(self.save, checkpoint, checkpoint_seconds)
        ending = self._drive(limits, saver, progress, catch_signals)
        if ending.stopped_by == "gap" and gap is not None:
            score = self._average.score()
            targets.warn_if_near_uniform(gap, score, *self._uniform_distance)
        return SolveResult(gap=self.gap(), **ending._asdict())

    def _begin(self, limits: Limits) -> Limits:
        target: Target | None = Target(limits.gap, limits.dist)
        if limits == Limits():
            target = targets.default_target(*self._uniform_distance)
            limits = Limits(gap=target.gap, dist=target.dist)
        self._aim_at(None if target == Target() else target)
        return limits

    def _aim_at(self, target: Target | None) -> None:
        self._target, self._give_up_at = target, math.inf
        if isinstance(self._average, BestWindow):
            self._average.aim_at(target)

    def _advance(self, count: int, timer: Timer) -> None:
        self._average.advance(count)  # Batches are too short to need the timer.

    def _verdict(self, timer: Timer) -> str | None:
        assert self._target is not None
        score = self._average.score()
        met = self._target.met_by(score)
        if not met and self._target.needs_both and score.gap <= targets.DEFAULT_GAP:
            met = self._settle_for_the_gap(score.distance)
        if isinstance(self._average, BestWindow):
            return self._average.pursue_goal(timer)
        return met.name if met else None

    def _settle_for_the_gap(self, distance: Callable[[], float]) -> Target | None:
        """Drops the default limit on the distance, once it has taken too long."""
        done = self.num_iterations
        self._give_up_at = min(self._give_up_at, targets.patience(done))
        if done < self._give_up_at:
            return None
        targets.warn_of_settling(done, distance(), self._uniform_distance[0])
        self._aim_at(Target(targets.DEFAULT_GAP))
        return self._target

    @functools.cached_property
    def _uniform_distance(self) -> tuple[float, float]:
        return targets.uniform_distance(self._model)

    def _status(self) -> str:
        score, noise = self._average.score(), self._model.least_noise
        status = f"gap {without_noise(score.gap, noise):.2e}"
        if self._is_solving and self._target and self._target.dist is not None:
            status += f", distance {without_noise(score.distance(), noise):.2e}"
        return status

    @exclusive
    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} for {printable(self._model.tree.name)}: "
            f"{self.settings.variant}, {counted(self.num_iterations, 'iteration')}, "
            f"{self._status()}>"
        )

    @exclusive
    def gap(self) -> float:
        """Returns the gap of the whole run's distribution of play.

        It covers every iteration, also those that `max_components` left no room for.
        Before the first, it is the gap of the start. In the accelerated variant, this
        and all other results are those of the best window, and it never rises.
        """
        return self._average.score().gap

    @exclusive
    def report(self) -> Report:
        """Returns what `evaluate` would of the play that `gap()` describes.

        If iterates were dropped, the figures of other concepts than its own are NaN.
        """
        return self._average.report()

    @exclusive
    def current_policy(self) -> Policy:
        """Returns a snapshot of the policy that the next iteration will play."""
        return to_policy(self._model, self._average.run.learners.behaviour)

    @exclusive
    def average_policy(self) -> Policy:
        """Returns a snapshot of each player's average strategy.

        This is not the equilibrium, since it forgets how the players' strategies
        were correlated: see `correlation_device`. In a two-player zero-sum game it
        approaches a Nash equilibrium.
        """
        return to_policy(self._model, average_behaviour(self))

    @exclusive
    def correlation_device(self) -> CorrelationDevice:
        """Returns the equilibrium: the mixture of the joint policies played.

        While all iterates fit in `max_components`, this is exact and its gap is
        `gap()`. After that it is a re-weighted subset, with a gap of its own that
        `evaluate` gives. You get a warning if it misses the limit that `solve` met.
        """
        device, average = self._whole_device(), self._average
        if isinstance(average, RunAverage) and not average.has_all_iterates():
            remedy = f"Solve again with max_components={self.num_iterations}."
            self._warn_if_short(device, self._limit_met(), remedy)
        return device_of(device)

    def _limit_met(self) -> Target | None:
        return self._target.met_by(self._average.score()) if self._target else None

    def _warn_if_short(self, device: Listed, limit: Target | None, remedy: str) -> None:
        if limit is not None and not limit.met_by(score := device_score(device)):
            warn(
                f"This device of {counted(device.count(), 'component')} is worse than "
                f"the run: its {limit.shortfall(score)}. {remedy}"
            )

    def _whole_device(self) -> Listed:
        if self.settings.max_components == 0:
            raise ValueError(
                "This solver has no device, since max_components=0 keeps no iterates. "
                "Solve with a larger max_components."
            )
        return self._average.device()

    @exclusive
    def small_device(
        self,
        components: int | None = None,
        gap: float | None = None,
        *,
        dist: float | None = None,
    ) -> CorrelationDevice:
        """Returns the device compressed to `components`, or more if the limits need it.

        By default that is 64. Given no argument, the accelerated variant asks for twice
        its own gap. You get a warning if the run meets `gap` and `dist`, or else the
        limit of the latest `solve`, and this device does not.
        """
        gap, dist = optional_amount("gap", gap), optional_amount("dist", dist)
        if gap is None and dist is None:
            device, limit = compressed(self, components, None), self._limit_met()
            remedy = "Give small_device that limit, as gap or dist."
        else:
            target = Target(gap, dist, needs_both=None not in (gap, dist))
            device = compressed(self, components, target)
            limit = target.met_by(self._average.score())
            remedy = "Solve again with a larger max_components."
        self._warn_if_short(device, limit, remedy)
        return device_of(device)

    @exclusive
    def save(self, path: Path) -> None:
        """Writes a checkpoint, atomically, from which `load` goes on bit for bit."""
        checkpoints.write_members(path, self._model.members() | self._members())

    @classmethod
    def load(
        cls,
        path: Path,
        game: GameLike | None = None,
        *,
        threads: int | None = None,
        max_memory: int | None = None,
        max_components: int | None = None,
    ) -> Self:
        """Reads a checkpoint. If `game` is given, it must be for that game.

        With a smaller `max_components` or `max_memory` than before, the run is the
        same, and keeps fewer of its iterates. `max_components` can be raised as long as
        none has been dropped, and at any time in the accelerated variant.
        """
        threads = optional_count("threads", threads, 1)
        max_memory = optional_count("max_memory", max_memory, 1)
        name = os.fspath(path)
        members = checkpoints.read_members(path)
        with archive.blaming(path):
            model = Model.from_members(members)
            settings = Settings(**members["settings"]).checked()
            before = errors.check_count("max_components", settings.max_components, 0)
            has_dropped = members["clock"]["iteration"] > before
            has_dropped &= settings.variant != "accelerated"  # It can play them again.
        if max_components is not None:
            settings = settings._replace(max_components=max_components).checked()
            if max_components > before and has_dropped:
                raise ValueError(
                    f"{name} was made with max_components {before}, and has dropped "
                    "iterates. Ask for at most that many, or start a new run."
                )
        if cls is not Solver and settings.concept != cls._CONCEPT:
            raise ValueError(
                f"{name} is a checkpoint of {SOLVERS[settings.concept].__name__}. Load "
                f"it with that class, or with --concept={settings.concept}."
            )
        kind = SOLVERS[settings.concept] if cls is Solver else cls
        solver: Any = object.__new__(kind)
        model = model if game is None else forms.same_model(model, game, name)
        with archive.blaming(path):
            first = checkpoints.saved_start(model, members)
        solver._start(
            model, settings, threads, max_memory, first, max_components is None
        )
        if max_memory is None and solver.settings != settings:
            count = solver.settings.max_components
            warn(f"Only {count:,} iterates fit in memory here.")
        with archive.blaming(path):
            solver._restore(members)
        return solver

    @exclusive
    def __getstate__(self) -> tuple[Any, ...]:
        members = copy.deepcopy(self._members())  # Another thread may iterate next.
        return self._model, self._threads, self._max_memory, members

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        model, threads, max_memory, members = state
        settings = Settings(**members["settings"])
        first = checkpoints.saved_start(model, members)
        self._start(model, settings, threads, max_memory, first, may_lower=True)
        self._restore(members)

    def _members(self) -> dict[str, Any]:
        target = self._target and list(self._target)
        own = {"settings": self.settings._asdict(), "target": target}
        own |= checkpoints.start_members(self._model, self._first_iterate)
        return self._average.members() | own

    def _restore(self, members: dict[str, Any]) -> None:
        self._average.restore(members)
        if members.get("target"):
            gap, dist, needs_both = members["target"]
            limits = Limits(gap=gap, dist=dist)
            self._aim_at(Target(limits.gap, limits.dist, bool(needs_both)))


class EFCCESolver(Solver):
    """Finds an EFCCE by the dynamics of Farina, Celli and Sandholm.

    Example:
      >>> import efcce_spiel as es
      >>> solver = es.EFCCESolver("kuhn_poker")
      >>> solver.solve(gap=1e-5).stopped_by
      'gap'
      >>> report = es.evaluate(solver.game, solver.correlation_device())
      >>> round(report.values[0], 3)  # The value of the game is -1/18.
      -0.056
    """

    _CONCEPT = "efcce"


class EFCESolver(Solver):
    """Finds an EFCE by the dynamics of Farina, Celli, Marchesi and Gatti.

    Its `gap()` is the EFCE gap.

    Example:
      >>> import efcce_spiel as es
      >>> solver = es.EFCESolver("kuhn_poker")
      >>> solver.solve(gap=1e-3).stopped_by
      'gap'
      >>> solver.report().efce_gap <= 1e-3
      True
    """

    _CONCEPT = "efce"


SOLVERS: dict[str, type[Solver]] = {"efcce": EFCCESolver, "efce": EFCESolver}


def compressed(solver: Solver, components: int | None, target: Target | None) -> Listed:
    """Returns what `small_device` does, without its warning."""
    average = solver._average
    if components is None and target is None and isinstance(average, BestWindow):
        target = Target(average.fair_gap())
    size = optional_count("components", components, 1) or 64
    whole = solver._whole_device()
    return small_device(whole, size, average.max_subset, target, average.score())


def target_and_score(solver: Solver) -> tuple[Target | None, Score]:
    """Returns the limit that the run has met, or else its target; and its score."""
    return solver._limit_met() or solver._target, solver._average.score()


def some_iterates(solver: Solver, count: int) -> Mixture:
    """Returns at most `count` of a plain run's kept iterates, evenly spread."""
    assert isinstance(solver._average, RunAverage)
    return solver._average.some_iterates(count)


def average_behaviour(solver: Solver) -> np.ndarray:
    """Returns `average_policy` as a vector over sequences."""
    model, scores = solver._model, solver._average.plan_sum
    if solver._first_iterate is not None:  # It stands wherever play has never come.
        parents = model.treeplex.parents[infosets_of_sequences(model.treeplex)]
        scores = np.where(scores[parents] > 0, scores, solver._first_iterate)
    return model.behaviour(scores)


def average_of(solver: Solver) -> BestWindow | RunAverage:
    return solver._average
