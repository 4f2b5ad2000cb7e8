"""`efcce-spiel solve`."""

import dataclasses
import os
import sys
import time
from collections.abc import Callable
from typing import Any

from absl import flags

from efcce_spiel.cli import inputs, printing
from efcce_spiel.devices.device import CorrelationDevice
from efcce_spiel.evaluation import report as reports
from efcce_spiel.evaluation.evaluator import evaluate, sum_mixture
from efcce_spiel.evaluation.sums import find_gains
from efcce_spiel.solvers.limits import Limits, run_until
from efcce_spiel.solvers.solver import SOLVERS, Settings, Solver
from efcce_spiel.support.errors import check_amount, check_choice, check_count
from efcce_spiel.support.interrupts import stop_requests

_MOST_COMPRESSED = 256  # Components. If these don't reach the gap, save them all.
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
    save = _periodic_save(solver, options.checkpoint, options.checkpoint_seconds)
    with stop_requests() as requests:
        result = run_until(solver, limits, options.progress, save, requests)
        if requests:
            _note("Stopping, to save and report.")
        # One file that fails must not cost the user the other, or the figures.
        saved = not options.checkpoint or _try_save(solver, options.checkpoint)
    fields: dict[str, Any] = {
        "game": solver._model.tree.name,
        "concept": solver._settings.concept,
        "variant": solver._settings.variant,
        "iterations": solver.num_iterations,
        "seconds": result.seconds,
        "stopped_by": result.stopped_by,
        "run_gap": result.gap,
    }
    if options.output:
        device = _small_device(solver, options.components, limits.gap)
        saved &= _try_save(device, options.output)
        fields["components"] = len(device)
        fields |= dataclasses.asdict(evaluate(device.form, device))
    else:
        fields |= _report_of_run(solver)
    _print(solver, fields, options)
    return _status(fields, limits.gap, options) if saved else 2


def _check(options: flags.FlagValues) -> None:
    check_choice("concept", options.concept, SOLVERS)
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
        for name, value in solver._settings._asdict().items():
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
    if options.output and solver._settings.max_components == 0:
        raise ValueError("--output needs iterates, and max_components=0 keeps none.")
    return solver


def _periodic_save(
    solver: Solver, path: str | None, seconds: float
) -> Callable[[], None]:
    due = time.monotonic() + seconds

    def save_if_due() -> None:
        nonlocal due
        if path and time.monotonic() >= due:
            _try_save(solver, path)
            due = time.monotonic() + seconds

    return save_if_due


def _try_save(thing: Solver | CorrelationDevice, path: str) -> bool:
    try:
        thing.save(path)
    except OSError as error:
        _note(error.strerror or str(error))
        return False
    return True


def _small_device(
    solver: Solver, components: int, gap: float | None
) -> CorrelationDevice:
    """Compresses, and doubles the components while the requested gap needs more."""
    whole, concept = solver.correlation_device(), solver._settings.concept
    while True:
        device = whole.compress(components)
        if gap is None or components >= len(whole):
            return device
        if sum_mixture(device._mixture, [concept]).gap(concept) <= gap:
            return device
        if components >= _MOST_COMPRESSED:
            return whole if solver.gap() <= gap else device
        components *= 2


def _report_of_run(solver: Solver) -> dict[str, Any]:
    """Returns the whole run's report, with None for what needs dropped iterates."""
    model, (concept, _, capacity, _) = solver._model, solver._settings
    if capacity and solver.num_iterations <= capacity:
        return dataclasses.asdict(evaluate(solver.form, solver.correlation_device()))
    fields: dict[str, Any] = dict.fromkeys(reports.Report.__annotations__)
    run, weight = solver._run, float(solver._run.clock["total_weight"][0])
    if weight == 0:
        return dataclasses.asdict(evaluate(solver.form, solver.current_policy()))
    fields[f"{concept}_gap"] = solver.gap()
    fields["values"] = reports.expected_payoffs(model, run.sums, weight)
    if concept == "efcce":
        gains = find_gains(model, run.forest, run.sums)
        deviation = reports.best_deviation(model, gains, weight)
        fields["efcce_dist"] = reports.efcce_distance(model, gains, weight)
        fields["best_deviation"] = deviation and dataclasses.asdict(deviation)
    return fields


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
    printing.print_summary(solver._model.tree, rows, fields)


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
