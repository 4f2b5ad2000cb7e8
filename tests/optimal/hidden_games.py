"""Random games with hidden chance, in which each infoset lies at one depth."""

import itertools

import numpy as np
from random_games import NestedGame, chance, leaf, move


def hidden_game(seed, players, most_strategies=600):
    """Chance deals first, and at least one player does not see what."""
    for attempt in itertools.count():
        rng, sizes = np.random.default_rng([seed, players, attempt]), {}
        sees = rng.permutation([False, *(rng.random(players - 1) < 0.6)])
        deals = [[(deal,) * int(s) for s in sees] for deal in range(2)]
        plays = [_grow(rng, known, max(3, players), sizes) for known in deals]
        movers = {player for player, *_ in sizes}
        strategies = np.prod(list(sizes.values()), dtype=float)
        if len(movers) == players and strategies <= most_strategies:
            return NestedGame(chance([0.3, 0.7], *plays), players)


def _grow(rng, knowledge, depth, sizes):
    players = len(knowledge)
    if depth == 0 or (depth < 3 and rng.random() < 0.15):
        return leaf(*rng.integers(-4, 5, players).astype(float))
    mover = -1 if rng.random() < 0.1 else depth % players
    key = mover, depth, knowledge[mover]
    size = 2 if mover < 0 else sizes.setdefault(key, int(rng.choice([2, 2, 2, 3])))
    watching, children = rng.random(players) < 0.15, []
    for action in range(size):
        after = [
            (*known, (depth, action, p == mover))
            if watching[p] or p == mover
            else known
            for p, known in enumerate(knowledge)
        ]
        children.append(_grow(rng, after, depth - 1, sizes))
    return (
        chance([0.6, 0.4], *children) if mover < 0 else move(mover, str(key), *children)
    )
