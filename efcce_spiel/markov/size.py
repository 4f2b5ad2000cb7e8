"""Telling early that a game has far too many positions."""

import collections
import random
from collections.abc import Callable, Hashable

import pyspiel

from efcce_spiel.markov import moves

_LONGEST_PLAY = 80  # In steps.
_MARGIN = 20  # The estimate must pass the limit by this factor, as it is rough.
_ENOUGH_COINCIDENCES = 40  # With so many, the game is left to the expansion.
_MOST_STEPS = 150_000


def seems_too_large(
    initial: pyspiel.State, key: Callable[[pyspiel.State, int], Hashable], limit: int
) -> bool:
    """Says whether random plays coincide too seldom for a game within the `limit`.

    Among n positions, two independent draws are the same with a probability of at least
    1 / n, however unevenly they are drawn. We draw from the second halves of plays.
    """
    rng, seen = random.Random(0), collections.Counter[int]()
    drawn = pairs = coincidences = steps = 0
    while coincidences < _ENOUGH_COINCIDENCES and steps < _MOST_STEPS:
        keys = _random_play(initial, key, rng)
        late, steps = set(keys[len(keys) // 2 :]), steps + len(keys) + 1
        coincidences += sum(seen[each] for each in late)
        pairs, drawn = pairs + drawn * len(late), drawn + len(late)
        seen.update(late)
        if pairs > _MARGIN * limit * (coincidences + 1):
            return True
    return False


def _random_play(
    state: pyspiel.State,
    key: Callable[[pyspiel.State, int], Hashable],
    rng: random.Random,
) -> list[int]:
    """Returns hashes of the keys where there was a choice. Chance ends play only if it must."""
    keys, num_players = [], pyspiel.State.num_players(state)
    for step in range(_LONGEST_PLAY):
        going_on = (child for _, child, goes_on in moves.endings(state, rng) if goes_on)
        if (decision := next(going_on, None)) is None:
            break
        actions = moves.actions_at(decision, num_players)
        if (count := moves.num_moves(actions)) > 1:
            keys.append(hash(key(decision, step)))
        state = moves.played(decision, actions, rng.randrange(count))
    return keys
