import numpy as np
import pyspiel
import pytest
from conftest import KNOWN, form_of
from definitions import Enumerated
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import cfr, exploitability
from random_games import (
    NestedGame,
    leaf,
    move,
    random_device,
    random_game,
    random_policy,
)

import efcce_spiel as es
from efcce_spiel import reference


class LastActionPolicy(policy_lib.UniformRandomPolicy):
    def action_probabilities(self, state, player_id=None):
        return {state.legal_actions()[-1]: 1.0}


@pytest.mark.parametrize(
    ("kind", "name"),
    [(kind, name) for kind in ("uniform", "mixed") for name in KNOWN[kind]],
)
def test_known_figures(kind, name):
    form = form_of(name)
    device = policy_lib.UniformRandomPolicy(form.game)
    if kind == "mixed":
        first, last = (
            policy_lib.FirstActionPolicy(form.game),
            LastActionPolicy(form.game),
        )
        device = [(0.5, device), (0.3, first), (0.2, last)]
    report = es.evaluate(form, device)
    for key, expected in KNOWN[kind][name].items():
        found = getattr(form if key.startswith("num_") else report, key)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9, err_msg=key)


@pytest.mark.parametrize("seed", range(30))
def test_both_evaluators_agree_with_the_definition(seed):
    game = random_game(seed, most_strategies=600)
    device, truth = random_device(game, np.random.default_rng(seed)), Enumerated(game)
    report = es.evaluate(game, device)
    for concept in ("efcce", "efce", "nfcce"):
        gap = getattr(report, f"{concept}_gap")
        assert gap == pytest.approx(truth.gap(device, concept), abs=1e-12)
    assert report.values == pytest.approx(truth.values(device), abs=1e-12)
    assert reference.efcce_gap(game, device) == pytest.approx(
        report.efcce_gap, abs=1e-12
    )


def test_plays_in_which_a_player_never_moves_are_not_given_up_by_deviating():
    game = NestedGame(
        move(0, "a", leaf(0, -8), move(1, "b", leaf(0, 0), leaf(0, 4))), 2
    )
    assert es.evaluate(game, policy_lib.UniformRandomPolicy(game)).nfcce_gap == 1


def test_a_huge_payoff_does_not_hide_a_small_gain():
    game = NestedGame(move(0, "a", leaf(0), leaf(1e-3), leaf(-1e15)), 1)
    assert es.evaluate(game, policy_lib.FirstActionPolicy(game)).efcce_gap == 1e-3


@pytest.mark.parametrize("name", ["kuhn_poker(players=3)", "sheriff(num_rounds=1)"])
def test_agrees_with_openspiel(name):
    game, rng = es.load_game(name), np.random.default_rng(0)
    device = es.CorrelationDevice(game, random_device(game, rng))
    report, theirs = (
        es.evaluate(game, device),
        pyspiel.cce_dist(game, device.to_pyspiel()),
    )
    assert report.nfcce_gap == pytest.approx(
        max(theirs.deviation_incentives), abs=1e-12
    )
    assert report.values == pytest.approx(theirs.on_policy_values, abs=1e-12)
    policy = random_policy(game, rng)
    nash_conv = exploitability.nash_conv(game, policy)
    assert es.evaluate(game, policy).efcce_dist == pytest.approx(nash_conv, abs=1e-12)


def pure_policy(game, *names):
    policy = policy_lib.TabularPolicy(game)
    for row, state in zip(policy.action_probability_array, policy.states, strict=True):
        for action in state.legal_actions():
            row[action] = state.action_to_string(action) in names
    return policy


@pytest.mark.parametrize("by_openspiel", [False, True])
def test_published_examples(outside_data, by_openspiel):
    def load(name):
        path = outside_data / "openspiel_efg" / name
        return (
            pyspiel.load_efg_game(path.read_text())
            if by_openspiel
            else es.load_game(path)
        )

    game = load("signaling_vonstengel_forges_2008.efg")
    device = [
        (0.25, pure_policy(game, *good, bad))
        for good in (("X_G", "l_X", "r_Y"), ("Y_G", "r_X", "l_Y"))
        for bad in ("X_B", "Y_B")
    ]
    report = es.evaluate(game, device)
    assert report.values == (3.5, 6.5)
    assert (report.efcce_gap, report.efce_gap, report.best_deviation) == (0, 0, None)

    game = load("greenwald_sarfati_example1.efg")
    device = [
        (0.5, pure_policy(game, "L", "l1", *end)) for end in (("A", "l2"), ("B", "r2"))
    ]
    assert es.evaluate(game, device).efcce_gap == reference.efcce_gap(game, device) == 1


