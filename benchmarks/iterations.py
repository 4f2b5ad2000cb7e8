"""The time of an iteration, ours and the peers', and of compression."""

import contextlib
import io
import os
import statistics
import tempfile
import time
from unittest import mock

import numpy as np
import pyspiel
from common import duration, markdown_table
from open_spiel.python.algorithms import efr

import efcce_spiel as es

# Game: (our iterations, the C++ peer's iterations, rounds).
GAMES = {
    "kuhn_poker(players=3)": (20_000, 10, 15),
    "leduc_poker": (1000, 10, 15),
    "paper_battleship": (1000, 10, 9),
    "sheriff": (1000, 10, 9),
    "liars_dice": (1000, 10, 5),
    "leduc_poker(players=3)": (1000, 3, 3),
}
EFR_NODES = 10_000
COMPRESSED = [
    "leduc_poker",
    "liars_dice",
    "leduc_poker(players=3)",
    "goofspiel(players=2,num_cards=4,imp_info=True,returns_type=total_points)",
]


def mean_time(step, count):
    start = time.perf_counter()
    for _ in range(count):
        step()
    return (time.perf_counter() - start) / count


def our_time(form, count, **keywords):
    solver = es.EFCCESolver(form, **keywords)
    if form.num_nodes < 1000:  # A call from Python would be half of the time.
        return solver.solve(iterations=count).seconds / count
    return mean_time(solver.iteration, count)


def lite_time(game):
    try:
        import LiteEFG
        from LiteEFG.baselines import CFR
    except ImportError:
        return None
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, HOME=folder),  # It caches games there.
        contextlib.redirect_stdout(io.StringIO()),
    ):
        environment, graph = LiteEFG.OpenSpielEnv(game), CFR.graph()
        environment.set_graph(graph)
    return mean_time(lambda: graph.update_graph(environment), 20)


def iteration_table():
    rows = []
    for name, (count, cfr_count, rounds) in GAMES.items():
        form = es.SequenceForm(name)
        our_time(form, 1)
        ours, unrecorded, theirs = [], [], []
        for _ in range(rounds):
            cfr = pyspiel.CFRSolver(form.game)
            theirs.append(mean_time(cfr.evaluate_and_update_policy, cfr_count))
            ours.append(our_time(form, count))
            unrecorded.append(our_time(form, count, max_components=0))
        ratios = np.divide(theirs, ours)
        ratio, efr_time = statistics.median(ratios), None
        if form.num_nodes < EFR_NODES:
            efr_time = mean_time(
                efr.EFRSolver(form.game, "bps").evaluate_and_update_policy, 3
            )
        rows.append(
            [
                f"`{name}`",
                *(duration(statistics.median(times)) for times in (ours, theirs)),
                f"**{ratio:,.0f}** ({min(ratios):,.0f} to {max(ratios):,.0f})",
                f"{statistics.median(np.divide(theirs, unrecorded)):,.0f}",
                duration(lite_time(form.game)),
                duration(efr_time),
            ]
        )
    header = ["Game", "Ours", "C++ CFR", "C++ CFR / ours"]
    header += ["The same with `max_components=0`", "LiteEFG's CFR", "Python EFR"]
    return markdown_table(header, rows)


def concept_table():
    rows = []
    for name in ("paper_kuhn", "paper_goofspiel", "paper_leduc", "paper_battleship"):
        form, keywords = (
            es.SequenceForm(name),
            {"variant": "paper", "threads": 1, "max_components": 0},
        )
        classes = es.EFCCESolver, es.EFCESolver
        times = [
            [
                cls(form, **keywords).solve(iterations=1000).seconds / 1000
                for cls in classes
            ]
            for _ in range(9)
        ]
        medians = map(statistics.median, zip(*times, strict=True))
        saving = statistics.median(1 - efcce / efce for efcce, efce in times)
        rows.append([f"`{name}`", *map(duration, medians), f"{saving:.0%}"])
    return markdown_table(["Game", "EFCCE", "EFCE", "Time saved by EFCCE"], rows)


def compression_table():
    rows = []
    for name in COMPRESSED:
        solver = es.EFCCESolver(name)
        gap, whole = solver.solve(iterations=1000).gap, solver.correlation_device()
        whole.compress(2)  # Loads scipy.
        start = time.perf_counter()
        small = whole.compress(64)
        seconds = time.perf_counter() - start
        small_gap = es.evaluate(solver.form, small).efcce_gap
        rows.append(
            [
                f"`{name}`",
                f"{gap:.1e}",
                f"{small_gap:.1e}",
                len(small),
                duration(seconds),
            ]
        )
    header = [
        "Game",
        "Gap of all 1,000",
        "Gap after `compress(64)`",
        "Components",
        "Time",
    ]
    return markdown_table(header, rows)
