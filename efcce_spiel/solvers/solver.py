"""The solvers: OpenSpiel's interface over the dynamics."""

import copy
import os
import weakref
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from efcce_spiel.devices.compression import spread
from efcce_spiel.devices.device import CorrelationDevice, device_of
from efcce_spiel.evaluation.evaluator import sum_mixture
from efcce_spiel.evaluation.report import largest
from efcce_spiel.evaluation.sums import find_gains
from efcce_spiel.learning.state import VARIANTS
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.policies.writing import to_policy
from efcce_spiel.sequence_form.form import (
    GameLike,
    SequenceForm,
    form_of,
    model_of,
    same_model,
)
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.solvers import checkpoints, dynamics, iterates
from efcce_spiel.solvers.limits import Limits, SolveResult, run_until
from efcce_spiel.solvers.threads import Crew
from efcce_spiel.support import archive
from efcce_spiel.support.errors import check_choice, check_count
from efcce_spiel.support.files import Path

_MOST_REWEIGHTED = 100  # Components. More would cost much time and memory.


class Settings(NamedTuple):
    """What decides a run's results."""

    concept: str
    variant: str
    max_components: int | None
    sampling_seed: int | None

    def checked(self) -> "Settings":
        check_choice("variant", self.variant, VARIANTS)
        counts = {
            name: check_count(name, value, 0)
            for name in ("max_components", "sampling_seed")
            if (value := getattr(self, name)) is not None
        }
        return self._replace(**counts)  # type: ignore[arg-type]