def test_reads_cpp_policies():
    game = pyspiel.load_game("kuhn_poker")
    solver = pyspiel.CFRSolver(game)
    for _ in range(5):
        solver.evaluate_and_update_policy()
    expected = pyspiel.nash_conv(game, solver.average_policy())
    for policy in (solver.average_policy(), solver.tabular_average_policy()):
        assert es.evaluate(game, policy).efcce_dist == pytest.approx(expected)


def test_reads_policies_of_the_unconverted_game():
    game = pyspiel.load_game("goofspiel(num_cards=3,imp_info=True)")
    policy = random_policy(game, np.random.default_rng(1))
    native = policy_lib.python_policy_to_pyspiel_policy(policy)
    expected = pyspiel.expected_returns(game.new_initial_state(), native, -1, True)
    assert abs(expected[0]) > 0.01
    for given in (policy, native):
        assert es.evaluate(game, given).values == pytest.approx(expected)


def test_running_evaluator_reads_policies_that_are_overwritten():
    game = pyspiel.load_game("kuhn_poker")
    solver, running, device = cfr.CFRSolver(game), es.RunningEvaluator(game), []
    with pytest.raises(ValueError, match="Add a policy first"):
        running.gap()
    for step in range(1, 5):
        running.add(solver.current_policy(), step)
        device.append((step / 10, solver.current_policy().to_tabular()))
        solver.evaluate_and_update_policy()
    assert running.gap() == pytest.approx(reference.efcce_gap(game, device))
    assert running.report().values == pytest.approx(es.evaluate(game, device).values)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ([1.5, -0.5], "not negative"),
        ([0.5, 0.4], "sum to 0.9"),
        ([float("nan"), 1], "finite"),
        (["1"], "numbers"),
        ([], "sum to 0"),
    ],
)
def test_bad_weights(weights, cause):
    game = pyspiel.load_game("kuhn_poker")
    device = [(weight, policy_lib.UniformRandomPolicy(game)) for weight in weights]
    for use in (es.evaluate, es.CorrelationDevice):
        with pytest.raises(ValueError, match=cause):
            use(game, device)


def test_bad_policies():
    game = pyspiel.load_game("leduc_poker")
    partial = policy_lib.TabularPolicy(game, players=[0])
    illegal, short, negative = (policy_lib.TabularPolicy(game) for _ in range(3))
    illegal.action_probability_array[0] = [0.5, 0.5, 0]
    short.action_probability_array[0] = [0, 0.5, 0.4]
    negative.action_probability_array[0] = [0, 1.5, -0.5]
    table = pyspiel.UniformRandomPolicy(game).policy_table()
    table[game.new_initial_state().child(0).child(1).information_state_string()] = [
        (7, 1)
    ]
    for policy, cause in [
        (partial, "missing the infoset .* of player 1"),
        (policy_lib.python_policy_to_pyspiel_policy(partial), "missing the infoset"),
        (illegal, "illegal action 0"),
        (pyspiel.TabularPolicy(table), "illegal action 7"),
        (short, "must sum to 1"),
        (policy_lib.UniformRandomPolicy(es.load_game("paper_kuhn")), "with 3 players"),
        (negative, "must not be negative"),
    ]:
        with pytest.raises(ValueError, match=cause):
            es.evaluate(form_of("leduc_poker"), policy)


@pytest.mark.parametrize("seed", range(6))
def test_each_players_figures(seed):
    game = random_game(seed, most_strategies=300)
    (solver := es.EFCCESolver(game)).solve(iterations=3)
    device, truth = solver.correlation_device(), Enumerated(game)
    report, joint = es.evaluate(game, device), truth.distribution(device)
    for concept in ("efcce", "efce", "nfcce"):
        gains = iter(truth.gains(concept) @ joint)
        for player, own in enumerate(report.players):
            best = max([0, *(next(gains) for _ in truth._deviations(player, concept))])
            assert getattr(own, f"{concept}_gap") == pytest.approx(best, abs=1e-12)
    assert tuple(own.value for own in report.players) == report.values
    assert sum(own.efcce_dist for own in report.players) == pytest.approx(
        report.efcce_dist
    )
    assert all(own.efcce_dist >= own.efcce_gap - 1e-12 for own in report.players)
