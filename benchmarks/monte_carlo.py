"""Measures the sampled dynamics and the estimate, for docs/performance.md."""

import time

import numpy as np
import pyspiel
from absl import app, flags
from common import markdown_table, publish

import efcce_spiel as es

GOOFSPIEL = (
    "goofspiel(num_cards={},imp_info=True,points_order=descending,"
    "returns_type=total_points)"
).format
RACED = [
    "leduc_poker",
    "leduc_poker(players=3,suit_isomorphism=True)",
    "sheriff",
    "kuhn_poker(players=4)",
    GOOFSPIEL(5),
]
SECONDS = dict.fromkeys(RACED, 20) | {"kuhn_poker(players=6)": 10}
# With the samples of an estimate that takes about 20 s.
LARGE = {
    "kuhn_poker(players=8)": 30_000,
    "leduc_poker(players=4)": 30_000,
    GOOFSPIEL(7): 200,
}
TURNS, SEEDS = 5, 3
SMALL = ["kuhn_poker(players=3)", "sheriff(num_rounds=2)", "leduc_poker"]


def learned(name, seconds, workers):
    start = time.monotonic()
    solver = es.MonteCarloEFCCESolver(name, workers=workers)
    result = solver.solve(seconds=seconds - (time.monotonic() - start))
    return solver.correlation_device(), result


def side_by_side(game, seconds, *workers, seed=0, turns=TURNS):
    """Returns MCCFR, and our device for each number of workers.

    They take turns of some seconds, so that a change in the machine's speed hits all.
    """
    theirs, ours, used = pyspiel.ExternalSamplingMCCFRSolver(game, seed=seed), [], []
    for count in workers:
        start = time.monotonic()
        ours.append(es.MonteCarloEFCCESolver(game, seed, workers=count))
        used.append(time.monotonic() - start)
    for turn in range(1, turns + 1):
        stop = time.monotonic() + seconds / turns
        while time.monotonic() < stop:
            theirs.run_iteration()
        for k, solver in enumerate(ours):
            used[k] += solver.solve(seconds=seconds * turn / turns - used[k]).seconds
    return theirs, *(solver.correlation_device() for solver in ours)


def bracket(guess):
    return f"{guess.dist_lower:.3g} to {guess.dist_upper:.3g}"


def race():
    rows = []
    for name, seconds in SECONDS.items():
        form = es.SequenceForm(name)
        dists = np.zeros(3)
        for seed in range(SEEDS):
            # The seeds are the turns here, so each solver gets its time in one call.
            theirs, one, two = side_by_side(
                form.game, seconds, 1, 2, seed=seed, turns=1
            )
            devices = theirs.average_policy(), one, two
            dists += [es.evaluate(form, each).efcce_dist / SEEDS for each in devices]
        figures = (f"{dist:.3g}" for dist in dists)
        rows.append([f"`{name}`", seconds, *figures, f"{dists[2] / dists[1]:.2f}"])
        print(rows[-1], flush=True)
    header = [
        "Game",
        "Seconds",
        "C++ MCCFR",
        "Ours, one worker",
        "Ours, two workers",
        "Two / one",
    ]
    return markdown_table(header, rows)


def large():
    rows = []
    for name in LARGE:
        device, result = learned(name, 60, 2)
        guess = es.estimate(name, device, 40, workers=2)
        counts = (f"{n:,}" for n in (result.iterations, result.infosets, guess.samples))
        rows.append([f"`{name}`", *counts, f"{guess.coverage:.1%}", bracket(guess)])
    header = ["Game", "Epochs", "Infosets", "Samples", "Coverage", "Bracket"]
    return markdown_table(header, rows)


def large_race():
    rows = []
    for name, samples in LARGE.items():
        theirs, ours = side_by_side(game := es.load_game(name), 60, 1)
        devices = theirs.average_policy(), ours
        guesses = (es.estimate(game, each, None, samples=samples) for each in devices)
        rows.append([f"`{name}`", f"{samples:,}", *map(bracket, guesses)])
        print(rows[-1], flush=True)
    return markdown_table(["Game", "Samples", "C++ MCCFR", "Ours, one worker"], rows)


def uniform(state):
    actions = state.legal_actions()
    return dict.fromkeys(actions, 1 / len(actions))


def payoffs():
    guess = es.estimate(es.load_game("hearts", perfect_recall=True), uniform, 10)
    return (
        "On `hearts` with `perfect_recall`, and a function that plays uniformly, 10 s "
        f"give {guess.plays:,} plays for each player, and errors of at most "
        f"{max(guess.value_errors):.2f} points."
    )


def calibration():
    rows, counts = [], (10, 1000, 10_000)
    for name in SMALL:
        (solver := es.MonteCarloEFCCESolver(name)).solve(100)
        device, row = solver.correlation_device(), []
        exact = es.evaluate(name, device).efcce_dist
        for samples in counts:
            guesses = [
                es.estimate(name, device, None, seed, samples=samples)
                for seed in range(100)
            ]
            held = sum(g.dist_lower <= exact <= g.dist_upper for g in guesses)
            width = sum(g.dist_upper - g.dist_lower for g in guesses) / 100
            row.append(f"{held} (mean width {width:.2g})")
        rows.append([f"`{name}`", f"{exact:.3g}", *row])
    return markdown_table(["Game", "Exact", *(f"{n:,} samples" for n in counts)], rows)


SECTIONS = {
    "sampled_race": race,
    "large_race": large_race,
    "large": large,
    "payoffs": payoffs,
    "calibration": calibration,
}
ONLY = flags.DEFINE_multi_enum("only", list(SECTIONS), SECTIONS, "Which tables.")


def main(_):
    (solver := es.MonteCarloEFCCESolver("kuhn_poker")).solve(3)  # Compiles the kernels.
    es.estimate(solver.game, solver.correlation_device(), 0)
    for name in ONLY.value:
        publish(name, SECTIONS[name]())


if __name__ == "__main__":
    app.run(main)
