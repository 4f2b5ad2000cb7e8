"""Which state a policy is shown, and what its answers and errors mean."""

import collections
import functools
import math
import random
import warnings

import joblib
import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import (
    expected_game_score,
    exploitability,
    outcome_sampling_mccfr,
)
from open_spiel.python.algorithms.policy_aggregator_joint import JointPolicyAggregator
from random_games import random_policy

import efcce_spiel as es

KUHN = pyspiel.load_game("kuhn_poker")
GOOFSPIEL = pyspiel.load_game("goofspiel(num_cards=3,imp_info=True)")


def estimate(game, policy, samples=500, **keywords):
    return es.estimate(game, policy, None, samples=samples, **keywords)


both_methods = pytest.mark.parametrize("method", [es.evaluate, estimate])


def as_object(function, game=KUHN):
    class Object(policy_lib.Policy):
        def action_probabilities(self, state, player_id=None):
            return function(state)

    return Object(game, [0, 1])


both_kinds = pytest.mark.parametrize("kind", [lambda function: function, as_object])


@both_methods
@both_kinds
def test_a_policy_that_sees_hidden_cards_is_refused(method, kind):
    def peeking(state):
        return {int(state.history()[0] > state.history()[1]): 1.0}

    with pytest.raises(ValueError, match="only what the player knows"):
        method(KUHN, [kind(peeking), policy_lib.UniformRandomPolicy(KUHN)])


@both_methods
@pytest.mark.parametrize("game", ["matrix_mp", "kuhn_poker", "nim(pile_sizes=1;2)"])
def test_a_function_that_draws_its_action_is_refused(method, game):
    rng = random.Random(0)
    with pytest.raises(ValueError, match="instead of drawing"):
        method(game, lambda state: rng.choice(state.legal_actions()))


@both_methods
def test_a_table_that_overrides_its_lookup_is_asked(method):
    class AlwaysBet(policy_lib.TabularPolicy):
        def action_probabilities(self, state, player_id=None):
            return {1: 1.0}

    players = [AlwaysBet(KUHN), policy_lib.FirstActionPolicy(KUHN)]
    assert method(KUHN, players).values == (1, -1)


@both_methods
@pytest.mark.parametrize(
    "cls", [policy_lib.TabularPolicy, policy_lib.FirstActionPolicy]
)
def test_so_is_one_whose_method_was_replaced(method, cls):
    policy = cls(KUHN)
    policy.action_probabilities = lambda state, player_id=None: {1: 1.0}
    assert method(KUHN, policy).values == method(KUHN, lambda state: 1).values
    assert es.evaluate(KUHN, policy).efcce_dist == pytest.approx(2 / 3)


@both_methods
def test_a_dict_that_draws_what_it_lacks_is_refused(method):
    rng = random.Random(0)

    class Drawing(dict):
        def __missing__(self, key):
            return rng.randrange(2)

    with pytest.raises(ValueError, match="instead of drawing"):
        method(KUHN, Drawing())


@both_methods
def test_a_function_around_a_policy_of_the_simultaneous_game(method):
    table = random_policy(GOOFSPIEL, np.random.default_rng(0))
    ask, expected = table.action_probabilities, method(GOOFSPIEL, table).values
    for policy in (
        functools.partial(ask),
        lambda state, player=None: ask(state, player),
        [functools.partial(ask, player_id=player) for player in (0, 1)],
    ):
        assert method(GOOFSPIEL, policy).values == pytest.approx(expected)


@both_methods
@pytest.mark.parametrize(
    "answer",
    [
        1,
        np.int64(1),
        np.array(1),
        [0, 1],
        np.array([0, 1], np.float32),
        {"1": 1},
        [(1, 1.0)],
        [(0, 0), (1, 1)],
        [(1, 0.5), (1, 0.5)],
    ],
    ids=repr,
)
def test_answers_that_have_one_reading(method, answer):
    players = [lambda state: answer, policy_lib.FirstActionPolicy(KUHN)]
    assert method(KUHN, players).values == (1, -1)


@both_methods
@pytest.mark.parametrize(
    "answer",
    [
        np.array([[0.0, 1.0]]),
        [[0, 1]],
        np.array([[0.0], [1.0]]),
        np.eye(2),
        [1, 0, 0],
        {0, 1},
        "1",
        1.0,
        [math.nan, 1],
        ([0, 1], [0.5, 0.5]),
    ],
    ids=repr,
)
def test_other_answers_are_refused(method, answer):
    with pytest.raises(ValueError, match=r"At the infoset|at the infoset"):
        method(KUHN, lambda state: answer)


TABLE = {key: {1: 1.0} for key in ("0", "1", "2")}  # Bets, and knows no more.
PARTIAL = {
    "None": lambda state: TABLE.get(state.information_state_string()),
    "KeyError": lambda state: TABLE[state.information_state_string()],
    "empty": lambda state: TABLE.get(state.information_state_string(), {}),
}


