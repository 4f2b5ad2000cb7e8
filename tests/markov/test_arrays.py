"""Markov games from arrays."""

import pickle
import weakref

import numpy as np
import pyspiel
import pytest
from open_spiel.python import rl_environment
from rule_games import random_arrays
from scipy import sparse

import efcce_spiel as es

from_arrays = es.MarkovGame.from_arrays
STAGE, STAY = np.ones((2, 2, 3)), np.ones((2, 3, 1))


@pytest.mark.parametrize("discount", [0, 0.5, 0.99])
def test_one_player_gets_the_value_of_value_iteration(discount):
    rng = np.random.default_rng(0)
    rewards, transitions = rng.normal(size=(6, 1, 3)), rng.dirichlet(np.ones(6), (6, 3))
    values = np.zeros(6)
    for _ in range(5000):
        values = (rewards[:, 0] + discount * transitions @ values).max(axis=1)
    result = es.solve(from_arrays(rewards, transitions, discount, start=4))
    assert result.report.values[0] == pytest.approx(values[4], abs=1e-9)


def test_sparse_rows_and_rows_that_leak():
    rewards, dense = random_arrays(0, players=2, states=4)
    dense = [0.9 * each for each in dense]
    rows = [sparse.coo_matrix(each.reshape(-1, 4)) for each in dense]
    one, other = (es.solve(from_arrays(rewards, each)).report for each in (dense, rows))
    longer = es.solve(from_arrays(rewards, dense, horizon=5000)).report
    assert one == other and one.values == pytest.approx(longer.values, abs=1e-9)


def test_a_row_that_lacks_little_still_ends_the_game():
    stay = 1 - 2e-7
    value = es.solve(from_arrays([[[1.0]]], [[[stay]]], horizon=3000)).report.values[0]
    assert value == pytest.approx((1 - stay**3000) / (1 - stay), rel=1e-9)
    tenths = np.full((10, 1, 10), 0.1, np.float32) - np.float32(1e-8)
    markov = from_arrays(np.ones((10, 1, 1)), tenths, horizon=3000)
    assert es.solve(markov).report.values[0] == pytest.approx(3000, rel=1e-12)


def test_scoring_a_policy_keeps_no_long_play_in_memory():
    markov = from_arrays([[[1.0]]], [[[1.0]]], horizon=2000)
    states, most = weakref.WeakValueDictionary(), 0

    def policy(state):
        nonlocal most
        states[id(state)], most = state, max(most, len(states))
        return 0

    assert es.evaluate(markov, policy).values == (2000,) and most < 50


def test_the_game_is_a_real_one():
    markov = from_arrays(*random_arrays(1, players=2), 0.9, start=[0.5, 0.5, 0])
    game = pickle.loads(pickle.dumps(markov)).game
    pyspiel.random_sim_test(game, 5, False, False)
    environment, total = rl_environment.Environment(game), np.zeros(2)
    step = environment.reset()
    while not step.last():
        position = environment.get_state.position
        assert step.observations["info_state"][1] == np.eye(3)[position].tolist()
        total += (step := environment.step([0, 0])).rewards
    assert total == pytest.approx(environment.get_state.returns()) and total.any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([STAGE], [STAY]), "never ends.*discount"),
        (([STAGE], [STAY], 1.5), "discount"),
        (([STAGE], [STAY], 1 - 1e-9), "lower discount"),
        (([STAGE], [STAY], 0.9, 0), "horizon"),
        (([STAGE], [STAY], 0.9, None, 1), "start"),
        (([STAGE], [STAY], 0.9, None, [0.5]), "start"),
        (([STAGE], [STAY], 0.9, None, [[1], [1, 2]]), "start"),
        (([STAGE * 1e200], [STAY]), "in size"),
        (([STAGE], [STAY, STAY]), "Give both"),
        (([STAGE[:1]], [STAY]), r"rewards\[0\] has the shape"),
        (([STAGE * np.nan], [STAY]), "not finite"),
        (([STAGE], [STAY[:1]]), r"transitions\[0\] has the shape"),
        (([STAGE], [STAY * 1.1]), r"\[0, 0\], that sums to 1.1"),
        (([STAGE], [-STAY]), "negative"),
        (([STAGE], [STAY * np.nan]), "sums to nan"),
        (([[[1, 2], [3]]], [STAY]), "full array"),
        (([], []), "a list"),
    ],
)
def test_bad_arrays(arguments, message):
    with pytest.raises(ValueError, match=message):
        from_arrays(*arguments)


def test_only_a_loop_that_play_can_reach_is_endless():
    transitions = [np.zeros((2, 3, 2)), np.eye(2)[1] * STAY]
    assert from_arrays([STAGE, STAGE], transitions).horizon == 1
    transitions[0][1, 2, 1] = 1e-3
    with pytest.raises(es.GameError, match="around state 1"):
        from_arrays([STAGE, STAGE], transitions)


def test_a_long_game_prints_briefly_and_for_both_players():
    chicken = [[6, 2], [7, 0]], [[6, 7], [2, 0]]
    markov = es.MarkovGame.from_arrays([chicken], [np.ones((2, 2, 1))], horizon=100)
    lines = str(es.describe(markov, lambda state: 0)).splitlines()
    assert max(map(len, lines)) < 150 and "(200 moves in all)" in "".join(lines)
    rows = [line for line in lines if "step " in line and "State 0" in line]
    assert [sum(f"Player {p}" in row for row in rows) for p in (0, 1)] == [15, 15]


def test_an_error_lists_the_chance_move_that_a_history_lacks():
    markov = es.MarkovGame.from_arrays([[[1, 2]]], [np.ones((2, 1))], discount=0.5)
    with pytest.raises(ValueError, match=r"\(0 = State 0, 1 = End\)"):
        es.describe(markov, lambda state: 0).advice([0])


def test_a_function_of_the_state_alone_may_read_its_attributes():
    rewards = np.arange(16.0).reshape(2, 2, 2, 2)
    markov = es.MarkovGame.from_arrays(rewards, np.full((2, 2, 2, 2), 0.5), horizon=2)
    report = es.evaluate(markov, [lambda state: state.position, lambda state: 1])
    assert report.values == pytest.approx((1 + (1 + 11) / 2, 5 + (5 + 15) / 2))
    with pytest.raises(AttributeError, match="misspelt"):
        es.evaluate(markov, lambda state: state.misspelt)
