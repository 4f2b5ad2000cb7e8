"""`efcce-spiel describe`."""

from typing import Any

from absl.flags import FlagValues

from efcce_spiel.cli import inputs, printing
from efcce_spiel.describing import wording
from efcce_spiel.describing.naming import read_naming
from efcce_spiel.describing.source import FigureSource
from efcce_spiel.describing.view import View, check_file_name
from efcce_spiel.devices.device import distribution_of
from efcce_spiel.sequence_form.form import SequenceForm
from efcce_spiel.support.errors import check_amount, check_count


def run(options: FlagValues) -> int:
    counts = [check_count(n, options[n].value, 0) for n in ("outcomes", "infosets")]
    seed = check_count("seed", options.seed, 0)
    seconds = check_amount("seconds", options.seconds)
    if options.output is not None:
        check_file_name(options.output)
    inputs.check_outputs(options, "output")
    device, game = inputs.named_device(options)
    if game is None:
        printing.note_idle(options, "perfect_recall", "without --game")
    form = game if isinstance(game, SequenceForm) else None
    held, walk = distribution_of(device), inputs.walk_of(options)
    source = held.figures(form, seed, seconds, walk)
    source.naming = read_naming(options.action_names, options.chance_names)
    if not source.is_estimate:
        for name in ("seconds", "seed"):
            printing.note_idle(options, name, "when the figures are exact")
    try:
        if options.output is not None:
            View(source).save(options.output)
    finally:
        printing.show(_summary(source, counts, options), options)
    return 0


def _summary(
    source: FigureSource, counts: list[int], options: FlagValues
) -> printing.Summary:
    fields: dict[str, Any] = {"game": source.name}
    if not options.json:
        tables = [table.text() for table in wording.tables(source, *counts)]
        return printing.Summary(fields, source.figures(), [*tables, source.verdict()])
    printing.note_idle(options, "infosets", "with --json, which lists them all")
    fields |= source.fields()
    fields["player_figures"] = fields.pop("players", None)  # Here those are the names.
    fields |= {"players": source.player_names, "is_estimate": source.is_estimate}
    outcomes, rows = source.named_outcomes(counts[0]), [n.row for n in source.rows]
    fields["outcomes"] = [_with_errors(o._asdict(), source) for o in outcomes]
    fields["strategy"] = [_with_errors(row._asdict(), source) for row in rows]
    return printing.Summary(fields, ())


def _with_errors(row: dict[str, Any], source: FigureSource) -> dict[str, Any]:
    if not source.is_estimate:
        return row
    if "probability" in row:
        return row | {"probability_error": row["probability"].error}
    errors = {action: share.error for action, share in row["advice"].items()}
    return row | {"reach_error": row["reach"].error, "advice_errors": errors}
