"""`efcce-spiel optimize`."""

import dataclasses
import sys

import numpy as np
from absl import flags

from efcce_spiel.cli import inputs, printing
from efcce_spiel.evaluation.evaluator import evaluate
from efcce_spiel.optimal.region import payoff_region
from efcce_spiel.optimal.search import Optimum
from efcce_spiel.optimal.selection import find_optimum, learn
from efcce_spiel.sequence_form.form import SequenceForm
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.solvers.solver import EFCCESolver
from efcce_spiel.support import plots
from efcce_spiel.support.errors import check_amount, check_choice
from efcce_spiel.support.text import printable

_VERDICTS = {
    "proof": "proven optimal",
    "seconds": "not proven optimal: out of time",
    "interrupt": "not proven optimal: interrupted",
    "stall": "not proven optimal: the search could not go on",
}
_COLOURS = {"nfcce": "tab:gray", "efcce": "tab:blue", "efce": "tab:orange"}


def run(options: flags.FlagValues) -> int:
    check_choice("concept", options.concept, CONCEPTS)
    seconds, weights = (
        check_amount("seconds", options.seconds),
        _weights(options.weights),
    )
    inputs.check_outputs(options, "output", "plot")
    if options.plot:
        plots.check_plot(options.plot)
    form = inputs.walked_game(options)
    if options.plot and len(form.num_infosets) != 2:
        raise ValueError(
            f"--plot needs two players, and this game has {len(form.num_infosets)}. "
            "Leave it out."
        )
    best = find_optimum(form, weights, options.concept, seconds, options.progress)
    try:
        if options.output:
            best.device.save(options.output)
    finally:
        _print(best, options)
    if options.plot and best.stopped_by != "interrupt":
        _plot(form, best, seconds, options)
    if not best.proven_optimal:
        print(
            f"efcce-spiel: The result is {_VERDICTS[best.stopped_by]}.", file=sys.stderr
        )
    return 0 if best.proven_optimal else 1


def _weights(words: list[str] | None) -> list[float] | None:
    try:
        return None if words is None else [float(word) for word in words]
    except ValueError:
        raise ValueError(
            f"--weights must be numbers, as in 1,0.5, not {','.join(words or [])}."
        ) from None


def _print(best: Optimum, options: flags.FlagValues) -> None:
    tree = best.device._mixture.model.tree
    report = dataclasses.asdict(evaluate(best.device.form, best.device))
    if options.json:
        fields = {key: value for key, value in vars(best).items() if key != "device"}
        size = {"game": tree.name, "components": len(best.device)}
        printing.print_json(size | fields | report)
        return
    saved = f", saved to {options.output}" if options.output else ""
    rows = [
        (
            f"Best {best.concept.upper()}",
            f"{best.value:.8g} ({_VERDICTS[best.stopped_by]})",
        ),
        ("Upper bound", f"{best.upper_bound:.8g}"),
        ("Device", f"{len(best.device)} components{saved}"),
    ]
    printing.print_summary(tree, rows, report)


def _plot(
    form: SequenceForm, best: Optimum, seconds: float, options: flags.FlagValues
) -> None:
    solver = EFCCESolver(form)
    learned, interrupted = learn(solver, seconds)
    if interrupted:
        raise KeyboardInterrupt
    tree = learned.model.tree
    with plots.figure(options.plot, 7, 5.5) as figure:
        axes = figure.subplots()
        for concept, colour in _COLOURS.items():
            corners, complete = payoff_region(
                learned, concept, 0.3 * seconds, options.progress
            )
            label = concept.upper() + ("" if complete else " (at least; out of time)")
            outline = np.concatenate([corners, corners[:1]]).T
            axes.fill(*outline, color=colour, alpha=0.2)
            axes.plot(*outline, ".-", color=colour, label=label)
        payoffs = evaluate(form, solver.correlation_device()).values
        axes.plot(*payoffs, "kx", markersize=10, label="Learned EFCCE")
        found = f"Best {best.concept.upper()}" + (
            "" if best.proven_optimal else " found"
        )
        axes.plot(*best.values, "r*", markersize=12, label=found)
        across, up = (f"Payoff of {printable(name)}" for name in tree.player_names)
        axes.set(xlabel=across, ylabel=up)
        axes.set_title(
            printable(tree.name[:200]).replace(",", ", "), fontsize=9, wrap=True
        )
        axes.legend()
