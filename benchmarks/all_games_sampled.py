"""Runs the Monte Carlo command on every registered game, and writes docs/games.md."""

import concurrent.futures
import json
import os
import subprocess
import sys
import tempfile
import time

import pyspiel
from absl import app, flags
from common import markdown_table, publish
from open_spiel.python import games  # noqa: F401

import efcce_spiel as es

ONLY = flags.DEFINE_list("only", [], "Try only these games, and write nothing.")
JOBS = flags.DEFINE_integer("jobs", 1, "How many to run at once.")
MOST_SECONDS, MOST_BYTES = 60, 2e9
REFUSALS = {
    "mean-field": "mean-field",
    "can't load": "needs parameters",
    "OpenSpiel failed": "OpenSpiel fails in play",
}


def command(folder, *words):
    """Returns the status, output, errors, seconds and peak bytes of one run."""
    line = [sys.executable, "-m", "efcce_spiel", "solve", "--method=monte_carlo"]
    line += ["--seconds=5", "--json", f"--output={folder}/device.npz", *words]
    with open(f"{folder}/out", "w+") as out, open(f"{folder}/err", "w+") as err:
        start, process = (
            time.monotonic(),
            subprocess.Popen(line, stdout=out, stderr=err),
        )
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            time.sleep(0.1)
            if time.monotonic() > start + 2 * MOST_SECONDS:
                process.kill()
        process.returncode = os.waitstatus_to_exitcode(ended[1])
        peak = ended[2].ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        out.seek(0), err.seek(0)
        return (
            process.returncode,
            out.read(),
            err.read(),
            time.monotonic() - start,
            peak,
        )


def attempt(name):
    """Returns a row of the table, the seconds and the peak bytes."""
    with tempfile.TemporaryDirectory() as folder:
        label, run = f"`{name}`", command(folder, f"--game={name}")
        if run[0] == 2 and "--perfect_recall" in run[2]:
            label += ", perfect recall"
            run = command(folder, f"--game={name}", "--perfect_recall")
        status, out, err, seconds, peak = run
        if status == 0 and seconds < MOST_SECONDS and peak < MOST_BYTES:
            guess = json.loads(out[out.index('{"game"') :])
            device = es.CorrelationDevice.load(f"{folder}/device.npz")
            assert len(device) == guess["components"]
            bracket = "wide"
            if "too wide" not in guess["verdict"]:
                bracket = f"{guess['dist_lower']:.2g} to {guess['dist_upper']:.2g}"
            row = [label, f"{guess['coverage']:.1%}", bracket]
        else:
            cause = next((c for text, c in REFUSALS.items() if text in err), None)
            row = [label, f"refused: {cause}" if cause else "FAILED", ""]
    last = err.strip().splitlines()[-1:]
    print(
        f"{seconds:5.1f} s {peak / 1e9:.2f} GB", row, last, file=sys.stderr, flush=True
    )
    return row, seconds, peak


def main(_):
    attempt("kuhn_poker")  # Compiles the kernels once.
    with concurrent.futures.ThreadPoolExecutor(JOBS.value) as pool:
        names = ONLY.value or sorted(pyspiel.registered_names())
        rows, seconds, peaks = zip(*pool.map(attempt, names), strict=True)
    ran = [row for row in rows if row[2]]
    summary = (
        f"Of {len(rows)} games, {len(ran)} ran, and {sum(r[2] != 'wide' for r in ran)} "
        f"of those got a bracket that is not wide. The longest run took "
        f"{max(seconds):.0f} s in all, and the largest {max(peaks) / 1e9:.1f} GB."
    )
    table = markdown_table(["Game", "Coverage", "EFCCE distance"], rows)
    publish("games.md", "sampled", f"{summary}\n\n{table}", write=not ONLY.value)
    return int("FAILED" in table)


if __name__ == "__main__":
    app.run(main)
