import copy
import itertools
import pickle
import warnings

import numpy as np
import pytest
from conftest import DATA, form_of
from one_shot_games import one_shot_game
from random_games import random_game, scaled

import efcce_spiel as es
from efcce_spiel import reference
from efcce_spiel.solvers import checkpoints
from efcce_spiel.solvers.run import snapshot
from efcce_spiel.solvers.schedule import Schedule
from efcce_spiel.support import archive

SOLVERS = {"efcce_gap": es.EFCCESolver, "efce_gap": es.EFCESolver}
CYCLING = 3  # A seed for `one_shot_game`.
GOOFSPIEL = "goofspiel(num_cards=4,imp_info=True,returns_type=total_points)"


def accelerated(game, cls=es.EFCCESolver, **keywords):
    game = form_of(game) if isinstance(game, str) else game
    return cls(game, variant="accelerated", **keywords)


def table(policy, form):
    states = form._model.states
    return np.array(
        [p for s in states for p in policy.action_probabilities(s).values()]
    )


def bits(solver):
    _, weights, behaviours = solver.correlation_device()._distribution.mixture
    tables = solver.current_policy(), solver.average_policy()
    arrays = weights, behaviours, *(table(t, solver.form) for t in tables)
    return solver.num_iterations, solver.gap(), [array.tobytes() for array in arrays]


@pytest.mark.parametrize(
    ("name", "iterations"),
    [
        ("kuhn_poker(players=3)", 2000),
        ("kuhn_poker(players=4)", 2000),
        ("kuhn_poker(players=5)", 2500),
        ("paper_goofspiel", 2000),
        ("paper_battleship", 2000),
        ("sheriff", 2000),
        (GOOFSPIEL, 10_000),
        ("leduc_poker", 20_000),
    ],
)
def test_nine_digits(name, iterations):
    solver = accelerated(name)
    assert solver.solve(gap=1e-9, iterations=iterations).stopped_by == "gap"
    assert es.evaluate(solver.form, solver.correlation_device()).efcce_gap <= 1e-9


def test_efce_gets_past_its_stall_on_sheriff():
    solver = accelerated("sheriff(num_rounds=2)", es.EFCESolver)
    assert solver.solve(gap=1e-9, iterations=5000).stopped_by == "gap"
    assert es.evaluate(solver.form, solver.correlation_device()).efce_gap <= 1e-9


@pytest.mark.parametrize("measure", SOLVERS)
def test_a_single_iterate_may_be_the_best(measure):
    solver = accelerated("paper_battleship", SOLVERS[measure])
    gap = solver.solve(gap=1e-9, iterations=5000).gap
    device = pickle.loads(pickle.dumps(solver)).correlation_device()
    report = es.evaluate(solver.form, device)
    assert len(device) == 1 and getattr(report, measure) == pytest.approx(
        gap, abs=1e-12
    )
    assert es.evaluate(solver.form, solver.average_policy()).values == pytest.approx(
        report.values
    )


@pytest.mark.parametrize("measure", SOLVERS)
@pytest.mark.parametrize("seed", range(12))
def test_the_gap_is_the_device_s_and_never_rises(seed, measure):
    form = one_shot_game(seed) if seed % 2 else es.SequenceForm(random_game(seed))
    sampling_seed = seed if seed % 3 == 0 else None
    solver = accelerated(form, SOLVERS[measure], sampling_seed=sampling_seed)
    gaps = [solver.gap()]
    for count in (0, 1, 7, 30, 200, 77, 333, 400):
        gaps.append(solver.solve(iterations=count).gap)
        report = es.evaluate(form, solver.correlation_device())
        assert getattr(report, measure) == pytest.approx(gaps[-1], abs=1e-11)
        assert solver.report() == report
    assert gaps == sorted(gaps, reverse=True)


def test_an_alternating_window_against_the_reference():
    solver = accelerated(one_shot_game(0))
    assert solver.solve(gap=1e-6, iterations=1000).gap > 1e-9
    assert solver._average.best.alternating
    expected = reference.efcce_gap(solver.game, solver.correlation_device())
    assert solver.gap() == pytest.approx(expected, abs=1e-12)


