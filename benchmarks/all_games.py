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
from common import markdown_table, publish, published_rows
from open_spiel.python import games  # noqa: F401
from small_games import SMALL

import efcce_spiel as es
from efcce_spiel.adapter.keys import KeyedGame
from efcce_spiel.adapter.size import estimate_nodes
from efcce_spiel.games import MAX_NODES
from efcce_spiel.games.conversion import has_sampled_chance
from efcce_spiel.support.interrupts import CutOff, cut_off
from efcce_spiel.support.text import counted

PAGE, COLUMNS = "all_games.md", ["exact", "markov", "sampling", "small"]
ONLY = flags.DEFINE_list("only", [], "Try only these games, and keep the other rows.")
MARKOV_SECONDS = flags.DEFINE_integer("markov_seconds", 600, "For each game's graph.")
CHOSEN = flags.DEFINE_multi_enum("column", COLUMNS, COLUMNS, "The others are kept.")

REFUSAL_SECONDS = 10
WALK_SECONDS = 90
HANG_SECONDS = 240
SAMPLING_SECONDS, ESTIMATE_SECONDS = 5, 2
CAUSES = {
    "does not declare perfect": "hidden information",
    "draws its random events": "sampled chance",
    "keeps a game in": "a copy of a state fails",
    "No key fits": "no key fits",
    "chance can go over": "too large",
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
BEYOND_SAMPLING = ("mean-field", "needs parameters")
VERDICTS = {
    "solved": "**Solved** by the exact method, on the tree",
    "solved with `perfect_recall`": "Solved once players are given perfect recall",
    "solved on its graph": "Too large for that, but **solved** by the Markov method",
    "roughly solved": "Roughly solved by sampling",
    "improved": "Improved by sampling, but not solved",
    "only runs": "**Only run**: sampling works, but can't show that it has learned",
    "refused": "Refused by all methods, mostly for lack of parameters",
}


def refusal(error):
    return str(next((c for text, c in CAUSES.items() if text in str(error)), error))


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
        text = f"only runs: {guess.coverage:.0%}"
    return text + ", with `perfect_recall`" * perfect_recall, True


def induce(game_string):
    """Does the same for the Markov method."""
    try:
        markov = es.MarkovGame(game_string)
        distance = es.solve(markov).report.efcce_dist
    except es.GameError as error:
        return refusal(error), True
    span = markov.game.max_utility() - markov.game.min_utility()
    return (
        f"solved: {counted(markov.num_positions, 'position')}",
        distance <= 1e-4 * span,
    )


def isolated(attempt):
    def run(game_string):
        receiver, sender = multiprocessing.Pipe(duplex=False)
        process = multiprocessing.get_context("fork").Process(
            target=lambda: sender.send(attempt(game_string))
        )
        start = time.monotonic()
        process.start()
        process.join(MARKOV_SECONDS.value if attempt is induce else HANG_SECONDS)
        failure = "hung" if process.is_alive() else "crashed", False
        if process.is_alive() and attempt is induce:
            failure = f"not finished in {MARKOV_SECONDS.value} s", True
        process.kill()
        outcome, ok = receiver.recv() if receiver.poll() else failure
        seconds = time.monotonic() - start
        print(
            f"{seconds:5.1f} s  {game_string}: {outcome}", file=sys.stderr, flush=True
        )
        return outcome if ok else f"FAILED ({outcome})"

    return run


def row_of(name, old):
    """Measures the chosen columns, and takes the others from the `old` row."""

    def cell(column, attempt, game_string=name):
        is_kept = old and column not in CHOSEN.value
        return old[1 + COLUMNS.index(column)] if is_kept else attempt(game_string)

    exact, markov = cell("exact", isolated(walk)), cell("markov", isolated(induce))
    is_solved, sampled, small = "solved" in (exact[:6], markov[:6]), "", ""
    if not is_solved and not exact.startswith(BEYOND_SAMPLING):
        sampled = cell("sampling", isolated(sample))
    if not is_solved and name in SMALL:
        small = cell("small", lambda s: f"`{s}`, {isolated(walk)(s)}", SMALL[name])
    return [f"`{name}`", exact, markov, sampled, small]


def verdict_of(row):
    _, exact, markov, sampled, _ = (cell.split(":")[0] for cell in row)
    if markov == "solved" and not exact.startswith("solved"):
        return "solved on its graph"
    return verdict if (verdict := sampled or exact) in VERDICTS else "refused"


def summary(rows):
    counts = collections.Counter(map(verdict_of, rows))
    solved = sum(count for key, count in counts.items() if key.startswith("solved"))
    table = [(counts[key], text) for key, text in VERDICTS.items() if counts[key]]
    small = sum("`, solved" in row[-1] for row in rows)
    return (
        f"OpenSpiel registers {len(rows)} games, counting our two. With their default "
        f"parameters, **{solved} are solved**:\n\n"
        f"{markdown_table(['Games', 'Result'], table)}\n\n"
        f"The exact method also solves a smaller version of {small} of the rest."
    )


def main(_):
    logging.set_verbosity(logging.ERROR)  # One game warns at every state.
    walk("paper_battleship")  # These load the kernels once, for all the children.
    induce("oshi_zumo(coins=3,horizon=9)")
    sample("kuhn_poker")
    names, rows = sorted(pyspiel.registered_names()), published_rows("games", PAGE)
    for name in ONLY.value or names:
        rows[f"`{name}`"] = row_of(name, rows.get(f"`{name}`"))
    rows = [rows[f"`{name}`"] for name in names]
    header = ["Game", "Exact", "Markov", "Sampling", "A smaller version"]
    publish("counts", summary(rows), PAGE)
    publish("games", table := markdown_table(header, rows), PAGE)
    return int("FAILED" in table)


if __name__ == "__main__":
    app.run(main)
