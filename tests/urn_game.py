"""Two balls are drawn from an urn that holds one of each of two colours.

The only player sees the second and names the first, so the value is 1. `UrnGame` lists
the exhausted colour with probability 0, and drawing that is an error.
"""

import pyspiel
from random_games import Observer, game_type


class UrnGame(pyspiel.Game):
    def __init__(self, params=None):
        super().__init__(game_type(1), pyspiel.GameInfo(2, 2, 1, 0.0, 1.0, None, 1), {})

    def new_initial_state(self):
        return UrnState(self)

    def make_py_observer(self, iig_obs_type=None, params=None):
        return Observer()


class UrnState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.urn, self.moves = [0, 1], []

    def current_player(self):
        return (-1, -1, 0, -4)[len(self.moves)]

    def chance_outcomes(self):
        return [(c, self.urn.count(c) / len(self.urn)) for c in (0, 1)]

    def _legal_actions(self, player):
        return [0, 1]

    def _apply_action(self, action):
        if len(self.moves) < 2:
            self.urn.remove(action)
        self.moves.append(action)

    def is_terminal(self):
        return len(self.moves) == 3

    def returns(self):
        return [float(self.is_terminal() and self.moves[2] == self.moves[0])]

    def seen_by(self, player):
        return f"second ball {self.moves[1:2]}"

    def __str__(self):
        return str(self.moves)
