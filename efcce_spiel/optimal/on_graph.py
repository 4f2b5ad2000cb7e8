"""The best equilibrium of a Markov game that a few inductions find.

The first makes no threats. The second does, and takes the best advice stage by stage.
With unequal weights, that can spend at late steps all that a player has to lose, so
that threats have no force at earlier ones. Further inductions therefore use the weights
only in some first steps, and go by the plain total after those. A stage's best total
can also leave one player little to lose, so the last inductions slight each in turn.
"""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.devices.device import CorrelationDevice, device_of, distribution_of
from efcce_spiel.devices.markov import OnGraph
from efcce_spiel.evaluation.report import Report
from efcce_spiel.markov import monitoring, scoring
from efcce_spiel.markov.advice import Advice, constant_advice
from efcce_spiel.markov.best_play import BestPlay
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.markov.solving import Aim, UnfinishedError, solve_stages
from efcce_spiel.optimal.goal import Found
from efcce_spiel.optimal.oracle import Corner
from efcce_spiel.optimal.scaling import ROUNDING_MARGIN, measure_swings, rarity_of
from efcce_spiel.support import clock

# These are shares of the size of the payoffs.
_CLOSED = 1e-12  # A value meets the bound within this much.
_NO_GAP = 1e-14  # The distance that a proof allows.
_ROUNDING = 1e-8  # What passes for an equilibrium, where it can't raise the value.
_RESOLUTION = 1e-3  # Of a picture.
_MOST_SWINGS = 1e5  # That size is at most so many times what play can change.

# The stages share this part of a tolerance. The rest is for ignoring incentives.
_STAGES_SHARE = 0.1
_BOUND_SECONDS = 1.0  # The bound may take so long past the deadline.
# The further inductions may take so many seconds, and this many times the first two.
_FURTHER_SECONDS, _FURTHER_SHARE = 5.0, 3.0
_SLIGHT = 1 / 8  # A player who is slighted loses this share of their weight.


class _Induced(NamedTuple):
    advice: Advice
    report: Report
    gap: float
    ignores_incentives: bool


class GraphOptimiser:
    """An `Oracle` for the graph of a Markov game.

    Attributes:
      hidden_moves: Why it makes no threats, or else "".
      swings: (players,) How far play can move each one's value, or inf if it can't.
    """

    is_anytime = False

    def __init__(
        self, model: MarkovModel, concept: str, tolerance: float | None = None
    ) -> None:
        """The `tolerance` is for pictures."""
        self.model, self.concept, self._tolerance = model, concept, tolerance
        self.best_play = play = BestPlay(model)
        self.swings = measure_swings(
            lambda weights: play.total(weights, clock.now() + _BOUND_SECONDS),
            len(model.units),
        )
        self.units = np.minimum(model.units, self.swings)
        self._has_a_future = len(self.units) > 1 and model.layers.horizon > 1
        self.hidden_moves = monitoring.hidden_moves(model) if self._has_a_future else ""

    @functools.cached_property
    def rarity(self) -> float:
        return rarity_of(self.best_play.least_chance())

    @functools.cached_property
    def may_threaten(self) -> bool:
        """Threats change no payoff if two players' total is the same in every play."""
        if not self._has_a_future or self.hidden_moves:
            return False
        return len(self.units) > 2 or not self.is_fixed(np.ones(2))

    def is_fixed(self, weights: np.ndarray) -> bool:
        """Says whether all plays have the same weighted total, if that is soon seen."""
        deadline = clock.now() + _BOUND_SECONDS
        most, least = (s * self.best_play.total(s * weights, deadline) for s in (1, -1))
        return most - least <= _CLOSED * max(abs(most), np.abs(weights) @ self.units)

    def maximise(
        self, weights: np.ndarray, deadline: float, tolerance: float | None, bar: Any
    ) -> Corner:
        return _Inductions(self, weights, deadline, tolerance, bar).run()

    def mix(
        self, shares: np.ndarray, parts: Sequence[Found]
    ) -> tuple[CorrelationDevice, float]:
        held: list[Any] = [distribution_of(part.device) for part in parts]
        pairs = zip(shares.tolist(), held, strict=True)
        advices = [(share, each.parts[0][1]) for share, each in pairs]
        gap = float(shares @ [part.gap for part in parts])
        return device_of(OnGraph(self.model, advices, self.concept)), gap

    def precision_of_a_picture(self, unit: float) -> tuple[float, float, float | None]:
        step = _RESOLUTION * unit
        return max(step, self._tolerance or 0.0), step, self._tolerance


