"""Policies in the shapes that other code holds them."""

import json

import numpy as np
import pyspiel
import pytest
from conftest import form_of
from open_spiel.python import policy as policy_lib
from random_games import random_policy

import efcce_spiel as es
from efcce_spiel import reference

KUHN = pyspiel.load_game("kuhn_poker")
A, B = (random_policy(KUHN, np.random.default_rng(seed)) for seed in (1, 2))


def spliced(first, second):
    policy = policy_lib.TabularPolicy(KUHN)
    for keys, source in zip(policy.states_per_player, (first, second), strict=True):
        for key in keys:
            policy.policy_for_key(key)[:] = source.policy_for_key(key)
    return policy


def of_player(policy, player):
    own = policy_lib.TabularPolicy(KUHN, players=[player])
    for key in own.state_lookup:
        own.policy_for_key(key)[:] = policy.policy_for_key(key)
    return own


DICTS = {key: dict(pairs) for key, pairs in A.to_dict().items()}
AB = spliced(A, B)
SHAPES = {
    "one for each player": ([of_player(A, 0), of_player(B, 1)], AB),
    "a tuple of mixed kinds": ((DICTS, lambda state: B(state)), AB),
    "a dict by player": ({1: B, 0: A}, AB),
    "a dict of pairs": (A.to_dict(), A),
    "a dict of dicts": (DICTS, A),
    "a dict from JSON": (json.loads(json.dumps(DICTS)), A),
    "a dict of rows": ({key: A.policy_for_key(key) for key in DICTS}, A),
    "a function": (A.action_probabilities, A),
    "a function that picks": (lambda state: 0, policy_lib.FirstActionPolicy(KUHN)),
    "a mixture": ([(0.3, [A, B]), (0.7, DICTS)], [(0.3, AB), (0.7, A)]),
    "a nested mixture": (
        [(0.5, [(0.2, A), (0.8, B)]), (0.5, B)],
        [(0.1, A), (0.9, B)],
    ),
    "a population for each player": ([A, [(0.4, A), (0.6, B)]], [(0.4, A), (0.6, AB)]),
    "weights from an LP": (list(zip(np.array([1, -1e-17]), (A, B), strict=True)), A),
}


@pytest.mark.parametrize("name", SHAPES)
def test_shapes(name):
    given, plain = SHAPES[name]
    expected = pytest.approx(reference.efcce_gap(KUHN, plain))
    running = es.RunningEvaluator(KUHN)
    running.add(given)
    running.add(B, -1e-17)
    assert es.evaluate(KUHN, given).efcce_gap == expected
    assert es.evaluate(KUHN, es.CorrelationDevice(KUHN, given)).efcce_gap == expected
    assert running.gap() == expected


def test_one_for_each_player_of_a_simultaneous_game():
    game = pyspiel.load_game("matrix_bos")
    first = policy_lib.TabularPolicy(game, players=[0])
    first.action_probability_array[:] = 1, 0
    for row in (first, first.to_dict()):
        assert es.evaluate(game, [row, lambda state: {0: 1}]).values == (3, 2)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([A], "one for each of the 2 players"),
        ([A, A, A], "one for each of the 2 players"),
        ([of_player(A, 1), of_player(A, 0)], "missing the infoset"),
        ({"0": {0: 1}}, "missing the infoset"),
        (lambda state: "bet", "Give a dict"),
        (lambda state: {2: 1}, "illegal action 2"),
        (lambda state: {0: 2, 1: 1}, "sum to 1"),
        (lambda state: int(state.history()[0] > state.history()[1]), "what the player"),
        ([(1.001, A), (-0.001, B)], "not negative"),
        ([(A, 0.5), (B, 0.5)], "Expected a policy"),
        ([{0: 1.0}, {0: 0.5, 1: 0.5}], "each infoset string"),
        ({(0, 0): 0.5, (1, 1): 0.5}, "each infoset string"),
        (iter([]), "used-up iterator"),
        (A.to_dict, "call it"),
        ("policy.npz", "Expected a policy"),
    ],
)
def test_mistakes(given, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        es.evaluate(form_of("kuhn_poker"), given)
