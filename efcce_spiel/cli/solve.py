"""`efcce-spiel solve`."""

import dataclasses
import math
import os
import sys
import warnings
from typing import Any

from absl import flags

from efcce_spiel.cli import inputs, printing
from efcce_spiel.evaluation.evaluator import evaluate
from efcce_spiel.sequence_form.form import model_of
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


def run(options: flags.FlagValues) -> int:
    limits = Limits(options.gap, options.iterations, options.seconds)
    _check(options)
    solver = _resume_or_start(options)
    if options.save_form:
        solver.form.save(options.save_form)
    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.showwarning = lambda message, *_, **__: _note(str(message))
        result = solver.solve(
            **dataclasses.asdict(limits),
            progress=options.progress,
            checkpoint=options.checkpoint,
            checkpoint_seconds=options.checkpoint_seconds,
            catch_signals=True,
        )
    if result.stopped_by == "interrupt":
        _note("Stopping, to save and report.")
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
            _note(error.strerror or str(error))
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


def _resume_or_start(options: flags.FlagValues) -> Solver:
    if options.checkpoint and os.path.exists(options.checkpoint):
        game = inputs.named_game(options)
        solver = Solver.load(
            options.checkpoint,
            game,
            threads=options.threads,
            max_memory=options.max_memory,
        )
        for name, value in solver.settings._asdict().items():
            if options[name].present and options[name].value != value:
                raise ValueError(
                    f"{options.checkpoint} was made with {name} {value}. Leave out "
                    f"--{name}, or choose another --checkpoint."
                )
        _note(f"Resuming after iteration {solver.num_iterations:,}.")
    else:
        names = "variant", "max_components", "sampling_seed", "threads", "max_memory"
        keywords = {name: getattr(options, name) for name in names}
        solver = SOLVERS[options.concept](inputs.walked_game(options), **keywords)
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
        _note(f"The gap {reached:.3e} is short of the requested {wanted:g}. {remedy}")
        return 1
    return 130 if fields["stopped_by"] == "interrupt" else 0


def _note(message: str) -> None:
    print(f"efcce-spiel: {message}", file=sys.stderr)
