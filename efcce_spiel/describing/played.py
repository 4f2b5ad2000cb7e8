"""The figures of a sampled device whose game is not walked."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from efcce_spiel.adapter.keys import KeyedGame
from efcce_spiel.adapter.nodes import blaming_openspiel
from efcce_spiel.describing.plays import Arrivals, PlayLog, play
from efcce_spiel.describing.positions import Position
from efcce_spiel.describing.rows import Estimated, NamedRow, Outcome, StrategyRow
from efcce_spiel.describing.source import FigureSource
from efcce_spiel.describing.wording import coverage_warning, figure
from efcce_spiel.evaluation.outcomes import OutcomeFunction, value_at
from efcce_spiel.evaluation.tree_play import bayes
from efcce_spiel.games import CHANCE
from efcce_spiel.games.conversion import has_sampled_chance
from efcce_spiel.games.tree_game import player_names_of
from efcce_spiel.policies.hashed import Decision, HashedMixture
from efcce_spiel.support import bounds
from efcce_spiel.support.text import counted

_RISK = 0.05  # That an estimate is further from the truth than its error.


class Played(FigureSource):
    """Plays the game when a figure is first asked for. Advice needs no plays."""

    is_estimate = True

    def __init__(
        self, hashed: HashedMixture, seed: int, seconds: float, progress: bool
    ) -> None:
        self._hashed, self._request = hashed, (seed, seconds, progress)
        self.name = hashed.record.name
        game = hashed.record.handle().game
        self.player_names = player_names_of(game)
        self.has_histories = not has_sampled_chance(game)

    def root(self) -> Position:
        handle = self._hashed.record.handle()
        if not self.has_histories:
            raise ValueError(
                "This game draws its own random events, so a history of action ids "
                "does not say what has happened. Read its advice by infoset in the "
                "strategy, or ask a Mediator about a state."
            )
        return _AtState(self._hashed, handle, self._initial, self._hashed.weights)

    @functools.cached_property
    def _initial(self) -> Any:
        """The initial state must outlive its copies, which may point into it."""
        return self._hashed.record.handle().new()

    def outcomes(self, count: int) -> list[Outcome]:
        likeliest = self.log.outcomes.most_common(count)
        shares = _frequencies({times for _, times in likeliest}, self.log.count, 1)
        return [Outcome(shares[times], *ending) for ending, times in likeliest]

    def movers(self, outcome: Outcome) -> Sequence[int]:
        return self.log.movers[outcome[1:]]

    def expectation(self, function: OutcomeFunction) -> float:
        """The function's range is unknown, so the error goes by the values seen."""
        seen: list[float] = []
        play(
            self._hashed,
            *self._request,
            lambda end: seen.append(value_at(function, end)),
        )
        span, middle = max(seen) - min(seen), (max(seen) + min(seen)) / 2
        squares = float(np.square(np.subtract(seen, middle)).sum())
        error = bounds.margin(squares, 0, span or abs(middle) or 1.0, _RISK / 2)
        return Estimated(float(np.mean(seen)), error / len(seen))

    @functools.cached_property
    def rows(self) -> list[NamedRow]:
        log = self.log
        counts = {arrivals.times for arrivals in log.infosets.values()}
        longest = max(len(history) for history, _, _ in log.outcomes)
        reaches = _frequencies(counts, log.count, max(longest, 1))
        rows = []
        for (player, key), met in log.infosets.items():
            advice = self._mean_advice(met)
            row = StrategyRow(player, key, reaches[met.times], advice, math.nan)
            rows.append(NamedRow(row, met.actions, met.names, met.columns is not None))
        return sorted(rows, key=lambda named: named.row.player)

    @property
    def noise(self) -> list[float]:
        return [0.0] * len(self.player_names)

    def figures(self) -> list[tuple[str, str]]:
        log, components = self.log, len(self._hashed.weights)
        payoffs = zip(self.player_names, self._values(), strict=True)
        return [
            ("Device", counted(components, "sampled component")),
            ("Estimates", f"from {counted(log.count, 'play')}, at 95% confidence"),
            ("Payoffs", ", ".join(f"{name}: {figure(x)}" for name, x in payoffs)),
            ("Coverage", f"{log.coverage:.1%} of decisions"),
        ]

    def fields(self) -> dict[str, Any]:
        values = self._values()
        fields = {"values": values, "value_errors": [value.error for value in values]}
        return fields | {"plays": self.log.count, "coverage": self.log.coverage}

    def verdict(self) -> str:
        return (
            f"{coverage_warning(self.log.coverage)} The game was not walked, so these "
            "figures are estimates, and what deviations gain is unknown. To bracket "
            "that, use estimate, or the command evaluate --method=monte_carlo."
        ).lstrip()

    def _values(self) -> list[Estimated]:
        """Returns each player's mean payoff."""
        log, game = self.log, self._hashed.record.handle().game
        payoffs = np.array([payoffs for _, _, payoffs in log.outcomes])
        counts = np.array(list(log.outcomes.values()))
        low = min(game.min_utility(), payoffs.min())
        span = max(game.max_utility(), payoffs.max()) - low
        # Any centre in that range is valid, and one near the mean gives a small error.
        total, middle = game.utility_sum(), low + span / 2 if span < math.inf else 0.0
        centre = middle if total is None else total / game.num_players()
        centre = min(max(centre, low), low + span) if span < math.inf else 0.0
        squares = (counts @ (payoffs - centre) ** 2).tolist()
        errors = [bounds.margin(s, 0, span, _RISK / 2) / log.count for s in squares]
        means = (counts @ payoffs / log.count).tolist()
        return [Estimated(m, min(e, span)) for m, e in zip(means, errors, strict=True)]

    @functools.cached_property
    def log(self) -> PlayLog:
        return play(self._hashed, *self._request)

    def _mean_advice(self, met: Arrivals) -> dict[int, float]:
        """The error is Hoeffding's, over the range of the components' probabilities."""
        if met.columns is None:
            return dict.fromkeys(met.actions, Estimated(1 / len(met.actions), 0.0))
        table = self._hashed.odds_in(met.columns)
        means = table[met.components].mean(axis=0).tolist()
        width = min(1.0, math.sqrt(math.log(2 / _RISK) / (2 * met.times)))
        errors = (width * np.ptp(table, axis=0)).tolist()
        return dict(zip(met.actions, map(Estimated, means, errors), strict=True))


