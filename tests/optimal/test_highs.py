import os
import signal
import subprocess
import threading
import time

import numpy as np
import pytest
from scipy import optimize

from efcce_spiel.support import clock, highs


@pytest.fixture
def workers(monkeypatch):
    started = []

    class Watched(subprocess.Popen):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            started.append(self)

    monkeypatch.setattr(subprocess, "Popen", Watched)
    return started


def market_split():
    """Returns a tiny integer program that takes hours."""
    rows = np.random.default_rng(0).integers(0, 100, (7, 60))
    halves = rows.sum(axis=1) // 2
    constraints = rows, halves, halves
    return {"c": np.zeros(60), "integrality": 1, "bounds": (0, 1)} | {
        "constraints": constraints
    }


@pytest.mark.parametrize("entries", [1, 10**9])
def test_the_answer_is_the_same_in_another_process(workers, entries):
    problem = {"c": [-1, -2], "A_ub": [[1, 1]], "b_ub": [3]}
    result = highs.solve_within(np.inf, optimize.linprog, problem, {}, entries)
    assert (result.fun, len(workers)) == (-6, entries > 1)


def test_a_solve_that_overruns_is_ended(workers, monkeypatch):
    monkeypatch.setattr(highs, "_WORKER", "import time; time.sleep(600)")
    monkeypatch.setattr(highs, "_MOMENT", 0.01)
    deadline, threads = clock.now() + 0.5, threading.active_count()
    assert highs.solve_within(deadline, optimize.milp, market_split(), {}, 1e9) is None
    assert workers[0].poll() is not None and threading.active_count() == threads


def test_ctrl_c_leaves_nothing_running(workers, monkeypatch):
    def interrupt():
        while not workers:
            time.sleep(0.01)
        time.sleep(0.3)
        os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(highs, "_MOMENT", 0.05)
    threads, user = threading.active_count(), threading.Thread(target=interrupt)
    user.start()
    with pytest.raises(KeyboardInterrupt):
        highs.solve_within(np.inf, optimize.milp, market_split(), {}, 1)
    user.join()
    assert workers[0].poll() is not None and threading.active_count() == threads
