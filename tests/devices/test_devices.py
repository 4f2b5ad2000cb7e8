import copy
import types

import numpy as np
import pyspiel
import pytest
from conftest import form_of
from definitions import Enumerated
from open_spiel.python.algorithms import evaluate_bots
from random_games import random_device, random_game
from scipy import optimize

import efcce_spiel as es

GOOFSPIEL = "goofspiel(players=2,num_cards=4,imp_info=True,returns_type=total_points)"


def learned(name, iterations, cls=es.EFCCESolver):
    solver = cls(form_of(name))
    solver.solve(iterations=iterations)
    return solver


@pytest.mark.parametrize(
    "name", ["leduc_poker", "liars_dice", "leduc_poker(players=3)", GOOFSPIEL]
)
def test_64_components_do_as_well_as_1000(name):
    solver = learned(name, 1000)
    small = solver.correlation_device().compress(64)
    assert len(small) <= 64
    assert es.evaluate(solver.form, small).efcce_gap <= solver.gap() < 1e-3


def test_a_device_of_the_efce_solver_is_compressed_for_efce():
    solver = learned("leduc_poker", 500, es.EFCESolver)
    small = solver.correlation_device().compress()
    assert es.evaluate(solver.form, small).efce_gap <= solver.gap()


@pytest.mark.parametrize("seed", range(8))
def test_reweighting_finds_the_least_gap(seed):
    game = random_game(seed, num_players=2, most_strategies=400)
    pairs, truth = random_device(game, np.random.default_rng(seed), 6), Enumerated(game)
    columns = np.array([truth.distribution([(1, policy)]) for _, policy in pairs]).T
    gains = truth.gains("efcce") @ columns
    least = optimize.linprog(
        [0] * 6 + [1],
        A_ub=np.c_[gains, -np.ones(len(gains))],
        b_ub=np.zeros(len(gains)),
        A_eq=[[1] * 6 + [0]],
        b_eq=[1],
    ).fun
    gap = truth.gap(es.CorrelationDevice(game, pairs).compress(6), "efcce")
    assert least - 1e-9 <= gap <= 1.01 * least + 1e-9


def test_a_failed_or_late_lp_leaves_the_best_device_so_far(monkeypatch):
    solver = learned("leduc_poker", 20)
    device = solver.correlation_device()
    late = device.compress(seconds=0)
    monkeypatch.setattr(
        optimize, "linprog", lambda *_, **__: types.SimpleNamespace(status=4)
    )
    for result in (late, device.compress()):
        assert es.evaluate(solver.form, result).efcce_gap == pytest.approx(solver.gap())


def test_samples_are_pure_and_follow_the_device():
    game, rng = es.load_game("matrix_rps"), np.random.default_rng(0)
    device = es.CorrelationDevice(game, random_device(game, rng))
    tables = [device.sample(rng).action_probability_array for _ in range(4000)]
    assert set(np.ravel(tables)) == {0, 1}
    drawn = np.mean([np.outer(*table) for table in tables], axis=0).ravel()
    np.testing.assert_allclose(drawn, Enumerated(game).distribution(device), atol=0.03)


def assert_mean(returns, expected):
    error = np.std(returns, axis=0) / np.sqrt(len(returns))
    assert np.all(np.abs(np.mean(returns, axis=0) - expected) <= 4 * error + 1e-12)
    return error


@pytest.mark.parametrize("name", ["kuhn_poker(players=3)", "sheriff(num_rounds=2)"])
def test_bots_earn_and_gain_what_the_report_says(name):
    game, rng = es.load_game(name), np.random.default_rng(3)
    device = es.CorrelationDevice(game, random_device(game, rng))
    report, mediator = es.evaluate(game, device), es.Mediator(device, rng)
    bots = [mediator.bot(player) for player in range(game.num_players())]

    def play():
        state = game.new_initial_state
        return np.array([pyspiel.evaluate_bots(state(), bots, s) for s in range(6000)])

    assert_mean(play(), report.values)
    deviation = report.best_deviation
    bots[deviation.player] = mediator.bot(deviation.player, deviation)
    expected = report.values[deviation.player] + deviation.gain
    assert 8 * assert_mean(play()[:, deviation.player], expected) < deviation.gain


@pytest.mark.parametrize(
    "name",
    [
        "goofspiel(num_cards=3,imp_info=True,returns_type=total_points)",
        "repeated_game(stage_game=matrix_bos(),num_repetitions=2)",
    ],
)
def test_bots_play_the_unconverted_game(name):
    game, rng = pyspiel.load_game(name), np.random.default_rng(0)
    device = learned(name, 6).correlation_device()
    mediator = es.Mediator(device, rng)
    bots = [mediator.bot(0), mediator.bot(1)]
    returns = [
        evaluate_bots.evaluate_bots(game.new_initial_state(), bots, rng)
        for _ in range(1500)
    ]
    assert_mean(returns, es.evaluate(game, device).values)


def test_advice_holds_for_an_episode():
    device = learned("kuhn_poker", 1).correlation_device()
    mediator, state = es.Mediator(device, 0), device.game.new_initial_state()
    with pytest.raises(ValueError, match="no move"):
        mediator.recommend(state)
    state, episodes = state.child(0).child(1), set()
    for _ in range(20):
        mediator.new_episode()
        episodes.add(frozenset(mediator.recommend(state) for _ in range(5)))
    assert episodes == {frozenset([0]), frozenset([1])}


class Labelled(es.CorrelationDevice):
    def __init__(self, game, components, label):
        super().__init__(game, components)
        self.label = label


def test_a_users_subclass_is_a_device():
    device = Labelled("matrix_pd", [[0, 0], [0, 1]], "both defect")
    twin = copy.deepcopy(device)
    assert (type(twin), twin.label) == (Labelled, "both defect")
    assert es.evaluate("matrix_pd", twin).values == (1, 1)
    assert es.estimate("matrix_pd", twin, None, samples=9).values == (1, 1)
