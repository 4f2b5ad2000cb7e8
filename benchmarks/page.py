"""Measures the page of 3-player Leduc beside the walk, for docs/performance.md."""

import functools
import pathlib
import re
import tempfile
import time

from common import duration, markdown_table, publish

import efcce_spiel as es

GAME = "leduc_poker(players=3)"
ROUNDS = 3


def best_times(jobs):
    """Runs the jobs in turns, after one round that loads kernels and starts workers."""
    best = dict.fromkeys(jobs, float("inf"))
    for index in range(1 + ROUNDS):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            if index:
                best[name] = min(best[name], time.perf_counter() - start)
    return best


def write_page(form, device, path):
    es.describe(form, device).save(path)


def measure(folder):
    form = es.SequenceForm(GAME)
    solver = es.EFCCESolver(form)
    solver.solve(gap=1e-3)
    devices = {
        "`small_device()`": solver.small_device(),
        "`correlation_device()`": solver.correlation_device(),
    }
    paths = {name: folder / f"{index}.html" for index, name in enumerate(devices)}
    jobs = {n: functools.partial(es.SequenceForm, GAME, workers=n) for n in (1, 2)}
    for name, device in devices.items():
        jobs[name] = functools.partial(write_page, form, device, paths[name])
    seconds = best_times(jobs)
    for name, device in devices.items():
        share = re.search(r"(\S+) of obedient play", paths[name].read_text())[1]
        size = f"{paths[name].stat().st_size / 1e6:.2f} MB"
        ratios = [f"{seconds[name] / seconds[workers]:.2f}" for workers in (1, 2)]
        yield [name, len(device), size, share, duration(seconds[name]), *ratios]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        rows = list(measure(pathlib.Path(folder)))
    header = ["Device", "Components", "Size", "Play shown", "Time"]
    header += ["Time / walk", "Time / walk by two workers"]
    publish("page", markdown_table(header, rows))
