"""Backward induction over all steps, on one thread or several."""

import bisect
import concurrent.futures
import contextlib
import functools
import math
import threading
from collections.abc import Iterable, Iterator
from typing import Self

import joblib
import numpy as np

from efcce_spiel.evaluation.report import Labels, Report, labelled, report_of
from efcce_spiel.markov import backup, scratch
from efcce_spiel.markov.backup import NEVER, Choosing
from efcce_spiel.markov.graph import START, Graph
from efcce_spiel.markov.hard_stages import Stage, best_equilibrium
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.sequence_form.model import NOISE
from efcce_spiel.support import clock
from efcce_spiel.support.progress import progress_bar

# Work is counted in entries of the stages' tables. Ctrl-C is seen between two calls.
_WORK_IN_A_CALL, _WORTH_THREADS = 3_000_000, 150_000


class Induction:
    """The figures of all positions, as they are worked out from the last step back.

    Use it in a `with` statement, and call `back_up` for each of its `steps`.
    """

    def __init__(
        self, model: MarkovModel, goal: Choosing, has_threats: bool, progress: bool
    ) -> None:
        self.model, self._goal, self._progress = model, goal, progress
        self._has_threats, self._weights = has_threats, np.ones(len(model.units))
        graph, self._threads = model.graph, joblib.cpu_count()
        self._table_size = scratch.table_size(graph.sizes, goal.is_informed)
        self.tables = backup.new_tables(graph, model.units, has_threats)
        self._work_of_a_position = work_of(graph) / max(len(graph.sizes), 1)
        self._subgame_gap, self._quiet_steps = 0.0, 0
        self._own, self._cleanup = threading.local(), contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._pool = concurrent.futures.ThreadPoolExecutor(self._threads)
        self._cleanup.callback(self._pool.shutdown, cancel_futures=True)
        label = "Solving" if self._goal.chooses else "Scoring"
        bar = progress_bar(self._progress, label, "steps", self.model.layers.horizon)
        self._bar = self._cleanup.enter_context(bar)
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def choose_for(self, weights: np.ndarray | None, is_free: bool) -> None:
        """Changes how advice is chosen, from the next call of `back_up` on."""
        self._weights[:] = 1.0 if weights is None else weights
        self._goal = self._goal._replace(is_free=is_free)
        self.tables.records["computed_at"], self.tables.records["backups"] = NEVER, 0

    def steps(self, stops: Iterable[int] = ()) -> Iterator[int]:
        """Yields the steps from the last back.

        Once nothing changes any more, it skips steps, but none of the `stops`.
        """
        layers, ahead = self.model.layers, sorted([-1, *stops])
        step = layers.horizon - 1
        while step >= 0:
            yield step
            earlier = step - 1
            if self._quiet_steps >= layers.period and earlier >= layers.loop_start:
                stop = ahead[bisect.bisect_right(ahead, earlier) - 1]
                earlier = max(stop, layers.loop_start - 1)
            self._bar.update(step - earlier)
            step = earlier

    def back_up(self, step: int, deadline: float = math.inf) -> np.ndarray:
        """Works out a step and returns its positions, or raises `OutOfTimeError`."""
        graph, positions = self.model.graph, self.model.layers[step]
        if is_last := step == self.model.layers.horizon - 1:
            graph = graph._replace(rewards=self.model.last_rewards)
        work = self._work_of_a_position * len(positions)
        calls = math.ceil(work / _WORK_IN_A_CALL)
        # The first call may have to compile, and that stops only its thread's clock.
        is_shared = work >= _WORTH_THREADS and self._threads > 1 and not is_last
        parts = _split(positions, max(calls, 2 * self._threads if is_shared else 1))
        work_on = functools.partial(self._back_up_some, graph, self._goal)
        done = self._pool.map(work_on, parts) if is_shared else map(work_on, parts)
        for part in parts:
            clock.check(deadline)
            if next(done):
                self._solve_hard_stages(graph, part, deadline)
        backups, gap = backup.commit(positions, step, self.tables)
        self._subgame_gap = max(self._subgame_gap, gap)
        self._quiet_steps = 0 if backups else self._quiet_steps + 1
        if is_last:  # The rewards of a time-out hold at no other step.
            self.tables.records["computed_at"] = NEVER
        return positions

    def report(self) -> Report:
        """Returns the figures of the whole game, once step 0 is done."""
        graph, arcs = self.model.graph, self.model.graph.arcs_of(START)
        figures = self.tables.figures[graph.targets[arcs]]
        obey, leave, wait, blind, informed, *_ = np.moveaxis(figures, 2, 0)
        chances, likeliest = graph.chances[arcs], graph.likeliest[arcs, None]
        rows = [
            graph.rewards[START] + chances @ obey,
            (likeliest * blind).max(axis=0, initial=0.0),
            (likeliest * informed).max(axis=0, initial=0.0),
            (chances @ (leave - obey)).clip(0),
            (chances @ (wait - obey)).clip(0),
        ]
        report = report_of(
            np.array(rows),
            subgame_gap=self._subgame_gap,
            is_upper_bound=self._has_threats,
        )
        return with_labels(report, self.model)

    def _solve_hard_stages(
        self, graph: Graph, part: np.ndarray, deadline: float
    ) -> None:
        records = self.tables.records
        hard = part[records["is_unsolved"][part]]
        for position in hard.tolist():
            advice = self.tables.advice[0, graph.moves_of(position)]
            stage = self._stage_at(graph, position)
            advice[:] = best_equilibrium(stage, advice, deadline)
        records["is_unsolved"][hard], self.tables.is_new[0, hard] = False, True
        self._back_up_some(graph, Choosing(), hard)

    def _stage_at(self, graph: Graph, position: int) -> Stage:
        """Returns the payoffs that `back_up` had in its scratch."""

        def payoffs(figure: int) -> np.ndarray:
            return graph.payoffs_at(position, self.tables.figures[:, :, figure])

        unseen = seen = obeying = payoffs(backup.OBEY)
        if self._has_threats:
            worst = obeying.min(axis=tuple(range(1, obeying.ndim)), keepdims=True)
            caught = worst if self._goal.is_free else payoffs(backup.CAUGHT)
            unseen = np.minimum(payoffs(backup.LEAVE), obeying)
            seen = np.minimum(caught, obeying)
        stacked = np.array([obeying, unseen, seen])
        return Stage(stacked, self._weights, self._goal.is_informed)

    def _back_up_some(self, graph: Graph, goal: Choosing, part: np.ndarray) -> int:
        if not hasattr(self._own, "scratch"):
            self._own.scratch = scratch.new_scratch(
                graph.sizes, self._table_size, self._has_threats, self._weights
            )
        links, state = self.model.links, (goal, self.tables, self._own.scratch)
        return backup.back_up(graph, links.first, links.following, part, *state)


def with_labels(report: Report, model: MarkovModel) -> Report:
    noise = NOISE * np.maximum(np.abs(report.values), model.units)
    return labelled(report, Labels(model.player_names, noise.tolist()))


def work_of(graph: Graph) -> float:
    """Returns about how much work it is to solve every stage once."""
    moves, rows = graph.sizes.prod(axis=1), graph.sizes.sum(axis=1) + 20.0
    return float(moves @ rows) + len(graph.targets)


def _split(positions: np.ndarray, count: int) -> list[np.ndarray]:
    size = math.ceil(len(positions) / count)
    return [positions[start : start + size] for start in range(0, len(positions), size)]
