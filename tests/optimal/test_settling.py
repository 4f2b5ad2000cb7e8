"""Proofs that hang on differences between sums of payoffs."""

import pathlib

import numpy as np
import pytest
from definitions import Enumerated
from exact import exact_optimum, hidden_draw
from random_games import NestedGame, chance, leaf, move

import efcce_spiel as es
from efcce_spiel.optimal import scaling
from efcce_spiel.optimal.settling import Settler
from efcce_spiel.optimal.standing import Problem
from efcce_spiel.sequence_form.form import model_of

pytestmark = pytest.mark.filterwarnings("ignore:This device is not proven")


def lotteries(safe, risky, prize=9e6):
    """Player 0 picks one of two fair lotteries. The first also pays player 1."""
    choices = (
        chance([1 / len(own)] * len(own), *(leaf(mine, other) for mine in own))
        for own, other in ((safe, prize), (risky, 0.0))
    )
    return NestedGame(move(0, "choice", *choices), 2)


@pytest.fixture(params=["exactly", "by the grain"])
def either_check(request, monkeypatch):
    if request.param == "by the grain":
        monkeypatch.setattr(scaling, "FEW_LEAVES", 0)


@pytest.mark.parametrize("hair", [1e-2, 1e-5])
def test_a_hair_between_two_sums_decides(hair, either_check):
    best = es.optimal_efcce(lotteries([1e6, 3e6], [0, 4e6 + hair]), seconds=None)
    assert best.upper_bound >= 2e6 + hair / 2
    assert not best.proven_optimal or best.value == pytest.approx(2e6)
    assert hair < 1e-2 or best.value == pytest.approx(2e6 + hair / 2)


@pytest.mark.parametrize(
    ("safe", "risky"),
    [
        ([0.3, 0.3], [0.2, 0.4]),
        ([1.1, 1.1, 1.1], [0.1, 3.2, 0]),
        ([2e6 + 0.2], [1e6 + 0.1, 3e6 + 0.3]),
    ],
)
def test_sums_that_differ_by_rounding_are_ties(safe, risky, either_check):
    for one, other in (safe, risky), (risky, safe):
        best = es.optimal_efcce(lotteries(one, other, prize=9.0))
        assert best.proven_optimal and best.values[1] == pytest.approx(9)


def test_ordinary_prices_get_a_proof(either_check):
    """30 leaves, with payoffs of two decimals up to 29,000."""
    game = es.load_game(str(pathlib.Path(__file__).with_name("wide_payoffs.efg")))
    best = es.optimal_efcce(game, [1, 0, 1], concept="efce")
    assert best.proven_optimal and best.value == pytest.approx(5557.88)


def centipede(length):
    """Whoever stops gets 2 more than the other, and going on adds 1 to both."""
    stops = [leaf(*np.roll([k + 2.0, k], k)) for k in range(length + 1)]
    node = stops.pop()
    for k in reversed(range(length)):
        node = move(k % 2, str(k), stops[k], node)
    return NestedGame(node, 2)


def stopping_at(model, step):
    """Returns the plan in which play goes on until `step`, and stops from there on."""
    behaviour = np.ones(model.num_sequences)
    for k in model.tree.decisions:
        behaviour[model.sequences_at(k)] = k >= step, k < step
    return model.plan(behaviour)


def test_no_gap_is_too_small_to_be_seen():
    """The last mover would rather stop, however seldom play gets there."""
    problem = Problem(model_of(centipede(30)), "efcce")
    plans = np.array([stopping_at(problem.scaled, step) for step in (0, 30)])
    settled = Settler(problem).settle(np.array([1, 1e-40]), plans, np.inf)
    assert settled.tolist() == [1, 0]
    assert Settler(problem).settle(np.ones(1), plans[1:], np.inf) is None


def test_weights_are_corrected_to_the_last_digit():
    """Matching pennies with uneven stakes, whose one equilibrium is in thirds."""
    stakes = np.array([[2.0, 0], [0, 1]])
    model = (
        problem := Problem(model_of(es.load_game((stakes, -stakes))), "efce")
    ).scaled
    plans = np.ones((4, model.num_sequences))
    for plan, actions in zip(plans, np.ndindex(2, 2), strict=True):
        for infoset, action in zip(model.tree.decisions, actions, strict=True):
            plan[model.sequences_at(infoset)] = np.eye(2)[action]
    exact = np.array([1, 2, 2, 4]) / 9
    near = exact + 1e-9 * np.array([1, -2, 3, -2])
    assert Settler(problem).settle(near, plans, np.inf) == pytest.approx(
        exact, abs=1e-14
    )


@pytest.mark.parametrize(
    ("terms", "grain"),
    [
        ([2, 3], 1),
        ([0.07, 12.34, 29000.5], 0.01),
        ([1 / 6, 1 / 4], 1 / 12),
        ([1, 2**0.5], 0),
    ],
)
@pytest.mark.parametrize("factor", [1, 1e-9, 3e11])
def test_the_grain(terms, grain, factor):
    assert scaling._grain(factor * np.array(terms)) / factor == pytest.approx(grain)


@pytest.mark.parametrize("seed", [27, 37, 75, 87, 119])
def test_a_bound_may_be_off_by_its_own_allowance_for_rounding(seed):
    """Payoffs of up to six orders of size make prices that magnify that allowance."""
    rng, concept = np.random.default_rng(seed), "efce"
    table = rng.normal(size=(6, 6, 2)) * 10 ** rng.uniform(0, 3 + seed % 4, (6, 6, 2))
    tables, weights = [table.round(2) if seed >= 80 else table], rng.normal(size=2)
    best = es.optimal_efcce(game := hidden_draw([1], tables), weights, concept=concept)
    assert best.proven_optimal
    assert best.value == pytest.approx(Enumerated(game).optimum(weights, concept), 1e-9)


@pytest.mark.parametrize("rare", [1e-3, 1e-20])
def test_a_rare_outcome_leaves_a_proof_only_to_a_strict_equilibrium(rare):
    def best_if(usual):
        tables = [[[1, 9]], [[usual, 0]]], [[[0, 9]], [[1, 0]]]
        return es.optimal_efcce(hidden_draw([1 - rare, rare], tables), seconds=None)

    strict, tied = best_if(0), best_if(1)
    assert strict.proven_optimal and strict.value == pytest.approx(10, abs=0.01)
    assert not tied.proven_optimal or tied.value == pytest.approx(1)


@pytest.mark.parametrize(("third", "value"), [(0.3333333, 1e8), (0.3333334, 1e8 + 21)])
def test_chance_that_misses_a_sum_of_one(third, value):
    game = NestedGame(
        move(0, "a", leaf(1e8), chance([third] * 3, *[leaf(1e8 + 1)] * 3)), 1
    )
    best = es.optimal_efcce(game)
    assert best.proven_optimal and best.gap == 0
    assert best.value == pytest.approx(value, abs=1e-3)


def test_a_player_with_one_payoff_does_not_set_the_scale():
    table = 1e-12 * np.random.default_rng(0).integers(0, 10, (4, 4, 2))
    rows = [move(1, "column", *(leaf(*cell, 0.0) for cell in row)) for row in table]
    best = es.optimal_efcce(NestedGame(move(0, "row", *rows), 3))
    truth = float(exact_optimum([1], [table], [1, 1], "efcce"))
    assert best.proven_optimal and best.value / truth == pytest.approx(1)