@both_kinds
@pytest.mark.parametrize("name", PARTIAL)
def test_a_missing_entry_is_uniform_play_in_an_estimate(name, kind):
    guess = estimate(KUHN, kind(PARTIAL[name]))
    assert guess == estimate(KUHN, TABLE)
    assert guess.coverage == 0.5
    with pytest.raises(ValueError, match="missing the infoset"):
        es.evaluate(KUHN, kind(PARTIAL[name]))


@both_methods
@both_kinds
@pytest.mark.parametrize(
    ("function", "text"),
    [
        (lambda state: {0: 0.7, 1: {"bet": 0.3}["bets"]}, "bets"),
        (lambda state: next(iter([])), "StopIteration"),
        (lambda state: {}[0], "KeyError: 0"),
        (lambda state: [][3], "index out of range"),
        (lambda state: state.hand, "no attribute 'hand'"),
        (lambda state: state.information_state_tensor(5), "player"),
    ],
)
def test_a_bug_reaches_the_user(method, kind, function, text):
    with pytest.raises((ValueError, AttributeError), match=text):
        method(KUHN, kind(function))


@both_methods
def test_a_policy_for_another_game_gets_a_warning(method):
    python = outcome_sampling_mccfr.OutcomeSamplingSolver(KUHN)
    native = pyspiel.ExternalSamplingMCCFRSolver(KUHN)
    for _ in range(20):
        python.iteration()
        native.run_iteration()
    with pytest.warns(UserWarning, match=r"is for kuhn_poker\(\), and is scored in"):
        method("leduc_poker", python.average_policy())
    with pytest.warns(UserWarning, match="plays uniformly wherever"):
        method("leduc_poker", native.average_policy())
    with warnings.catch_warnings(action="error"):
        method("kuhn_poker(players=2)", python.average_policy())
        method(KUHN, native.average_policy())


@pytest.mark.filterwarnings("ignore:This AveragePolicy plays uniformly")
def test_coverage_claims_nothing_of_a_policy_that_fills_in():
    game = pyspiel.load_game("liars_dice(numdice=2)")
    solver = outcome_sampling_mccfr.OutcomeSamplingSolver(game)
    solver.iteration()
    guess = estimate(game, solver.average_policy(), 20)
    assert math.isnan(guess.coverage)
    assert "coverage is unknown" in guess.verdict()
    filling = collections.defaultdict(lambda: [0.5, 0.5], TABLE)
    assert math.isnan(estimate(KUHN, filling).coverage)
    assert estimate(KUHN, policy_lib.TabularPolicy(KUHN)).coverage == 1


@both_methods
@both_kinds
def test_a_policy_sees_the_history_under_perfect_recall(method, kind):
    game = es.load_game("kuhn_poker", perfect_recall=True)

    def bet_then_fold(state):
        return {int(len(state.history()) == 2): 1.0}

    policy = kind(bet_then_fold)
    if kind is as_object:
        policy.game = game
    assert method(game, policy).values == (1, -1)


@pytest.mark.parametrize("backend", ["threading", "sequential"])
@pytest.mark.parametrize("as_function", [False, True])
def test_an_estimate_is_the_same_on_any_backend(backend, as_function):
    game = es.load_game("leduc_poker")
    table = random_policy(game, np.random.default_rng(0))
    rows = table.to_dict()
    policy = (lambda s: rows[s.information_state_string()]) if as_function else table
    expected = estimate(game, policy, 2000, workers=2)
    with joblib.parallel_config(backend=backend):
        assert estimate(game, policy, 2000, workers=2) == expected


@pytest.mark.parametrize("cls", [es.EFCCESolver, es.MonteCarloEFCCESolver])
def test_our_policies_answer_in_both_forms_of_a_simultaneous_game(cls):
    solver = cls(GOOFSPIEL)
    solver.solve(iterations=3)
    device = solver.correlation_device()
    for policy in (solver.average_policy(), next(iter(device))[1], device.sample(0)):
        report = es.evaluate(GOOFSPIEL, policy)
        for game, played in ((GOOFSPIEL, policy), (solver.game, [policy] * 2)):
            values = expected_game_score.policy_value(game.new_initial_state(), played)
            assert values == pytest.approx(report.values)
            nash_conv = exploitability.nash_conv(game, policy)
            assert nash_conv == pytest.approx(report.efcce_dist)


@pytest.mark.filterwarnings("ignore:.* plays uniformly")
def test_a_joint_aggregate_of_a_simultaneous_game():
    table = policy_lib.TabularPolicy(GOOFSPIEL)
    joint = JointPolicyAggregator(GOOFSPIEL).aggregate([0, 1], [[table, table]], [1.0])
    assert es.evaluate(GOOFSPIEL, joint).efcce_dist == pytest.approx(4 / 3)


@both_methods
@pytest.mark.parametrize("in_turns", [False, True])
def test_an_object_with_no_game_is_shown_the_form_that_it_knows(method, in_turns):
    own = es.load_game(GOOFSPIEL) if in_turns else GOOFSPIEL
    table = random_policy(own, np.random.default_rng(0))

    class Bare:
        def action_probabilities(self, state, player_id=None):
            return table.action_probabilities(state, player_id)

    assert method(GOOFSPIEL, Bare()).values == method(GOOFSPIEL, table).values
