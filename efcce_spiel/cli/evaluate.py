"""`efcce-spiel evaluate`."""

import dataclasses

from absl import flags

from efcce_spiel.cli import inputs, printing
from efcce_spiel.cli.notes import note_idle
from efcce_spiel.devices.device import outcomes_of
from efcce_spiel.devices.plan_device import PlanDevice
from efcce_spiel.evaluation.evaluator import evaluate
from efcce_spiel.sequence_form.form import model_of
from efcce_spiel.support.errors import check_count
from efcce_spiel.support.text import table


def run(options: flags.FlagValues) -> int:
    count = check_count("outcomes", options.outcomes, 0)
    device = inputs.named_device(options)
    if options.game is None:
        note_idle(options, "perfect_recall", "without --game: the file records it")
    inputs.check_size(device.form, options)
    tree = model_of(device.form).tree
    report = dataclasses.asdict(evaluate(device.form, device))
    outcomes = outcomes_of(device, count)
    if options.json:
        listed = {"outcomes": [outcome._asdict() for outcome in outcomes]}
        printing.print_json(
            {"game": tree.name, "components": len(device)} | report | listed
        )
        return 0
    is_plan = isinstance(device, PlanDevice)  # Counting its components takes time.
    size = "those of a correlation plan" if is_plan else f"{len(device):,}"
    printing.print_summary(tree, [("Components", size)], report)
    if outcomes:
        rows = [
            (f"{probability:.4g}", printing.numbers(payoffs), ", ".join(moves))
            for probability, moves, payoffs in outcomes
        ]
        print(
            "\nLikeliest outcomes:\n"
            + table([("Probability", "Payoffs", "Moves"), *rows])
        )
    print("\n" + printing.describe_deviation(tree, report["best_deviation"]))
    return 0
