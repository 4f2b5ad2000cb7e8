"""Rounding noise prints as 0, and nothing else does."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from random_games import NestedGame, chance, leaf, move

import efcce_spiel as es

STAG = np.array([[0.0, -1.0], [5.0, 4.0]]), np.array([[0.0, 5.0], [-1.0, 4.0]])
DILEMMA = np.array([[0.0, 5.0], [-1.0, 4.0]]), np.array([[0.0, -1.0], [5.0, 4.0]])


def nearly_pure(stray):
    return np.array([[1.0 - stray, 0.0], [stray, 0.0]])


@pytest.mark.parametrize("scale", [1e-40, 1.0, 1e40])
def test_noise_is_relative_to_the_payoffs(scale):
    game = es.load_game([scale * payoffs for payoffs in DILEMMA])
    report = es.evaluate(game, nearly_pure(5e-26))
    assert report.values[0] < 0 < report.best_deviation.gain
    assert repr(report) == (
        "Report(efcce_gap=0.0, efce_gap=0.0, nfcce_gap=0.0, efcce_dist=0.0, "
        "values=(0.0, 0.0), best_deviation=None)"
    )
    assert "exact EFCCE" in report._repr_html_()
    real = es.evaluate(game, nearly_pure(1e-12))
    assert f"efcce_gap={real.efcce_gap!r}" in repr(real) and real.efcce_gap > 0
    assert f"values={real.values!r}" in repr(real)


@pytest.mark.parametrize(
    ("root", "gap"),
    [
        (move(0, "a", leaf(0.0, 0.0), leaf(1e-3, 0.0), leaf(-1e30, 0.0)), 1e-3),
        (move(0, "a", leaf(0.0, 1e9), leaf(1e-20, 1e9)), 1e-20),
        (
            chance(
                [1e-20, 1.0],
                move(0, "a", leaf(0.0, 0.0), leaf(1.0, 0.0)),
                leaf(0.0, 0.0),
            ),
            1e-20,
        ),
    ],
    ids=["a huge penalty", "a rich opponent", "a rare event"],
)
def test_a_small_gap_is_not_hidden(root, gap):
    report = es.evaluate(NestedGame(root, 2), lambda state: {0: 1.0})
    assert f"efcce_gap={gap!r}" in repr(report)
    assert f"gains {gap:.3e}" in report._repr_html_()


def test_payoffs_that_cancel_print_as_0():
    game = es.load_game(([[1e3, 1e-3], [-1e3, 0], [0, 0]], np.zeros((3, 2))))
    joint = np.array([[0.1 + 0.2, 0], [0.3, 0], [0.4, 0]])
    report = es.evaluate(game, joint)
    assert report.values[0] != 0 and "values=(0.0, 0.0)" in repr(report)


def test_a_report_is_still_plain_data():
    report = es.evaluate(es.load_game(STAG), nearly_pure(0.25))
    assert list(vars(report)) == [field.name for field in dataclasses.fields(report)]
    for twin in (pickle.loads(pickle.dumps(report)), copy.copy(report)):
        assert twin == report and hash(twin) == hash(report)
        assert "playing action 1 there" in twin._repr_html_()
    assert "playing &#x27;1&#x27; (action 1) there" in report._repr_html_()


def test_the_command_prints_no_noise(cli):
    es.CorrelationDevice(es.load_game(DILEMMA), nearly_pure(5e-26)).save("d.npz")
    printed = cli("evaluate --device=d.npz")
    assert "e-2" not in printed and "Best deviation" not in printed
    assert "Player 0: 0, Player 1: 0" in printed
    assert cli("evaluate --device=d.npz --json")["values"][0] == -5e-26


def test_solvers_say_where_they_are():
    solver = es.EFCESolver("kuhn_poker", variant="paper")
    solver.iteration()
    assert repr(solver) == (
        f"<EFCESolver for kuhn_poker(): paper, 1 iteration, gap {solver.gap():.2e}>"
    )
    sampler = es.MonteCarloEFCCESolver("kuhn_poker")
    met = sampler.solve(iterations=2).infosets
    assert repr(sampler) == (
        f"<MonteCarloEFCCESolver for kuhn_poker(): 2 epochs, {met} infosets>"
    )
