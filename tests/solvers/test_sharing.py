"""One solver in several threads, and in a process that has signal handlers."""

import asyncio
import concurrent.futures
import contextlib
import copy
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from conftest import form_of

import efcce_spiel as es
from efcce_spiel.support.interrupts import uninterrupted

MAKERS = {
    "accelerated": lambda: es.EFCCESolver(
        form_of("leduc_poker"), variant="accelerated"
    ),
    "dropping": lambda: es.EFCESolver(form_of("leduc_poker"), max_components=20),
    "sampling": lambda: es.MonteCarloEFCCESolver("kuhn_poker"),
}


def report(solver):
    return es.evaluate(form_of(str(solver.game)), solver.correlation_device())


@pytest.mark.parametrize("name", MAKERS)
def test_a_thread_that_reads_all_the_time_changes_nothing(name, monkeypatch):
    monkeypatch.setattr("efcce_spiel.solvers.driver.DrivenSolver._batch_seconds", 0.002)
    solver, alone, copies = MAKERS[name](), MAKERS[name](), []
    alone.solve(iterations=150)
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        solving = pool.submit(solver.solve, iterations=150)
        while not solving.done():
            solver.correlation_device()
            copies.append(copy.deepcopy(solver))
        solving.result()
    midway = [each for each in copies if 0 < each.num_iterations < 150]
    midway[-1].solve(iterations=150 - midway[-1].num_iterations)
    assert report(solver) == report(midway[-1]) == report(alone)


@pytest.mark.parametrize("name", MAKERS)
def test_iterations_from_several_threads_take_turns(name):
    solver, alone = MAKERS[name](), MAKERS[name]()
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: solver.iteration(), range(60)))
    alone.solve(iterations=60)
    assert report(solver) == report(alone)


def test_a_second_solve_is_refused_while_the_first_runs(monkeypatch):
    solver, stop = MAKERS["accelerated"](), threading.Event()
    monkeypatch.setattr(solver, "_verdict", lambda _: "gap" if stop.is_set() else None)
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        solving = pool.submit(solver.solve, gap=0)
        try:
            while not solver.num_iterations:
                pass
            for call in (solver.solve, solver.iteration):
                with pytest.raises(RuntimeError, match="another thread"):
                    call()
        finally:
            stop.set()
        assert solving.result().iterations == solver.num_iterations


def test_an_evaluator_loses_no_policy():
    form = form_of("leduc_poker")
    policy = es.EFCCESolver(form).current_policy()
    shared, alone = es.RunningEvaluator(form), es.RunningEvaluator(form)
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        list(pool.map(shared.add, [policy] * 200))
    for _ in range(200):
        alone.add(policy)
    assert shared.report() == alone.report()


def test_a_learner_loses_no_observation():
    form = form_of("leduc_poker")
    utility = np.random.default_rng(0).random(form.num_sequences[0])
    shared, alone = (es.EFCCELearner(form, 0, variant="paper") for _ in "ab")
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        list(pool.map(shared.observe_utility, [utility] * 200))
    for _ in range(200):
        alone.observe_utility(utility)
    assert np.array_equal(shared.next_strategy(), alone.next_strategy())


def test_asyncio_hears_a_held_signal_once():
    calls = []

    async def serve():
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGUSR1, calls.append, 1)
        with uninterrupted():
            signal.raise_signal(signal.SIGUSR1)
        await asyncio.sleep(0.05)

    with contextlib.ExitStack() as undo:
        undo.callback(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT))
        asyncio.run(serve())
    assert calls == [1]


def test_the_events_that_windows_lists_as_signals_are_left_alone():
    program = (
        "import _signal, sys\n"
        "_signal.CTRL_C_EVENT, _signal.CTRL_BREAK_EVENT = 0, 1\n"
        "sys.modules.pop('signal', None)\n"
        "from efcce_spiel.support.interrupts import uninterrupted\n"
        "with uninterrupted(): pass\n"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
