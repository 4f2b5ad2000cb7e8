"""Measures the accelerated variant, for the docs.

All sections take about ten minutes, and want an otherwise idle machine.
"""

import functools
import pathlib
import statistics
import sys
import time

import numpy as np
from absl import app, flags
from common import duration, markdown_table, publish
from iterations import GAMES

import efcce_spiel as es

sys.path.append(str(pathlib.Path(__file__).parents[1] / "tests"))
from one_shot_games import one_shot_game
from random_games import random_game

GOOFSPIEL = "goofspiel(num_cards=4,imp_info=True,returns_type=total_points)"
NINE_DIGITS = [
    "kuhn_poker(players=3)",
    "kuhn_poker(players=4)",
    "kuhn_poker(players=5)",
    "paper_goofspiel",
    "paper_battleship",
    "sheriff",
    GOOFSPIEL,
]  # Leduc poker has its own race, in time_to_gap.py.
SMALLER_LEDUC = "leduc_poker(players=3,suit_isomorphism=True)"
VARIANTS = "predictive", "accelerated"
FLOOR = 1e-9

form_of = functools.cache(es.SequenceForm)


def digits_table():
    rows = []
    for name in NINE_DIGITS:
        form = form_of(name)
        solver = es.EFCCESolver(form, variant="accelerated")
        result = solver.solve(gap=FLOOR, iterations=100_000, seconds=600)
        start = time.perf_counter()
        device = solver.correlation_device()
        replay = time.perf_counter() - start
        plain = es.EFCCESolver(form, max_components=0)
        rows.append(
            [
                f"`{name}`",
                f"{result.iterations:,}",
                duration(result.seconds + replay),
                f"{es.evaluate(form, device).efcce_gap:.1e}",
                f"{len(device):,}",
                f"{plain.solve(iterations=result.iterations).gap:.1e}",
            ]
        )
    header = ["Game", "Iterations", "Time, with the device", "Its gap", "Components"]
    return markdown_table([*header, "Predictive gap after as many"], rows)


def gaps_after_5000(form):
    """Returns each variant's gap, or `FLOOR`. The accelerated one never rises."""
    plain, fast = (es.EFCCESolver(form, variant=v, max_components=0) for v in VARIANTS)
    results = plain.solve(iterations=5000), fast.solve(gap=FLOOR, iterations=5000)
    return [max(result.gap, FLOOR) for result in results]


def worst_case_table():
    rows = []
    for name in dict.fromkeys([*NINE_DIGITS, *GAMES, SMALLER_LEDUC]):
        plain, fast = gaps_after_5000(form_of(name))
        rows.append([f"`{name}`", f"{plain:.1e}", f"{fast:.1e}", f"{fast / plain:.2g}"])
    families = {
        "random trees": lambda k: random_game(k, 2 + k % 3, depth=7),
        "random one-shot games": lambda k: one_shot_game(k, 2 + k % 3, 8 - k % 3 * 2),
    }
    for label, make in families.items():
        gaps = np.array([gaps_after_5000(es.SequenceForm(make(k))) for k in range(50)])
        worst = [f"{gap:.1e}" for gap in gaps.max(axis=0)]
        ratio = max(gaps[:, 1] / gaps[:, 0])
        rows.append([f"50 {label}", *worst, f"{ratio:.2g}"])
    return markdown_table(["Game", "Predictive", "Accelerated", "Ratio"], rows)


def efce_table():
    form, counts, rows = form_of("sheriff(num_rounds=2)"), (20, 200, 2000, 20_000), []
    for variant in ("paper", *VARIANTS):
        solver = es.EFCESolver(form, variant=variant, max_components=0)
        gaps = [solver.solve(iterations=n - solver.num_iterations).gap for n in counts]
        rows.append([variant, *(f"{gap:.1e}" for gap in gaps)])
    return markdown_table(["EFCE gap after", *(f"{n:,}" for n in counts)], rows)


def recording_table():
    rows = []
    for name, count in (("sheriff", 1000), ("liars_dice", 300)):
        times = [
            [
                es.EFCCESolver(form_of(name), variant=variant, max_components=room)
                .solve(iterations=count)
                .seconds
                for variant in VARIANTS
                for room in (0, None)
                if variant == "predictive" or room is None
            ]
            for _ in range(7)
        ]
        ratios = np.median([np.divide(row[1:], row[0]) for row in times], axis=0)
        bare = statistics.median(row[0] for row in times) / count
        rows.append([f"`{name}`", duration(bare), *(f"{r:.2f}" for r in ratios)])
    header = ["Game", "Storing nothing", "Predictive", "Accelerated"]
    return markdown_table(header, rows)


SECTIONS = {
    "digits": digits_table,
    "worst_case": worst_case_table,
    "efce": efce_table,
    "recording": recording_table,
}
ONLY = flags.DEFINE_multi_enum("only", [], SECTIONS, "Measure just these sections.")
WRITE = flags.DEFINE_bool("write", True, "Whether to write the tables into the docs.")


def main(_):
    for name in ONLY.value or SECTIONS:
        publish(name, SECTIONS[name](), write=WRITE.value)


if __name__ == "__main__":
    app.run(main)
