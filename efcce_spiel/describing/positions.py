"""A point of play, with what the advice so far reveals of the mediator's draw."""

import abc
import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from efcce_spiel.games import CHANCE, TERMINAL
from efcce_spiel.support.errors import is_whole, quoted, shortened


class Position(abc.ABC):
    """A node of the game, and a condition: the moves that are known to be advised.

    Attributes:
      player: Who moves: a player, `CHANCE`, or `TERMINAL` for nobody.
      actions: The legal action ids. Methods take an index of these.
      known: The condition, in the form that the device keeps it.
      takes_any_history: Whether there is advice after a move that is never advised.
      has_policy: If not, a sampled device advises uniformly here.
    """

    player: int
    actions: tuple[int, ...]
    known: np.ndarray
    takes_any_history = False
    has_policy = True
    state: Any  # Of the turn-based game, or None if only a stand-in for it is at hand.

    @property
    @abc.abstractmethod
    def key(self) -> str:
        """Of the infoset, at a player's turn."""

    @property
    @abc.abstractmethod
    def names(self) -> tuple[str, ...]:
        """Of the actions."""

    @abc.abstractmethod
    def payoffs_after(self, index: int) -> list[float] | None:
        """Returns the payoffs if an action ends the game."""

    @abc.abstractmethod
    def _child(self, index: int, known: np.ndarray) -> "Position": ...

    @abc.abstractmethod
    def _moves(self) -> tuple[np.ndarray, Any]:
        """Returns what `TreePlay.posteriors` does, or else chance's odds and None."""

    @functools.cached_property
    def _posteriors(self) -> tuple[np.ndarray, Any]:
        return self._moves()

    def after(self, index: int, is_advised: bool) -> "Position":
        """Returns a child. A player's move that `is_advised` joins the condition."""
        is_news = is_advised and self.player != CHANCE
        return self._child(index, self._posteriors[1][index] if is_news else self.known)

    def moves_with_next(self) -> bool:
        """Says whether a later player moves next, and sees nothing of this move."""
        children = [self.after(index, False) for index in range(len(self.actions))]
        if self.player < 0 or any(child.player <= self.player for child in children):
            return False
        return len({(child.player, child.key) for child in children}) == 1

    def is_simultaneous(self) -> bool:
        """Says whether a simultaneous move begins here, if none is under way."""
        return self.moves_with_next()

    @functools.cached_property
    def odds(self) -> list[float]:
        """How likely each action is to be advised, or to be drawn by chance."""
        masses = self._posteriors[0].tolist()
        total = sum(masses)
        return [mass / total for mass in masses] if total else masses


def advice_after(root: Position, history: Any, left_at: Any) -> dict[int, float]:
    """Does what `View.advice` says."""
    position, _, deviator = _follow(root, history, left_at)
    _check_turn(position, deviator, left_at)
    return dict(zip(position.actions, position.odds, strict=True))


def joint_after(
    root: Position, history: Any, left_at: Any, num_players: int
) -> np.ndarray:
    """Does what `View.joint` says."""
    position, parent, _ = _follow(root, history, left_at)
    _check_turn(position, None, None)
    if parent is not None and parent.moves_with_next():
        raise ValueError(
            "This history ends in the middle of a simultaneous move. Leave out that "
            "move's actions, or ask for one player's advice."
        )
    if num_players > 1 and not position.is_simultaneous():
        raise ValueError(
            f"After this history, player {position.player} moves alone. Ask for the "
            "advice, or give a history after which a simultaneous move begins."
        )
    cells = dict(_joint_actions(position, (0,) * num_players, 1.0))
    joint = np.zeros(np.max(list(cells), axis=0) + 1)
    joint[tuple(np.transpose(list(cells)))] = list(cells.values())
    return joint


def _joint_actions(
    position: Position, chosen: tuple[int, ...], share: float
) -> Iterator[tuple[tuple[int, ...], float]]:
    """Yields each way to complete the `chosen` action ids, and its probability."""
    player, has_more = position.player, position.moves_with_next()
    for index, odds in enumerate(position.odds):
        joint = (*chosen[:player], position.actions[index], *chosen[player + 1 :])
        if has_more:
            yield from _joint_actions(
                position.after(index, odds > 0), joint, share * odds
            )
        else:
            yield joint, share * odds


def _follow(
    root: Position, history: Any, left_at: Any
) -> tuple[Position, Position | None, int | None]:
    """Returns the position after a history, its parent, and the player who has left."""
    moves = _checked_history(history)
    if left_at is not None and not (is_whole(left_at) and 0 <= left_at < len(moves)):
        raise ValueError(
            f"left_at={left_at!r} is no move of this history, which has {len(moves)}. "
            "Give the index of a player's move, counted from 0 and with chance's moves."
        )
    position, parent, deviator = root, None, None
    for turn, action in enumerate(moves):
        index = _index_of(position, turn, action)
        if turn == left_at:
            if position.player == CHANCE:
                raise ValueError(
                    f"left_at={left_at} is no player's move: history[{turn}] is "
                    "chance's. Give the index of a move that a player made."
                )
            deviator = position.player
        is_advised = position.player != deviator
        if is_advised and not position.odds[index]:
            if position.player == CHANCE or not position.takes_any_history:
                raise _impossible(position, turn, index, deviator)
            is_advised = False
        parent, position = position, position.after(index, is_advised)
    return position, parent, deviator


def _checked_history(history: Any) -> list[int]:
    is_listed = isinstance(history, Iterable) and not isinstance(history, str | bytes)
    moves: list[Any] = list(history) if is_listed else [None]
    if not all(map(is_whole, moves)):
        raise ValueError(
            "A history is a sequence of action ids, as state.history() gives it for "
            f"the turn-based game, and not {quoted(str(history), 60)}."
        )
    return [int(action) for action in moves]


def _index_of(position: Position, turn: int, action: int) -> int:
    if position.player == TERMINAL:
        raise ValueError(
            f"This history can't occur: the game is over before history[{turn}]. End "
            "it at a player's turn."
        )
    if action not in position.actions:
        raise ValueError(
            f"This history can't occur: history[{turn}] is {action}, and the legal "
            f"actions there are {quoted(str(list(position.actions)))[1:-1]}. Give the "
            "ids of the turn-based game, with chance's moves."
        )
    return position.actions.index(action)


def _impossible(
    position: Position, turn: int, index: int, deviator: int | None
) -> ValueError:
    move = f"history[{turn}], {quoted(position.names[index])}"
    if position.player == CHANCE:
        return ValueError(f"This history can't occur: chance never draws {move}.")
    remedy = f"To see what follows if they play it anyway, give left_at={turn}."
    if deviator is not None:
        remedy = f"Only player {deviator}, who left, is free to disobey."
    return ValueError(
        f"This history can't occur: after the moves before it, player "
        f"{position.player} is never advised {move}. {remedy}"
    )


def _check_turn(position: Position, deviator: int | None, left_at: Any) -> None:
    if position.player < 0:
        what = "the game is over"
        if position.player == CHANCE:
            draws = map("{} = {}".format, position.actions, position.names)
            what = f"chance moves next ({shortened(', '.join(draws))})"
        raise ValueError(
            f"This history does not end at a player's turn: {what}. Give one after "
            "which a player moves."
        )
    if position.player == deviator:
        raise ValueError(
            f"This is the turn of player {deviator}, who left at "
            f"history[{left_at}] and gets no more advice. Ask at another player's turn."
        )
    if not any(position.odds):
        raise ValueError("This history can't occur: its probability rounds to 0.")
