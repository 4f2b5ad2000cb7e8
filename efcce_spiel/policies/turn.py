"""A player's turn, and its state in each form of the game that a policy may be for."""

import contextlib
import random
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyspiel

from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.adapter.nodes import blaming_openspiel
from efcce_spiel.games import conversion
from efcce_spiel.games.loading import load_game
from efcce_spiel.games.memory import raw_state
from efcce_spiel.games.recall import RecallState, name_of
from efcce_spiel.support.errors import quoted

_PROBING_STEPS = 400
_LONGEST_PROBE = 40  # Moves. A policy is likeliest to have entries early in a play.


class Turn(NamedTuple):
    """A node at which a player moves.

    Attributes:
      game: That of the handle.
      state: One of its states, or one from the handle's `new`.
      player: Who moves.
      key: Our string for the infoset.
      legal: The action ids, ascending.
    """

    game: pyspiel.Game
    state: Any
    player: int
    key: str
    legal: tuple[int, ...]

    def __str__(self) -> str:
        return describe_key(self.key, self.player)

    def turn_based(self) -> pyspiel.State:
        """Returns the state of the turn-based game, with no memory added."""
        state = self.state
        return state.original() if isinstance(state, RecallState) else raw_state(state)

    def simultaneous(self) -> pyspiel.State:
        """Returns the state of the game as it was written. It lives while we do."""
        return conversion.unconverted(self.turn_based())

    def recalling(self) -> pyspiel.State:
        """Returns the state of `game`, which must be a `RecallGame`."""
        state = self.state
        return state if isinstance(state, RecallState) else self.game.state_of(state)

    def replayed(self, game: pyspiel.Game) -> pyspiel.State:
        """Returns the state with our history in another game, such as a policy's."""
        state = load_game(game).new_initial_state()
        is_alike = not conversion.has_sampled_chance(game)
        for action in conversion.history_of(self.turn_based()):
            if is_alike := is_alike and action in state.legal_actions():
                state.apply_action(action)
        if not is_alike or sorted(state.legal_actions()) != list(self.legal):
            raise ValueError(
                f"The policy is for {quoted(name_of(game))}, in which {self} can't be "
                f"found. Give one for {quoted(name_of(self.game))}."
            )
        return (
            conversion.unconverted(state).clone()
            if conversion.is_simultaneous(game)
            else state
        )

    def strings(self) -> Iterator[str]:
        """Yields the strings by which a table may know this infoset, ours first."""
        yield self.key
        for state in (self.turn_based(), self.simultaneous()):
            kind = state.get_game().get_type()
            if kind.provides_information_state_string:
                yield state.information_state_string(self.player)
                continue
            if type(state).__module__ != "pyspiel":  # It may have undeclared ones.
                with contextlib.suppress(RuntimeError, AttributeError):
                    yield state.information_state_string(self.player)
            if kind.provides_observation_string:  # As `TabularPolicy` does.
                yield state.observation_string(self.player)


def describe_key(key: str, player: int) -> str:
    return f"the infoset {quoted(key)} of player {player}"


def turn_at(handle: GameHandle, state: Any) -> Turn:
    """Takes a state from the handle's `new`, at which a player moves."""
    player, moves = handle.read(state)
    key = state.information_state_string(player)
    return Turn(handle.game, state, player, key, moves.actions)


def probing_plays(handle: GameHandle) -> list[list[Turn]]:
    """Returns the turns of some random plays, to try a policy on. They are seeded.

    A play that has ended has its terminal state last, as a turn with no legal action.
    """
    rng, plays, keyed = random.Random(0), list[list[Turn]](), handle.playable(seed=0)
    state, depth = None, 0
    with blaming_openspiel(handle.game):
        for _ in range(_PROBING_STEPS):
            if state is None:
                state, depth = keyed.new(), 0
                plays.append([])
            player, (actions, _) = keyed.read(state)
            if player >= 0:
                plays[-1].append(turn_at(handle, state))
            elif not actions:
                plays[-1].append(Turn(handle.game, state, player, "", ()))
            goes_on = actions and (depth < _LONGEST_PROBE or player < 0)
            state = state.child(rng.choice(actions)) if goes_on else None
            depth += player >= 0
    return plays
