"""`efcce-spiel optimize`."""

import dataclasses

import numpy as np
from absl import flags

from efcce_spiel.cli import inputs, printing
from efcce_spiel.devices.device import distribution_of
from efcce_spiel.devices.evaluator import evaluate
from efcce_spiel.evaluation.report import labels_of, report_rows
from efcce_spiel.optimal.goal import is_done
from efcce_spiel.optimal.optimum import Optimum, check_settings, find_optimum
from efcce_spiel.optimal.region import check_two_players
from efcce_spiel.sequence_form.form import SequenceForm
from efcce_spiel.support import plots
from efcce_spiel.support.interrupts import sigterm_as_ctrl_c, stop_requests
from efcce_spiel.support.text import without_noise

_VERDICTS = {
    "proof": "proven optimal",
    "tolerance": "within the tolerance",
    "seconds": "not proven optimal: out of time",
    "interrupt": "not proven optimal: interrupted",
    "stall": "not proven optimal: the search could not go on",
}


def run(options: flags.FlagValues) -> int:
    concept, progress = options.concept, options.progress
    seconds, tolerance = check_settings(concept, options.seconds, options.tolerance)
    weights = _weights(options.weights)
    inputs.check_outputs(options, "output", "plot")
    if options.plot:
        plots.check_plot(options.plot)
    walk = inputs.walk_of(options)._asdict()
    form = SequenceForm(inputs.required_game(options), **walk)
    if options.plot:
        check_two_players(form)
    with sigterm_as_ctrl_c():
        best = find_optimum(form, weights, concept, seconds, tolerance, progress)
        with stop_requests() as signals:  # Listing a device for its file takes a while.
            try:
                if options.output:
                    best.device.save(options.output)
            finally:
                printing.show(_summary(best, options), options)
    if options.plot and (signals or best.stopped_by == "interrupt"):
        printing.note(f"Interrupted, so {options.plot} is not drawn.")
    elif options.plot:
        best.plot(options.plot, seconds=seconds, progress=progress)
    if not is_done(best):
        printing.note(f"The result is {_VERDICTS[best.stopped_by]}.")
    return 0 if is_done(best) else 1


def _weights(words: list[str] | None) -> list[float] | None:
    try:
        return None if words is None else [float(word) for word in words]
    except ValueError:
        raise ValueError(
            f"--weights must be numbers, as in 1,0.5, not {','.join(words or [])}."
        ) from None


def _summary(best: Optimum, options: flags.FlagValues) -> printing.Summary:
    held, report = distribution_of(best.device), evaluate(best.device.form, best.device)
    fields = {"game": held.name} | printing.size_field(best.device, options)
    fields |= {key: value for key, value in vars(best).items() if key != "device"}
    saved = f", saved to {options.output}" if options.output else ""
    verdict, noise = _VERDICTS[best.stopped_by], labels_of(report).noise
    weighted = [float(np.dot(np.abs(_weights(options.weights) or 1.0), noise).sum())]
    value, bound = (without_noise(x, weighted) for x in (best.value, best.upper_bound))
    rows = [
        (f"Best {best.concept.upper()}", f"{value:.8g} ({verdict})"),
        ("Upper bound", f"{bound:.8g}"),
        ("Device", held.summary() + saved),
        *report_rows(report),
    ]
    return printing.Summary(fields | dataclasses.asdict(report), rows)