class Solver:
    """Self-play of one no-regret learner for each player, updated simultaneously."""

    _CONCEPT: ClassVar[str]

    def __init__(
        self,
        game: GameLike,
        *,
        variant: str = "predictive",
        max_components: int | None = None,
        sampling_seed: int | None = None,
        threads: int | None = None,
        max_memory: int | None = None,
    ) -> None:
        """Prepares a run.

        Args:
          game: A game, or its `SequenceForm`.
          variant: "paper" is regret matching with uniform weights. "predictive" is
            predictive regret matching+ with weights t^2, and converges much faster.
          max_components: How many iterates to keep for `correlation_device`. By
            default what fits in 512 MiB; 0 keeps none.
          sampling_seed: If given, players draw pure strategies and play those, as in
            the paper's corollary. By default they use expected utilities.
          threads: At most this many, and at most one for each player. By default
            all cores, if the game is large enough. Results don't depend on it.
          max_memory: Refuse to allocate more bytes than this. By default three
            quarters of the machine's memory.

        Raises:
          GameError: If the game can't be solved, or not in that much memory.
        """
        settings = Settings(self._CONCEPT, variant, max_components, sampling_seed)
        settings = settings.checked()
        threads, max_memory = _checked_resources(threads, max_memory)
        self._start(model_of(game), settings, threads, max_memory)

    def _start(
        self,
        model: Model,
        settings: Settings,
        threads: int | None,
        max_memory: int | None,
    ) -> None:
        concept, variant, capacity, seed = settings
        capacity = dynamics.plan_memory(model, concept, capacity, max_memory)
        self._model, self._settings = model, settings._replace(max_components=capacity)
        run = dynamics.new_run(model, concept, variant, capacity, seed is not None)
        self._threads, self._crew = threads, Crew(run, threads)
        self._max_memory = max_memory
        # The views of the iterates that devices hold.
        self._lent = weakref.WeakValueDictionary[int, np.ndarray]()

    @property
    def _run(self) -> dynamics.Run:
        return self._crew.run

    def _replace_run(self, run: dynamics.Run) -> None:
        self._crew = Crew(run, self._threads)

    @property
    def game(self) -> pyspiel.Game:
        """The turn-based game that the policies are for."""
        return self._model.game

    @property
    def form(self) -> SequenceForm:
        return form_of(self._model)

    @property
    def num_iterations(self) -> int:
        return int(self._run.clock["iteration"][0])

    def iteration(self) -> None:
        """Runs one iteration."""
        self._advance(1)

    def evaluate_and_update_policy(self) -> None:
        """Runs one iteration; the name that OpenSpiel's CFR uses."""
        self.iteration()

    def solve(
        self,
        gap: float | None = None,
        iterations: int | None = None,
        seconds: float | None = None,
        *,
        progress: bool = False,
    ) -> SolveResult:
        """Iterates until the first limit is met, counted from this call.

        With no limit given, `gap` is 1e-3. The gap is checked whenever the number of
        iterations has grown by 3%. After Ctrl-C the solver is whole, and can go on.
        """
        return run_until(self, Limits(gap, iterations, seconds), progress)

    def gap(self) -> float:
        """Returns the gap of the whole run's distribution of play.

        It covers every iteration, also those that `max_components` left no room for.
        Before the first, it is the gap of uniform play.
        """
        if self.num_iterations == 0:
            concept = self._CONCEPT
            return sum_mixture(self._first_policy(), [concept]).gap(concept)
        gains = find_gains(self._model, self._run.forest, self._run.sums)
        return largest(gains, float(self._run.clock["total_weight"][0]))

    def current_policy(self) -> Policy:
        """Returns a snapshot of the policy that the next iteration will play."""
        return to_policy(self._model, self._run.learners.behaviour)

    def average_policy(self) -> Policy:
        """Returns a snapshot of each player's average strategy.

        This is not the equilibrium, since it forgets how the players' strategies
        were correlated: see `correlation_device`. In a two-player zero-sum game it
        approaches a Nash equilibrium.
        """
        return to_policy(self._model, self._model.behaviour(self._run.plan_sum))

    def correlation_device(self) -> CorrelationDevice:
        """Returns the equilibrium: the mixture of the joint policies played.

        While all iterates fit in `max_components`, this is exact and its gap is
        `gap()`. After that it is a re-weighted subset, with a gap of its own that
        `evaluate` gives.
        """
        count, capacity = self.num_iterations, len(self._run.iterates.order)
        if capacity == 0:
            raise ValueError(
                "This solver has no device, since max_components=0 keeps no iterates. "
                "Solve with a larger max_components."
            )
        if count == 0:
            return device_of(self._first_policy(), self._CONCEPT)
        if count > capacity:
            subset = device_of(self._some_iterates(_MOST_REWEIGHTED), self._CONCEPT)
            return subset.compress(_MOST_REWEIGHTED)
        shared = self._run.iterates.behaviours[:count]
        self._lent[id(shared)] = shared
        weights = dynamics.iteration_weights(count, self._settings.variant)
        return device_of(Mixture(self._model, weights, shared), self._CONCEPT)

    def save(self, path: Path) -> None:
        """Writes a checkpoint, atomically, from which `load` goes on bit for bit."""
        members = self._model.members() | self._members()
        archive.write_archive(path, checkpoints.FORMAT, members, compress=False)

    @classmethod
    def load(
        cls,
        path: Path,
        game: GameLike | None = None,
        *,
        threads: int | None = None,
        max_memory: int | None = None,
    ) -> Self:
        """Reads a checkpoint. If `game` is given, it must be for that game."""
        threads, max_memory = _checked_resources(threads, max_memory)
        name = os.fspath(path)
        members = archive.read_archive(path, checkpoints.FORMAT)
        with archive.blaming(path):
            model = Model.from_members(members)
            settings = Settings(**members["settings"]).checked()
            check_choice("concept", settings.concept, SOLVERS)
        if cls is not Solver and settings.concept != cls._CONCEPT:
            raise ValueError(
                f"{name} is a checkpoint of {SOLVERS[settings.concept].__name__}. Load "
                f"it with that class, or with --concept={settings.concept}."
            )
        solver: Any = object.__new__(
            SOLVERS[settings.concept] if cls is Solver else cls
        )
        model = model if game is None else same_model(model, game, name)
        solver._start(model, settings, threads, max_memory)
        with archive.blaming(path):
            solver._replace_run(checkpoints.restore_run(model, solver._run, members))
        return solver

    def __getstate__(self) -> tuple[Any, ...]:
        return self._model, self._threads, self._max_memory, self._members()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        model, threads, max_memory, members = state
        self._start(model, Settings(**members["settings"]), threads, max_memory)
        # Unpickled arrays may be read-only, or shared with the original.
        members = members | {"iterates": np.array(members["iterates"])}
        self._replace_run(checkpoints.restore_run(model, self._run, members))

    def __copy__(self) -> Self:
        return copy.deepcopy(self)

    def _members(self) -> dict[str, Any]:
        members = checkpoints.run_members(self._model, self._run)
        return members | {"settings": self._settings._asdict()}

    def _first_policy(self) -> Mixture:
        return Mixture(
            self._model, np.ones(1), self._run.learners.behaviour[None].copy()
        )

    def _some_iterates(self, count: int) -> Mixture:
        """Returns a copy of at most `count` kept iterates, evenly spread by weight."""
        if self.num_iterations == 0:
            return self._first_policy()
        rows, weights = iterates.kept(self._run.iterates, self._run.clock[0])
        chosen, weights = spread(weights, count)
        return Mixture(
            self._model, weights, self._run.iterates.behaviours[rows[chosen]]
        )

    def _advance(self, count: int) -> None:
        if self._lent:
            self._reclaim_iterates(count)
        seed = self._settings.sampling_seed
        if seed is None:
            self._crew.iterate(count)
            return
        run = self._run
        for _ in range(count):
            rng = np.random.default_rng([seed, self.num_iterations])
            run.behaviour[:] = self._model.sample(run.learners.behaviour, rng)
            run.plans[:] = self._model.plan(run.behaviour)
            self._crew.iterate(1)

    def _reclaim_iterates(self, count: int) -> None:
        """Copies the iterates that a device shares, before any is overwritten."""
        kept = self._run.iterates
        if self.num_iterations + count > len(kept.order):
            own = kept._replace(behaviours=kept.behaviours.copy())
            self._replace_run(self._run._replace(iterates=own))
            self._lent.clear()


class EFCCESolver(Solver):
    """Finds an EFCCE by the dynamics of Farina, Celli and Sandholm."""

    _CONCEPT = "efcce"


class EFCESolver(Solver):
    """Finds an EFCE by the dynamics of Farina, Celli, Marchesi and Gatti.

    Its `gap()` is the EFCE gap.
    """

    _CONCEPT = "efce"


SOLVERS: dict[str, type[Solver]] = {"efcce": EFCCESolver, "efce": EFCESolver}


def _checked_resources(
    threads: int | None, max_memory: int | None
) -> tuple[int | None, int | None]:
    return (
        None if threads is None else check_count("threads", threads, 1),
        None if max_memory is None else check_count("max_memory", max_memory, 1),
    )
