"""One stage's equilibrium, against HiGHS on the definition."""

import itertools

import numpy as np
import pytest
from scipy import optimize

import efcce_spiel as es


def gains(payoffs, informed):
    shape, rows = payoffs.shape[1:], []
    for player, own in enumerate(payoffs):
        index = np.indices(shape)[player]
        for action, advised in itertools.product(range(shape[player]), repeat=2):
            row = own.take([action], player) - own
            rows.append((row * (index == advised) if informed else row).ravel())
    return np.array(rows)


@pytest.mark.parametrize("concept", ["efcce", "efce"])
@pytest.mark.parametrize(
    "shape", [(2, 2), (3, 5), (9, 9), (3, 3, 3), (2, 2, 2, 2), (1, 4)]
)
def test_it_is_the_equilibrium_of_highest_total(shape, concept):
    for seed in range(16):
        rng = np.random.default_rng(seed)
        payoffs = rng.normal(size=(len(shape), *shape))
        if seed % 2:  # Many ties.
            payoffs = payoffs.round()
        if seed % 4 > 1:
            payoffs[-1] = -payoffs[:-1].sum(axis=0)
        payoffs = payoffs * 10.0 ** (seed - 8)
        markov = es.MarkovGame.from_arrays([payoffs], [np.zeros((*shape, 1))])
        joint = es.describe(markov, es.solve(markov, concept=concept).device).joint()
        payoffs = payoffs / 10.0 ** (seed - 8)
        rows, totals = gains(payoffs, concept == "efce"), payoffs.sum(axis=0).ravel()
        best = optimize.linprog(-totals, rows, 0 * rows[:, 0], [0 * totals + 1], [1])
        assert joint.min() >= 0 and joint.sum() == pytest.approx(1, abs=1e-14)
        assert (rows @ joint.ravel()).max() <= 1e-11
        assert totals @ joint.ravel() == pytest.approx(-best.fun, abs=1e-4)


def test_a_huge_penalty_hides_no_gain():
    own = np.array([[3, 0, -1e9], [5, 1, -1e9], [-1e9, -1e9, -1e9]])
    markov = es.MarkovGame.from_arrays([(own, own.T)], [np.zeros((3, 3, 1))])
    report = es.solve(markov).report
    assert report.values == pytest.approx((1, 1)) and report.efcce_dist < 1e-9
