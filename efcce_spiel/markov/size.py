"""Telling early that a game has far too many positions."""

import collections
import random

import pyspiel

from efcce_spiel.markov import moves
from efcce_spiel.markov.keys import KeyReader

_LONGEST_PLAY = 80  # In steps.
_PILOT_PLAYS = 10  # These show how long a play can be.
_MARGIN = 20  # The estimate must pass the limit by this factor, as it is rough.
_ENOUGH_COINCIDENCES = 40  # With so many, the game is left to the expansion.
_MOST_STEPS = 150_000


def seems_too_large(initial: pyspiel.State, key: KeyReader, limit: int) -> bool:
    """Says whether random plays coincide too seldom for a game within the `limit`.

    Among n positions, two independent draws are the same with a probability of at least
    1 / n, however unevenly they are drawn. We draw from the late steps of plays, where
    most positions are.
    """
    rng, seen = random.Random(0), collections.Counter[int]()
    longest = max(len(_random_play(initial, key, rng)) for _ in range(_PILOT_PLAYS))
    drawn = pairs = coincidences = steps = 0
    while coincidences < _ENOUGH_COINCIDENCES and steps < _MOST_STEPS:
        keys = _random_play(initial, key, rng)
        late = set(keys[longest // 2 :])
        coincidences += sum(seen[each] for each in late)
        pairs += drawn * len(late)
        if pairs > _MARGIN * limit * (coincidences + 1):
            return True
        seen.update(late)
        drawn, steps = drawn + len(late), steps + len(keys) + 1
    return False


def _random_play(state: pyspiel.State, key: KeyReader, rng: random.Random) -> list[int]:
    """Returns hashes of the keys at which there was a choice."""
    keys, num_players = [], pyspiel.State.num_players(state)
    for step in range(_LONGEST_PLAY):
        if (decision := moves.any_decision(state, rng)) is None:
            break
        actions = moves.actions_at(decision, num_players)
        if (count := moves.num_moves(actions)) > 1:
            keys.append(hash(key(decision, decision.current_player(), step)))
        state = moves.played(decision, actions, rng.randrange(count))
    return keys