class _Inductions:
    """The work on one weighted sum."""

    def __init__(
        self,
        oracle: GraphOptimiser,
        weights: np.ndarray,
        deadline: float,
        tolerance: float | None,
        bar: Any,
    ) -> None:
        self._oracle, self._model, self._weights = oracle, oracle.model, weights
        self._deadline, self._tolerance, self._bar = deadline, tolerance or 0.0, bar
        self._direction = weights / (np.abs(weights).max() or 1.0)
        self._best: _Induced | None = None
        self._bound = np.inf

    def run(self) -> Corner:
        stopped_by, horizon = "loose_bound", self._model.layers.horizon
        start = clock.now()
        try:
            self._induce(Aim(self._direction, horizon), self._deadline)
            self._find_bound()
            if not self._verdict() and self._oracle.may_threaten:
                self._threaten(start)
        except UnfinishedError:
            stopped_by = "seconds"
        except KeyboardInterrupt:
            if self._best is None:
                raise
            stopped_by, self._deadline = "interrupt", clock.now()
        return self._result(stopped_by)

    def _find_bound(self) -> None:
        if self._bound == np.inf:
            deadline = max(self._deadline, clock.now() + _BOUND_SECONDS)
            self._bound = self._oracle.best_play.total(self._weights, deadline)

    def _threaten(self, start: float) -> None:
        binding = horizon = self._model.layers.horizon
        if self._tolerance:
            limits = (1 - _STAGES_SHARE) * self._tolerance, self._deadline
            binding = self._oracle.best_play.first_negligible_step(*limits)
        aim = Aim(self._direction, horizon, True, horizon - binding)
        self._induce(aim, self._deadline)
        seconds = _FURTHER_SECONDS + _FURTHER_SHARE * (clock.now() - start)
        deadline = min(clock.now() + seconds, self._deadline)
        with contextlib.suppress(UnfinishedError):
            if not np.all(self._direction == 1):
                self._vary(aim, binding, deadline)
            if np.count_nonzero(self._direction) > 1:
                self._slight_each(aim, deadline)

    def _slight_each(self, aim: Aim, deadline: float) -> None:
        """Such a device may be less fair, so it must be clearly better."""
        for shares in 1 - _SLIGHT * np.eye(len(self._direction)):
            weights = shares * self._direction
            if not self._verdict():
                slighting = aim._replace(weights=weights / np.abs(weights).max())
                self._induce(slighting, deadline, self._tolerance)

    def _vary(self, aim: Aim, steps: int, deadline: float) -> None:
        """Doubles the number of weighted steps, and then closes in on the best."""

        @functools.cache
        def value(count: int) -> float:
            if not 0 <= count <= steps or self._verdict():
                return -np.inf
            return self._induce(aim._replace(weighted_steps=count), deadline)

        best = max([0, *(2**k for k in range(steps.bit_length()))], key=value)
        stride = best // 2
        while stride:
            best = max((best, best - stride, best + stride), key=value)
            stride //= 2

    def _induce(self, aim: Aim, deadline: float, margin: float = 0.0) -> float:
        """Keeps the result if it is better by a `margin`.

        Returns its value, or -inf if it is no equilibrium.
        """
        model, is_informed = self._model, self._oracle.concept == "efce"
        stages = len(model.units) * max(model.layers.horizon, 1)
        slack, seconds = (
            _STAGES_SHARE * self._tolerance / stages,
            deadline - clock.now(),
        )
        advice, report = solve_stages(
            model, is_informed, slack, seconds, not self._bar.disable, aim
        )
        found = _Induced(advice, report, self._gap_of(report), aim.free_steps > 0)
        best, value = self._best, self._value(report)
        if best is None or (
            self._is_equilibrium(found)
            and value > self._value(best.report) + self._precision(report) + margin
        ):
            self._best = found
            self._bar.set_postfix_str(f"value {value:.7g}", refresh=False)
        self._bar.update()
        return value if self._is_equilibrium(found) else -np.inf

    def _gap_of(self, report: Report) -> float:
        return max(report.efcce_dist, getattr(report, f"{self._oracle.concept}_gap"))

    def _value(self, report: Report) -> float:
        return float(self._weights @ report.values)

    def _sizes(self, report: Report) -> np.ndarray:
        """A payoff that all plays share counts only so far, however large it is."""
        sizes = np.maximum(np.abs(report.values), self._oracle.units)
        return np.minimum(sizes, _MOST_SWINGS * self._oracle.swings)

    def _precision(self, report: Report) -> float:
        return _CLOSED * float(np.abs(self._weights) @ self._sizes(report))

    def _is_equilibrium(self, found: _Induced) -> bool:
        rounding = _ROUNDING * self._sizes(found.report).max()
        return found.gap <= max(self._tolerance, rounding)

    def _is_exact(self, found: _Induced) -> bool:
        """Even a tiny gain could support a value that no equilibrium comes near."""
        size = self._sizes(found.report).min()
        if found.ignores_incentives or found.gap > _ROUNDING * size:
            return False
        return found.gap <= _NO_GAP * size or self._oracle.is_fixed(self._weights)

    def _verdict(self) -> str:
        """Returns why to stop at the best device, or "" if there is no reason yet."""
        assert self._best is not None
        best, way = self._best, self._bound - self._value(self._best.report)
        if way <= self._precision(best.report) and self._is_exact(best):
            return "proof"
        is_near = self._tolerance and max(way, best.gap) <= self._tolerance
        return "tolerance" if is_near else ""

    def _result(self, stopped_by: str) -> Corner:
        """Returns the best device, or uniform play if there is none yet."""
        if self._best is None:
            report = scoring.score(self._model, [(1.0, uniform := self._uniform())])
            self._best = _Induced(uniform, report, self._gap_of(report), False)
        self._find_bound()
        advice, report, gap, _ = best = self._best
        if stopped_by == "loose_bound" and not self._is_equilibrium(best):
            stopped_by = "stall"
        stopped_by, value = self._verdict() or stopped_by, self._value(report)
        rounding = max(self._precision(report) / 10, ROUNDING_MARGIN * abs(self._bound))
        bound = self._bound + rounding
        found = Found(
            device=device_of(
                OnGraph(self._model, [(1.0, advice)], self._oracle.concept)
            ),
            value=value,
            upper_bound=max(bound, value) if stopped_by == "proof" else bound,
            gap=gap,
            values=report.values,
            concept=self._oracle.concept,
            proven_optimal=stopped_by == "proof",
            stopped_by=stopped_by,
        )
        return Corner(found, np.array(report.values), self._is_exact(best))

    def _uniform(self) -> Advice:
        counts = np.diff(self._model.graph.first_move, prepend=0)
        dense = np.repeat(1 / counts, counts)
        return constant_advice(self._model.graph, self._model.layers, dense)
