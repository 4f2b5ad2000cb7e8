"""What each player can guarantee, and the bound from that."""

import numpy as np
import pytest
from conftest import form_of
from definitions import Enumerated
from random_games import random_game
from scipy import optimize

import efcce_spiel as es
from efcce_spiel.optimal.floors import Guarantee
from efcce_spiel.optimal.goal import Goal
from efcce_spiel.optimal.standing import Problem
from efcce_spiel.sequence_form.form import model_of


def maximin(payoffs):
    """Returns what the row player can guarantee."""
    rows, columns = payoffs.shape
    return -optimize.linprog(
        [0] * rows + [-1],
        np.column_stack([-payoffs.T, np.ones(columns)]),
        np.zeros(columns),
        [[1] * rows + [0]],
        [1],
        [(0, 1)] * rows + [(None, None)],
    ).fun


@pytest.mark.parametrize("seed", range(8))
def test_floors_and_their_bound_hold(seed):
    game = random_game(seed, players := 2 + seed % 2, most_strategies=1000)
    truth, problem, floors = Enumerated(game), Problem(model_of(game), "nfcce"), []
    for player, own in enumerate(truth.strategies):
        guarantee = Guarantee(problem, player)
        for _ in range(6):
            guarantee.learn(600)
        floors.append(guarantee.floor)
        floor = floors[-1] * problem.scale.units[player] + problem.scale.offsets[player]
        table = np.moveaxis(truth.payoffs[..., player], player, 0).reshape(len(own), -1)
        assert floor <= maximin(table) + 1e-9
        assert players > 2 or floor == pytest.approx(maximin(table), abs=1e-4)
    for weights in np.random.default_rng(seed).normal(size=(5, players)):
        goal, clairvoyant = Goal(problem.scale, weights, None), problem.clairvoyant
        bound, _ = clairvoyant.bound_above(goal.weights, np.array(floors), np.inf)
        assert goal.real(bound) >= truth.optimum(weights, "nfcce") - 1e-9
        assert bound <= clairvoyant.bound(goal.weights)


@pytest.mark.parametrize("concept", ["nfcce", "efcce", "efce"])
def test_the_bound_is_tight_in_two_player_zero_sum_poker(concept):
    form = form_of("leduc_poker")
    best = es.optimal_efcce(form, [1, 0], concept=concept, tolerance=1e-3)
    assert best.stopped_by in ("tolerance", "proof")
    assert -0.0856065 <= best.upper_bound <= -0.084
