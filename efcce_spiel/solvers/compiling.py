"""Compiling the steps of an iteration. On a first run, a second process does half."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import joblib
import numba

from efcce_spiel.evaluation.running import sum_policy
from efcce_spiel.sequence_form.form import model_of
from efcce_spiel.solvers import board, self_play
from efcce_spiel.solvers.run import Run, Settings, new_run
from efcce_spiel.solvers.self_play import IterationSteps
from efcce_spiel.support import clock, jit
from efcce_spiel.support.jit import kernels

# It exits at once, since unloading numba takes a while and the caller is waiting.
_PROGRAM = f"import os, sys, {__name__} as m; m.compile_half(sys.argv[1]); os._exit(0)"
_PATIENCE_SECONDS = 30  # For that process, once this one has done its half.


def compiled_steps(
    run: Run, meanwhile: Callable[[Run, IterationSteps], Any]
) -> IterationSteps:
    """Compiles the steps. `meanwhile` compiles their caller, given stand-ins for them.

    If `learn` is not cached, a second process compiles it into numba's cache. Should
    that process fail, this one compiles it as usual.
    """
    with contextlib.ExitStack() as cleanup:
        helper = None
        is_needed = kernels.is_worth_a_process(self_play.learn, run, 0)
        if is_needed and joblib.cpu_count() > 1:
            with contextlib.suppress(OSError):
                helper = _start("efce" if run.learners.informed else "efcce")
                cleanup.enter_context(helper)
                cleanup.callback(helper.kill)
        observe = kernels.address_for(self_play.observe, run, 0, run.utility)
        score = kernels.address_for(self_play.score, run, 0)
        respond = kernels.address_for(self_play.respond, run, 0)
        meanwhile(run, IterationSteps(0, 0, 0, 0))
        if helper is not None:
            start = time.monotonic()
            with contextlib.suppress(subprocess.TimeoutExpired):
                helper.wait(_PATIENCE_SECONDS)
            clock.set_back(time.monotonic() - start)
    learn = kernels.address_for(self_play.learn, run, 0)
    return IterationSteps(observe, score, learn, respond)


def compiled_iterate(run: Run, steps: IterationSteps) -> Any:
    return kernels.compiled_for(self_play.iterate, run, steps, 0)


def compiled_work(run: Run, steps: IterationSteps) -> Any:
    return kernels.compiled_for(board.work, run, steps, board.new_board(run), 0, 0, 0)


def _start(concept: str) -> subprocess.Popen:
    paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    paths["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    nowhere = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    line = [sys.executable, "-P", "-c", _PROGRAM, concept]
    return subprocess.Popen(line, env=os.environ | paths, **nowhere)  # type: ignore[call-overload]


def compile_half(concept: str) -> None:
    """Compiles Algorithm 1, and what it takes to measure a gap, on a tiny game."""
    model = model_of("matrix_mp")
    run = new_run(model, Settings(concept, "predictive", 0, None))
    kernels.address_for(self_play.learn, run, 0)
    jit.always_compile()
    sum_policy(model, run.learners.behaviour, concept).gap(concept)
