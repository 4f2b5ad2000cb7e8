"""`efcce-spiel solve` and `evaluate`, with --method=monte_carlo."""

import dataclasses
import math
import os
from typing import Any

from absl import flags

from efcce_spiel.cli import inputs, printing
from efcce_spiel.cli.notes import note, note_idle
from efcce_spiel.devices.device import CorrelationDevice
from efcce_spiel.games.recall import name_of
from efcce_spiel.sampling.estimator import Estimate, check_confidence, estimate
from efcce_spiel.sampling.solver import MonteCarloEFCCESolver, check_limits
from efcce_spiel.sequence_form.form import GameLike, SequenceForm
from efcce_spiel.support.errors import check_amount
from efcce_spiel.support.text import table

_NEED_THE_TREE = {
    "gap": "it can only estimate the gap. Give --seconds or --iterations",
    "variant": "it has one variant. Leave it out",
    "sampling_seed": "give --seed instead",
    "save_form": "it does not walk the game. Leave it out",
    "components": "give --max_components instead",
    "threads": "give --workers instead",
}
_STOPS = {
    "iterations": "the limit",
    "seconds": "out of time",
    "interrupt": "interrupted",
}


def solve(options: flags.FlagValues) -> int:
    _check(options)
    solver = _resume_or_start(options)
    if options.output and options.output.lower().endswith((".json", ".csv")):
        _check_walkable(solver.game, options)
    result = solver.solve(
        options.iterations,
        options.seconds,
        progress=options.progress,
        checkpoint=options.checkpoint,
        checkpoint_seconds=options.checkpoint_seconds,
        catch_signals=True,
    )
    device, saved = solver.correlation_device(), result.saved or not options.checkpoint
    try:
        if options.output:
            device.save(options.output)
    except OSError as error:
        note(error.strerror or str(error))
        saved = False
    seconds = options.estimate_seconds
    if seconds is None:
        seconds = min(max(result.seconds / 2, 1), 10)
    fields = {"concept": "efcce"} | dataclasses.asdict(result)
    fields["iterations"] = solver.num_iterations
    del fields["saved"]
    stop = f"{_STOPS[result.stopped_by]}, after {result.seconds:.2f} s"
    rows = [
        ("Solver", "Monte Carlo EFCCE dynamics"),
        ("Epochs", f"{solver.num_iterations:,} ({stop})"),
        ("Infosets met", f"{result.infosets:,}"),
    ]
    _report(solver.game, device, seconds, fields, rows, options)
    return 2 if not saved else 130 if result.stopped_by == "interrupt" else 0


def evaluate(options: flags.FlagValues) -> int:
    check_confidence(options.confidence)
    note_idle(options, "outcomes", "with --method=monte_carlo")
    device = inputs.named_device(options)
    _report(device.game, device, options.seconds, {}, [], options)
    return 0


def _check(options: flags.FlagValues) -> None:
    for name, remedy in _NEED_THE_TREE.items():
        if options[name].present:
            raise ValueError(f"--{name} is not for --method=monte_carlo: {remedy}.")
    if options.concept != "efcce":
        raise ValueError(
            "--method=monte_carlo is for EFCCE alone. Leave out --concept."
        )
    check_limits(options.iterations, options.seconds)
    check_confidence(options.confidence)
    check_amount("estimate_seconds", options.estimate_seconds or 0)
    inputs.check_outputs(options, "output", "checkpoint")
    if not options.checkpoint:
        note_idle(options, "checkpoint_seconds", "without --checkpoint")


def _check_walkable(game: GameLike, options: flags.FlagValues) -> None:
    try:
        SequenceForm(game, **inputs.walk_of(options)._asdict())
    except ValueError as error:
        raise ValueError(
            "JSON and CSV list every infoset, so they need a walk of the game. End "
            f"--output in .npz instead. {error}"
        ) from error


def _given(options: flags.FlagValues, *names: str) -> dict[str, Any]:
    return {n: options[n].value for n in names if n in options and options[n].present}


def _resume_or_start(options: flags.FlagValues) -> MonteCarloEFCCESolver:
    room = _given(options, "workers", "max_memory")
    fixed = _given(options, "seed", "max_components")
    if not (options.checkpoint and os.path.exists(options.checkpoint)):
        return MonteCarloEFCCESolver(inputs.required_game(options), **room, **fixed)
    game = inputs.named_game(options)
    solver = MonteCarloEFCCESolver.load(options.checkpoint, game, **room)
    for name, value in fixed.items():
        if value != (saved := getattr(solver.settings, name)):
            raise ValueError(
                f"{options.checkpoint} was made with {name} {saved}. Leave out "
                f"--{name}, or choose another --checkpoint."
            )
    note(f"Resuming after epoch {solver.num_iterations:,}.")
    return solver


def _report(
    game: Any,
    device: CorrelationDevice,
    seconds: float,
    fields: dict[str, Any],
    rows: list[tuple[str, str]],
    options: flags.FlagValues,
) -> None:
    keywords = _given(options, "seed", "confidence", "workers", "max_memory")
    guess = estimate(game, device, seconds, progress=options.progress, **keywords)
    if options.json:
        head = {"game": name_of(game), "method": "monte_carlo"}
        figures = {k: _finite(v) for k, v in dataclasses.asdict(guess).items()}
        tail = {"components": len(device), "verdict": guess.verdict()}
        printing.print_json(head | fields | figures | tail)
    else:
        print(table([("Game", name_of(game)), *rows, *_rows(guess, len(device))]))
        print("\n" + guess.verdict())


def _finite(value: Any) -> Any:
    """JSON has no infinity, which a game without a range of payoffs gives."""
    if isinstance(value, tuple):
        return [_finite(entry) for entry in value]
    return value if math.isfinite(value) else None


def _rows(guess: Estimate, components: int) -> list[tuple[str, str]]:
    payoffs = zip(guess.values, guess.value_errors, strict=True)
    samples = f"{guess.samples:,} traversals and {guess.plays:,} plays for each player"
    return [
        ("Device", f"{components} components"),
        ("Estimate", f"at {100 * guess.confidence:g}% confidence, from {samples}"),
        (
            "EFCCE distance",
            f"between {guess.dist_lower:.3g} and {guess.dist_upper:.3g}",
        ),
        (
            "Payoffs",
            ", ".join(f"{value:.4g} +- {error:.2g}" for value, error in payoffs),
        ),
        ("Coverage", f"{guess.coverage:.1%} of decisions"),
    ]
