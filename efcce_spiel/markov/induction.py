"""Backward induction over all steps: choosing advice, or scoring it."""

import bisect
import concurrent.futures
import contextlib
import math
import threading
from collections.abc import Iterable, Iterator, Sequence

import joblib
import numpy as np

from efcce_spiel.evaluation.report import Labels, Report, labelled
from efcce_spiel.markov import backup, stage
from efcce_spiel.markov.advice import Advice, changes_of, joined
from efcce_spiel.markov.backup import NEVER, Choosing, Tables
from efcce_spiel.markov.graph import FOREVER, START
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.sequence_form.model import NOISE
from efcce_spiel.support import clock
from efcce_spiel.support.progress import progress_bar
from efcce_spiel.support.resources import require_memory

# Work is counted in entries of the stages' tables. Ctrl-C is seen between two calls.
_WORK_IN_A_CALL, _WORTH_THREADS = 3_000_000, 150_000
# Looking for better advice costs a linear program. Each position gets so many looks at
# least, and more if that takes no more than so much work in all.
_FEWEST_LOOKS, _WORK_FOR_LOOKS = 32, 200_000_000


class UnfinishedError(Exception):
    """The time ran out before the induction had reached the first step."""


class Induction:
    """The figures of all positions, as they are worked out from the last step back."""

    def __init__(
        self, model: MarkovModel, goal: Choosing, deadline: float = math.inf
    ) -> None:
        self.model, self._goal, self._deadline = model, goal, deadline
        graph, self.subgame_gap, self._quiet_steps = model.graph, 0.0, 0
        self._shape = stage.table_shape(graph.sizes, goal.is_informed)
        self._shape = self._shape if goal.chooses else (0, 0)
        self._threads = joblib.cpu_count()
        size = 16 * backup.NUM_FIGURES * graph.sizes.size + 8 * len(graph.rewards)
        require_memory(
            size + 8 * self._threads * math.prod(self._shape), "Solving this game"
        )
        count, records = len(graph.sizes), np.zeros(len(graph.sizes), backup.RECORD)
        records["computed_at"] = NEVER
        figures, fresh = np.zeros((2, *graph.sizes.shape, backup.NUM_FIGURES))
        changed_at = np.full(count, FOREVER, np.int32)
        advice = np.zeros(len(graph.rewards))
        self.tables = Tables(figures, fresh, advice, records, changed_at, model.units)
        self._work = _work_of(model) / max(count, 1)  # For each position.
        self._own = threading.local()

    def steps(self, progress: bool, stops: Iterable[int] = ()) -> Iterator[int]:
        """Yields the steps from the last back, for `back_up`.

        Once nothing changes any more, it skips steps, but none of the `stops`.
        """
        layers, ahead = self.model.layers, sorted([-1, *stops])
        step, label = layers.horizon - 1, "Solving" if self._goal.chooses else "Scoring"
        with contextlib.ExitStack() as cleanup:
            self._pool = concurrent.futures.ThreadPoolExecutor(self._threads)
            cleanup.callback(self._pool.shutdown, cancel_futures=True)
            bar = cleanup.enter_context(
                progress_bar(progress, label, "steps", step + 1)
            )
            while (last := step) >= 0:
                yield step
                step -= 1
                if self._quiet_steps >= layers.period and step >= layers.loop_start:
                    stop = ahead[bisect.bisect_right(ahead, step) - 1]
                    step = max(stop, layers.loop_start - 1)
                bar.update(last - step)

    def back_up(self, step: int) -> np.ndarray:
        """Works out a step, and returns its positions. It may raise `OutOfTimeError`."""
        model, positions = self.model, self.model.layers[step]
        is_last = step == model.layers.horizon - 1
        graph = (
            model.graph._replace(rewards=model.last_rewards) if is_last else model.graph
        )

        def work_on(part: np.ndarray) -> None:
            if not hasattr(self._own, "scratch"):
                self._own.scratch = stage.new_scratch(graph.sizes, self._shape)
            links, state = model.links, (self._goal, self.tables, self._own.scratch)
            backup.back_up(graph, links.first, links.following, part, *state)

        work = self._work * len(positions)
        is_shared = work >= _WORTH_THREADS and self._threads > 1 and not is_last
        count = max(math.ceil(work / _WORK_IN_A_CALL), 2 * self._threads * is_shared, 1)
        parts = (
            np.array_split(positions, min(count, len(positions)))
            if count > 1
            else [positions]
        )
        for _ in (self._pool.map if is_shared else map)(work_on, parts):
            clock.check(self._deadline)
        backups, gap = backup.commit(positions, step, self.tables)
        self.subgame_gap = max(self.subgame_gap, gap)
        self._quiet_steps = 0 if backups else self._quiet_steps + 1
        if is_last:  # The rewards of a time-out hold at no other step.
            self.tables.records["computed_at"] = NEVER
        return positions

    def report(self) -> Report:
        """Returns the figures of the whole game, once step 0 is done."""
        graph, arcs = self.model.graph, self.model.graph.arcs_of(START)
        figures = self.tables.figures[graph.targets[arcs]]
        obey, leave, wait, blind, informed = np.moveaxis(figures, 2, 0)
        chances, likeliest = graph.chances[arcs], graph.likeliest[arcs, None]
        values = graph.rewards[START] + chances @ obey
        report = Report(
            efcce_gap=float((likeliest * blind).max(initial=0.0)),
            efce_gap=float((likeliest * informed).max(initial=0.0)),
            nfcce_gap=float((chances @ (leave - obey)).max(initial=0.0)),
            efcce_dist=float((chances @ (wait - obey)).clip(0).sum()),
            values=tuple(values.tolist()),
            best_deviation=None,
            subgame_gap=self.subgame_gap,
        )
        noise = NOISE * np.maximum(np.abs(values), self.model.units)
        return labelled(report, Labels(self.model.player_names, noise.tolist()))


