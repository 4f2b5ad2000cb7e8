"""Proofs that hang on differences between sums of payoffs."""

import pathlib

import numpy as np
import pytest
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
