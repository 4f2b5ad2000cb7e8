"""The estimate's two kinds of sampling: trying all deviations, and playing one."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.adapter.nodes import blaming_openspiel
from efcce_spiel.sampling.drawing import traversal
from efcce_spiel.sampling.drawing.cache import NodeCache
from efcce_spiel.sampling.drawing.traversal import Rules, Traversed, Traverser
from efcce_spiel.sampling.estimating.gains import GainSums
from efcce_spiel.sampling.estimating.sources import Source
from efcce_spiel.sequence_form.infoset_table import ABSENT, InfosetTable
from efcce_spiel.support import clock
from efcce_spiel.support.arrays import grown

_BATCH_STEPS = 60_000
_MOST_STEPS = 400_000  # One traversal of each player may take so many.
_MODEST_STEPS = 5000
_WIDEST = 1e250
# A batch takes a small part of the time, so that the last does not overrun by much. But
# each move of a long game costs it a call of numpy, so a short batch is wasteful.
_BATCHES, _WORTH_A_BATCH = 40, 0.4
_PILOT_SHARE = 0.15  # Choosing the width may take this share of the time.
_REVIEW_SHARE = 0.1  # After this further share, a hopeless survey stops.
_HOPELESS = 0.25  # It is hopeless if its bound is over this share of the limit.
_GRACE_SECONDS = 1.0  # A traversal that is under way may overrun a limit by this.


class Budget(NamedTuple):
    """When sampling stops: after so long, or so many traversals of each player."""

    seconds: float
    samples: float


@dataclasses.dataclass
class Survey:
    """Traversals that try the players' actions.

    Attributes:
      sums: The gains in the traversals that were finished.
      count: How many were started, for each player.
      lost: How many of them were given up.
      lowest, highest: The extreme payoffs that were met.
    """

    sums: GainSums
    count: int = 0
    lost: int = 0
    lowest: float = math.inf
    highest: float = -math.inf

    def merge(self, other: "Survey") -> None:
        self.sums.merge(other.sums)
        self.count, self.lost = self.count + other.count, self.lost + other.lost
        self.lowest = min(self.lowest, other.lowest)
        self.highest = max(self.highest, other.highest)


@dataclasses.dataclass
class Plays:
    """Plays in which one player obeys, and then deviates on the same luck.

    Attributes:
      payoffs: (2, players) Over all players' plays, the sums of obeying payoffs, and of
        their squares about the `centres` of the time. A lost play counts as those.
      gains: (2,) The sum of all players' gains, and of their squares.
      centres: (players,) Guesses of the values, from the earlier batches.
      count, lost: As in `Survey`.
      decisions, covered: In obeying play: all, and those at which there is a policy.
      unsure: The decisions at which it is unknown whether there is a policy.
    """

    payoffs: np.ndarray
    gains: np.ndarray
    centres: np.ndarray
    count: int = 0
    lost: int = 0
    decisions: int = 0
    covered: int = 0
    unsure: int = 0


class Surveyor:
    """Samples fresh play of a device, each player's traversals independently."""

    def __init__(
        self,
        handle: GameHandle,
        source: Source,
        seed: tuple[int, int],
        max_bytes: float,
    ) -> None:
        self._handle, self._source, self._max_bytes = handle, source.fresh(), max_bytes
        self._rng, self._cutoff = np.random.default_rng(seed), math.inf
        self.cache = NodeCache(handle, self._locate, max_bytes / 3)
        self.cache.review = self._source.review
        self._traverser = Traverser(self.cache)
        self._players = handle.game.num_players()
        self._deviation: tuple[InfosetTable, np.ndarray] | None = None
        self._actions = np.zeros(0, np.int64)  # The deviation, by cached infoset.

    def stop_at(self, deadline: float) -> None:
        """Sets a limit for all later phases together."""
        self._cutoff = deadline + _GRACE_SECONDS

    def survey(self, budget: Budget, tick: Callable[[], Any] = lambda: None) -> Survey:
        start = clock.now()
        result = Survey(GainSums(self._players, self._max_bytes * 2 / 3))
        width = self._choose_width(budget.seconds)
        # With a limit the upper end will be wide anyway, so leave more time for plays.
        seconds = budget.seconds if width == _WIDEST else budget.seconds * 0.6
        left = budget._replace(seconds=start + seconds - clock.now())
        reviewed_at = clock.now() + _REVIEW_SHARE * budget.seconds
        for count, done in self._batches(left, width, 1):
            result.count += count
            if done is None:
                result.lost += count
            else:
                best = max(self._handle.game.max_utility(), self.cache.highest)
                result.sums.add(done.visits, self.cache.infosets, best)
            tick()
            if width < _WIDEST and clock.now() > reviewed_at:
                if self._is_hopeless(result):
                    break
                reviewed_at = math.inf
        result.lowest, result.highest = self.cache.lowest, self.cache.highest
        return result

    def _is_hopeless(self, survey: Survey) -> bool:
        """Says whether no number of such traversals would bring the upper end down.

        That is so if what they are too narrow to try makes up much of the limit.
        """
        low, high = self.payoff_range(survey)
        limit = self._players * (high - low) * (survey.count - survey.lost)
        return not survey.sums.highest(0.0) < _HOPELESS * limit

    def play(self, budget: Budget, sums: GainSums, tick: Callable[[], Any]) -> Plays:
        """Plays the deviation that did best in `sums`."""
        self._deviation = sums.table, sums.best_seen()
        self._note_deviation(self.cache.infosets.descriptions, 0)
        game = self._handle.game
        centre = min(max(0.0, game.min_utility()), game.max_utility())
        centres = np.full(self._players, centre, float)
        plays = Plays(np.zeros((2, self._players)), np.zeros(2), centres)
        for count, done in self._batches(budget, 0.0, 2):
            plays.count += count
            if done is None:
                plays.lost += count
                plays.payoffs[0] += count * self._players * plays.centres
                continue
            obeying, deviating = done.visits.reshape(2, count, self._players)
            payoffs = self._payoffs(obeying.ravel())
            gains = deviating["payoff"] - obeying["payoff"]
            plays.payoffs += payoffs.sum(0), ((payoffs - plays.centres) ** 2).sum(0)
            plays.centres = plays.payoffs[0] / (plays.count * self._players)
            plays.gains += gains.sum(), (gains**2).sum()
            plays.decisions += int(obeying["decisions"].sum())
            plays.covered += int(obeying["covered"].sum())
            plays.unsure += int(obeying["unsure"].sum())
            tick()
        if self._source.reports_missing():
            plays.covered, plays.unsure = plays.covered + plays.unsure, 0
        return plays

    def _payoffs(self, visits: np.ndarray) -> np.ndarray:
        """Returns (visits, players): everybody's payoffs where these plays ended."""
        tree = self.cache.tree
        starts = tree.nodes["infoset"][visits["node"]]
        return tree.payoffs[starts[:, None] + np.arange(self._players)]

    def payoff_range(self, survey: Survey) -> tuple[float, float]:
        """Returns the declared range, widened to all that was met here or in that."""
        game, cache = self._handle.game, self.cache
        lowest = min(game.min_utility(), survey.lowest, cache.lowest)
        return lowest, max(game.max_utility(), survey.highest, cache.highest)

    def _choose_width(self, seconds: float) -> float:
        """Returns no limit if a traversal can try all actions, or else a low one."""
        stop, width, modest = clock.now() + _PILOT_SHARE * seconds, 1.0, 1.0
        while width < _WIDEST:
            width = min(max(8 * width, width**1.15), _WIDEST)
            if (done := self._traverse(1, width, 1, stop, _MOST_STEPS / 4)) is None:
                break
            if done.narrowings == 0:
                return _WIDEST  # Rarer traversals may need more than this width.
            modest = width if done.steps < _MODEST_STEPS else modest
        return modest

    def _batches(
        self, budget: Budget, width: float, repeats: int
    ) -> Iterator[tuple[int, Traversed | None]]:
        """Yields (count, traversals). Each size is fixed before it is sampled."""
        stop, left, count = clock.now() + budget.seconds, budget.samples, 1
        while left > 0:
            began, most = clock.now(), _MOST_STEPS + 8 * _BATCH_STEPS
            done = self._traverse(count, width, repeats, stop + _GRACE_SECONDS, most)
            yield count, done
            now, left = clock.now(), left - count
            if now >= min(stop, self._cutoff):
                return
            if done is None:
                count, width = 1, min(width, _MOST_STEPS) // 8
                continue
            by_steps = count * _BATCH_STEPS / (done.steps + count)
            share = max(
                budget.seconds / _BATCHES, min(budget.seconds / 8, _WORTH_A_BATCH)
            )
            share = min(share, stop - now)
            by_time = count * share / max(now - began, 1e-6)
            by_draws = self._source.most_draws / (2 * self._players)
            count = max(1, int(min(4 * count, by_steps, by_time, by_draws, left)))

    def _traverse(
        self, count: int, width: float, repeats: int, deadline: float, most: float
    ) -> Traversed | None:
        """With 2 `repeats` each traversal is made twice, the second time deviating."""
        cache, rng, size = self.cache, self._rng, count * self._players
        seed = int(rng.integers(2**63))
        cache.keyed = self._handle.reseeded([seed])
        self._source.deadline = cache.deadline = min(deadline, self._cutoff)
        if clock.now() > self._cutoff:
            return None

        def rules() -> Rules:
            return Rules(self._source.behaviours, seed, False, True, self._actions)

        game = self._handle.game
        with contextlib.suppress(clock.OutOfTimeError), blaming_openspiel(game):
            which = np.tile(np.arange(size), repeats)
            roots, players = cache.start(size)[which], which % self._players
            first = traversal.first_visits(roots, players, which, width)
            drawn = self._source.draw(rng, repeats * size)
            first["component"] = first["own_component"] = drawn[which]
            first["spare_component"][size:] = drawn[size:]
            return self._traverser.run(first, rules, most)
        cache.clear()  # Time ran out, perhaps while its infosets were being looked up.
        return None

    def _locate(self, described: np.ndarray, states: list[Any]) -> np.ndarray:
        first = self.cache.infosets.num_infosets - len(described)
        if first == 0:  # The cache was cleared.
            self._source.forget()
        self._note_deviation(described, first)
        return self._source.locate(described, states)

    def _note_deviation(self, described: np.ndarray, first: int) -> None:
        if self._deviation is not None:
            table, actions = self._deviation
            found = table.identify(described)
            found[found != ABSENT] = actions[found[found != ABSENT]]
            self._actions = grown(self._actions, first + len(found))
            self._actions[first : first + len(found)] = found
