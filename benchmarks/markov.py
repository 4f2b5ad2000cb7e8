"""Measures the Markov method, for docs/performance.md.

It takes about half an hour, and wants an otherwise idle machine. The table against
OpenSpiel's `value_iteration` needs `pip install cvxpy ecos`.
"""

import collections
import importlib.util
import itertools
import json
import statistics
import time
import tracemalloc

import numpy as np
import processes
import pyspiel
from absl import app, flags
from common import duration, markdown_table, publish, published_rows
from scipy import sparse

import efcce_spiel as es
from efcce_spiel.markov.game import markov_model_of
from efcce_spiel.markov.keys import Key

GAMES = [
    "cliff_walking",
    "pathfinding",
    "nim",
    "dots_and_boxes",
    "markov_soccer",
    "capture_the_flag",
    "laser_tag",
    "oshi_zumo",
    "pig",
]
RACED = ["oshi_zumo(coins=10,size=3,min_bid=1)", "tic_tac_toe", "pig(winscore=20)"]
ROUNDS = 5


def timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def load_kernels():
    es.solve(es.MarkovGame("oshi_zumo(coins=3,horizon=9)"))
    es.solve(es.MarkovGame.from_arrays(*random_arrays(10), 0.5))


def bare_expansion(game, key):
    """Makes the calls that any method must make, and keeps only the keys."""
    read, seen, queue = key.reader(game), set(), collections.deque()

    def arrive(state, step):
        if state.is_chance_node():
            for action, _ in state.chance_outcomes():
                arrive(state.child(action), step)
            return
        state.returns()
        if not state.is_terminal():
            position = read(state, state.current_player(), step)
            if position not in seen:
                seen.add(position)
                queue.append((state, step))

    arrive(game.new_initial_state(), 0)
    while queue:
        state, step = queue.popleft()
        if not state.is_simultaneous_node():
            for action in state.legal_actions():
                arrive(state.child(action), step + 1)
            continue
        players = range(game.num_players())
        for joint in itertools.product(*map(state.legal_actions, players)):
            (child := state.clone()).apply_actions(joint)
            arrive(child, step + 1)
    return len(seen)


def solve_and_print(name):
    """Runs in a process of its own, whose peak memory is that of this game."""
    load_kernels()
    markov, building = timed(es.MarkovGame, name)
    result, solving = timed(es.solve, markov)
    model, game = markov_model_of(markov), markov.game
    sizes = markov.num_positions, len(model.graph.rewards) - 1, markov.horizon
    share = result.report.efcce_dist / (game.max_utility() - game.min_utility())
    value = result.report.values[0]
    print(json.dumps([model.key, sizes, building, solving, value, share]))


def game_row(name):
    output, _, peak = processes.python(__file__, f"--solve={name}")
    key, sizes, building, solving, value, share = json.loads(output)
    positions, bare = timed(bare_expansion, pyspiel.load_game(name), Key(*key))
    assert positions == sizes[0]
    row = [f"`{name}`", *(f"{size:,}" for size in sizes)]
    row += [*map(duration, (bare, building, solving))]
    row += [f"{(building + solving) / bare:.1f}", f"{peak / 1e9:.2f} GB"]
    row += [f"{round(value, 9) + 0:.6g}", f"{share:.0e}" if share else 0]
    print(row, flush=True)
    return row


def games_table():
    rows = published_rows("markov_games")
    rows |= {f"`{name}`": game_row(name) for name in ONLY_GAMES.value}
    header = ["Game", "Positions", "Joint actions", "Steps", "Bare", "Graph"]
    header += ["Induction", "Both / bare", "Peak memory", "Player 0", "Distance"]
    return markdown_table(header, rows.values())


def value_iteration_table():
    from open_spiel.python.algorithms.value_iteration import value_iteration

    rows = []
    for name in RACED:
        game, ours, theirs = pyspiel.load_game(name), [], []
        for _ in range(ROUNDS):
            # With `cyclic_game`, it expands each position only once.
            values, seconds = timed(value_iteration, game, -1, 1e-6, True)
            theirs.append(seconds)
            result, seconds = timed(es.solve, game, "markov")
            ours.append(seconds)
        start = str(game.new_initial_state())
        assert abs(values[start] - result.report.values[0]) < 1e-4
        times = (duration(statistics.median(each)) for each in (theirs, ours))
        ratio = statistics.median(np.divide(ours, theirs))
        rows.append([f"`{name}`", *times, f"{ratio:.2g}"])
    return markdown_table(["Game", "`value_iteration`", "Ours", "Ratio"], rows)


def random_arrays(states):
    """Two players have three actions each. A joint action has four next states."""
    rng, first = np.random.default_rng(0), np.arange(0, 37, 4)
    transitions = []
    for _ in range(states):
        odds = rng.dirichlet(np.ones(4), 9).ravel()
        arcs = odds, rng.integers(states, size=36), first
        transitions.append(sparse.csr_array(arcs, (9, states)))
    return rng.normal(size=(states, 2, 3, 3)), transitions


def cost_of(states, horizon, discount):
    """Returns the seconds and the peak bytes from the arrays to the result."""
    arrays = random_arrays(states)

    def solve():
        es.solve(es.MarkovGame.from_arrays(*arrays, discount, horizon))

    seconds = statistics.median(timed(solve)[1] for _ in range(3))
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def scaling_table():
    rows = []
    for discount, states, horizon in [(0.9, 1000, 100), (1, 1000, 100)]:
        sizes = (states, horizon), (10 * states, horizon), (states, 10 * horizon)
        costs = [cost_of(*size, discount) for size in sizes]
        for size, cost in zip(sizes, costs, strict=True):
            shown = duration(cost[0]), f"{cost[1] / 1e6:.0f} MB"
            ratios = (f"{ratio:.1f}" for ratio in cost / costs[0])
            rows.append([discount, *(f"{n:,}" for n in size), *shown, *ratios])
    header = ["Discount", "States", "Horizon", "Time", "Memory"]
    return markdown_table([*header, "Ratio of times", "Ratio of memory"], rows)


SECTIONS = {
    "markov_games": games_table,
    "value_iteration": value_iteration_table,
    "markov_scaling": scaling_table,
}
ONLY = flags.DEFINE_multi_enum("only", list(SECTIONS), SECTIONS, "Which tables.")
ONLY_GAMES = flags.DEFINE_list("games", GAMES, "Which rows. The others are kept.")
SOLVE = flags.DEFINE_string("solve", None, "Print only this game's figures, as JSON.")


def main(_):
    if SOLVE.value:
        return solve_and_print(SOLVE.value)
    load_kernels()
    for name in ONLY.value:
        if name == "value_iteration" and not importlib.util.find_spec("ecos"):
            print("The table against value_iteration is kept: it needs cvxpy and ecos.")
        else:
            publish(name, SECTIONS[name]())


if __name__ == "__main__":
    app.run(main)
