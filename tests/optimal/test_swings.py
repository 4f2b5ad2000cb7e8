"""Proofs, constraints and regions where payoffs are far larger than play's effect."""

import numpy as np
import pytest

import efcce_spiel as es

CHICKEN = np.array([[[6, 2], [7, 0]], [[6, 7], [2, 0]]], float)


def chicken(rounds, chance=1.0, offset=0.0):
    """Only with that chance is it played, at stakes that make up for it."""
    rewards = [np.full((2, 1, 1), 0.0), (CHICKEN + offset) / chance]
    moves = [np.array([[[0, chance]]]), np.tile([0, 1.0], (2, 2, 1))]
    return es.MarkovGame.from_arrays(rewards, moves, horizon=1 + rounds)


@pytest.mark.parametrize("chance", [1e-7, 1e-10])
def test_a_tree_behind_a_rare_chance(chance):
    form = es.SequenceForm(chicken(1, chance).game)
    assert es.optimal_efcce(form).value == pytest.approx(10.5)
    assert es.optimal_efcce(form, objective="egalitarian").value == pytest.approx(5.25)
    limited = es.optimal_efcce(form, subject_to=[(0, 6, None)])
    assert limited.values == pytest.approx((6, 27 / 7))
    with pytest.raises(ValueError, match="proves that there is none"):
        es.optimal_efcce(form, subject_to=[(0, 8, None)])


@pytest.mark.parametrize(("chance", "offset"), [(1e-8, 0), (1e-13, 0), (1, 1e9)])
def test_a_graph_proves_and_reaches_what_the_plain_game_does(chance, offset):
    markov, shift = chicken(2, chance, offset), 2 * offset
    plain, best = es.optimal_efcce(chicken(2)), es.optimal_efcce(markov)
    assert best.stopped_by == plain.stopped_by == "loose_bound"
    assert best.region() - shift == pytest.approx(plain.region(), abs=0.02)
    limited = es.optimal_efcce(markov, subject_to=[(0, shift + 12.5, None)])
    assert limited.values[0] - shift == pytest.approx(12.5, abs=1e-3)
    assert not limited.proven_optimal  # The tree finds a better one.
    with pytest.raises(ValueError, match="proves that there is none"):
        es.optimal_efcce(markov, subject_to=[(0, shift + 14.5, None)])


def chicken_or_ruin(odds, loss):
    """Chicken follows a run of luck, unless player 0 first picks a loss for both."""
    count = len(odds)
    rewards = [np.zeros((2, 2, 1)) for _ in odds] + [CHICKEN / np.prod(odds)]
    rewards[0][:, 1] = -loss
    moves = [np.zeros((2, 1, count + 1)) for _ in odds]
    for index, chance in enumerate(odds):
        moves[index][0, 0, index + 1] = chance
    moves.append(np.tile(np.eye(count + 1)[-1], (2, 2, 1)))
    return es.MarkovGame.from_arrays(rewards, moves, horizon=count + 1)


@pytest.mark.parametrize("on_tree", [False, True])
@pytest.mark.parametrize(
    ("odds", "loss"), [([1e-7], 1e12), ([1e-10], 1e10), ([1e-2] * 4, 1e8)]
)
def test_a_loss_that_can_be_avoided_hides_no_rare_stakes(odds, loss, on_tree):
    game = chicken_or_ruin(odds, loss)
    game = es.SequenceForm(game.game) if on_tree else game
    requests = {
        10.5: {},
        5.25: {"objective": "egalitarian"},
        69 / 7: {"subject_to": [(0, 6, None)]},
    }
    for value, request in requests.items():
        best = es.optimal_efcce(game, **request)
        assert best.value == pytest.approx(value)
        assert not best.proven_optimal or best.upper_bound < value + 1e-3
    assert best.region().max(axis=0) == pytest.approx([7, 7])
    with pytest.raises(ValueError, match="proves that there is none"):
        es.optimal_efcce(game, subject_to=[(0, 8, None)])


def test_a_rare_outcome_leaves_a_total_of_zero_proven():
    pennies = np.array([[1, -9], [-9, 1]]) * np.array([1, -1])[:, None, None]
    ends, start = [np.zeros((2, 2, 2))] * 2, [1 - 1e-12, 1e-12]
    markov = es.MarkovGame.from_arrays([pennies, -pennies], ends, start=start)
    assert es.optimal_efcce(es.SequenceForm(markov.game)).proven_optimal


def test_a_graph_that_finds_none_points_to_the_tree():
    low = [(player, None, 4.3) for player in (0, 1)]
    with pytest.raises(ValueError, match=r"does not prove .* try the game's tree"):
        es.optimal_efcce(chicken(2), subject_to=low)
