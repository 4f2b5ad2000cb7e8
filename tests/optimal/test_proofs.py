"""Bounds and proofs on games whose stakes differ wildly, against exact arithmetic."""

import itertools

import numpy as np
import pytest
from exact import exact_optimum, hidden_draw

import efcce_spiel as es
from efcce_spiel.optimal import optimiser
from efcce_spiel.optimal.programs import relaxation
from efcce_spiel.support import clock

pytestmark = pytest.mark.filterwarnings("ignore:This device is not proven")

DILEMMA = np.array([[[3, 3], [0, 5]], [[5, 0], [1, 1]]], float)


@pytest.fixture(params=["relaxation", "columns", "learning"])
def check(request, monkeypatch):
    if request.param == "columns":
        monkeypatch.setattr(relaxation, "MAX_TERMS", -1)
    if request.param == "learning":
        monkeypatch.setattr(optimiser, "FEW_CELLS", 0)
    else:
        monkeypatch.setattr(optimiser, "list_branchings", lambda layout: None)

    # Turns go by a counter, and no limit ends a run: it stops at a proof, or when each
    # method has had its iterations. So the speed of the machine plays no part.
    monkeypatch.setattr(clock, "now", itertools.count(0.0, 0.01).__next__)

    def check(odds, tables, weights=(1, 1), concept="efcce", proof=True, off=0.0):
        """If no `proof` is due, the value and the bound may be `off` by so much."""
        truth = float(exact_optimum(odds, tables, weights, concept))
        game = hidden_draw(odds, tables)
        best = es.optimal_efcce(game, weights, concept=concept, seconds=None)
        rounding = 1e-14 * abs(truth)
        off = 2e-5 + (0.0 if best.proven_optimal else off)
        assert best.proven_optimal or (best.stopped_by == "stall" and not proof)
        assert -rounding - 1e-12 <= best.upper_bound - truth <= off + 2 * rounding
        assert best.value == pytest.approx(truth, abs=off + rounding, rel=0)

    return check


def with_ruin(table, penalty, victims):
    """Adds a row and a column, which cost the mover or the other player dearly."""
    table = np.pad(table, [(0, 1), (0, 1), (0, 0)])
    for victim in victims:
        table[-1, :, victim] = table[:, -1, 1 - victim] = -penalty
    return table


@pytest.mark.parametrize("wealth", [0, 1e8, -1e8, 1e15])
@pytest.mark.parametrize("penalty", [1e5, 1e8, 1e14, 1e18])
def test_a_ruinous_move(check, wealth, penalty):
    check([1], [wealth + with_ruin(DILEMMA, penalty, [0])])


@pytest.mark.parametrize("penalty", [1e9, 1e14, 1e18, -1e14])
@pytest.mark.parametrize("victims", [[0], [1], [0, 1]])
@pytest.mark.parametrize("seed", range(2))
def test_threats_and_prizes(check, seed, victims, penalty):
    table = np.random.default_rng(seed).integers(0, 10, (3, 3, 2)).astype(float)
    tables, concept = [with_ruin(table, penalty, victims)], ["efcce", "efce"][seed]
    check([1], tables, concept=concept, proof=penalty > 0)


@pytest.mark.parametrize("rare", [1e-3, 1e-6, 1e-9, 1e-12, 1e-20])
@pytest.mark.parametrize("seed", range(3))
def test_a_rare_outcome_decides(check, seed, rare):
    usual, seldom = np.random.default_rng(seed).integers(0, 10, (2, 3, 3, 2))
    usual[..., 0] = usual[0, :, 0]  # The row player cares only in the rare case.
    check(
        [1 - rare, rare],
        [usual, seldom],
        proof=rare >= 1e-6,
        off=1 if rare < 1e-15 else 0.15,
    )


@pytest.mark.parametrize("hair", [1e-2, 1e-4, 1e-7, 1e-10, 1e-13])
def test_a_hair_decides(check, hair):
    by_payoff = [[[1, 9]], [[1 + hair, 0]], [[-3, 0]], [[-5, 0]]]
    check([1], [by_payoff], proof=hair >= 1e-4, off=max(1e-12 / hair, 1e-4))
    by_odds = [[[1, 9]], [[2, 0]]], [[[1, 9]], [[0, 0]]]
    check(
        [0.5 + hair, 0.5 - hair],
        by_odds,
        proof=hair >= 1e-4,
        off=max(1e-12 / hair, 1e-4),
    )


def test_a_large_unit_does_not_hide_the_other_player(check):
    check([1], [[[[0, 0]], [[0, 5]], [[0, 1]], [[-1e14, 0]]]])


def test_payoffs_that_differ_by_rounding_are_equal():
    table = [[[0.3, 1], [0, 0]], [[0.1 + 0.2 - 0.3, 0], [0.1 + 0.2, 2]]]
    best = es.optimal_efcce(hidden_draw([1], [table]))
    assert best.proven_optimal and best.value == pytest.approx(2.3)


@pytest.mark.parametrize("seed", range(3))
def test_ordinary_real_numbers_are_proven(check, seed):
    tables = np.random.default_rng(seed).normal(size=(2, 5, 5, 2))
    check([0.3, 0.7], tables, weights=[1, -0.5])
