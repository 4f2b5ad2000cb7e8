"""Plays episodes in which bots follow a mediator, and then in which one does not."""

import numpy as np
import pyspiel
from absl import app, flags

import efcce_spiel as es

FLAGS = flags.FLAGS
flags.DEFINE_string("game", "kuhn_poker(players=3)", "A game string or Gambit file")
flags.DEFINE_integer("iterations", 10, "Few leave a visible gain", lower_bound=1)
flags.DEFINE_integer("episodes", 10_000, "Episodes to play", lower_bound=2)
flags.DEFINE_integer("seed", 0, "Seed for the mediator and for chance", lower_bound=0)


def play(game: pyspiel.Game, bots: list[pyspiel.Bot], rng: np.random.Generator) -> str:
    """Returns each player's mean payoff and its standard error."""
    seeds = rng.integers(2**31, size=FLAGS.episodes)
    returns = [pyspiel.evaluate_bots(game.new_initial_state(), bots, s) for s in seeds]
    errors = np.std(returns, axis=0) / np.sqrt(len(returns))
    return f"{np.mean(returns, axis=0).round(3)} +- {errors.round(3)}"


def main(_: list[str]) -> None:
    try:
        solver = es.EFCCESolver(FLAGS.game)
    except es.GameError as error:
        raise app.UsageError(str(error), exitcode=2) from error
    solver.solve(iterations=FLAGS.iterations)
    game, device = solver.game, solver.correlation_device()
    report = es.evaluate(game, device)

    rng = np.random.default_rng(FLAGS.seed)
    mediator = es.Mediator(device, rng)
    bots = [mediator.bot(player) for player in range(game.num_players())]
    print("Exact payoffs:", np.round(report.values, 3))
    print("All obey:     ", play(game, bots, rng))

    if deviation := report.best_deviation:
        print(f"Player {deviation.player} can gain {deviation.gain:.3f}.")
        bots[deviation.player] = mediator.bot(deviation.player, deviation)
        print("They deviate: ", play(game, bots, rng))


if __name__ == "__main__":
    app.run(main)
