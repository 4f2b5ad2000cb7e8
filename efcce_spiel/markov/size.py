"""Telling early that a game has far too many positions."""

import collections
import itertools
import random
from collections.abc import Iterable

import pyspiel

from efcce_spiel.markov import moves
from efcce_spiel.markov.keys import KeyReader
from efcce_spiel.support import clock

_BANDS = [range(2**k, 2 ** (k + 1)) for k in range(1, 9)]  # Each is a range of steps.
_KEYS_OF_A_PLAY = 16  # More would add little, since those of one play are related.
_PILOT_PLAYS = 10  # A band is given up if so many plays draw hardly anything from it.
_MARGIN = 20  # The estimate must pass the limit by this factor, as it is rough.
_ENOUGH_COINCIDENCES = 20  # With so many, a band is no proof of a large game.
_TRIES = 3  # A play tries up to so many moves for one that does not end the game.
_MOST_SECONDS = 10.0  # After this, the game is left to the expansion and its limits.


def seems_too_large(initial: pyspiel.State, key: KeyReader, limit: int) -> bool:
    """Says whether random plays coincide too seldom for a game within the `limit`.

    Among n positions, two independent draws are the same with a probability of at least
    1 / n, however unevenly they are drawn. Plays differ most in the middle of some
    games and late in others, so we draw from one band of steps after another.
    """
    rng, deadline = random.Random(0), clock.now() + _MOST_SECONDS
    for band in _BANDS:
        seen, drawn, pairs, coincidences = collections.Counter[int](), 0, 0, 0
        for count in itertools.count():
            if clock.now() > deadline:
                return False
            keys = list(_keys_in(band, initial, key, rng))
            keys = rng.sample(keys, min(len(keys), _KEYS_OF_A_PLAY))
            coincidences += sum(seen[each] for each in keys)
            pairs, drawn = pairs + drawn * len(keys), drawn + len(keys)
            if pairs > _MARGIN * limit * (coincidences + 1):
                return True
            seen.update(keys)
            is_barren = count >= _PILOT_PLAYS and drawn < count
            if is_barren or coincidences >= _ENOUGH_COINCIDENCES:
                break
    return False


def _keys_in(
    band: range, state: pyspiel.State, key: KeyReader, rng: random.Random
) -> Iterable[int]:
    """Plays at random. Returns hashes of the band's keys that offer a choice."""
    keys, num_players = dict[int, None](), pyspiel.State.num_players(state)
    decision = moves.any_decision(state, rng)
    for step in range(band.stop):
        if decision is None:
            break
        actions = moves.actions_at(decision, num_players)
        if (count := moves.num_moves(actions)) > 1 and step in band:
            keys[hash(key(decision, decision.current_player(), step))] = None
        tried = rng.sample(range(count), min(count, _TRIES))
        children = (moves.played(decision, actions, move) for move in tried)
        following = (moves.any_decision(child, rng) for child in children)
        decision = next((each for each in following if each is not None), None)
    return keys
