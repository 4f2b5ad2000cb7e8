"""What must be measured in a new process: the walk, peak memory and start-up."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from unittest import mock

from common import duration, markdown_table

LEDUC = "leduc_poker(players=3)"
POKER = (
    "universal_poker(betting=limit,numRanks={},raiseSize=2 4,maxRaises=3 3,blind=1 1)"
)

# A process inherits its parent's peak memory, so a small one must start it.
LAUNCH = """
import resource, subprocess, sys, time

start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - start)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
WALK = """
import sys, time, pyspiel, efcce_spiel as es

def bare(state):
    for action in state.legal_actions():
        bare(state.child(action))

es.SequenceForm("kuhn_poker")
game, workers = pyspiel.load_game(sys.argv[1]), int(sys.argv[2])
start = time.perf_counter()
es.SequenceForm(game, workers=workers) if workers else bare(game.new_initial_state())
print(time.perf_counter() - start)
"""
SCALE = """
import sys, time, efcce_spiel as es

es.EFCCESolver("leduc_poker").solve()
start = time.perf_counter()
form = es.SequenceForm(sys.argv[1])
walk = time.perf_counter() - start
result = es.EFCCESolver(form).solve(gap=1e-3)
print([form.num_nodes, walk, result.seconds, result.iterations])
"""


def python(*arguments):
    """Returns a new Python process's output, seconds and peak bytes."""
    line = [sys.executable, "-c", LAUNCH, sys.executable, *map(str, arguments)]
    *output, seconds, peak = subprocess.check_output(line, text=True).splitlines()
    unit = 1 if sys.platform == "darwin" else 1024
    return "\n".join(output), float(seconds), int(peak) * unit


def command(*flags):
    return python("-m", "efcce_spiel", *flags)


def relative_table(runs, rounds):
    """Takes {label: a function that returns seconds}; the first has the ratio 1."""
    times = [[measure() for measure in runs.values()] for _ in range(rounds)]
    rows = []
    for k, label in enumerate(runs):
        ratio = statistics.median(row[k] / row[0] for row in times)
        seconds = statistics.median(row[k] for row in times)
        rows.append([label, duration(seconds), f"{ratio:.2f}"])
    return markdown_table(["", "Time", "Ratio"], rows)


def walk_table():
    def walk(workers):
        return lambda: float(python("-c", WALK, LEDUC, workers)[0])

    runs = {
        "A bare recursive walk": walk(0),
        "`SequenceForm`": walk(1),
        "`SequenceForm`, two workers": walk(2),
    }
    return relative_table(runs, rounds=7)


def start_table():
    """Python has its bytecode, as after `pip install`. Only numba's cache differs."""

    def solve(game, cache=None):
        cache = cache or tempfile.mkdtemp(dir=folder)
        with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
            return command("solve", f"--game={game}")[1]

    imports, leduc = "import pyspiel, numba, scipy.optimize", "leduc_poker"
    runs = {
        f"`solve --game={leduc}`, with the cache": lambda: solve(leduc, full),
        f"`solve --game={leduc}`, the first run": lambda: solve(leduc),
        "`solve --game=kuhn_poker`, the first run": lambda: solve("kuhn_poker"),
        "`--help`": lambda: command("--help")[1],
        f"For comparison, `{imports}`": lambda: python("-c", imports)[1],
    }
    with tempfile.TemporaryDirectory() as folder:
        bytecode = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
        with mock.patch.dict(os.environ, bytecode):
            solve(leduc, full := f"{folder}/full")
            return relative_table(runs, rounds=7)


def scale_table():
    rows = []
    for ranks in (6, 13):
        output, _, peak = python("-c", SCALE, POKER.format(ranks))
        nodes, walk, solve, count = json.loads(output)
        rows.append(
            [
                ranks,
                f"{nodes:,}",
                duration(walk),
                f"{duration(solve)} ({count:,} iterations)",
                f"{peak / 1e9:.2f} GB",
                duration((walk + solve) / nodes),
                f"{peak / nodes:.0f} B",
            ]
        )
    header = [
        "N",
        "Nodes",
        "Walk",
        "Solve",
        "Peak memory",
        "Time per node",
        "Memory per node",
    ]
    return f"`{POKER.format('N')}`\n\n{markdown_table(header, rows)}"


def memory_table():
    rows = []
    for count in (5000, 20_000):
        with tempfile.TemporaryDirectory() as folder:
            flags = f"--game={LEDUC}", f"--iterations={count}", f"--output={folder}/d"
            output, _, peak = command(
                "solve", "--json", "--noprogress", "--workers=1", *flags
            )
        gaps = (f"{json.loads(output)[key]:.1e}" for key in ("run_gap", "efcce_gap"))
        rows.append([f"{count:,}", f"{peak / 1e9:.2f} GB", *gaps])
    header = ["Iterations", "Peak memory", "Gap of the run", "Gap of the saved device"]
    return markdown_table(header, rows)