def test_the_average_policy_is_that_of_the_device():
    solver = accelerated(one_shot_game(CYCLING))
    solver.solve(iterations=700)
    tables = [w * table(p, solver.form) for w, p in solver.correlation_device()]
    average = table(solver.average_policy(), solver.form)
    np.testing.assert_allclose(average, sum(tables), atol=1e-12)


@pytest.mark.parametrize("cls", SOLVERS.values())
def test_the_plain_dynamics_are_the_predictive_variant_s(cls):
    form = one_shot_game(CYCLING)
    solver, plain = accelerated(form, cls), cls(form)
    schedule = solver._average._schedule
    for _ in range(1000):
        if schedule.line == "plain":
            tables = (table(s.current_policy(), form) for s in (solver, plain))
            np.testing.assert_array_equal(*tables)
            plain.iteration()
        solver.iteration()
    assert 200 < plain.num_iterations < 1000


@pytest.mark.parametrize("seed", range(20))
def test_never_much_worse_than_predictive(seed):
    form = one_shot_game(seed, 2 + seed % 3, 6 - seed % 3)
    plain = es.EFCCESolver(form, max_components=0).solve(iterations=5000).gap
    result = accelerated(form, max_components=0).solve(gap=1e-9, iterations=5000)
    assert result.gap <= 3 * max(plain, 1e-9)


def test_trials_that_never_help_die_out():
    schedule = Schedule()
    while schedule.iterations < 10**6:
        schedule.record(gap=1.0)
        schedule.choose_line(best_gap=1.0)
        discounted = schedule.discounted.iterations if schedule.discounted else 0
        share = schedule.plain.iterations / (schedule.iterations - discounted)
        assert share > 0.7 and discounted < 300 + 0.06 * schedule.iterations
    assert schedule.num_trials > 1 and share > 0.8 and discounted > 0


def test_poker_is_left_to_the_discounted_line():
    solver, plain = accelerated("leduc_poker"), es.EFCCESolver(form_of("leduc_poker"))
    gap = solver.solve(iterations=5000).gap
    assert (
        gap < plain.solve(iterations=5000).gap / 5 and solver._average.best.discounted
    )
    report = es.evaluate(solver.form, solver.correlation_device())
    assert report.efcce_gap == pytest.approx(gap, abs=1e-12)


def test_the_discounted_rule_is_that_of_dcfr():
    """With one infoset, a continuation's regrets are those of the player's actions."""
    payoffs = np.array([1.0, 0.25, -2.0])
    solver = accelerated(es.load_game([payoffs]))
    line, regrets, policy = solver._average._plain, np.zeros(3), np.full(3, 1 / 3)
    line.restart(snapshot(line.run), 0, "discounted")
    for t in range(1, 6):
        line.advance(1)
        regrets += payoffs - payoffs @ policy
        regrets *= np.where(regrets > 0, t**1.5 / (t**1.5 + 1), 0.5)
        policy = np.maximum(regrets, 0) / np.maximum(regrets, 0).sum()
        assert line.run.learners.continuations.regrets[1:] == pytest.approx(regrets)


@pytest.mark.parametrize("power", [-600, -30, 40, 600])
def test_the_units_of_payoff_change_nothing(power):
    form, factor = one_shot_game(CYCLING), 2.0**power
    expected = accelerated(form).solve(iterations=600).gap
    with warnings.catch_warnings(action="error"):
        solver = accelerated(scaled(form.game, factor))
        assert solver.solve(iterations=600).gap / factor == pytest.approx(expected)


@pytest.mark.parametrize("cls", SOLVERS.values())
@pytest.mark.parametrize("sampling_seed", [None, 3])
def test_stops_threads_and_files_change_no_bit(cls, sampling_seed, tmp_path):
    form, path = one_shot_game(CYCLING), tmp_path / "c"
    whole = accelerated(form, cls, sampling_seed=sampling_seed, threads=1)
    solver = accelerated(form, cls, sampling_seed=sampling_seed, threads=2)
    clones = itertools.cycle(
        [
            lambda _: cls.load(path, max_components=10_000),
            lambda _: cls.load(path, max_components=0),
            lambda old: pickle.loads(pickle.dumps(old)),
            copy.copy,
        ]
    )
    for count in [0, 3, 7, *[61] * 14]:
        solver.solve(iterations=count, checkpoint=path)
        solver = next(clones)(solver)
    whole.solve(iterations=solver.num_iterations)
    assert bits(solver) == bits(whole)


