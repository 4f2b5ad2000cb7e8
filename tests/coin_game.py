"""A tiny game to subclass, for the ways in which people write their first one.

Chance shows player 0 a coin, heads three times in four. Player 0 says a word, and
player 1 guesses the coin for a stake of 1. A guesser who learns nothing gets 0.75.
"""

import numpy as np
import pyspiel
from random_games import Kind, game_type

BONUS = {}  # For player 0, by word. Tests edit it.


class Observer:
    def __init__(self):
        self.tensor = np.zeros(4, np.float32)
        self.dict = {"seen": self.tensor}

    def set_from(self, state, player):
        self.tensor[:] = 0
        if len(state.moves) > player:
            self.tensor[2 * player + state.moves[player]] = 1

    def string_from(self, state, player):
        return f"player {player} saw {state.moves[player : player + 1]}"


class Coin(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.moves = []

    def current_player(self):
        return (-1, 0, 1, -4)[len(self.moves)]

    def _legal_actions(self, player):
        return [0, 1]

    def chance_outcomes(self):
        return [(0, 0.75), (1, 0.25)]

    def _apply_action(self, action):
        self.moves.append(action)

    def is_terminal(self):
        return len(self.moves) >= 3

    def returns(self):
        won = float(self.is_terminal() and self.moves[0] == self.moves[2])
        return [-won, won]

    def __str__(self):
        return str(self.moves)


class Wordy(Coin):
    """Has too many leaves for a few replays to find the word with a bonus."""

    def _legal_actions(self, player):
        return list(range(400)) if player == 0 else [0, 1]

    def returns(self):
        won, bonus = super().returns()[1], BONUS.get(self.moves[1], 0.0)
        return [bonus - won, won - bonus]


class CoinGame(pyspiel.Game):
    def __init__(self, state=Coin, **changes):
        kind = game_type(2, **{"utility": Kind.Utility.ZERO_SUM} | changes)
        super().__init__(kind, pyspiel.GameInfo(2, 2, 2, -9.0, 9.0, 0.0, 3), {})
        self.state_class = state

    def new_initial_state(self):
        return self.state_class(self)

    def make_py_observer(self, iig_obs_type=None, params=None):
        return Observer()


def variant(**methods):
    """Returns the game whose states have these methods or attributes instead."""
    return CoinGame(type("Variant", (Coin,), methods))
