"""Measures how far `optimal_efcce` reaches, for docs/performance.md.

Each row runs in a process of its own, so that its peak memory is its own.
"""

import concurrent.futures
import multiprocessing
import resource
import statistics
import sys
import time
import warnings
from typing import NamedTuple

from absl import app, flags
from common import duration, markdown_table, publish, published_rows

import efcce_spiel as es

SHERIFF = (
    "sheriff(item_value=5.0,item_penalty=1.0,sheriff_penalty=1.0,max_items={},"
    "max_bribe={},num_rounds={})"
).format
BATTLESHIP = (
    "battleship(board_width=3,board_height=2,ship_sizes=[1],ship_values=[1],"
    "num_shots={},allow_repeated_shots=false,loss_multiplier=2.0)"
).format
GOOFSPIEL = "goofspiel(num_cards=4,imp_info=True,returns_type=total_points)"
DILEMMA = "python_iterated_prisoners_dilemma(max_game_length=5)"
LEDUC = "efcce_leduc(players=3,ranks=2,suits=3)"
REPEAT_SECONDS = 4  # A quicker row is run again, and gives its median time.


class Row(NamedTuple):
    label: str
    game: str
    tolerance: float | None = None
    seconds: float = 60
    weights: tuple[float, ...] | None = None


ROWS = {
    "sheriff_small": Row("Sheriff 10, 2, 2", SHERIFF(10, 2, 2)),
    "sheriff_3": Row("Sheriff 10, 3, 3", SHERIFF(10, 3, 3), 1e-6),
    "sheriff": Row("`sheriff`", "sheriff", 1e-5, 120),
    "battleship_2": Row("Battleship, 2 shots", BATTLESHIP(2), 5e-7),
    "battleship_3": Row("Battleship, 3 shots", BATTLESHIP(3), 1e-5, 180),
    "battleship_4": Row("Battleship, 4 shots", BATTLESHIP(4), 5e-3, 580),
    "paper_battleship": Row("`paper_battleship`", "paper_battleship"),
    "goofspiel": Row("Goofspiel, 4 cards", GOOFSPIEL),
    "paper_kuhn": Row("`paper_kuhn`, weights 1,0,0", "paper_kuhn", weights=(1, 0, 0)),
    "dilemma": Row("Prisoner's dilemma, 5 rounds", DILEMMA),
    "small_leduc": Row(f"`{LEDUC}`, weights 1,0,0", LEDUC, None, 290, (1, 0, 0)),
    "leduc_poker": Row("`leduc_poker`, weights 1,0", "leduc_poker", 1e-3, 60, (1, 0)),
    "liars_dice": Row("`liars_dice`, weights 1,0", "liars_dice", 1e-3, 60, (1, 0)),
    "paper_leduc": Row(
        "`paper_leduc`, weights 1,0,0", "paper_leduc", weights=(1, 0, 0)
    ),
}
HEADER = [
    *("Game", "Nodes", "Value", "Bound", "Gap", "Stopped by"),
    *("Iterations", "Time", "Walks", "Peak memory"),
]

_PARTS = [*ROWS, "fairness"]
_ROWS = flags.DEFINE_multi_enum(
    "row", _PARTS, _PARTS, "Measure only this row, and keep the others."
)
_WRITE = flags.DEFINE_bool("write", True, "Whether to write the table into the docs.")


def measure(row):
    warnings.filterwarnings("ignore", "This device is not proven")
    for game in (SHERIFF(2, 2, 1), SHERIFF(2, 2, 3)):  # Loads the kernels.
        es.optimal_efcce(game, tolerance=0.1, seconds=None)
    start = time.perf_counter()
    form = es.SequenceForm(row.game)
    walk, times = time.perf_counter() - start, []
    while sum(times) < REPEAT_SECONDS:
        start = time.perf_counter()
        best = es.optimal_efcce(
            form, row.weights, seconds=row.seconds, tolerance=row.tolerance
        )
        times.append(time.perf_counter() - start)
    seconds = statistics.median(times)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    by_tolerance = best.stopped_by == "tolerance"
    return [
        row.label,
        f"{form.num_nodes:,}",
        f"{best.value:.7f}",
        f"{best.upper_bound:.7f}",
        f"{best.gap:.1g}",
        f"tolerance {row.tolerance:.0e}" if by_tolerance else best.stopped_by,
        f"{best.iterations:,}" if best.iterations else "-",
        duration(seconds),
        f"{seconds / walk:,.0f}",
        f"{peak / 1e9:.1f} GB",
    ]


def fairness():
    form, times = es.SequenceForm("sheriff"), []
    es.optimal_efcce(form, tolerance=1.0)  # Loads the kernels.
    for objective in (None, "egalitarian"):
        start = time.perf_counter()
        best = es.optimal_efcce(form, objective=objective, tolerance=1e-5, seconds=None)
        times.append(time.perf_counter() - start)
        assert best.stopped_by == "tolerance"
    return (
        f"An egalitarian optimum of `sheriff` takes {times[1] / times[0]:.1f} times as "
        "long as the highest total, both to a tolerance of 1e-5."
    )


def main(_):
    measured, spawn = {}, multiprocessing.get_context("spawn")
    if "fairness" in _ROWS.value:
        publish("fairness", fairness(), write=_WRITE.value)
    for name in filter(ROWS.get, _ROWS.value):
        with concurrent.futures.ProcessPoolExecutor(1, spawn) as process:
            cells = process.submit(measure, ROWS[name]).result()
        measured[cells[0]] = cells
        print(*cells, sep=" | ", file=sys.stderr)
    known = published_rows("reach") | measured
    rows = [known[row.label] for row in ROWS.values() if row.label in known]
    publish("reach", markdown_table(HEADER, rows), write=_WRITE.value)


if __name__ == "__main__":
    app.run(main)
