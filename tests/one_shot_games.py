"""Random games in which all move at once. Play often cycles in them."""

import numpy as np
from random_games import NestedGame, leaf, move

import efcce_spiel as es


def one_shot_game(seed, players=3, actions=5):
    """Returns the form of a game with uniform payoffs."""
    rng = np.random.default_rng(seed)

    def grow(player):
        if player == players:
            return leaf(*rng.uniform(-1, 1, players))
        return move(player, "", *(grow(player + 1) for _ in range(actions)))

    return es.SequenceForm(NestedGame(grow(0), players))
