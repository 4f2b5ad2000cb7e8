"""A point of play under a Markov device."""

import functools
from typing import Any

import numpy as np
import pyspiel

from efcce_spiel.describing.positions import Position
from efcce_spiel.games import CHANCE
from efcce_spiel.games.conversion import unconverted
from efcce_spiel.markov.advice import Advice
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.markov.scoring import AdviceParts


def action_name(state: pyspiel.State, player: int, action: int) -> str:
    try:
        return str(state.action_to_string(player, action))
    except Exception:  # Names are only labels, and many games give none.
        return str(action)


def first_node(model: MarkovModel, parts: AdviceParts, initial: Any) -> "AtStep":
    kinds = [kind for _, advice in parts for kind in advice.kinds]
    known = [w * (kind is advice) for w, advice in parts for kind in advice.kinds]
    return AtStep(model, kinds, initial, 0, np.array(known))


class AtStep(Position):
    """A node of the turn-based game.

    What is `known` is how likely each kind of advice is to be in force. Within a step
    it is (kinds, actions of player 0, ...), and 0 at the moves that the advice so far
    rules out.
    """

    def __init__(
        self,
        model: MarkovModel,
        kinds: list[Advice],
        state: Any,
        step: int,
        known: np.ndarray,
        played: tuple[int, ...] = (),
    ) -> None:
        """Takes all parts' `Advice.kinds`, and the indices `played` in this step."""
        self._model, self._kinds, self.state, self.step = model, kinds, state, step
        self.player, (self.actions, self._chances) = model.handle.read(state)
        self.known, self.begins_step = known, self.player >= 0 and known.ndim == 1
        self.takes_any_history = not any(kind.threats for kind in kinds)
        self._played = played
        if self.player >= 0:
            self.position = model.checked_position(state, step)
        if self.begins_step:
            self.known = np.zeros((len(kinds), *model.graph.sizes[self.position]))
            for row in np.flatnonzero(known):
                self.known[row] = known[row] * kinds[row].at(step, self.position)

    @functools.cached_property
    def key(self) -> str:
        return self._model.handle.around(self.state).information_state_string(
            self.player
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(map(self.name_of, range(len(self.actions))))

    def name_of(self, index: int) -> str:
        return action_name(self.state, self.player, self.actions[index])

    def payoffs_after(self, index: int) -> list[float] | None:
        child = self.state.child(self.actions[index])
        return list(child.returns()) if child.is_terminal() else None

    def moves_with_next(self) -> bool:
        return self.player >= 0 and any(
            self._model.actions[self.position][self.player + 1 :]
        )

    def is_simultaneous(self) -> bool:
        return bool(unconverted(self.state).is_simultaneous_node())

    def _child(self, index: int, known: np.ndarray) -> Position:
        ends_step = self.player >= 0 and not self.moves_with_next()
        played: tuple[int, ...] = ()
        if self.player >= 0:  # Those who wait have the index 0.
            played = (*self._played, *[0] * (self.player - len(self._played)), index)
        if ends_step:
            known, played = self._in_force(known, played), ()
        child, step = self.state.child(self.actions[index]), self.step + ends_step
        return AtStep(self._model, self._kinds, child, step, known, played)

    def _in_force(self, known: np.ndarray, played: tuple[int, ...]) -> np.ndarray:
        """Ends a step. Where the advice was not `played`, a threat takes over."""
        weights = known.reshape(len(known), -1).sum(axis=1)
        for row, kind in enumerate(self._kinds):
            cells = known[row]
            for player, index in enumerate(played if kind.threats else ()):
                weights[row + 1 + player] += np.delete(cells, index, axis=0).sum()
                cells = cells[index]
                weights[row] = cells.sum()
        return weights / weights.sum()

    def _moves(self) -> tuple[np.ndarray, Any]:
        if self.player == CHANCE:
            return np.array(self._chances), None
        shape = np.where(
            np.arange(self.known.ndim) == self.player + 1, len(self.actions), 1
        )
        given = [self.known * mask.reshape(shape) for mask in np.eye(len(self.actions))]
        return np.array([each.sum() for each in given]), given
