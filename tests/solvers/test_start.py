"""Runs that start from a given policy."""

import pickle

import numpy as np
import pytest
from conftest import DATA, form_of
from random_games import random_game

import efcce_spiel as es
from efcce_spiel.solvers import checkpoints
from efcce_spiel.support import archive

CLASSES = es.EFCCESolver, es.EFCESolver
VARIANTS = "paper", "predictive", "accelerated"
STAG_HUNT = [[4, 0], [3, 3]], [[4, 3], [0, 3]]  # Uniform play drifts to the hare.
PERTURBED = np.outer([0.4, 0.3, 0.3], [0.3, 0.4, 0.3])


def tables(form, policy):
    """Returns all probabilities, in the order of the infosets."""
    (_, table), *_ = es.CorrelationDevice(form, policy)
    return table.action_probability_array.ravel()


def random_policy(form, seed):
    """Some of its actions have the probability 0, so some infosets are unreached."""
    rng, table = np.random.default_rng(seed), {}
    for player in range(len(form.num_infosets)):
        for infoset in form.infosets(player):
            odds = rng.dirichlet(np.ones(len(infoset.actions)))
            odds *= odds >= min(0.3, odds.max())
            table[infoset.key] = dict(
                zip(infoset.actions, odds / odds.sum(), strict=True)
            )
    return table


@pytest.mark.parametrize("cls", CLASSES)
@pytest.mark.parametrize("seed", range(4))
def test_the_start_is_the_first_iterate(cls, seed):
    form = es.SequenceForm(random_game(seed)) if seed else form_of("kuhn_poker")
    start = random_policy(form, seed)
    solver, expected = (
        cls(form, variant=VARIANTS[seed % 3], start=start),
        tables(form, start),
    )
    assert tables(form, solver.current_policy()) == pytest.approx(expected, abs=1e-14)
    assert tables(form, solver.average_policy()) == pytest.approx(expected, abs=1e-14)
    gap = getattr(es.evaluate(form, start), f"{solver.settings.concept}_gap")
    assert solver.gap() == pytest.approx(gap) == solver.solve(iterations=1).gap
    assert solver.solve(gap=1e-2, iterations=100_000).stopped_by == "gap"


@pytest.mark.parametrize("cls", CLASSES)
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_strict_nash_equilibrium_stays(cls, variant):
    solver = cls(STAG_HUNT, variant=variant, start=lambda state: 0)
    assert solver.solve(iterations=700).gap == 0
    assert es.evaluate(solver.form, solver.current_policy()).values == (4, 4)
    assert solver.report().values == pytest.approx((4, 4))
    usual = cls(STAG_HUNT, variant=variant)
    usual.solve(iterations=700)
    assert usual.report().values[0] < 3.1


@pytest.mark.parametrize("cls", CLASSES)
def test_a_uniform_start_is_the_default(cls):
    form = form_of("leduc_poker")
    solvers = cls(form), cls(form, start=cls(form).current_policy())
    gaps = [solver.solve(iterations=20).gap for solver in solvers]
    assert gaps[0] == pytest.approx(gaps[1], rel=1e-9)


def test_a_perturbed_start_leaves_uniform_play_in_shapleys_game():
    for start, distance in (None, 0), (PERTURBED, 2 / 3):
        solver = es.EFCCESolver("matrix_shapleys_game", variant="paper", start=start)
        farthest = 0
        for _ in range(30):
            solver.iteration()
            odds = solver.current_policy().action_probability_array
            farthest = max(farthest, np.abs(odds - 1 / 3).max())
        assert farthest == pytest.approx(distance)


@pytest.mark.parametrize("variant", VARIANTS[1:])
def test_checkpoints_and_pickles_keep_it(variant, tmp_path):
    form = form_of("kuhn_poker(players=3)")
    whole, solver = (
        es.EFCCESolver(form, variant=variant, start=random_policy(form, 1))
        for _ in "ab"
    )
    solver.solve(iterations=3, checkpoint=tmp_path / "c")
    solver = pickle.loads(pickle.dumps(es.EFCCESolver.load(tmp_path / "c")))
    assert solver.solve(iterations=97).gap == whole.solve(iterations=100).gap


def test_version_4_opens(tmp_path):
    """It is of 700 accelerated iterations, in the discounted line."""
    solver = es.EFCCESolver.load(path := DATA / "version_4" / "checkpoint.npz")
    fresh = es.EFCCESolver(solver.form, variant="accelerated", start=lambda state: 0)
    assert solver.solve(iterations=300).gap == fresh.solve(iterations=1000).gap
    members = archive.read_archive(path, checkpoints.FORMAT)
    checkpoints.write_members(tmp_path / "c", members | {"start": members["start"] + 1})
    with pytest.raises(ValueError, match="damaged"):
        es.EFCCESolver.load(tmp_path / "c")


@pytest.mark.parametrize(
    "start", [np.eye(2) / 2, [(0.5, lambda state: 0), (0.5, lambda state: 1)]]
)
def test_a_mixture_is_no_start(start):
    with pytest.raises(ValueError, match="one joint policy"):
        es.EFCCESolver(STAG_HUNT, start=start)


def test_the_flag(cli):
    es.CorrelationDevice("matrix_sh", lambda state: 0).save("start.json")
    fields = cli("solve --game=matrix_sh --start=start.json --iterations=9 --json")
    assert [own["value"] for own in fields["players"]] == pytest.approx([2, 2])