def solve(
    model: MarkovModel,
    is_informed: bool,
    tolerance: float,
    seconds: float,
    progress: bool,
) -> tuple[Advice, Report]:
    """Returns advice by which nobody gains over `tolerance` at any one stage."""
    patience = max(_FEWEST_LOOKS, int(_WORK_FOR_LOOKS / max(_work_of(model), 1)))
    goal = Choosing(True, is_informed, float(tolerance), patience)
    start, found, size = clock.now(), [], 0
    induction = Induction(model, goal, start + seconds)
    has_new_advice = induction.tables.records["has_new_advice"]
    with contextlib.closing(induction.steps(progress)) as steps:  # type: ignore[type-var]
        for step in steps:
            try:
                positions = induction.back_up(step)
            except clock.OutOfTimeError:
                raise UnfinishedError(_how_far(model, step, seconds)) from None
            if len(changed := positions[has_new_advice[positions]]):
                has_new_advice[changed] = False
                found.append(
                    changes_of(model.graph, induction.tables.advice, changed, step)
                )
                size += sum(part.nbytes for part in found[-1])
                remedy = "Give a larger dist, with which the advice changes less often."
                require_memory(3 * size, "The advice so far", remedy=remedy)
    return Advice(model.graph, joined(found)), induction.report()


def score(
    model: MarkovModel,
    advice: Advice,
    progress: bool = False,
    stops: Iterable[int] = (),
) -> Iterator[tuple[int, Induction]]:
    """Yields each step that it has scored. All of the `stops` are among them."""
    induction = Induction(model, Choosing())
    for step in induction.steps(progress, [*advice.spans, *stops]):
        changed = advice.write(step, induction.tables.advice)
        induction.tables.records["computed_at"][changed] = NEVER
        induction.back_up(step)
        yield step, induction
    yield -1, induction


def evaluate(
    model: MarkovModel, parts: Sequence[tuple[float, Advice]], progress: bool = False
) -> Report:
    """Scores a mixture, of which one part is drawn before play.

    A player who has watched some steps learns which part that is. So the values are
    exact, but with several parts the other figures are only upper bounds.
    """
    reports = []
    for _, advice in parts:
        *_, (_, induction) = score(model, advice, progress)
        reports.append(induction.report())
    if len(reports) == 1:
        return reports[0]
    weights = np.array([weight for weight, _ in parts])
    names = "efcce_gap", "efce_gap", "nfcce_gap", "efcce_dist"
    means = weights @ [[getattr(report, name) for name in names] for report in reports]
    values = tuple((weights @ [report.values for report in reports]).tolist())
    worst = max(report.subgame_gap or 0.0 for report in reports)
    mixed = Report(*means.tolist(), values, None, worst, is_upper_bound=True)  # type: ignore[call-arg,misc]
    return labelled(mixed, Labels(model.player_names, (NOISE * model.units).tolist()))


def _work_of(model: MarkovModel) -> float:
    """Returns about how much work it is to solve every stage once."""
    sizes = model.graph.sizes
    return float(
        sizes.prod(axis=1) @ (sizes.sum(axis=1) + 20.0) + len(model.graph.targets)
    )


def _how_far(model: MarkovModel, step: int, seconds: float) -> str:
    horizon = model.layers.horizon
    return (
        f"In {seconds:g} s the induction did {horizon - 1 - step:,} of {horizon:,} "
        "steps. It works from the last step back, so there is no advice for the first "
        "yet, and no device. Allow more seconds, give a larger dist, or shorten the "
        "game's horizon."
    )
