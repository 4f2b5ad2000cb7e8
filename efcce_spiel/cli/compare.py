"""`efcce-spiel compare`."""

import dataclasses
import time

from absl import flags

from efcce_spiel.cli import inputs, printing
from efcce_spiel.cli.process import print_result
from efcce_spiel.comparison.race import DEFAULT_SOLVERS, check_race, compare
from efcce_spiel.sequence_form.form import SequenceForm
from efcce_spiel.support.interrupts import sigterm_as_ctrl_c
from efcce_spiel.support.plots import check_plot
from efcce_spiel.support.text import printable


def run(options: flags.FlagValues) -> int:
    solvers = DEFAULT_SOLVERS if options.solvers is None else options.solvers
    budget = {"iterations": options.iterations, "seconds": options.seconds}
    check_race(solvers, **budget)
    inputs.check_outputs(options, "csv", "plot")
    if options.plot:
        check_plot(options.plot)
    start = time.perf_counter()
    game = inputs.required_game(options)
    inputs.note_if_not_walked(options, game)
    form = SequenceForm(game, **inputs.walk_of(options)._asdict())
    walk_seconds = time.perf_counter() - start
    with sigterm_as_ctrl_c():
        comparison = compare(form, solvers, progress=options.progress, **budget)
    comparison = dataclasses.replace(comparison, walk_seconds=walk_seconds)
    if options.json:
        results = [
            vars(result) | {"curve": [point._asdict() for point in result.curve]}
            for result in comparison.results
        ]
        printing.print_json(vars(comparison) | {"results": results})
    else:
        title = f"{printable(comparison.game)}, walked in {walk_seconds:.2f} s"
        print_result(f"{title}\n\n{comparison.table()}")
    if options.csv:
        comparison.save_csv(options.csv)
    if options.plot:
        comparison.save_plot(options.plot)
    return 130 if comparison.results[-1].status == "interrupted" else 0
