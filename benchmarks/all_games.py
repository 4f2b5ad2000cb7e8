"""Tries every game that OpenSpiel registers, and writes the table in docs/games.md.

Each try runs in a process of its own, so that a crash or a hang is seen as one.
"""

import contextlib
import multiprocessing
import sys
import time

import pyspiel
from absl import app, flags, logging
from common import markdown_table, publish
from open_spiel.python import games  # noqa: F401
from small_games import SMALL

import efcce_spiel as es
from efcce_spiel.adapter.keys import Roots
from efcce_spiel.adapter.size import estimate_nodes
from efcce_spiel.games import MAX_NODES
from efcce_spiel.games.turns import has_sampled_chance
from efcce_spiel.support.interrupts import CutOff, cut_off

ONLY = flags.DEFINE_list("only", [], "Try only these games, and write nothing.")

REFUSAL_SECONDS = 10
WALK_SECONDS = 90
HANG_SECONDS = 240
CAUSES = {
    "too large": "too large",
    "memory": "too large",
    "imperfect recall.": "imperfect recall",
    "different legal actions": "legal actions differ in an infoset",
    "one action id": "two branches with one action id",
    "sampled chance": "sampled chance",
    "mean-field": "mean-field",
    "can't load": "needs parameters",
    "OpenSpiel failed": "OpenSpiel fails in play",
    "has no moves": "a node has no moves",
}


def attempt(game_string):
    """Returns what happened, and whether that is acceptable."""
    start = time.monotonic()
    try:
        game = es.load_game(game_string)
        estimate = 0
        with contextlib.suppress(pyspiel.SpielError):  # The walk will report it.
            if not has_sampled_chance(game):
                estimate = estimate_nodes(Roots(game), MAX_NODES)
        with cut_off(WALK_SECONDS if estimate < 1e7 else REFUSAL_SECONDS):
            form = es.SequenceForm(game)
        solver = es.EFCCESolver(form)
    except es.GameError as error:
        cause = next((c for text, c in CAUSES.items() if text in str(error)), error)
        return f"refused: {cause}", time.monotonic() - start < REFUSAL_SECONDS
    except CutOff:
        return f"about {estimate:.0e} nodes; not walked", True
    first_gap = solver.gap()
    result = solver.solve(gap=first_gap / 100, seconds=30)
    if form.num_nodes < 100_000:
        es.evaluate(form, solver.average_policy())
    return f"solved, {form.num_nodes:,} nodes", result.stopped_by == "gap"


def isolated(game_string):
    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(
        target=lambda: sender.send(attempt(game_string))
    )
    start = time.monotonic()
    process.start()
    process.join(HANG_SECONDS)
    failure = "hung" if process.is_alive() else "crashed"
    process.kill()
    outcome, ok = receiver.recv() if receiver.poll() else (failure, False)
    seconds = time.monotonic() - start
    print(f"{seconds:5.1f} s  {game_string}: {outcome}", file=sys.stderr, flush=True)
    return outcome if ok else f"FAILED ({outcome})"


def main(_):
    logging.set_verbosity(logging.ERROR)  # One game warns at every state.
    attempt("paper_battleship")  # Compiles the kernels once, for all the children.
    attempt("kuhn_poker")
    rows = []
    for name in ONLY.value or sorted(pyspiel.registered_names()):
        row = [f"`{name}`", isolated(name), "", ""]
        if name in SMALL:
            row[2:] = f"`{SMALL[name]}`", isolated(SMALL[name])
        rows.append(row)
    table = markdown_table(
        ["Game", "At its defaults", "A small version", "Result"], rows
    )
    publish("games.md", "games", table, write=not ONLY.value)
    return int("FAILED" in table)


if __name__ == "__main__":
    app.run(main)