def test_a_version_2_checkpoint_opens_whole():
    """It is of 555 iterations, with a trial under way."""
    form = one_shot_game(CYCLING)
    solver = es.EFCCESolver.load(
        DATA / "version_2" / "accelerated_checkpoint.npz", form
    )
    fresh = accelerated(form)
    fresh.solve(iterations=555)
    assert bits(solver) == bits(fresh)
    assert solver.solve(iterations=445).gap == fresh.solve(iterations=445).gap


def test_a_version_3_checkpoint_opens_whole():
    """It is of 777 iterations, in the discounted line."""
    form = one_shot_game(4)
    solver = es.EFCCESolver.load(
        DATA / "version_3" / "accelerated_checkpoint.npz", form
    )
    (fresh := accelerated(form)).solve(iterations=777)
    assert bits(solver) == bits(fresh) and solver._average._schedule.in_discounted
    for run in (solver, fresh):
        run.solve(iterations=500)
    assert bits(solver) == bits(fresh)


@pytest.mark.parametrize(
    ("variant", "iterations", "version"),
    [("paper", 700, 1), ("accelerated", 500, 2), ("accelerated", 700, 4)],
)
def test_a_checkpoint_has_the_oldest_version_that_will_do(
    variant, iterations, version, tmp_path
):
    solver = es.EFCCESolver(one_shot_game(4), variant=variant)
    solver.solve(iterations=iterations, checkpoint=tmp_path / "c")
    header = archive.read_archive(tmp_path / "c", checkpoints.FORMAT)["header"]
    assert header["version"] == version


@pytest.mark.parametrize(
    ("member", "changes"),
    [
        ("schedule", {"plain": {"next_check": 0}}),
        ("schedule", {"iterations": "many"}),
        ("schedule", {"in_trial": True}),
        ("schedule", {"in_discounted": True}),
        ("best/window", {"length": 10**9}),
        ("best/window", {"gap": -1.0}),
    ],
)
def test_a_checkpoint_that_makes_no_sense(member, changes, tmp_path):
    accelerated("kuhn_poker").solve(iterations=25, checkpoint=(path := tmp_path / "c"))
    members = archive.read_archive(path, checkpoints.FORMAT)
    members[member] |= changes
    checkpoints.write_members(path, members)
    with pytest.raises(ValueError, match="damaged"):
        es.EFCCESolver.load(path)


@pytest.mark.parametrize("capacity", [1, 3, 20])
@pytest.mark.parametrize("name", ["kuhn_poker(players=3)", "sheriff(num_rounds=2)"])
def test_a_small_device_meets_the_gap_or_says_so(name, capacity):
    solver = accelerated(name, max_components=capacity)
    with warnings.catch_warnings(record=True, action="always") as warned:
        result = solver.solve(gap=1e-9)
        device = solver.correlation_device()
    is_met = es.evaluate(solver.form, device).efcce_gap <= 1e-9
    assert len(device) <= capacity
    assert (result.stopped_by, len(warned)) == (("gap", 0) if is_met else ("device", 2))
    assert is_met or capacity < 20


def test_a_device_that_cannot_meet_the_gap():
    """Every equilibrium of this game mixes, and sampled play is pure."""
    solver = accelerated("kuhn_poker", max_components=1, sampling_seed=0)
    with pytest.warns(UserWarning, match="Raise max_components"):
        result = solver.solve(gap=0.02)
    assert result.stopped_by == "device" and result.gap <= 0.02
    solver.solve(iterations=1)
    with pytest.warns(UserWarning, match="but its device only"):
        assert len(solver.correlation_device()) == 1


def test_no_iterates_are_needed_for_the_gap_and_the_report():
    bare, whole = (accelerated("leduc_poker", max_components=n) for n in (0, None))
    assert bare.solve(gap=1e-3).gap == whole.solve(gap=1e-3).gap
    assert bare.report().values == pytest.approx(whole.report().values)
    assert bare.report().efcce_gap == bare.gap()
    with pytest.raises(ValueError, match="max_components=0"):
        bare.correlation_device()
