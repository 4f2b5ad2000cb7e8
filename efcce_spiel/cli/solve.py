"""`efcce-spiel solve`."""

import dataclasses
import math
import os
from typing import Any

from absl import flags

from efcce_spiel.cli import inputs, printing
from efcce_spiel.cli.notes import note, note_idle, note_if_not_walked, warnings_as_notes
from efcce_spiel.evaluation.evaluator import evaluate
from efcce_spiel.sequence_form.form import SequenceForm, model_of, same_model
from efcce_spiel.solvers.limits import Limits
from efcce_spiel.solvers.run import Settings
from efcce_spiel.solvers.solver import SOLVERS, Solver
from efcce_spiel.support.errors import check_amount, check_count

_STOPS = {
    "gap": "reached the gap",
    "iterations": "the limit",
    "seconds": "out of time",
    "interrupt": "interrupted",
}


@warnings_as_notes()
def run(options: flags.FlagValues) -> int:
    limits = Limits(options.gap, options.iterations, options.seconds)
    _check(options)
    solver = _resume_or_start(options)
    if options.save_form:
        solver.form.save(options.save_form)
    result = solver.solve(
        **dataclasses.asdict(limits),
        progress=options.progress,
        checkpoint=options.checkpoint,
        checkpoint_seconds=options.checkpoint_seconds,
        catch_signals=True,
    )
    if result.stopped_by == "interrupt":
        note("Stopping, to save and report.")
    # One file that fails must not cost the user the other, or the figures.
    saved = result.saved or not options.checkpoint
    fields: dict[str, Any] = {
        "game": model_of(solver.form).tree.name,
        "concept": solver.settings.concept,
        "variant": solver.settings.variant,
        "iterations": solver.num_iterations,
        "seconds": result.seconds,
        "stopped_by": result.stopped_by,
        "run_gap": result.gap,
    }
    if options.output:
        device = solver.small_device(options.components, limits.gap)
        try:
            device.save(options.output)
        except OSError as error:
            note(error.strerror or str(error))
            saved = False
        fields["components"] = len(device)
    report = evaluate(device.form, device) if options.output else solver.report()
    for name, value in dataclasses.asdict(report).items():
        fields[name] = None if isinstance(value, float) and math.isnan(value) else value
    _print(solver, fields, options)
    return _status(fields, limits.gap, options) if saved else 2


def _check(options: flags.FlagValues) -> None:
    Settings(*(getattr(options, name) for name in Settings._fields)).checked()
    check_count("components", options.components, 1)
    check_amount("checkpoint_seconds", options.checkpoint_seconds)
    inputs.check_outputs(options, "output", "checkpoint", "save_form")
    if not options.output:
        note_idle(options, "components", "without --output")
    if not options.checkpoint:
        note_idle(options, "checkpoint_seconds", "without --checkpoint")


def _resume_or_start(options: flags.FlagValues) -> Solver:
    game, walk = inputs.named_game(options), inputs.walk_of(options)
    note_if_not_walked(options, game)
    names = "max_components", "threads", "max_memory"
    room = {name: getattr(options, name) for name in names}
    if options.checkpoint and os.path.exists(options.checkpoint):
        solver = Solver.load(options.checkpoint, **room)
        inputs.check_size(solver.form, options)
        if game is not None:
            same_model(model_of(solver.form), game, options.checkpoint, walk)
        for name, value in solver.settings._asdict().items():
            if options[name].present and options[name].value != value:
                raise ValueError(
                    f"{options.checkpoint} was made with {name} {value}. Leave out "
                    f"--{name}, or choose another --checkpoint."
                )
        note(f"Resuming after iteration {solver.num_iterations:,}.")
    else:
        game = inputs.required_game(options) if game is None else game
        solver = SOLVERS[options.concept](
            SequenceForm(game, **walk._asdict()),
            variant=options.variant,
            sampling_seed=options.sampling_seed,
            **room,
        )
    if options.output and solver.settings.max_components == 0:
        raise ValueError("--output needs iterates, and max_components=0 keeps none.")
    return solver


def _print(solver: Solver, fields: dict[str, Any], options: flags.FlagValues) -> None:
    if options.json:
        printing.print_json(fields)
        return
    concept, stop = fields["concept"].upper(), _STOPS[fields["stopped_by"]]
    rows = [
        ("Solver", f"{concept} dynamics, {fields['variant']}"),
        (
            "Iterations",
            f"{fields['iterations']:,} ({stop}, after {fields['seconds']:.2f} s)",
        ),
    ]
    if options.output:
        rows += [
            ("Whole run", f"{concept} gap {fields['run_gap']:.3e}"),
            (
                "Device",
                f"{options.output}, {fields['components']} components; its figures:",
            ),
        ]
    printing.print_summary(model_of(solver.form).tree, rows, fields)


def _status(
    fields: dict[str, Any], wanted: float | None, options: flags.FlagValues
) -> int:
    reached = (
        fields[f"{fields['concept']}_gap"] if options.output else fields["run_gap"]
    )
    if wanted is not None and reached > wanted:
        remedy = "Allow more iterations or seconds."
        if fields["run_gap"] <= wanted:
            remedy = "The run reached it, but not its device: raise --max_components."
        note(f"The gap {reached:.3e} is short of the requested {wanted:g}. {remedy}")
        return 1
    return 130 if fields["stopped_by"] == "interrupt" else 0
