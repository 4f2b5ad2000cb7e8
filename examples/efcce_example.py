"""Learns an EFCCE of a game, and prints its gap on the way."""

from absl import app, flags

import efcce_spiel as es

FLAGS = flags.FLAGS
flags.DEFINE_string("game", "kuhn_poker(players=3)", "A game string or Gambit file")
flags.DEFINE_integer("iterations", 1000, "Number of iterations", lower_bound=1)
flags.DEFINE_integer("print_freq", 100, "How often to print the gap", lower_bound=1)
flags.DEFINE_enum("variant", "predictive", ["predictive", "paper"], "The dynamics")


def main(_: list[str]) -> None:
    try:
        solver = es.EFCCESolver(es.load_game(FLAGS.game), variant=FLAGS.variant)
    except es.GameError as error:
        raise app.UsageError(str(error), exitcode=2) from error

    for iteration in range(1, FLAGS.iterations + 1):
        solver.iteration()
        if iteration % FLAGS.print_freq == 0:
            print(f"Iteration {iteration}: EFCCE gap {solver.gap():.3e}")

    report = es.evaluate(solver.game, solver.correlation_device())
    print(f"The device has gap {report.efcce_gap:.3e} and payoffs {report.values}")


if __name__ == "__main__":
    app.run(main)
