import multiprocessing
import os
import signal
import threading

import numpy as np
import pyspiel
import pytest
from conftest import form_of
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import expected_game_score, exploitability
from random_games import random_game

import efcce_spiel as es

SOLVERS = {"efcce_gap": es.EFCCESolver, "efce_gap": es.EFCESolver}


@pytest.mark.parametrize("measure", SOLVERS)
@pytest.mark.parametrize("variant", ["paper", "predictive"])
@pytest.mark.parametrize("seed", range(8))
def test_gap_is_that_of_the_device(seed, variant, measure):
    game, sampling_seed = random_game(seed, depth=5), seed if seed % 2 else None
    solver = SOLVERS[measure](game, variant=variant, sampling_seed=sampling_seed)
    for count in (0, 1, 24):
        solver.solve(iterations=count)
        report = es.evaluate(solver.form, list(solver.correlation_device()))
        assert solver.gap() == pytest.approx(getattr(report, measure), abs=1e-11)


@pytest.mark.parametrize(
    ("cls", "name", "target"),
    [
        (es.EFCCESolver, "kuhn_poker(players=3)", 1e-5),
        (es.EFCCESolver, "leduc_poker", 1e-3),
        (es.EFCCESolver, "sheriff", 1e-3),
        (es.EFCESolver, "kuhn_poker(players=3)", 1e-3),
    ],
)
def test_gap_after_1000_iterations(cls, name, target):
    assert cls(form_of(name), max_components=0).solve(iterations=1000).gap < target


def test_sampled_play_is_pure_seeded_and_converges():
    form = form_of("kuhn_poker")
    runs = [es.EFCCESolver(form, variant="paper", sampling_seed=s) for s in (1, 1, 2)]
    gaps = [solver.solve(iterations=4000).gap for solver in runs]
    assert gaps[0] == gaps[1] != gaps[2]
    assert max(gaps) < 0.02  # Uniform play has 0.25.
    for _, policy in runs[0].correlation_device():
        assert set(policy.action_probability_array.ravel()) == {0, 1}


def test_policies_are_snapshots_that_openspiel_accepts():
    game = pyspiel.load_game("kuhn_poker")
    solver = es.EFCCESolver(game)
    solver.evaluate_and_update_policy()
    early = solver.current_policy(), solver.average_policy()
    tables = [policy.action_probability_array.copy() for policy in early]
    solver.solve(iterations=2000)
    for policy, table in zip(early, tables, strict=True):
        assert type(policy) is policy_lib.TabularPolicy
        np.testing.assert_array_equal(policy.action_probability_array, table)
    average = solver.average_policy()
    assert exploitability.nash_conv(game, average) < 1e-3
    assert (
        pyspiel.nash_conv(game, policy_lib.python_policy_to_pyspiel_policy(average))
        < 1e-3
    )
    values = expected_game_score.policy_value(game.new_initial_state(), [average] * 2)
    assert values[0] == pytest.approx(-1 / 18, abs=1e-4)
    assert average.sample_action(average.states[0]) in (0, 1)


def test_solve_stops_at_the_first_limit():
    solver = es.EFCCESolver(form_of("kuhn_poker"))
    result = solver.solve(gap=1e-9, iterations=7)
    assert (result.stopped_by, result.iterations) == ("iterations", 7)
    assert solver.solve(iterations=3).iterations == 3
    assert solver.num_iterations == 10
    result = solver.solve()
    assert result.stopped_by == "gap" and 5e-4 < result.gap == solver.gap() <= 1e-3
    assert solver.solve(gap=1e-3).iterations == 0
    assert solver.solve(gap=0, seconds=0.01).stopped_by == "seconds"


@pytest.mark.parametrize(
    "limits", [{"gap": -1}, {"gap": np.nan}, {"iterations": 2.5}, {"seconds": "1"}]
)
def test_bad_limits(limits):
    with pytest.raises(ValueError, match=f"{next(iter(limits))} must be"):
        es.EFCCESolver(form_of("kuhn_poker")).solve(**limits)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"variant": "cfr"}, "Choose from: predictive, paper"),
        ({"threads": 0}, "threads must be"),
        ({"max_components": -1}, "max_components must be"),
        ({"max_components": 10**12}, "Lower max_components"),
        ({"max_memory": 1000}, "raise max_memory"),
    ],
)
def test_bad_settings(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        es.EFCCESolver(form_of("kuhn_poker"), **keywords)


@pytest.mark.parametrize("capacity", [1, 2, 5, 64])
def test_a_full_solver_keeps_a_spread_of_true_iterates(capacity):
    form = form_of("leduc_poker")
    whole, bounded = es.EFCCESolver(form), es.EFCCESolver(form, max_components=capacity)
    bounded.solve(iterations=capacity)
    early = bounded.correlation_device()
    early_report = es.evaluate(form, early)
    bounded.solve(iterations=1000 - capacity)
    assert bounded.gap() == whole.solve(iterations=1000).gap
    assert es.evaluate(form, early) == early_report

    device = bounded.correlation_device()
    iterates = {
        row.tobytes()
        for row in whole.correlation_device()._distribution.mixture.behaviours
    }
    assert 1 <= len(device) <= capacity
    assert all(
        row.tobytes() in iterates for row in device._distribution.mixture.behaviours
    )
    if capacity == 64:
        assert es.evaluate(form, device).efcce_gap < 2 * bounded.gap()


def test_no_device_without_iterates():
    solver = es.EFCCESolver(form_of("kuhn_poker"), max_components=0)
    solver.iteration()
    with pytest.raises(ValueError, match="max_components=0"):
        solver.correlation_device()


def outcome(solver, iterations=60):
    for _ in range(iterations // 2):
        solver.iteration()
    solver.solve(iterations=iterations // 2)
    behaviours = solver.correlation_device()._distribution.mixture.behaviours
    return solver.gap(), hash(tuple(behaviours.ravel().tolist()))


@pytest.mark.parametrize("cls", SOLVERS.values())
@pytest.mark.parametrize("name", ["kuhn_poker(players=3)", "sheriff"])
def test_threads_change_no_bit(name, cls):
    assert len({outcome(cls(form_of(name), threads=count)) for count in (1, 2, 3)}) == 1


def send_outcome(solver, connection):
    connection.send(outcome(solver))
    connection.send([thread.name for thread in threading.enumerate()])


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_goes_on_in_a_child_process(method):
    solver = es.EFCCESolver(form_of("leduc_poker"), threads=2)
    solver.solve(iterations=20)
    context = multiprocessing.get_context(method)
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=send_outcome, args=(solver, sender), daemon=True)
    child.start()
    assert receiver.poll(120)
    assert receiver.recv() == outcome(solver)
    assert any(name.startswith("efcce_spiel") for name in receiver.recv())  # A helper.
    child.join()


def test_ctrl_c_leaves_the_solver_whole():
    solver = es.EFCCESolver(form_of("leduc_poker"), threads=2, max_components=0)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
        solver.solve(seconds=60)
    twin = es.EFCCESolver(form_of("leduc_poker"), max_components=0)
    assert (
        twin.solve(iterations=solver.num_iterations + 5).gap
        == solver.solve(iterations=5).gap
    )
