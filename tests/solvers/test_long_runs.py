import dataclasses
import itertools
import math
import os
import signal
import threading
import types

import pytest
from conftest import form_of, peak_bytes

import efcce_spiel as es
from efcce_spiel.solvers import threads


def interrupt_soon():
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()


def test_solve_saves_however_it_ends(tmp_path):
    solver, path = (
        es.EFCCESolver(form_of("kuhn_poker"), max_components=9),
        tmp_path / "c",
    )
    assert not solver.solve(iterations=1, seconds=60).saved
    assert solver.solve(iterations=4, checkpoint=path).saved
    assert es.EFCCESolver.load(path).num_iterations == 5
    with pytest.raises(KeyboardInterrupt):
        interrupt_soon()
        solver.solve(seconds=60, checkpoint=path)
    assert es.EFCCESolver.load(path).num_iterations == solver.num_iterations > 5
    interrupt_soon()
    assert solver.solve(seconds=60, catch_signals=True).stopped_by == "interrupt"


def test_a_save_that_fails_does_not_end_the_run(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    solver = es.EFCCESolver(form_of("kuhn_poker"))
    with pytest.raises(OSError, match="Can't write"):
        solver.solve(checkpoint=tmp_path / "no" / "folder")
    assert solver.num_iterations == 0
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(UserWarning, match="No space left") as warned:
        result = solver.solve(None, 9, checkpoint=tmp_path / "c", checkpoint_seconds=0)
    assert (result.iterations, result.saved) == (9, False) and len(warned) > 1


@pytest.mark.parametrize(
    ("cls", "known"),
    [
        (es.EFCCESolver, {"efcce_gap", "efcce_dist"}),
        (es.EFCESolver, {"efce_gap"}),
    ],
)
def test_the_report_gives_what_it_can(cls, known):
    whole, bare = (cls(form_of("kuhn_poker"), max_components=n) for n in (20, 0))
    assert whole.report() == bare.report()
    for solver in (whole, bare):
        solver.solve(iterations=20)
    assert whole.report() == es.evaluate(whole.form, whole.correlation_device())
    assert bare.report().values == pytest.approx(whole.report().values)
    for name, value in dataclasses.asdict(whole.report()).items():
        if name in known:
            assert getattr(bare.report(), name) == pytest.approx(value)
        elif isinstance(value, float):
            assert math.isnan(getattr(bare.report(), name))


def test_max_memory_covers_a_device_and_the_run_that_goes_on():
    def go_on_after_a_device():
        solver = es.EFCCESolver(form_of("leduc_poker"), max_memory=20_000_000)
        solver.solve(iterations=solver.settings.max_components)
        device = solver.correlation_device()
        solver.iteration()
        assert len(device) == solver.num_iterations - 1

    go_on_after_a_device()  # Loads the kernels.
    assert 15_000_000 < peak_bytes(go_on_after_a_device) <= 20_000_000


@pytest.mark.parametrize("before", [30, 100, 500])
@pytest.mark.parametrize("after", [0, 1, 29, 30])
def test_resuming_with_fewer_components(before, after, tmp_path):
    form, path = form_of("kuhn_poker(players=3)"), tmp_path / "c"
    whole = es.EFCCESolver(form)
    whole.solve(iterations=200)
    true = {
        row.tobytes()
        for row in whole.correlation_device()._distribution.mixture.behaviours
    }
    es.EFCCESolver(form, max_components=before).solve(iterations=100, checkpoint=path)
    es.EFCCESolver.load(path, max_components=after).save(path)
    solver = es.EFCCESolver.load(path)
    for count in (0, 100):
        solver.solve(iterations=count)
        if after:
            rows = solver._average.some_iterates(1000).behaviours
            assert 0.6 * after <= len(rows) <= after
            assert {row.tobytes() for row in rows} <= true
    assert solver.gap() == whole.gap()
    if after > 1:
        assert (
            es.evaluate(form, solver.correlation_device()).efcce_gap < 2 * whole.gap()
        )


def test_resuming_with_more_components(tmp_path):
    form, path = form_of("kuhn_poker"), tmp_path / "c"
    es.EFCCESolver(form, max_components=10).solve(iterations=10, checkpoint=path)
    solver = es.EFCCESolver.load(path, max_components=20)
    solver.solve(iterations=10)
    report = es.evaluate(form, solver.correlation_device())
    assert report.efcce_gap == pytest.approx(es.EFCCESolver(form).solve(None, 20).gap)
    solver.solve(iterations=1, checkpoint=path)
    with pytest.raises(ValueError, match="has dropped iterates"):
        es.EFCCESolver.load(path, max_components=21)


def test_resuming_with_less_memory_stays_within_it(tmp_path):
    solver, path = es.EFCCESolver(form_of("leduc_poker")), tmp_path / "c"
    solver.solve(iterations=2000, checkpoint=path)

    def resume():
        assert es.EFCCESolver.load(path, max_memory=10**7).gap() == solver.gap()

    assert peak_bytes(resume) <= 10**7 < path.stat().st_size / 3


@pytest.mark.parametrize("has_a_core", [True, False])
def test_helpers_rest_while_others_want_the_cores(has_a_core, monkeypatch):
    asked, iterate = [], threads._Team.iterate

    def noting(team, count, with_helpers):
        asked.append(with_helpers)
        iterate(team, count, with_helpers)

    ticks = itertools.count()  # Each reading of a clock takes a second.
    clocks = types.SimpleNamespace(perf_counter=ticks.__next__)
    clocks.thread_time = ticks.__next__ if has_a_core else float
    monkeypatch.setattr(threads, "time", clocks)
    monkeypatch.setattr(threads._Team, "iterate", noting)
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    default, alone = (es.EFCCESolver(form_of("sheriff"), threads=n) for n in (None, 1))
    for _ in range(20):
        default.iteration()
    assert asked == [True] + [has_a_core] * 19
    assert default.gap() == alone.solve(iterations=20).gap
    assert default.report() == alone.report()
