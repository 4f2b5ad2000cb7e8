"""One stage's equilibrium, against HiGHS on the definition."""

import itertools

import numpy as np
import pytest
from scipy import optimize

import efcce_spiel as es
from efcce_spiel.markov import hard_stages, scratch
from efcce_spiel.support import clock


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


@pytest.mark.parametrize("concept", ["efcce", "efce"])
@pytest.mark.parametrize("penalty", [1e9, 1e12, 1e30])
@pytest.mark.parametrize("is_zero_sum", [False, True])
def test_moves_that_a_penalty_forbids(concept, penalty, is_zero_sum):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        payoffs = rng.integers(10, size=(2, 3, 4)).astype(float)
        payoffs[rng.random(payoffs.shape) < 0.15] = -penalty
        payoffs[1] = -payoffs[0] if is_zero_sum else payoffs[1]
        markov = es.MarkovGame.from_arrays([payoffs], [np.zeros((3, 4, 1))])
        joint = es.describe(markov, es.solve(markov, concept=concept).device).joint()
        size = 1 + (np.abs(payoffs) * joint).sum()
        assert (gains(payoffs, concept == "efce") @ joint.ravel()).max() < 1e-7 * size


@pytest.mark.parametrize("most_exact_entries", [0, 10**6])
@pytest.mark.parametrize("concept", ["efcce", "efce"])
def test_the_other_two_solvers_agree(most_exact_entries, concept, monkeypatch):
    rng = np.random.default_rng(0)
    rewards = rng.normal(size=(2, 3, 2, 3, 2))
    markov = es.MarkovGame.from_arrays(
        rewards, rng.dirichlet([1, 1], (2, 2, 3, 2)), 1, 2
    )
    usual = es.solve(markov, concept=concept).report
    monkeypatch.setattr(scratch, "_LARGEST_TABLE", 0)
    monkeypatch.setattr(hard_stages, "_MOST_EXACT_ENTRIES", most_exact_entries)
    report = es.solve(markov, concept=concept).report
    assert report.values == pytest.approx(usual.values, abs=1e-4)
    assert report.efcce_dist < 1e-9 and getattr(report, f"{concept}_gap") < 1e-9


def test_a_large_stage_keeps_the_time_limit(monkeypatch):
    payoffs = np.random.default_rng(0).normal(size=(2, 50, 50))
    markov = es.MarkovGame.from_arrays([payoffs], [np.zeros((50, 50, 1))])
    monkeypatch.setattr(clock, "now", itertools.count().__next__)
    with pytest.warns(UserWarning, match="did 0 of 1 steps"):
        assert es.solve(markov, concept="efce", seconds=1.5).device is None
