import os
import signal

import numpy as np
import pytest
from conftest import form_of
from definitions import Enumerated
from random_games import NestedGame, leaf, move, random_game, scaled

import efcce_spiel as es
from efcce_spiel.optimal import optimiser
from efcce_spiel.optimal.programs import relaxation, search
from efcce_spiel.optimal.region import payoff_region
from efcce_spiel.sequence_form.form import model_of

SHERIFF = (
    "sheriff(item_value=5.0,item_penalty=1.0,sheriff_penalty=1.0,max_bribe=2,"
    "max_items={},num_rounds={})"
).format
BATTLESHIP = (
    "battleship(board_width=3,board_height=1,ship_sizes=[1],ship_values=[1],"
    "num_shots=2,allow_repeated_shots=False,loss_multiplier=2.0)"
)
OPTIMA = {
    SHERIFF(3, 1): {"efcce": 95 / 12, "efce": 420 / 79, "nfcce": 540 / 53},
    SHERIFF(5, 1): {"efcce": 4.594017, "efce": 3.54260, "nfcce": 10.25324},
    SHERIFF(10, 1): {"efcce": 3.237675, "efce": 2.69347, "nfcce": 7.92780},
    SHERIFF(5, 2): {"efcce": 10},
    SHERIFF(10, 2): {"efcce": 220 / 23},
    BATTLESHIP: {"efcce": -13 / 18, "efce": -13 / 18},
}


def assert_optimal(best, expected, concept, weights=None):
    report = es.evaluate(best.device.form, best.device)
    assert best.proven_optimal and best.stopped_by == "proof"
    assert getattr(report, f"{concept}_gap") < 1e-6
    value = sum(report.values) if weights is None else weights @ report.values
    for found in (value, best.value, best.upper_bound):
        assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "concept"), [(n, c) for n in OPTIMA for c in OPTIMA[n]]
)
def test_known_optima(name, concept):
    best = es.optimal_efcce(form_of(name), concept=concept)
    assert_optimal(best, OPTIMA[name][concept], concept)


@pytest.mark.parametrize("relax", [True, False])
@pytest.mark.parametrize("seed", range(15))
def test_agrees_with_an_lp_over_all_profiles(seed, relax, monkeypatch):
    if not relax:  # Leave all the work to column generation.
        monkeypatch.setattr(relaxation, "MAX_TERMS", -1)
    monkeypatch.setattr(optimiser, "list_branchings", lambda layout: None)
    game = random_game(100 + seed, most_strategies=1000)
    weights = np.random.default_rng(seed).normal(size=game.num_players())
    truth, form = Enumerated(game), es.SequenceForm(game)
    for concept in ("nfcce", "efcce", "efce"):
        best = es.optimal_efcce(form, weights, concept=concept)
        assert_optimal(best, truth.optimum(weights, concept), concept, weights)


@pytest.mark.parametrize("factor", [1e-7, 3e8])
def test_any_units_of_payoff(factor):
    best = es.optimal_efcce(scaled(es.load_game(SHERIFF(3, 1)), factor))
    assert best.proven_optimal
    assert best.value / factor == pytest.approx(95 / 12)


def interrupt(*_):
    os.kill(os.getpid(), signal.SIGINT)


@pytest.mark.parametrize("stop", ["seconds", "interrupt"])
def test_a_search_cut_short_says_so_and_stays_true(stop, monkeypatch):
    monkeypatch.setattr(search.Search, "_relax", interrupt)
    form = form_of(SHERIFF(10, 2))
    with pytest.warns(UserWarning, match="not proven optimal"):
        best = es.optimal_efcce(form, seconds=0 if stop == "seconds" else None)
    report = es.evaluate(form, best.device)
    assert (best.stopped_by, best.proven_optimal) == (stop, False)
    assert best.upper_bound >= 220 / 23
    assert (best.gap, best.value) == pytest.approx(
        (report.efcce_gap, sum(report.values))
    )


@pytest.mark.parametrize("weights", [[1], [1, 2, 3], [1, np.nan], [1, np.inf], 1, "ab"])
def test_bad_weights(weights):
    with pytest.raises(ValueError, match="weight"):
        es.optimal_efcce(form_of("kuhn_poker"), weights)


@pytest.mark.parametrize("weights", [[1e308, 1e308], [-1e300, 0], [10**400, 1]])
def test_weights_that_would_overflow(weights):
    with pytest.raises(ValueError, match="could overflow"):
        es.optimal_efcce(form_of("kuhn_poker"), weights)


def test_huge_weights_that_fit():
    best = es.optimal_efcce(form_of("kuhn_poker"), [1e290, 0])
    assert best.proven_optimal and best.value == pytest.approx(-1e290 / 18)


def test_the_payoff_region_reaches_as_far_as_the_definition():
    game = es.load_game(SHERIFF(2, 1))
    truth = Enumerated(game)
    oracle = optimiser.Optimiser(model_of(game), "efcce")
    corners, _, complete = payoff_region(oracle, [], 60)
    assert complete
    for direction in np.random.default_rng(0).normal(size=(12, 2)):
        farthest = truth.optimum(direction, "efcce")
        assert max(corners @ direction) == pytest.approx(farthest, abs=1e-4)


def matrix_game(payoffs):
    """Returns the game of a (rows, columns, 2) table."""
    rows = [move(1, "column", *(leaf(*cell) for cell in row)) for row in payoffs]
    return NestedGame(move(0, "row", *rows), 2)


@pytest.mark.filterwarnings("ignore:This device is not proven")
@pytest.mark.parametrize("seed", range(6))
def test_payoffs_of_very_different_sizes(seed):
    payoffs = np.random.default_rng(seed).integers(0, 10, (4, 4, 2)).astype(float)
    truth = Enumerated(matrix_game(payoffs))
    best = es.optimal_efcce(matrix_game(payoffs * [1e9, 1] + [0, 1e8]), [0, 1])
    assert best.proven_optimal
    assert best.value - 1e8 == pytest.approx(truth.optimum([0, 1], "efcce"), abs=1e-5)

    optimum = truth.optimum([1, 1], "efcce")
    for penalty in (-1e5, -1e10):  # A forbidden move, which no equilibrium plays.
        game = matrix_game([*payoffs, [[penalty, 0]] * 4])
        best = es.optimal_efcce(game, seconds=5)
        assert best.upper_bound >= optimum - 1e-5
        if best.proven_optimal or penalty == -1e5:
            assert_optimal(best, optimum, "efcce")
