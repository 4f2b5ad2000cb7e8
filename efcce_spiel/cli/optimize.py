"""`efcce-spiel optimize`."""

import dataclasses
import sys

from absl import flags

from efcce_spiel.cli import inputs, printing
from efcce_spiel.devices.plan_device import PlanDevice
from efcce_spiel.evaluation.evaluator import evaluate
from efcce_spiel.optimal.optimum import Optimum, is_done
from efcce_spiel.optimal.plot import check_two_players
from efcce_spiel.optimal.selection import check_settings, find_optimum
from efcce_spiel.sequence_form.form import model_of
from efcce_spiel.support import plots

_VERDICTS = {
    "proof": "proven optimal",
    "tolerance": "within the tolerance",
    "seconds": "not proven optimal: out of time",
    "interrupt": "not proven optimal: interrupted",
    "stall": "not proven optimal: the search could not go on",
}


def run(options: flags.FlagValues) -> int:
    seconds, tolerance = check_settings(
        options.concept, options.seconds, options.tolerance
    )
    weights = _weights(options.weights)
    inputs.check_outputs(options, "output", "plot")
    if options.plot:
        plots.check_plot(options.plot)
    form = inputs.walked_game(options)
    if options.plot:
        check_two_players(form)
    best = find_optimum(
        form, weights, options.concept, seconds, tolerance, options.progress
    )
    try:
        if options.output:
            best.device.save(options.output)
    finally:
        _print(best, options)
    if options.plot and best.stopped_by == "interrupt":
        print(
            f"efcce-spiel: Interrupted, so {options.plot} is not drawn.",
            file=sys.stderr,
        )
    elif options.plot:
        best.plot(options.plot, seconds=seconds, progress=options.progress)
    if not is_done(best):
        print(
            f"efcce-spiel: The result is {_VERDICTS[best.stopped_by]}.", file=sys.stderr
        )
    return 0 if is_done(best) else 1


def _weights(words: list[str] | None) -> list[float] | None:
    try:
        return None if words is None else [float(word) for word in words]
    except ValueError:
        raise ValueError(
            f"--weights must be numbers, as in 1,0.5, not {','.join(words or [])}."
        ) from None


def _print(best: Optimum, options: flags.FlagValues) -> None:
    tree = model_of(best.device.form).tree
    report = dataclasses.asdict(evaluate(best.device.form, best.device))
    if options.json:
        fields = {key: value for key, value in vars(best).items() if key != "device"}
        size = {"game": tree.name, "components": len(best.device)}
        printing.print_json(size | fields | report)
        return
    saved = f", saved to {options.output}" if options.output else ""
    is_plan = isinstance(best.device, PlanDevice)  # Counting its components takes time.
    held = "a correlation plan" if is_plan else f"{len(best.device)} components"
    rows = [
        (
            f"Best {best.concept.upper()}",
            f"{best.value:.8g} ({_VERDICTS[best.stopped_by]})",
        ),
        ("Upper bound", f"{best.upper_bound:.8g}"),
        ("Device", held + saved),
    ]
    printing.print_summary(tree, rows, report)
