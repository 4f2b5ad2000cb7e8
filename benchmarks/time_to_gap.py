"""Races the solvers on Leduc poker, and writes the README's plot and table.

It takes about three minutes, and wants an otherwise idle machine.
"""

import dataclasses
import math

from absl import app, flags
from common import DOCS, duration, markdown_table, publish

import efcce_spiel as es

SECONDS = flags.DEFINE_float("seconds", 15, "Each peer's budget.")
OURS = ["efcce_accelerated", "efcce"]
PEERS = ["cfr_plus_cpp", "cfr_cpp", "cfr_plus", "efr_bps"]
EXPONENTS = (2, 3, 4, 6, 9)  # Of the gaps in the table.
OUR_SECONDS = 3


def times_to_gaps(result):
    return [
        next((p.seconds for p in result.curve if p.gap <= 10.0**-k), math.inf)
        for k in EXPONENTS
    ]


def row_of(result, budget):
    cells = (
        duration(seconds) if seconds < math.inf else f"over {budget:g} s"
        for seconds in times_to_gaps(result)
    )
    return [result.label, *cells]


def main(_):
    form = es.SequenceForm("leduc_poker")
    es.compare(form, OURS, iterations=500)  # Loads the kernels.
    ours = es.compare(form, OURS, seconds=OUR_SECONDS)
    peers = es.compare(form, PEERS, seconds=SECONDS.value).results
    peers = sorted(peers, key=lambda result: times_to_gaps(result)[::-1])
    both = dataclasses.replace(ours, results=(*ours.results, *peers))
    both.save_plot(DOCS / "images" / "leduc_comparison.png")
    rows = [row_of(result, OUR_SECONDS) for result in ours.results]
    rows += [row_of(result, SECONDS.value) for result in peers]
    header = ["Time to an EFCCE gap of", *(f"1e-{k}" for k in EXPONENTS)]
    publish("../README.md", "race", markdown_table(header, rows))


if __name__ == "__main__":
    app.run(main)
