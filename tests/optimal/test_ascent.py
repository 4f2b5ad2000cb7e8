"""Learning the best correlation plan."""

import os
import signal

import numpy as np
import pytest
from conftest import form_of
from definitions import Enumerated
from open_games import open_game
from random_games import NestedGame, leaf, move, random_game, scaled

import efcce_spiel as es
from efcce_spiel.optimal import optimiser
from efcce_spiel.optimal.region import payoff_region
from efcce_spiel.optimal.self_play import (
    ascent,
    correlation_steps,
    on_correlation_plans,
)
from efcce_spiel.sequence_form.form import model_of

SHERIFF = (
    "sheriff(item_value=5.0,item_penalty=1.0,sheriff_penalty=1.0,max_bribe=2,"
    "max_items={},num_rounds={})"
).format
BATTLESHIP = (
    "battleship(board_width=2,board_height=2,ship_sizes=[1],ship_values=[1],"
    "num_shots=2,allow_repeated_shots=False,loss_multiplier=2.0)"
)


@pytest.fixture
def learning(monkeypatch):
    monkeypatch.setattr(optimiser, "FEW_CELLS", 0)


def assert_agrees(game, weights):
    truth, form = Enumerated(game), es.SequenceForm(game)
    for concept in ("nfcce", "efcce", "efce"):
        best = es.optimal_efcce(form, weights, concept=concept, tolerance=1e-6)
        optimum = truth.optimum(np.array(weights), concept)
        assert optimum - 1e-9 <= best.upper_bound <= optimum + 1e-4
        assert best.value == pytest.approx(optimum, abs=1e-4)
        assert truth.gap(best.device, concept) == pytest.approx(best.gap, abs=1e-8)
        assert truth.values(best.device) == pytest.approx(best.values, abs=1e-8)
        assert best.gap <= 1e-6
    return best


@pytest.mark.parametrize("seed", range(24))
def test_agrees_with_an_lp_over_all_pairs(seed, learning):
    weights = np.random.default_rng(seed).normal(size=2) * [1, seed % 4 > 0]
    best = assert_agrees(open_game(seed), weights)
    assert "correlation plan" in repr(best.device)


@pytest.mark.parametrize("seed", range(10))
def test_hidden_chance_is_learned_or_left_to_linear_programs(seed, learning):
    assert_agrees(random_game(seed, 2, most_strategies=1000), [1, 1])


@pytest.mark.parametrize("weights", [[0, 0], [-1, -1], [1e-6, 3]])
def test_odd_weights(weights, learning):
    assert_agrees(es.load_game(SHERIFF(2, 1)), weights)


def test_a_player_who_never_moves(learning):
    root = move(1, "only", leaf(5.0, 1.0), leaf(0.0, 2.0), leaf(3.0, 2.0))
    assert assert_agrees(NestedGame(root, 2), [1, 1]).value == pytest.approx(5)


def test_the_structure_decides_the_method():
    assert es.optimal_efcce(form_of(BATTLESHIP)).iterations > 0
    assert es.optimal_efcce(form_of(SHERIFF(3, 1))).iterations == 0  # It is small.
    assert optimiser.Optimiser(model_of("kuhn_poker"), "efcce")._on_plans is None


@pytest.mark.parametrize(
    ("name", "optimum"), [(BATTLESHIP, -0.525), (SHERIFF(10, 3), 10)]
)
def test_proves_known_optima(name, optimum):
    best = es.optimal_efcce(form_of(name))
    report = es.evaluate(form_of(name), best.device)
    assert best.proven_optimal and best.upper_bound >= optimum - 1e-12
    assert best.value == pytest.approx(optimum, abs=1e-6)
    assert (best.gap, best.values) == (report.efcce_gap, report.values)


@pytest.mark.parametrize("factor", [1e-9, 3e11])
def test_the_price_suits_any_units(factor, learning):
    best = es.optimal_efcce(scaled(es.load_game(SHERIFF(3, 1)), factor))
    assert best.proven_optimal and best.iterations > 0
    assert best.value / factor == pytest.approx(95 / 12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [BATTLESHIP, "kuhn_poker(players=3)"])
def test_tolerance(name):
    best = es.optimal_efcce(form_of(name), tolerance=0.02)
    assert (best.stopped_by, best.proven_optimal) == ("tolerance", False)
    assert max(best.gap, abs(best.upper_bound - best.value)) <= 0.02


@pytest.mark.parametrize("tolerance", [-1, np.nan, "small"])
def test_bad_tolerance(tolerance):
    with pytest.raises(ValueError, match="tolerance"):
        es.optimal_efcce("chess", tolerance=tolerance)


@pytest.mark.parametrize("stop", ["seconds", "building", "learning"])
def test_a_run_cut_short_says_so_and_stays_true(stop, monkeypatch):
    def interrupt(*_):
        os.kill(os.getpid(), signal.SIGINT)

    if stop == "building":
        monkeypatch.setattr(optimiser, "lay_out", interrupt)
    monkeypatch.setattr(ascent.extension, "restart", interrupt)
    form = form_of(BATTLESHIP)
    with pytest.warns(UserWarning, match="not proven optimal"):
        best = es.optimal_efcce(form, seconds=0 if stop == "seconds" else None)
    report = es.evaluate(form, best.device)
    assert best.stopped_by == ("seconds" if stop == "seconds" else "interrupt")
    assert best.upper_bound >= -0.525 and not best.proven_optimal
    assert (best.gap, best.values) == (report.efcce_gap, report.values)


@pytest.mark.filterwarnings("ignore:This device is not proven")
def test_without_room_linear_programs_take_over(monkeypatch):
    monkeypatch.setattr(on_correlation_plans, "_BYTES_PER_CELL", 2**50)
    with pytest.warns(UserWarning, match="no room .* MiB"):
        best = es.optimal_efcce(form_of(BATTLESHIP), seconds=0.2)
    assert best.iterations == 0 and best.upper_bound >= -0.525


def test_the_learned_payoff_region(learning):
    game = es.load_game(SHERIFF(2, 1))
    oracle = optimiser.Optimiser(model_of(game), "efcce")
    corners, _, complete = payoff_region(oracle, [], 60)
    truth = Enumerated(game)
    assert complete
    for direction in np.random.default_rng(0).normal(size=(12, 2)):
        farthest = truth.optimum(direction, "efcce")
        assert max(corners @ direction) == pytest.approx(farthest, abs=0.02)


def test_ctrl_c_at_the_very_end_loses_nothing(monkeypatch):
    def interrupted(*arguments, to_correlation=correlation_steps.to_correlation):
        os.kill(os.getpid(), signal.SIGINT)
        return to_correlation(*arguments)

    monkeypatch.setattr(correlation_steps, "to_correlation", interrupted)
    assert es.optimal_efcce(form_of(BATTLESHIP)).value == pytest.approx(-0.525)
