"""`efcce-spiel solve` and `evaluate` on the graph of a Markov game."""

import dataclasses
from typing import Any

from absl.flags import FlagValues

from efcce_spiel.adapter.walker import TooLargeError
from efcce_spiel.cli import inputs, printing
from efcce_spiel.cli.printing import Summary, note_idle
from efcce_spiel.devices.device import CorrelationDevice, distribution_of
from efcce_spiel.devices.markov import OnGraph
from efcce_spiel.evaluation.report import Report, report_rows
from efcce_spiel.markov import scoring
from efcce_spiel.markov.game import MarkovGame, check_has_graph, instead_of_tree
from efcce_spiel.markov.keys import KEY_NAMES
from efcce_spiel.methods.solve import on_graph
from efcce_spiel.sequence_form.form import GameLike, SequenceForm
from efcce_spiel.solvers.driver import Limits
from efcce_spiel.solvers.solver import SOLVERS
from efcce_spiel.support import clock
from efcce_spiel.support.errors import check_choice
from efcce_spiel.support.files import try_to_save
from efcce_spiel.support.interrupts import stop_requests
from efcce_spiel.support.text import counted

_FOR_THE_TREE = (
    "iterations variant components checkpoint checkpoint_seconds save_form "
    "max_components sampling_seed threads max_memory max_nodes start"
)


def solve(
    options: FlagValues,
    game: GameLike | None = None,
    refused: TooLargeError | None = None,
) -> int:
    """Takes the game if it is loaded, and the walk's error if that `refused` it."""
    if refused is not None and game is not None:
        check_has_graph(game, refused)
    limits = _checked(options, f"{refused} " if refused else "")
    game = inputs.required_game(options) if game is None else game
    if refused is None:
        markov = MarkovGame(game, options.key, progress=options.progress)
    else:
        markov = instead_of_tree(game, refused, progress=options.progress)
    start = clock.now()
    result = on_graph(markov, options.concept, limits, options.progress)
    if result.device is None:
        return 1
    summary, is_saved = _summary(result.device, result.report), True
    summary.fields.update(seconds=clock.now() - start, stopped_by=result.stopped_by)
    if options.output:
        with stop_requests(only_one=True):  # A first signal must not lose the work.
            is_saved = try_to_save(result.device.save, options.output)
    saved = [("Device", options.output)] if options.output and is_saved else []
    printing.show(summary._replace(rows=[*summary.rows, *saved]), options)
    has_limit = (limits.gap, limits.dist) != (None, None)
    return int(has_limit and result.stopped_by == "rounding") if is_saved else 2


def is_for(
    device: CorrelationDevice, game: GameLike | None, options: FlagValues
) -> bool:
    """Says whether `evaluate` measures a device on its graph."""
    is_markov = isinstance(distribution_of(device), OnGraph)
    if options.method == "markov" and not is_markov:
        raise ValueError(f"{options.device} is no Markov device. Leave out --method.")
    is_on_tree = options.method == "exact" or isinstance(game, SequenceForm)
    return is_markov and (options.method == "markov" or not is_on_tree)


def measure(device: CorrelationDevice, options: FlagValues) -> Summary:
    held: Any = distribution_of(device)
    note_idle(options, "outcomes", "for a Markov device. Use describe")
    return _summary(device, scoring.score(held.model, held.parts, options.progress))


def _checked(options: FlagValues, preamble: str) -> Limits:
    for name in _FOR_THE_TREE.split():
        if options[name].present:
            raise ValueError(
                f"{preamble}--{name} is only for a game's tree. Leave it out to solve "
                "the game by the Markov method."
            )
    check_flags(options, preamble)
    check_choice("concept", options.concept, SOLVERS)
    inputs.check_outputs(options, "output")
    return Limits(options.gap, None, options.seconds, options.dist)


def check_flags(options: FlagValues, preamble: str = "") -> None:
    """Checks the flags that `solve` and `optimize` share."""
    if options.output and options.output.lower().endswith((".json", ".csv")):
        raise ValueError(
            f"{preamble}A Markov device is saved only as a binary file. End --output "
            "in .npz."
        )
    check_choice("key", options.key or "string", KEY_NAMES)
    for name in ("workers", "perfect_recall"):
        note_idle(options, name, "in a Markov game")


def _summary(device: CorrelationDevice, report: Report) -> Summary:
    held: Any = distribution_of(device)
    model, positions = held.model, len(held.model.graph.sizes)
    fields = {"game": model.name, "method": "markov", "concept": held.concept}
    fields |= {"key": model.key.name, "with_step": model.key.with_step}
    fields |= {"positions": positions, "horizon": model.layers.horizon}
    size = (
        f"{counted(positions, 'position')} and {counted(model.layers.horizon, 'step')}"
    )
    rows = [("Method", f"markov: backward induction over {size}"), *report_rows(report)]
    caveats = [model.caveat] if model.caveat else []
    return Summary(fields | dataclasses.asdict(report), rows, caveats)
