"""Races the solvers on Leduc poker, and writes the README's table and its plot.

It takes about three minutes, and wants an otherwise idle machine.
"""

import dataclasses
import math
import statistics
import time

import numpy as np
from absl import app, flags
from common import DOCS, duration, markdown_table, publish

import efcce_spiel as es
from efcce_spiel.comparison.runs import Point, Result

SECONDS = flags.DEFINE_float("seconds", 15, "Each solver's budget.")
VARIANTS = {"accelerated": "Ours, accelerated", "predictive": "Ours, predictive"}
PEERS = ["cfr_plus_cpp", "cfr_cpp", "cfr_plus", "efr_bps"]
EXPONENTS = (2, 3, 4, 6, 9)  # Of the gaps in the table.
ROUNDS = 3


def solve_once(game, variant, gap):
    """Returns the iterations, seconds and true gap of a user's `solve` and device."""
    start = time.perf_counter()
    solver = es.EFCCESolver(game, variant=variant)
    result = solver.solve(gap=gap, seconds=SECONDS.value)
    device = solver.correlation_device()
    seconds = time.perf_counter() - start
    return Point(result.iterations, seconds, es.evaluate(solver.form, device).efcce_gap)


def our_result(game, variant):
    solve_once(game, variant, 1e-5)  # Loads the kernels.
    result = Result(variant, VARIANTS[variant])
    for exponent in np.arange(1, max(EXPONENTS) + 0.5, 0.5):
        points = [solve_once(game, variant, 10.0**-exponent) for _ in range(ROUNDS)]
        point = Point(*map(statistics.median, zip(*points, strict=True)))
        if point.seconds > SECONDS.value:
            break
        result.curve.append(point)
    return result


def with_setup(result):
    """Returns a peer's result, with the time to make its solver counted in."""
    curve = [p._replace(seconds=p.seconds + result.setup_seconds) for p in result.curve]
    return dataclasses.replace(result, curve=curve)


def times_to_gaps(result):
    return [
        next((p.seconds for p in result.curve if p.gap <= 10.0**-k), math.inf)
        for k in EXPONENTS
    ]


def row_of(result):
    cells = (
        duration(seconds) if seconds <= SECONDS.value else f"over {SECONDS.value:g} s"
        for seconds in times_to_gaps(result)
    )
    return [result.label, *cells]


def main(_):
    game = es.load_game("leduc_poker")
    ours = [our_result(game, variant) for variant in VARIANTS]
    race = es.compare(game, PEERS, seconds=SECONDS.value)
    peers = sorted(map(with_setup, race.results), key=lambda r: times_to_gaps(r)[::-1])
    race = dataclasses.replace(race, results=(*ours, *peers))
    race.save_plot(DOCS / "images" / "leduc_comparison.png")
    header = ["Time to an EFCCE gap of", *(f"1e-{k}" for k in EXPONENTS)]
    publish("race", markdown_table(header, map(row_of, race.results)), "../README.md")


if __name__ == "__main__":
    app.run(main)
