"""Races the solvers on Leduc poker, and writes the README's plot and table."""

from absl import app, flags
from common import DOCS, duration, markdown_table, publish

import efcce_spiel as es

SECONDS = flags.DEFINE_float("seconds", 180, "Each peer's budget.")
SOLVERS = ["cfr_cpp", "cfr_plus", "cfr_simultaneous", "efr_bps", "efr_csps"]
GAPS = (1e-1, 1e-2, 1e-3)


def main(_):
    form = es.SequenceForm("leduc_poker")
    es.compare(form, ["efcce"], iterations=10)  # Loads the kernels.
    ours = es.compare(form, ["efcce"], seconds=1)
    peers = es.compare(form, SOLVERS, seconds=SECONDS.value)
    both = type(ours)(ours.game, ours.walk_seconds, ours.results + peers.results)
    both.save_plot(DOCS / "images" / "leduc_comparison.png")
    rows = []
    for result in both.results:
        times = (
            next((p.seconds for p in result.curve if p.gap <= g), None) for g in GAPS
        )
        rows.append(
            [
                result.label,
                *(duration(t) if t else f"over {SECONDS.value:g} s" for t in times),
            ]
        )
    header = ["Time to an EFCCE gap of", *(f"{gap:g}" for gap in GAPS)]
    publish("../README.md", "race", markdown_table(header, rows))


if __name__ == "__main__":
    app.run(main)
