"""Calling HiGHS so that Ctrl-C and the time limit still work, also after a fork.

HiGHS does not see Ctrl-C, and looks at its clock only now and then. So a long solve
runs in a process of its own, which we kill when we give up on it.
"""

import concurrent.futures
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

from efcce_spiel.support import clock

_SMALL = 30_000  # With up to so many entries, HiGHS keeps to a short time limit.
_MOMENT = 1.0  # Starting a process takes about this many seconds.
_LIMIT_REACHED = 1  # This is scipy's status for a time-out.

# The other process runs this. It imports only scipy, and ends if its parent is killed.
_WORKER = """
import os, pickle, sys, threading, time

def watch(parent):
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)

threading.Thread(target=watch, args=[os.getppid()], daemon=True).start()
answer = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:], stop = pickle.load(sys.stdin.buffer)
solve, problem, options = pickle.load(sys.stdin.buffer)
options["time_limit"] = max(stop - time.time(), 0.0)
with answer:
    pickle.dump(solve(**problem, options=options), answer)
"""


def solve_within(
    deadline: float,
    solve: Callable[..., Any],
    problem: dict[str, Any],
    options: dict[str, Any],
    entries: int,
) -> Any:
    """Returns scipy's result, or None if the solve overruns the deadline or crashes.

    Args:
      deadline: A time of `clock.now`.
      solve: `linprog` or `milp`.
      problem: Its arguments.
      options: Its options, apart from the time limit.
      entries: The size of the program's matrices.
    """
    seconds = deadline - clock.now()
    if seconds <= 0:
        return None
    if entries <= _SMALL:
        is_all = seconds <= 2 * _MOMENT
        limit = {"time_limit": seconds if is_all else _MOMENT}
        result = solve_here(solve, **problem, options=options | limit)
        if is_all or result.status != _LIMIT_REACHED:
            return result
    return _solve_apart(pickle.dumps((solve, problem, options)), deadline)


def solve_here(solve: Callable[..., Any], **arguments: Any) -> Any:
    """Calls `linprog` or `milp` in this process, on a new thread.

    HiGHS keeps helper threads for each thread that has called it. A fork loses them,
    and the child's main thread would then wait for them for ever.
    """
    with concurrent.futures.ThreadPoolExecutor(1) as thread:
        try:
            solving = thread.submit(solve, **arguments)
        except RuntimeError:  # No thread can be started, so HiGHS has none either.
            return solve(**arguments)
        return solving.result()


def _solve_apart(task: bytes, deadline: float) -> Any:
    seconds = deadline - clock.now()
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _WORKER],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as worker:
        try:
            answer, _ = worker.communicate(
                pickle.dumps((sys.path, time.time() + seconds)) + task,
                timeout=seconds + _MOMENT if seconds < 1e6 else None,
            )
        except subprocess.TimeoutExpired:
            return None
        finally:
            worker.kill()
            worker.wait()
    return pickle.loads(answer) if worker.returncode == 0 else None
