"""Tries every game that OpenSpiel registers, and writes docs/all_games.md.

Each try runs in a process of its own, so that a crash or a hang is seen as one.
"""

import collections
import contextlib
import multiprocessing
import sys
import time

import pyspiel
from absl import app, flags, logging
from common import DOCS, markdown_table, publish
from open_spiel.python import games  # noqa: F401
from small_games import SMALL

import efcce_spiel as es
from efcce_spiel.adapter.keys import KeyedGame
from efcce_spiel.adapter.size import estimate_nodes
from efcce_spiel.games import MAX_NODES
from efcce_spiel.games.conversion import has_sampled_chance
from efcce_spiel.support.interrupts import CutOff, cut_off

ONLY = flags.DEFINE_list("only", [], "Try only these games, and keep the other rows.")

REFUSAL_SECONDS = 10
WALK_SECONDS = 90
HANG_SECONDS = 240
SAMPLING_SECONDS, ESTIMATE_SECONDS = 5, 2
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
BEYOND_SAMPLING = ("solved", "refused: mean-field", "refused: needs parameters")
VERDICTS = {
    "solved": "**Solved** by the exact method",
    "solved with `perfect_recall`": "Solved once players are given perfect recall",
    "roughly solved": "Roughly solved by sampling",
    "improved": "Improved by sampling, but not solved",
    "only runs": "**Only run**: sampling works, but can't show that it has learned",
    "refused": "Refused by both methods, mostly for lack of parameters",
}


def refusal(error):
    cause = next((c for text, c in CAUSES.items() if text in str(error)), error)
    return f"refused: {cause}"


def walk(game_string, perfect_recall=False):
    """Returns what the exact method did, and whether that is acceptable."""
    start = time.monotonic()
    try:
        game = es.load_game(game_string, perfect_recall=perfect_recall)
        estimate = 0
        with contextlib.suppress(pyspiel.SpielError):  # The walk will report it.
            if not has_sampled_chance(game):
                estimate = estimate_nodes(KeyedGame(game), MAX_NODES)
        with cut_off(WALK_SECONDS if estimate < 1e7 else REFUSAL_SECONDS):
            form = es.SequenceForm(game)
        solver = es.EFCCESolver(form)
    except es.GameError as error:
        if "perfect_recall" in str(error) and not perfect_recall:
            return walk(game_string, perfect_recall=True)
        return refusal(error), time.monotonic() - start < REFUSAL_SECONDS
    except CutOff:
        return f"not tried: about {estimate:.0e} nodes", True
    first_gap = solver.gap()
    result = solver.solve(gap=first_gap / 100, seconds=30)
    if form.num_nodes < 100_000:
        es.evaluate(form, solver.average_policy())
    verdict = "solved with `perfect_recall`" if perfect_recall else "solved"
    return f"{verdict}: {form.num_nodes:,} nodes", result.stopped_by == "gap"


def sample(game_string, perfect_recall=False):
    """Does the same for sampling, whose yardstick is uniform play."""
    try:
        game = es.load_game(game_string, perfect_recall=perfect_recall)
        solver = es.MonteCarloEFCCESolver(game)
        uniform = solver.correlation_device()
        solver.solve(seconds=SAMPLING_SECONDS)
        guess = es.estimate(game, solver.correlation_device(), ESTIMATE_SECONDS)
        before = 0.0
        if guess.dist_upper < guess.dist_limit:
            before = es.estimate(game, uniform, ESTIMATE_SECONDS).dist_lower
    except es.GameError as error:
        if "perfect_recall" in str(error) and not perfect_recall:
            return sample(game_string, perfect_recall=True)
        return refusal(error), "OpenSpiel failed" in str(error)
    if guess.dist_upper < before:
        verdict = "roughly solved" if guess.dist_upper <= before / 10 else "improved"
        text = f"{verdict}: from over {before:.3g} to under {guess.dist_upper:.3g}"
    else:
        text = f"only runs: {guess.coverage:.0%} coverage"
    return text + ", with `perfect_recall`" * perfect_recall, True


def isolated(attempt, game_string):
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


def row_of(name):
    exact, sampled, small = isolated(walk, name), "", ""
    if not exact.startswith(BEYOND_SAMPLING):
        sampled = isolated(sample, name)
    if name in SMALL and not exact.startswith("solved"):
        small = f"`{SMALL[name]}`, {isolated(walk, SMALL[name])}"
    return [f"`{name}`", exact, sampled, small]


def published_rows():
    lines = (DOCS / "all_games.md").read_text().splitlines()
    rows = [line[2:-2].split(" | ") for line in lines if line.startswith("| `")]
    return {row[0].strip("`"): row for row in rows}


def summary(rows):
    counts = collections.Counter((row[2] or row[1]).split(":")[0] for row in rows)
    lines = [f"| {counts[key]} | {text} |" for key, text in VERDICTS.items()]
    small = sum("`, solved" in row[3] for row in rows)
    return "\n".join(
        [
            f"OpenSpiel registers {len(rows)} games, counting our two. With their "
            "default parameters:\n",
            "| Games | Result |\n| --- | --- |",
            *lines,
            f"\nThe exact method also solves a smaller version of {small} of the rest.",
        ]
    )


def main(_):
    logging.set_verbosity(logging.ERROR)  # One game warns at every state.
    walk("paper_battleship")  # Loads the kernels once, for all the children.
    sample("kuhn_poker")
    names = sorted(pyspiel.registered_names())
    known = published_rows() | {name: row_of(name) for name in ONLY.value or names}
    rows = [known[name] for name in names]
    table = markdown_table(["Game", "Exact", "Sampling", "A smaller version"], rows)
    publish("counts", summary(rows), "all_games.md")
    publish("games", table, "all_games.md")
    return int("FAILED" in table)


if __name__ == "__main__":
    app.run(main)
