"""The best equilibrium, by self-play between a mediator and a deviator.

Both run predictive CFR+, in turns. Their strategies are averaged over a *window* of
iterations, and a new window starts when the averages' duality gap has halved, or when
the window is half the run. In that case, if the iterates circle far around their
averages, the strides are made shorter; if they hardly move, longer.

No deviator gains in an equilibrium. So at any price, the mediator's best response to
any deviator bounds the value of all equilibria. The bound is tight if the price is
high enough, but a higher price slows learning. So it starts low, and rises only when a
point passes the bound by so much that the price must be near the least that will do.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from efcce_spiel.evaluation.sums import largest_by_player
from efcce_spiel.optimal.goal import Candidate
from efcce_spiel.optimal.scaling import ROUNDING_MARGIN
from efcce_spiel.optimal.self_play import extension, mediation
from efcce_spiel.optimal.self_play.extension import Learner, new_learner, observe
from efcce_spiel.optimal.self_play.mediation import Matrix, Mediation, add_rows
from efcce_spiel.optimal.standing import Standing
from efcce_spiel.optimal.time_sharing import has_stalled
from efcce_spiel.sequence_form.passes import clear
from efcce_spiel.support import clock
from efcce_spiel.support.interrupts import uninterrupted
from efcce_spiel.support.jit import kernel

_FIRST_PRICE, _PRICE_RISE = 1.0, 1.5
_TOO_CHEAP = 3.0  # The price of a point's distance, over the duality gap.
_CHECK_EVERY = 20  # Iterations. A check costs about one.
_ENTRIES_IN_A_CALL = 10**7  # Ctrl-C and the clock are seen between calls.
_MOST_REGRET = 1e4  # In prices. More is left from a ruinous move, long since dropped.
_CIRCLING = 3.0  # The last iterates' duality gap, over that of the averages.
_STILL = 0.8  # Gaps with a ratio above this have hardly moved.
_DAMPING, _SPURRING = 3.0, 0.1  # Factors for the regrets.


class _Measured(NamedTuple):
    """A point of the mediator's, measured in scaled payoffs.

    Attributes:
      entries: (entries,)
      figures: The players' payoffs and gaps, and the most that the deviator gains.
    """

    entries: np.ndarray
    figures: Candidate


class Ascent:
    """The method, for one objective. It sets its game up when it first runs."""

    def __init__(self, set_up: Callable[[], Mediation | None]) -> None:
        self._set_up, self._has_begun = set_up, False

    def _begin(self, game: Mediation, standing: Standing) -> None:
        """Starts from uniform play."""
        self._game, self._standing = game, standing
        self._mediator = new_learner(game.mediator)
        self._deviator = new_learner(game.deviator)
        self._price, self.iterations = _FIRST_PRICE, 0
        self._window, self._window_gap = 0, np.inf
        self._least_gap, self._last_progress = np.inf, 0
        self._best = self._measure(self._mediator.point.copy())
        self._offered: _Measured | None = None
        self._has_begun = True

    def advance(self, standing: Standing, until: float) -> bool:
        if not self._has_begun:
            if (game := self._set_up()) is None:
                return False
            self._begin(game, standing)
        try:
            while not self._has_ended():
                standing.show(self._play(until), self._best.figures)
                self._check()
                if clock.now() >= until:
                    break
        finally:  # Also at Ctrl-C.
            standing.iterations = self.iterations
            self._offer()
        return not self._has_ended()

    def _offer(self) -> None:
        if self._offered is not self._best:
            start, (entries, figures) = clock.now(), self._best
            with uninterrupted():  # Or Ctrl-C would lose the latest device.
                made = self._game.realise(entries, figures, self._standing)
                self._standing.set_aside(clock.now() - start)
                self._standing.offer(self, made._replace(distance=figures.distance))
                self._offered = self._best

    def _has_ended(self) -> bool:
        standing = self._standing
        is_closed = standing.verdict(self._best.figures) or standing.is_done()
        return bool(is_closed) or has_stalled(self.iterations, self._last_progress)

    def _play(self, deadline: float) -> int:
        """Plays until the next check, and returns the number of iterations."""
        game, start = self._game, self.iterations
        size = len(self._mediator.point) + len(game.gains.values)
        due = max(_CHECK_EVERY, min(self._window // 20, _ENTRIES_IN_A_CALL // size))
        while (done := self.iterations - start) < due:
            self._advance(min(due - done, 1 + _ENTRIES_IN_A_CALL // size))
            if clock.now() >= deadline:
                break
        return self.iterations - start

    def _advance(self, count: int) -> None:
        game, weights = self._game, self._standing.goal.weights
        arrays = self._mediator, self._deviator, game.payoffs, game.gains, weights
        _iterate(*arrays, self._price, self._window, count)
        self.iterations += count
        self._window += count

    def _check(self) -> None:
        """Measures the window's averages, and starts a new window if it is time."""
        bound = self._best_response(self._deviator.total)
        self._standing.lower_bound_to(bound)
        found = self._measure(self._mediator.total / self._mediator.total[0])
        if self._standing.better(found.figures, self._best.figures) is found.figures:
            self._best = found
        gap = bound - self._merit(found)
        if gap < self._least_gap / 2:
            self._least_gap, self._last_progress = gap, self.iterations
        if gap <= self._window_gap / 2:
            self._new_window(found, gap, 1.0)
        elif 2 * self._window >= self.iterations:
            self._new_window(found, gap, self._damping(gap))

    def _damping(self, gap: float) -> float:
        """Returns the factor for the regrets after a slow window.

        The larger they are, the shorter are the strides.
        """
        last = self._merit(self._measure(self._mediator.point))
        last_gap = self._best_response(self._deviator.point) - last
        if last_gap > _CIRCLING * gap:
            return _DAMPING
        return _SPURRING if _STILL * self._window_gap < last_gap < gap / _STILL else 1.0

    def _new_window(self, found: _Measured, gap: float, damping: float) -> None:
        self._window, self._window_gap = 0, gap
        for learner in (self._mediator, self._deviator):
            extension.restart(learner, damping, _MOST_REGRET * self._price)
        is_cheap = self._price * found.figures.distance > _TOO_CHEAP * gap
        if is_cheap and found.figures.gaps.max() > self._standing.goal.scale.no_gap:
            self._standing.note_price(self._price)
            self._price *= _PRICE_RISE
            self._window_gap = self._least_gap = np.inf

    def _best_response(self, scores: np.ndarray) -> float:
        """Returns the most that the mediator earns against a multiple of these.

        Each term is rounded up, so this is a bound in exact arithmetic too.
        """
        game, utility = self._game, self._mediator.utility
        deviator = scores.copy()
        extension.normalise(game.deviator, deviator)
        extension.extend(game.deviator, deviator, deviator)
        clear(utility)
        add_rows(
            game.payoffs, self._standing.goal.weights, 1.0, ROUNDING_MARGIN, utility
        )
        add_rows(game.gains, deviator, -self._price, ROUNDING_MARGIN, utility)
        return extension.best_value(game.mediator, utility)

    def _measure(self, point: np.ndarray) -> _Measured:
        game, utility = self._game, self._deviator.utility
        payoffs = np.empty(len(game.payoffs.first) - 1)
        mediation.multiply(game.payoffs, point, payoffs)
        mediation.multiply(game.gains, point, utility)
        distance = extension.best_value(game.deviator, utility)
        leaving = utility[2 : 1 + 2 * game.triggers.first[-1] : 2]
        gaps = largest_by_player(game.triggers, leaving)
        return _Measured(point, Candidate(payoffs, gaps, distance=distance))

    def _merit(self, point: _Measured) -> float:
        return (
            self._standing.value(point.figures) - self._price * point.figures.distance
        )


@kernel
def _iterate(
    mediator: Learner,
    deviator: Learner,
    payoffs: Matrix,
    gains: Matrix,
    weights: np.ndarray,
    price: float,
    window: int,
    count: int,
) -> None:
    """Plays `count` iterations, weighted by their place in the window."""
    for place in range(window + 1, window + count + 1):
        clear(mediator.utility)
        add_rows(payoffs, weights, 1.0, 0.0, mediator.utility)
        add_rows(gains, deviator.point, -price, 0.0, mediator.utility)
        observe(mediator, float(place))
        mediation.multiply(gains, mediator.point, deviator.utility)
        observe(deviator, float(place))
