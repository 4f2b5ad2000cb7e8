"""`efcce-spiel compare`."""

import time
from typing import Any

from absl import flags

from efcce_spiel.cli import inputs, printing
from efcce_spiel.cli.process import print_result
from efcce_spiel.comparison.race import DEFAULT_SOLVERS, check_race, race
from efcce_spiel.comparison.runs import Result
from efcce_spiel.sequence_form.form import SequenceForm
from efcce_spiel.support.interrupts import sigterm_as_ctrl_c
from efcce_spiel.support.plots import check_plot
from efcce_spiel.support.text import printable


def run(options: flags.FlagValues) -> int:
    solvers = DEFAULT_SOLVERS if options.solvers is None else options.solvers
    budget = options.iterations, options.seconds
    rules = check_race(solvers, *budget, options.seeds, options.last_iterate)
    inputs.check_outputs(options, "csv", "plot")
    if options.plot:
        check_plot(options.plot)
    else:
        printing.note_idle(options, "against", "without --plot")
    start = time.perf_counter()
    game = inputs.required_game(options)
    inputs.note_if_not_walked(options, game)
    form = SequenceForm(game, **inputs.walk_of(options)._asdict())
    walk_seconds = time.perf_counter() - start
    with sigterm_as_ctrl_c():
        comparison = race(form, rules, walk_seconds, options.progress)
    if options.json:
        results = [_fields(result) for result in comparison.results]
        printing.print_json(vars(comparison) | {"results": results})
    else:
        title = f"{printable(comparison.game)}, walked in {walk_seconds:.2f} s"
        print_result(f"{title}\n\n{comparison.table(options.figure)}")
    if options.csv:
        comparison.save_csv(options.csv)
    if options.plot:
        comparison.save_plot(options.plot, options.figure, options.against)
    return 130 if comparison.results[-1].status == "interrupted" else 0


def _fields(result: Result) -> dict[str, Any]:
    fields = {name: value for name, value in vars(result).items() if name[0] != "_"}
    del fields["traceback"]
    points = [dict(list(row._asdict().items())[2:]) for row in result.rows()]
    return fields | {"curve": [point | {"gap": point["efcce_gap"]} for point in points]}
