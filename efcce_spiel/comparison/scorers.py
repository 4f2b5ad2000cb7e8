"""How each kind of solver's play is scored."""

import abc
from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.devices.mixing import add_parts, mixture_on_tree
from efcce_spiel.evaluation.running import RunningSums, batches
from efcce_spiel.policies.joint import list_parts
from efcce_spiel.sequence_form.form import SequenceForm, model_of
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.solvers.average import RunAverage
from efcce_spiel.solvers.solver import Solver, average_of
from efcce_spiel.solvers.windows import BestWindow

_MOST_HELD = 1000  # Iterates that wait to be added to the sums together.


class Figures(NamedTuple):
    """Those of a `Report`."""

    efcce_gap: float
    efce_gap: float
    nfcce_gap: float
    efcce_dist: float


class Scorer(abc.ABC):
    """Follows a solver's play. `before` and `after` surround each iteration.

    Attributes:
      outlasts_a_cut: Whether it can still score after an iteration was cut off.
    """

    outlasts_a_cut = True

    def __init__(self, form: SequenceForm, solver: Any) -> None:
        self._model, self._solver = model_of(form), solver

    def before(self, iteration: int) -> None:  # noqa: B027  Some need neither.
        pass

    def after(self) -> None:  # noqa: B027
        pass

    @abc.abstractmethod
    def sums(self) -> RunningSums: ...

    def figures(self) -> Figures:
        sums = self.sums()
        efcce, efce, nfcce = map(sums.gap, ("efcce", "efce", "nfcce"))
        return Figures(efcce, efce, nfcce, sums.distance())


class _Recorder:
    """Sums the iterates of one of our runs, for all concepts and a batch at a time."""

    def __init__(self, model: Model, average: RunAverage) -> None:
        self.average, self._sums = average, RunningSums(model, CONCEPTS)
        room = next(batches(_MOST_HELD, model.num_sequences, _MOST_HELD)).stop
        self._behaviours = np.empty((room, model.num_sequences))
        self._weights: list[float] = []

    def take_next_iterate(self) -> None:
        run = self.average.run
        if len(self._weights) == len(self._behaviours):
            self.sums()
        self._behaviours[len(self._weights)] = run.learners.behaviour
        self._weights.append(float(self.average.num_iterations + 1) ** run.exponent)

    def sums(self) -> RunningSums:
        self._sums.add(self._behaviours[: len(self._weights)], np.array(self._weights))
        self._weights.clear()
        return self._sums


class RunScorer(Scorer):
    """Scores the whole run of one of our exact solvers."""

    def __init__(self, form: SequenceForm, solver: Solver) -> None:
        super().__init__(form, solver)
        average = average_of(solver)
        assert isinstance(average, RunAverage)
        self._recorder = _Recorder(self._model, average)

    def before(self, iteration: int) -> None:
        self._recorder.take_next_iterate()

    def sums(self) -> RunningSums:
        return self._recorder.sums()


class WindowScorer(Scorer):
    """Plays an accelerated run's best window again, as far as that has grown."""

    _start: Any = None
    _line = ""

    def sums(self) -> RunningSums:
        windows = average_of(self._solver)
        assert isinstance(windows, BestWindow)
        if self._start is not windows.best_start or self._line != windows.best.line:
            self._start, self._line = windows.best_start, windows.best.line
            self._recorder = _Recorder(self._model, windows.at_start_of_best())
        while self._recorder.average.num_iterations < max(windows.best.length, 1):
            self._recorder.take_next_iterate()
            self._recorder.average.advance(1)
        return self._recorder.sums()


class PolicyScorer(Scorer):
    """Reads `current_policy` before iteration t, and weights it by t ** `exponent`."""

    def __init__(self, form: SequenceForm, solver: Any, exponent: int = 0) -> None:
        super().__init__(form, solver)
        self._read = _reader_of(solver)
        self._sums, self._exponent = RunningSums(self._model, CONCEPTS), exponent

    def before(self, iteration: int) -> None:
        # A solver may overwrite its policy in place, and the iteration may not finish.
        model, parts = self._model, list_parts(self._read())
        self._iterate = mixture_on_tree(model, model.game, parts, are_iterates=True)
        self._weight = float(iteration**self._exponent)

    def after(self) -> None:
        self._sums.add(self._iterate.behaviours, self._weight * self._iterate.weights)

    def sums(self) -> RunningSums:
        return self._sums


class ResultScorer(Scorer):
    """A solver that samples is scored by what it would hand its user."""

    def _result(self) -> Any:
        solver = self._solver
        return getattr(solver, "correlation_device", solver.average_policy)()

    def sums(self) -> RunningSums:
        model, parts = self._model, list_parts(self._result())
        add_parts(sums := RunningSums(model, CONCEPTS), model.game, parts, True)
        return sums


class LastIterateScorer(ResultScorer):
    """Scores the one policy that the solver would play next."""

    outlasts_a_cut = False

    def __init__(self, form: SequenceForm, solver: Any) -> None:
        super().__init__(form, solver)
        self._read = _reader_of(solver)

    def _result(self) -> Any:
        return self._read()


def _reader_of(solver: Any) -> Any:
    """OpenSpiel's C++ CFR also has a table, which is far quicker to read.

    A subclass of it may have changed `current_policy`, so its table is not read.
    """
    is_native = type(solver).__module__ == "pyspiel"
    for name in ["tabular_current_policy"] * is_native + ["current_policy"]:
        if callable(method := getattr(solver, name, None)):
            return method
    raise TypeError("it has no method current_policy()")
