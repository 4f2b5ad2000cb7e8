"""Measures how far `optimal_efcce` gets in a minute, and writes docs/optimal.md."""

import time
import warnings

from absl import app
from common import duration, machine, markdown_table, publish

import efcce_spiel as es

SHERIFF = (
    "sheriff(item_value=5.0,item_penalty=1.0,sheriff_penalty=1.0,max_bribe=2,"
    "max_items={},num_rounds={})"
).format
BATTLESHIP = (
    "battleship(board_width={},board_height={},ship_sizes=[1],ship_values=[1],"
    "num_shots=2,allow_repeated_shots=False,loss_multiplier=2.0)"
).format
GOOFSPIEL = "goofspiel(num_cards={},imp_info=True,returns_type=total_points)".format
SHERIFFS = (3, 1), (5, 1), (10, 1), (5, 2), (10, 2), (10, 3)
CASES = [
    *((f"Sheriff N={n}, R={r}", SHERIFF(n, r), None) for n, r in SHERIFFS),
    ("`sheriff`", "sheriff", None),
    ("Battleship 3x1", BATTLESHIP(3, 1), None),
    ("Battleship 2x2", BATTLESHIP(2, 2), None),
    ("`paper_battleship`", "paper_battleship", None),
    ("Goofspiel, 3 cards", GOOFSPIEL(3), None),
    ("Goofspiel, 4 cards", GOOFSPIEL(4), None),
    ("`paper_kuhn`, weights 1,0,0", "paper_kuhn", [1, 0, 0]),
    ("`paper_leduc`, weights 1,0,0", "paper_leduc", [1, 0, 0]),
]


def main(_):
    warnings.filterwarnings("ignore", "This device is not proven")
    es.optimal_efcce("sheriff", seconds=0)  # Loads the kernels.
    es.optimal_efcce(SHERIFF(2, 1))
    rows = []
    for label, game, weights in CASES:
        form, start = es.SequenceForm(game), time.perf_counter()
        best = es.optimal_efcce(form, weights, seconds=60)
        seconds = time.perf_counter() - start
        figures = f"{best.value:.6f}", f"{best.upper_bound:.6f}", f"{best.gap:.1g}"
        verdict = "yes" if best.proven_optimal else "no"
        rows.append(
            [label, f"{form.num_nodes:,}", *figures, verdict, duration(seconds)]
        )
    header = ["Game", "Nodes", "Value", "Bound", "Gap", "Proven", "Time"]
    publish("optimal.md", "reach", f"{machine()}\n\n{markdown_table(header, rows)}")


if __name__ == "__main__":
    app.run(main)
