"""The moves at one node, checked. The walk, replays and sampling all read them here."""

import contextlib
import functools
import math
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyspiel

from efcce_spiel.games import CHANCE
from efcce_spiel.support.errors import GameError, shortened

MAX_DEPTH = 100_000
MAX_PAYOFF = 1e200  # Sums of payoffs, weighted by t^2, must not overflow.


class Moves(NamedTuple):
    """A node's action ids, ascending, with chance's probabilities or else 1s."""

    actions: tuple[int, ...]
    probabilities: tuple[float, ...]


NO_MOVES = Moves((), ())


def chance_outcomes(state: Any, player: int) -> list[tuple[int, float]]:
    """Returns the outcomes at a node that is neither terminal nor a player's choice."""
    if player >= 0:
        raise _fault(state, "has no moves, but is not terminal")
    if player != CHANCE:
        if player == pyspiel.PlayerId.SIMULTANEOUS:
            raise _fault(state, "is simultaneous, but GameType.dynamics is SEQUENTIAL")
        raise _fault(state, f"is player {player}'s, and there is no such player")
    return state.chance_outcomes()


def checked_moves(state: Any, player: int, listed: list[Any]) -> Moves:
    """Returns a node's moves, given its legal actions or its chance outcomes."""
    try:
        moves = _checked(player == CHANCE, tuple(listed))
    except GameError as error:
        raise _fault(state, str(error)) from None
    # OpenSpiel's reader of Gambit files gives one id to branches of the same name,
    # so there a repeated id hides a branch.
    if len(moves.actions) < len(listed) and (player != CHANCE or _is_from_file(state)):
        raise _fault(state, f"has two branches with one action id, in {listed}")
    return moves


@contextlib.contextmanager
def blaming_openspiel(game: pyspiel.Game) -> Iterator[None]:
    """Reports what a C++ game raises in the block as a `GameError`."""
    try:
        yield
    except (pyspiel.SpielError, UnicodeDecodeError) as error:
        raise GameError(
            f"OpenSpiel failed while playing {shortened(str(game))}: "
            f"{' '.join(str(error).split())}. Correct the game, or try other "
            "parameters."
        ) from error


def endless() -> GameError:
    return GameError(
        f"This game is too large: it goes on for more than {MAX_DEPTH:,} moves, "
        "and may never end. Give it a shorter horizon."
    )


@functools.lru_cache(4096)
def _checked(by_chance: bool, listed: tuple[Any, ...]) -> Moves:
    if not listed:
        raise GameError("has no moves, but is not terminal")
    moves = (
        Moves(*zip(*listed, strict=True))
        if by_chance
        else Moves(listed, (1.0,) * len(listed))
    )
    if min(moves.probabilities) < 0:
        raise GameError("has a negative chance probability")
    if not all(map(operator.lt, moves.actions, moves.actions[1:])):
        merged = dict.fromkeys(sorted(moves.actions), 0.0 if by_chance else 1.0)
        for action, probability in listed if by_chance else ():
            merged[action] += probability
        moves = Moves(tuple(merged), tuple(merged.values()))
    if moves.actions[0] < 0:
        raise GameError(f"has the negative action id {moves.actions[0]}")
    total = sum(moves.probabilities)
    if by_chance and not math.isclose(total, 1, abs_tol=1e-6):
        raise GameError(f"has chance probabilities that sum to {total}, not 1")
    return moves


def _is_from_file(state: Any) -> bool:
    return hasattr(state, "get_game") and "efg_game(" in str(state.get_game())


def _fault(state: Any, problem: str) -> GameError:
    return GameError(
        f"The node after the actions {state.history()} {problem}. Correct the game, "
        "or try other parameters."
    )
