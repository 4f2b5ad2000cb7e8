import dataclasses
import math
import os
import signal
import threading

import pytest
from conftest import form_of

import efcce_spiel as es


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
