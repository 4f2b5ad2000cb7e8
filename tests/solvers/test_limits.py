"""Limits of time and memory, and signals. Time here is a counter, not a clock."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import types
import warnings

import joblib
import pytest
from conftest import form_of, peak_bytes
from numba.core.compiler_lock import global_compiler_lock

import efcce_spiel as es
from efcce_spiel.devices import program
from efcce_spiel.optimal import optimiser
from efcce_spiel.sampling import jobs
from efcce_spiel.solvers import self_play
from efcce_spiel.support import clock, jit

SOLVERS = {
    "predictive": lambda: es.EFCCESolver(form_of("kuhn_poker")),
    "accelerated": lambda: es.EFCESolver(form_of("kuhn_poker"), variant="accelerated"),
    "monte_carlo": lambda: es.MonteCarloEFCCESolver("kuhn_poker"),
}


@pytest.fixture
def time(monkeypatch):
    """Stands at `now`, and moves on by `tick` whenever it is read."""

    def read():
        fake.now += fake.tick
        return fake.now

    fake = types.SimpleNamespace(now=1.0, tick=0.0, monotonic=read, perf_counter=read)
    monkeypatch.setattr(clock, "time", fake)
    monkeypatch.setattr(jit.watchers, "time", fake)
    monkeypatch.setattr(jit.entries, "time", fake)
    return fake


@pytest.fixture
def handle():
    before = {number: signal.getsignal(number) for number in signal.Signals}
    changed = []
    yield (
        lambda number, handler: changed.append(number) or signal.signal(number, handler)
    )
    for number in changed:
        signal.signal(number, before[number])


def before_each(monkeypatch, owner, name, action):
    original = getattr(owner, name)

    def preceded(*arguments, **keywords):
        action()
        return original(*arguments, **keywords)

    monkeypatch.setattr(owner, name, preceded)


def arrays(solver):
    held = solver.correlation_device()._distribution.on_tree().mixture
    return held.weights.tobytes(), held.behaviours.tobytes()


# Time.


@pytest.mark.parametrize("kind", SOLVERS)
@pytest.mark.parametrize("is_compiling", [True, False])
def test_compiling_is_not_on_the_clock(kind, is_compiling, time, monkeypatch):
    def spend_a_minute():
        with global_compiler_lock:
            time.now += 60 * is_compiling
        time.now += 60 * (not is_compiling)

    solver = SOLVERS[kind]()
    before_each(monkeypatch, solver, "_advance", spend_a_minute)
    result = solver.solve(iterations=5, seconds=1)
    assert result.stopped_by == ("iterations" if is_compiling else "seconds")
    assert result.seconds == pytest.approx(0 if is_compiling else 60, abs=1e-6)


@pytest.mark.parametrize("backend", ["threading", "sequential"])
def test_nor_is_what_a_worker_compiles(backend, time):
    def compile_for(seconds):
        with global_compiler_lock if seconds else contextlib.nullcontext():
            time.now += seconds

    start = clock.now()
    with joblib.parallel_config(backend=backend):
        jobs.run_jobs(compile_for, [(60,), (0,)])
    assert clock.now() == pytest.approx(start, abs=1e-6)


@pytest.mark.filterwarnings("ignore:The run has a gap")
def test_a_limit_pauses_the_work_on_a_windows_device(time, monkeypatch):
    def run():
        solver = es.EFCCESolver(
            form_of("sheriff(num_rounds=2)"), variant="accelerated", max_components=20
        )
        solver.solve(iterations=150)
        return solver

    def spend_a_second():
        time.now += 1

    before_each(monkeypatch, program.Program, "add_columns", spend_a_second)
    whole, paused, start = run(), run(), time.now
    gap, expected = whole.gap(), arrays(whole)
    needed, start = time.now - start, time.now
    for _ in range(4):
        result = paused.solve(gap=gap, seconds=2.5)
        assert (result.stopped_by, result.iterations) == ("seconds", 0)
        assert result.seconds == pytest.approx(3)
    assert arrays(paused) == expected
    assert time.now - start == needed  # No column was made twice.


def test_compress_counts_its_set_up(time, monkeypatch):
    solver = es.EFCCESolver(form_of("kuhn_poker"))
    solver.solve(iterations=40)
    added = []
    before_each(monkeypatch, program.Program, "add_columns", lambda: added.append(1))
    time.tick = 1
    small = solver.correlation_device().compress(seconds=5)
    assert len(added) < 6
    assert es.evaluate(solver.form, small).efcce_gap == pytest.approx(solver.gap())


@pytest.mark.filterwarnings("ignore:This device is not proven")
def test_self_play_is_not_set_up_without_the_time_for_it(time, monkeypatch):
    def spend_a_second():
        time.now += 1

    monkeypatch.setattr(optimiser, "FEW_CELLS", 0)
    before_each(monkeypatch, optimiser, "lay_out", spend_a_second)
    form = form_of("sheriff(num_rounds=1)")
    assert es.optimal_efcce(form, seconds=9, tolerance=0.1).iterations > 0
    monkeypatch.setattr(optimiser, "mediate_by_plans", None)
    assert es.optimal_efcce(form, seconds=0.5).stopped_by == "seconds"


def test_the_phases_of_an_estimate_share_one_second_of_grace(time):
    def slow(state):
        time.now += 0.1
        return state.legal_actions()[0]

    start = time.now
    guess = es.estimate("chess", slow, seconds=1)
    assert time.now - start < 1 + 1 + 2  # One reading of a policy repeats 16 times.
    assert (guess.dist_lower, guess.dist_upper) == (0, guess.dist_limit)


def test_short_calls_of_sampling_keep_their_nodes(time):
    """No call has the time for an epoch, unless it can build on the calls before."""
    solver, whole = (es.MonteCarloEFCCESolver("leduc_poker") for _ in range(2))
    solver.solve(2)
    time.tick = 1
    cache, sizes = solver._run.sampler._cache, []
    while solver.solve(iterations=1, seconds=600).iterations == 0 and len(sizes) < 20:
        sizes.append(cache._num_nodes)
    assert solver.num_iterations == 3 and sizes == sorted(set(sizes)) != []
    whole.solve(solver.num_iterations)
    assert arrays(solver) == arrays(whole)


def test_workers_may_be_threads():
    with joblib.parallel_config(backend="threading"):
        (solver := es.MonteCarloEFCCESolver("leduc_poker", workers=3)).solve(8)
    with joblib.parallel_config(backend="sequential"):
        (whole := es.MonteCarloEFCCESolver("leduc_poker", workers=3)).solve(8)
    assert arrays(solver) == arrays(whole)


def test_plain_python_is_given_one_iteration_at_a_time(monkeypatch):
    """So Ctrl-C is seen between them, and so is the time to start compiling."""
    counts, plain = [], jit.uncompiled

    def counted(function, *arguments):
        counts.extend(arguments[-1:] * (function is self_play.iterate))
        return plain(function, *arguments)

    monkeypatch.setattr(jit, "uncompiled", counted)
    monkeypatch.setattr(jit, "can_wait", lambda *_: len(counts) < 5)
    solver = es.EFCCESolver(form_of("kuhn_poker"))
    solver._average.advance(1000)
    assert (counts, solver.num_iterations) == ([1] * 5, 1000)
    assert solver.gap() == es.EFCCESolver(solver.form).solve(iterations=1000).gap


# Memory.


def peak_of(function):
    function()  # Loads the kernels, and fills the game's own caches.
    return peak_bytes(function)


@pytest.mark.parametrize("variant", ["predictive", "accelerated"])
@pytest.mark.parametrize("cls", [es.EFCCESolver, es.EFCESolver])
def test_max_memory_covers_making_the_device(cls, variant):
    form, limit = form_of("leduc_poker"), (8 if cls is es.EFCESolver else 5) * 2**20

    def run():
        solver = cls(form, variant=variant, max_memory=limit)
        solver.solve(iterations=1500)
        with warnings.catch_warnings(action="ignore"):
            assert 1 < len(solver.correlation_device()) < solver.settings.max_components
            solver.small_device(256)

    assert limit / 3 < peak_of(run) <= limit


@pytest.mark.filterwarnings("ignore:The solver has reached max_memory")
def test_and_a_sampled_one():
    limit = 6 * 2**20
    solver = es.MonteCarloEFCCESolver(
        "leduc_poker", max_memory=limit, max_components=999
    )
    assert solver.solve(12).memory_full
    plans = solver._run.components.plans
    assert 2 * plans.nbytes < 0.75 * limit
    solver._run.components.weights[:-1] = 1  # As after a long run.
    assert peak_of(solver.correlation_device) < 1.2 * plans.nbytes


# Signals, and forks.


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGALRM], ids=str)
def test_an_exception_from_a_handler_waits_for_the_threads(number, handle):
    def ring(*_):
        raise TimeoutError

    handle(number, ring)
    solver, whole = (es.EFCCESolver(form_of("leduc_poker"), threads=n) for n in (2, 1))
    for _ in range(5):
        with pytest.raises(TimeoutError):
            threading.Timer(0.02, os.kill, (os.getpid(), number)).start()
            solver.solve(iterations=10**9)
    solver.solve(iterations=5)
    whole.solve(iterations=solver.num_iterations)
    assert arrays(solver) == arrays(whole)


def test_and_for_a_sampled_update(handle, monkeypatch):
    def ring(*_):
        raise TimeoutError

    handle(signal.SIGUSR1, ring)
    solver, whole = (es.MonteCarloEFCCESolver("kuhn_poker") for _ in range(2))
    kill = lambda: signal.raise_signal(signal.SIGUSR1)  # noqa: E731
    before_each(monkeypatch, solver._run.learner, "observe_utility", kill)
    for _ in range(3):
        with pytest.raises(TimeoutError):
            solver.solve(10)
    whole.solve(3)
    assert arrays(solver) == arrays(whole)


@pytest.mark.parametrize("kind", SOLVERS)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=str)
def test_an_ignored_signal_stays_ignored(kind, number, handle, monkeypatch):
    solver = SOLVERS[kind]()
    before_each(monkeypatch, solver, "_advance", lambda: signal.raise_signal(number))
    handle(number, signal.SIG_IGN)
    assert solver.solve(iterations=20, catch_signals=True).stopped_by == "iterations"
    assert signal.getsignal(number) is signal.SIG_IGN
    handle(number, signal.default_int_handler)
    assert solver.solve(iterations=10**6, catch_signals=True).stopped_by == "interrupt"


@pytest.mark.parametrize("kind", SOLVERS)
def test_a_signal_during_the_last_save_is_not_lost(kind, tmp_path, monkeypatch):
    solver, path = SOLVERS[kind](), tmp_path / "run.npz"
    before_each(
        monkeypatch, solver, "save", lambda: signal.raise_signal(signal.SIGTERM)
    )
    result = solver.solve(iterations=2, checkpoint=path, catch_signals=True)
    assert (result.stopped_by, result.saved) == ("interrupt", True)


def test_a_lack_of_memory_leaves_the_last_checkpoint(tmp_path, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    solver, path = SOLVERS["accelerated"](), tmp_path / "run.npz"
    solver.solve(iterations=5, checkpoint=path)
    monkeypatch.setattr(solver._average, "_check_window", exhausted)
    with pytest.raises(MemoryError):
        solver.solve(iterations=50, checkpoint=path)
    assert es.EFCESolver.load(path).num_iterations == 5


def test_short_calls_give_up_on_a_device_as_a_long_one_does():
    form = form_of("leduc_poker")
    solver = es.EFCCESolver(form, variant="accelerated", max_components=2)
    with pytest.warns(UserWarning, match="its device only"):
        stops = [solver.solve(gap=1e-3, iterations=700).stopped_by for _ in range(4)]
    assert "device" in stops


FORKED = """
import os, signal, warnings, numpy as np
from scipy import optimize
from efcce_spiel.support import highs
warnings.simplefilter("ignore")
optimize.linprog([-1], bounds=(0, 1), options={"threads": 2})  # As on a larger machine.
if child := os.fork():
    raise SystemExit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
signal.alarm(60)
rng = np.random.default_rng(0)
rows = rng.integers(1, 50, (4, 20))
problem = {"c": -rng.random(20), "integrality": 1, "bounds": (0, 1)}
problem["constraints"] = rows, 0, rows.sum(axis=1) // 2
os._exit(highs.solve_within(np.inf, optimize.milp, problem, {}, 1).status)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="There is no fork")
def test_highs_works_in_a_fork_after_it_has_started_threads():
    subprocess.run([sys.executable, "-c", FORKED], check=True)
