"""One learner plays 3-player Kuhn poker against CFR and a fixed opponent.

It is told nothing of how the others choose, and its average regret still falls to 0.
"""

import numpy as np
import pyspiel
from absl import app, flags
from open_spiel.python.algorithms import cfr

import efcce_spiel as es

FLAGS = flags.FLAGS
flags.DEFINE_integer("rounds", 300, "How many to play", lower_bound=1)
flags.DEFINE_enum("variant", "paper", ["paper", "predictive"], "The learner's")
flags.DEFINE_string("plot", None, "Where to save a plot of its regret")

CFR, LEARNER, FIXED = range(3)  # OpenSpiel's CFR updates player 0 first.


def mostly_bets(state: pyspiel.State) -> dict[int, float]:
    return {0: 0.3, 1: 0.7}


def play(game: pyspiel.Game) -> list[float]:
    """Returns the learner's cumulative regret after each round."""
    learner = es.EFCCELearner(game, LEARNER, variant=FLAGS.variant)
    rival, regrets = cfr.CFRSolver(game), []
    table = rival.current_policy()
    for _ in range(FLAGS.rounds):
        policy = learner.policy()
        learner.observe([table, None, mostly_bets])
        regrets.append(learner.regret())
        # CFR learns against its own table, so we write the others' play into that.
        for row, state in enumerate(table.states):
            if (player := state.current_player()) != CFR:
                odds = (policy if player == LEARNER else mostly_bets)(state)
                table.action_probability_array[row] = odds[0], odds[1]
        rival.evaluate_and_update_policy()
    return regrets


def main(_: list[str]) -> None:
    regrets = play(pyspiel.load_game("kuhn_poker(players=3)"))
    rounds = np.arange(1, len(regrets) + 1)
    for done in np.unique(np.geomspace(1, len(regrets), 5).round().astype(int)):
        print(f"Round {done:>6}: average regret {regrets[done - 1] / done:.2e}")
    if FLAGS.plot:
        from matplotlib.figure import Figure

        page = Figure(layout="constrained")
        axes = page.subplots()
        axes.loglog(rounds, regrets / rounds)
        axes.set(xlabel="Round", ylabel="Average regret of the learner")
        page.savefig(FLAGS.plot)


if __name__ == "__main__":
    app.run(main)
