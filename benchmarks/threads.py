"""Measures threads: on shared cores, and against another revision of this project.

`python benchmarks/threads.py REVISION` prints the second. The first is a section of
performance.py.
"""

import contextlib
import os
import pathlib
import statistics
import subprocess
import sys
import tempfile

from common import duration, markdown_table

import efcce_spiel as es

ROOT = pathlib.Path(__file__).parents[1]
ITERATIONS = {
    "leduc_poker": 4000,
    "sheriff": 1000,
    "liars_dice": 200,
    "leduc_poker(players=3)": 100,
}
# A job solves when it reads a line, so that start-up is left out.
JOB = """
import sys, time, efcce_spiel as es

form, count = es.SequenceForm.load(sys.argv[1]), int(sys.argv[2])
for line in sys.stdin:
    threads, by_call = map(int, line.split())
    solver = es.EFCCESolver(form, threads=threads or None)
    start = time.perf_counter()
    for _ in range(count * by_call):
        solver.iteration()
    solver.solve(iterations=0 if by_call else count)
    print(time.perf_counter() - start, flush=True)
    del solver
"""


@contextlib.contextmanager
def jobs_on(name, checkouts):
    """Yields a waiting job for each checkout, with its kernels loaded."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        es.SequenceForm(name).save(path := f"{folder}/form.npz")
        line = [sys.executable, "-P", "-c", JOB, path, str(ITERATIONS[name])]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        jobs = []
        for checkout in checkouts:
            environment = os.environ | {"PYTHONPATH": str(checkout)}
            jobs.append(subprocess.Popen(line, env=environment, **pipes))
            stack.enter_context(jobs[-1])
            for threads in (0, 1):
                time_together(jobs[-1:], threads)
        yield jobs


def time_together(jobs, threads, by_call=False):
    for job in jobs:
        print(threads, int(by_call), file=job.stdin, flush=True)
    return max(float(job.stdout.readline()) for job in jobs)


def sharing_table():
    rows = []
    for name in ITERATIONS:
        with jobs_on(name, [ROOT] * 4) as jobs:
            ratios = (
                [time_together(team, 0) / time_together(team, 1) for _ in range(9)]
                for team in (jobs[:1], jobs)
            )
            rows.append([f"`{name}`", *(f"{statistics.median(r):.2f}" for r in ratios)])
    return markdown_table(["Game", "One job", "Four jobs at once"], rows)


def revision_row(name, checkout):
    row = [f"`{name}`"]
    with jobs_on(name, [ROOT, checkout]) as jobs:
        for by_call in (False, True):
            rounds = [[time_together([j], 0, by_call) for j in jobs] for _ in range(11)]
            ours = statistics.median(ours for ours, _ in rounds) / ITERATIONS[name]
            ratio = statistics.median(ours / theirs for ours, theirs in rounds)
            row += [duration(ours), f"{ratio:.2f}"]
    return row


def revision_table(revision):
    with tempfile.TemporaryDirectory() as checkout:
        files = subprocess.check_output(["git", "archive", revision], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", checkout], input=files, check=True)
        rows = [revision_row(name, checkout) for name in ITERATIONS]
    over = f"Over {revision}"
    return markdown_table(["Game", "In `solve`", over, "By `iteration()`", over], rows)


if __name__ == "__main__":
    print(revision_table(sys.argv[1]))
