"""Where a view gets its figures: from a walked tree, a graph, or sampled plays."""

import abc
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from efcce_spiel.describing.naming import Naming
from efcce_spiel.describing.positions import Position
from efcce_spiel.describing.rows import NamedRow, Outcome
from efcce_spiel.evaluation.outcomes import OutcomeFunction
from efcce_spiel.evaluation.report import Report, labels_of, report_rows


class Prospects(NamedTuple):
    """What a player expects on arriving at an infoset, before its advice.

    Attributes:
      obeying: If they obey to the end.
      leaving: For each action, if they play it unadvised and then play their best.
      noise: The size up to which one of those, or a difference, prints as 0.
    """

    obeying: float
    leaving: list[float]
    noise: float


class FigureSource(abc.ABC):
    """The figures of one device. Tables and the page only show them.

    Attributes:
      name: Of the game.
      player_names: One for each player.
      is_estimate: Whether its outcomes and its rows come from sampled plays.
      has_histories: Whether action ids determine a state: not so with sampled chance.
      naming: The user's names. Only `named_rows` and `named_outcomes` have them.
    """

    name: str
    player_names: Sequence[str]
    is_estimate: bool
    has_histories: bool
    naming = Naming()

    @abc.abstractmethod
    def root(self) -> Position:
        """Raises `ValueError` unless it `has_histories`."""

    @abc.abstractmethod
    def outcomes(self, count: int) -> list[Outcome]:
        """Returns the likeliest, in that order."""

    @abc.abstractmethod
    def expectation(self, function: OutcomeFunction) -> float:
        """Returns the mean of a function of the terminal state, when all obey."""

    @property
    @abc.abstractmethod
    def rows(self) -> list[NamedRow]:
        """By player, with each infoset after its parent."""

    @property
    @abc.abstractmethod
    def noise(self) -> Sequence[float]:
        """For each player, the size up to which a payoff or a gain prints as 0."""

    @abc.abstractmethod
    def figures(self) -> list[tuple[str, str]]:
        """Returns the label and the text of each figure of the whole device."""

    @abc.abstractmethod
    def fields(self) -> dict[str, Any]:
        """Returns those figures as numbers, for JSON."""

    @abc.abstractmethod
    def verdict(self) -> str:
        """Says in words whether anybody gains by deviating."""

    def movers(self, outcome: Outcome) -> Sequence[int]:
        """Returns who made each move of one of `outcomes`: a player or `CHANCE`."""
        position, movers = self.root(), []
        for action in outcome.history:
            movers.append(position.player)
            position = position.after(position.actions.index(action), False)
        return movers

    def named_outcomes(self, count: int) -> list[Outcome]:
        def named(outcome: Outcome) -> Outcome:
            moves = zip(
                self.movers(outcome), outcome.history, outcome.moves, strict=True
            )
            names = (self.naming.of(p, [a], [own])[0] for p, a, own in moves)
            return outcome._replace(moves=tuple(names))

        found = self.outcomes(count)
        return list(map(named, found)) if any(self.naming) else found

    @functools.cached_property
    def named_rows(self) -> list[NamedRow]:
        if not self.naming.actions:
            return self.rows
        return [
            own._replace(names=self.naming.of(own.row.player, own.actions, own.names))
            for own in self.rows
        ]

    # An estimate knows none of the following.

    def known_draws(self, row: int) -> list[str]:
        """Returns the draws that a row's player knows, if the user has named them."""
        return []

    def prospects(self, position: Position) -> Prospects | None:
        return None

    def best_move(self, left_at: Position, position: Position) -> int | None:
        """Returns the index of the best action for a player who has left earlier."""
        return None

    def grid(self) -> list[list[Outcome]] | None:
        """Returns every outcome by player 0's and 1's action, in a one-shot game."""
        return None


class ExactSource(FigureSource):
    """A source whose figures of the whole device are those of its `report`."""

    is_estimate, has_histories = False, True
    _summary: str

    @functools.cached_property
    @abc.abstractmethod
    def report(self) -> Report: ...

    @functools.cached_property
    def noise(self) -> list[float]:
        return list(labels_of(self.report).noise)

    def figures(self) -> list[tuple[str, str]]:
        return [("Device", self._summary), *report_rows(self.report, ".4g")]

    def fields(self) -> dict[str, Any]:
        return dataclasses.asdict(self.report)
