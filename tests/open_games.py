"""Random two-player games in which both players see all that chance does."""

import itertools
import math

import numpy as np
from random_games import NestedGame, chance, leaf, move


def open_game(seed, depth=4, most_strategies=60):
    """Moves may be hidden, and a player may not move at all in some plays."""
    for attempt in itertools.count():
        rng, sizes = np.random.default_rng([seed, attempt]), {}
        root = _grow(rng, [(), ()], depth, depth, sizes, luck=0.25 * (seed % 2))
        counts = [[n for key, n in sizes.items() if key[0] == p] for p in "01"]
        if len(sizes) >= depth and max(map(math.prod, counts)) <= most_strategies:
            return NestedGame(root, 2)


def _grow(rng, knowledge, depth, full_depth, sizes, luck):
    if depth == 0 or (depth < full_depth and rng.random() < 0.15):
        return leaf(*rng.integers(-4, 5, 2).astype(float))
    mover = -1 if rng.random() < luck else int(rng.integers(2))
    key = f"{mover}:{knowledge[mover]}"
    size = int(rng.choice([1, 2, 2, 2, 3]))
    size = size if mover < 0 else sizes.setdefault(key, size)
    is_public, name = mover < 0 or rng.random() < 0.3, rng.integers(10**9)
    children = []
    for action in range(size):
        after = list(knowledge)
        for player in (0, 1):
            if player == mover or is_public:
                after[player] += ((name if mover < 0 else mover, action),)
        children.append(_grow(rng, after, depth - 1, full_depth, sizes, luck))
    if mover < 0:
        return chance(rng.dirichlet(np.ones(size)).tolist(), *children)
    return move(mover, key, *children)
