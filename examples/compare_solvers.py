"""Runs our solver beside OpenSpiel's, and scores a solver of your own the same way."""

from absl import app, flags
from open_spiel.python.algorithms import discounted_cfr

import efcce_spiel as es

FLAGS = flags.FLAGS
flags.DEFINE_string("game", "kuhn_poker(players=3)", "A game string or Gambit file")
flags.DEFINE_list("solvers", "efcce,cfr_simultaneous,cfr_plus,efr_bps", "Their names")
flags.DEFINE_integer("iterations", 100, "Iterations for each solver", lower_bound=1)
flags.DEFINE_string("csv", None, "Where to save the curves")
flags.DEFINE_string("plot", None, "Where to save the plots")


def main(_: list[str]) -> None:
    try:
        form = es.SequenceForm(FLAGS.game)
        comparison = es.compare(form, FLAGS.solvers, iterations=FLAGS.iterations)
    except ValueError as error:
        raise app.UsageError(str(error), exitcode=2) from error
    print(comparison.table())
    if FLAGS.csv:
        comparison.save_csv(FLAGS.csv)
    if FLAGS.plot:
        comparison.save_plot(FLAGS.plot)

    # Any solver will do that shows the policy it is about to play.
    solver, evaluator = discounted_cfr.LCFRSolver(form.game), es.RunningEvaluator(form)
    for iteration in range(1, FLAGS.iterations + 1):
        evaluator.add(solver.current_policy(), weight=iteration)
        solver.evaluate_and_update_policy()
    print(f"\nLinear CFR, through RunningEvaluator: EFCCE gap {evaluator.gap():.2e}")


if __name__ == "__main__":
    app.run(main)
