"""`efcce-spiel optimize`."""

import dataclasses
import itertools
from typing import Any

import numpy as np
from absl import flags

from efcce_spiel.cli import inputs, markov, printing
from efcce_spiel.devices.device import distribution_of
from efcce_spiel.devices.evaluator import evaluate
from efcce_spiel.evaluation.report import labels_of, report_rows
from efcce_spiel.markov.game import MarkovGame, markov_model_of
from efcce_spiel.optimal import optimum
from efcce_spiel.optimal.goal import is_done
from efcce_spiel.optimal.region import check_two_players
from efcce_spiel.optimal.request import Constraint, Request, read_request
from efcce_spiel.sequence_form.form import SequenceForm
from efcce_spiel.support import plots
from efcce_spiel.support.errors import check_choice
from efcce_spiel.support.interrupts import sigterm_as_ctrl_c, stop_requests
from efcce_spiel.support.text import without_noise

_VERDICTS = {
    "proof": "proven optimal",
    "tolerance": "within the tolerance",
    "loose_bound": "the best found; the bound may be loose",
    "seconds": "not proven optimal: out of time",
    "interrupt": "not proven optimal: interrupted",
    "stall": "not proven optimal: the search could not go on",
}


def run(options: flags.FlagValues) -> int:
    concept, progress = options.concept, options.progress
    limits = optimum.check_settings(concept, options.seconds, options.tolerance)
    check_choice("objective", options.objective or "egalitarian", ["egalitarian"])
    wanted = _weights(options.weights), options.objective, _constraints(options)
    inputs.check_outputs(options, "output", "plot")
    if options.plot:
        plots.check_plot(options.plot)
    num_players = optimum.num_players_of(given := inputs.required_game(options))
    if options.plot:
        check_two_players(num_players)
    game = _tree_or_graph(given, request := read_request(num_players, *wanted), options)
    with sigterm_as_ctrl_c():
        best = optimum.find_optimum(game, request, concept, *limits, progress)
        with stop_requests() as signals:  # Listing a device for its file takes a while.
            try:
                if options.output:
                    best.device.save(options.output)
            finally:
                printing.show(_summary(best, game, request, options), options)
    if options.plot and (signals or best.stopped_by == "interrupt"):
        printing.note(f"Interrupted, so {options.plot} is not drawn.")
    elif options.plot:
        best.plot(options.plot, seconds=limits[0], progress=progress)
    if not is_done(best):
        printing.note(f"The result is {_VERDICTS[best.stopped_by]}.")
    return 0 if is_done(best) else 1


def _tree_or_graph(
    game: Any, request: Request, options: flags.FlagValues
) -> SequenceForm | MarkovGame:
    walk = inputs.walk_of(options)._asdict()
    if options.method == "exact":
        if options.key is not None:
            raise ValueError("--key is not for --method=exact. Leave one out.")
        return SequenceForm(game, **walk)
    if options.method == "markov" or options.key is not None:
        markov.check_flags(options)
        optimum.check_for_a_graph(request, options.concept)
        return MarkovGame(game, options.key, progress=options.progress)
    found = optimum.tree_or_graph(game, request, options.concept, **walk)
    if isinstance(found, MarkovGame):
        markov.check_flags(options)
    return found


def _constraints(options: flags.FlagValues) -> list[Constraint]:
    constraints: list[Constraint] = []
    for word in itertools.chain(*options.subject_to or ()):
        try:
            player, *limits = word.split(":")
            lowest, highest = (float(each) if each.strip() else None for each in limits)
            constraints.append((int(player), lowest, highest))
        except ValueError:
            raise ValueError(
                "--subject_to must list player:lowest:highest, as in 0:2:,1::5, and "
                f"not {word}."
            ) from None
    return constraints


def _weights(words: list[str] | None) -> list[float] | None:
    try:
        return None if words is None else [float(word) for word in words]
    except ValueError:
        raise ValueError(
            f"--weights must be numbers, as in 1,0.5, not {','.join(words or [])}."
        ) from None


def _summary(
    best: optimum.Optimum,
    game: SequenceForm | MarkovGame,
    request: Request,
    options: flags.FlagValues,
) -> printing.Summary:
    held, report = distribution_of(best.device), evaluate(game, best.device)
    caveat = markov_model_of(game).caveat if isinstance(game, MarkovGame) else ""
    fields = {"game": held.name} | printing.size_field(best.device, options)
    fields |= {key: value for key, value in vars(best).items() if key != "device"}
    fields["method"] = "markov" if isinstance(game, MarkovGame) else "exact"
    saved = f", saved to {options.output}" if options.output else ""
    verdict, noise = _VERDICTS[best.stopped_by], labels_of(report).noise
    weighted = [float((np.abs(request.goals) @ noise).max())]
    value, bound = (without_noise(x, weighted) for x in (best.value, best.upper_bound))
    rows = [
        (
            f"{'Fairest' if options.objective else 'Best'} {best.concept.upper()}",
            f"{value:.8g} ({verdict})",
        ),
        ("Upper bound", f"{bound:.8g}"),
        ("Device", held.summary() + saved),
        *report_rows(report),
    ]
    remarks = [caveat] * bool(caveat)
    if best.stopped_by == "loose_bound" and options.tolerance is None:
        remarks.append(
            "In a discounted game, a --tolerance can give a far higher value."
        )
    return printing.Summary(fields | dataclasses.asdict(report), rows, remarks)