def _frequencies(counts: set[int], plays: int, most: int) -> dict[int, Estimated]:
    """Returns the estimate of a probability for each count of plays.

    Rows are listed because they came up, so an error must hold for all events at once.
    Each gets a part of the risk in proportion to its true probability p, and these sum
    to at most `most`. Chernoff's bound then leaves the p with

        plays x KL(frequency, p)  <=  log(2 x most / (risk x p)).
    """
    seen = np.array(list(counts)) / plays
    errors, entropy = np.zeros(len(seen)), scipy.special.rel_entr
    for limit in (0.0, 1.0):
        near, far = seen, np.full(len(seen), limit)
        for _ in range(50):
            p = (near + far) / 2
            surprise = entropy(seen, p) + entropy(1 - seen, 1 - p)
            fits = plays * surprise <= np.log(2 * most / (_RISK * p))
            near, far = np.where(fits, p, near), np.where(fits, far, p)
        errors = np.maximum(errors, np.abs(far - seen))
    return dict(
        zip(counts, map(Estimated, seen.tolist(), errors.tolist()), strict=True)
    )


class _AtState(Position):
    """What is `known` is the weights of the device's components."""

    def __init__(
        self, hashed: HashedMixture, keyed: KeyedGame, state: Any, known: np.ndarray
    ) -> None:
        self._hashed, self._keyed = hashed, keyed
        self.state, self.known = state, known
        with blaming_openspiel(keyed.game):
            self.player, (self.actions, self._chances) = keyed.read(state)

    @functools.cached_property
    def key(self) -> str:
        return self.state.information_state_string(self.player)

    @property
    def has_policy(self) -> bool:  # type: ignore[override]
        decision = self.player >= 0 and Decision(self.player, self.key, self.actions)
        return not decision or self._hashed.columns_of(decision) is not None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.state.action_to_string(self.player, a) for a in self.actions)

    def payoffs_after(self, index: int) -> list[float] | None:
        with blaming_openspiel(self._keyed.game):
            child = self.state.child(self.actions[index])
            return child.returns() if child.is_terminal() else None

    def _child(self, index: int, known: np.ndarray) -> Position:
        with blaming_openspiel(self._keyed.game):
            child = self.state.child(self.actions[index])
        return _AtState(self._hashed, self._keyed, child, known)

    def _moves(self) -> tuple[np.ndarray, Any]:
        if self.player == CHANCE:
            return np.array(self._chances), None
        decision = Decision(self.player, self.key, self.actions)
        return bayes(self.known, self._hashed.odds(decision))
