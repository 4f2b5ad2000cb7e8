"""Payoff arrays as a game, and an array over joint actions as a device."""

import pickle

import numpy as np
import pyspiel
import pytest

import efcce_spiel as es

CHICKEN = np.array([[6.0, 2.0], [7.0, 0.0]])


def gains_by_definition(payoffs, joint):
    """Returns the largest gains from ignoring all advice, and one piece of it."""
    coarse = fine = 0.0
    for player, own in enumerate(payoffs):
        size = joint.shape[player]
        advised, paid = (
            np.moveaxis(a, player, 0).reshape(size, -1) for a in (joint, own)
        )
        earned = advised @ paid.T  # By the action advised, and the one played.
        coarse = max(coarse, earned.sum(axis=0).max() - np.trace(earned))
        fine = max(fine, (earned.max(axis=1) - np.diag(earned)).max())
    return coarse, fine


@pytest.mark.parametrize("shape", [(3,), (2, 3), (3, 1), (4, 2, 3), (2, 3, 1, 2)])
def test_gaps_agree_with_the_definition(shape):
    rng = np.random.default_rng(shape)
    payoffs = rng.normal(size=(len(shape), *shape))
    joint = rng.random(shape) * (rng.random(shape) < 0.7)
    joint /= joint.sum()
    game = es.load_game(tuple(payoffs))
    for given in (joint, joint.tolist(), es.CorrelationDevice(game, joint)):
        report = es.evaluate(game, given)
        assert report.values == pytest.approx([(joint * own).sum() for own in payoffs])
        gaps = report.efcce_gap, report.efce_gap
        assert gaps == pytest.approx(gains_by_definition(payoffs, joint))
    guess = es.estimate(game, joint, None, samples=5000)
    assert guess.dist_lower <= report.efcce_dist <= guess.dist_upper


def test_chicken():
    best = es.optimal_efcce(es.load_game((CHICKEN, CHICKEN.T)), concept="efce")
    assert best.value == pytest.approx(10.5)
    game = pyspiel.create_matrix_game(CHICKEN, CHICKEN.T)
    report = es.evaluate(game, np.array([[1, 1], [1, 0]]) / 3)
    assert (*report.values, report.efce_gap) == pytest.approx((5, 5, 0))


@pytest.mark.parametrize("cls", [es.EFCCESolver, es.MonteCarloEFCCESolver])
def test_the_arrays_are_saved_with_a_run(cls, tmp_path):
    payoffs = np.random.default_rng(0).normal(size=(3, 2, 3, 2))
    solver = cls(list(payoffs))
    solver.solve(iterations=3)
    solver.save(tmp_path / "run.npz")
    expected = es.evaluate(payoffs, solver.correlation_device())
    for twin in (cls.load(tmp_path / "run.npz"), pickle.loads(pickle.dumps(solver))):
        assert es.evaluate(twin.game, twin.correlation_device()) == expected
    payoffs[2, 1, 1, 1] += 1
    with pytest.raises(ValueError, match="another game"):
        cls.load(tmp_path / "run.npz", payoffs)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ((CHICKEN,), "shapes"),
        ((CHICKEN, CHICKEN, CHICKEN), "shapes"),
        ((np.ones((2, 3)), np.ones((3, 2))), r"\(2, 3\), \(3, 2\)"),
        ((np.ones((2, 0)), np.ones((2, 0))), "shapes"),
        ((), "shapes"),
        ((CHICKEN, [[1, 2], [3]]), "player 1 are not a full array"),
        ((CHICKEN, CHICKEN * 1j), "real numbers"),
        ((CHICKEN, CHICKEN.astype(str)), "real numbers"),
        ((CHICKEN, [[1, np.nan], [3, 4]]), r"player 1 for the actions \[0, 1\] is nan"),
        ((CHICKEN + np.inf, CHICKEN), "must be finite"),
        ([[(6, 6), (2, 7)], [(7, 2), (0, 0)]], "table of payoff tuples"),
    ],
)
def test_mistakes_in_payoffs(arrays, cause):
    with pytest.raises(es.GameError, match=cause):
        es.load_game(arrays)


@pytest.mark.parametrize(
    ("game", "joint", "cause"),
    [
        ("matrix_pd", np.ones(4) / 4, r"shape \(4,\)"),
        ("matrix_rps", np.ones((2, 2)) / 4, r"have \(3, 3\)"),
        ("matrix_pd", np.ones((2, 2)) / 2, "np.outer"),
        ("matrix_pd", [[1.5, -0.5], [0, 0]], "not negative"),
        ("matrix_pd", [[np.nan, 1], [0, 0]], "finite"),
        ("matrix_pd", [[0.5, 0.5], [0]], "differ in length"),
        ("kuhn_poker", np.ones((2, 2)) / 4, "one infoset"),
    ],
)
def test_mistakes_in_a_joint_distribution(game, joint, cause):
    for method in (es.evaluate, es.estimate):
        with pytest.raises(ValueError, match=cause):
            method(game, joint)
