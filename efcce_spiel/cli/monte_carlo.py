"""The Monte Carlo method, as `Method` in `solve.py` describes it."""

import dataclasses

from absl.flags import FlagValues

from efcce_spiel.cli import inputs, printing
from efcce_spiel.cli.printing import Summary, note_idle
from efcce_spiel.devices.device import CorrelationDevice, distribution_of
from efcce_spiel.sampling.estimator import check_confidence, estimate
from efcce_spiel.sampling.solver import MonteCarloEFCCESolver, SamplingResult
from efcce_spiel.sequence_form.form import GameLike, SequenceForm
from efcce_spiel.solvers.driver import Limits
from efcce_spiel.support.errors import check_amount

ITERATION = "epoch"
_RESOURCES = ("workers", "max_memory")
_NEED_THE_TREE = {
    "gap": "it can only estimate the gap. Give --seconds or --iterations",
    "dist": "it can only estimate the distance. Give --seconds or --iterations",
    "variant": "it has one variant. Leave it out",
    "start": "it starts from uniform play. Leave it out",
    "sampling_seed": "give --seed instead",
    "save_form": "it does not walk the game. Leave it out",
    "components": "give --max_components instead",
    "threads": "give --workers instead",
}


def check(options: FlagValues) -> Limits:
    for name, remedy in _NEED_THE_TREE.items():
        if options[name].present:
            raise ValueError(f"--{name} is not for --method=monte_carlo: {remedy}.")
    if options.concept != "efcce":
        raise ValueError(
            "--method=monte_carlo is for EFCCE alone. Leave out --concept."
        )
    check_confidence(options.confidence)
    check_amount("estimate_seconds", options.estimate_seconds or 0)
    return Limits(None, options.iterations, options.seconds)


def start(options: FlagValues, game: GameLike) -> MonteCarloEFCCESolver:
    keywords = inputs.given(options, "seed", "max_components", *_RESOURCES)
    return MonteCarloEFCCESolver(game, **keywords)


def resume(options: FlagValues) -> MonteCarloEFCCESolver:
    game, resources = inputs.named_game(options), inputs.given(options, *_RESOURCES)
    return MonteCarloEFCCESolver.load(options.checkpoint, game, **resources)


def prepare(solver: MonteCarloEFCCESolver, options: FlagValues) -> None:
    if options.output and options.output.lower().endswith(".json"):
        try:
            SequenceForm(solver.game, **inputs.walk_of(options)._asdict())
        except ValueError as error:
            raise ValueError(
                "JSON lists every infoset, so it needs a walk of the game. End "
                f"--output in .npz or .csv instead. {error}"
            ) from error


def device(solver: MonteCarloEFCCESolver, options: FlagValues) -> CorrelationDevice:
    return solver.correlation_device()


def summarise(
    solver: MonteCarloEFCCESolver,
    result: SamplingResult,
    saved: CorrelationDevice | None,
    options: FlagValues,
) -> Summary:
    fields = {"concept": "efcce"} | vars(result) | {"iterations": solver.num_iterations}
    del fields["saved"]
    rows = [
        ("Solver", "Monte Carlo EFCCE dynamics"),
        ("Epochs", printing.describe_ending(solver.num_iterations, result)),
        ("Infosets met", f"{result.infosets:,}"),
    ]
    seconds = options.estimate_seconds
    if seconds is None:
        seconds = min(max(result.seconds / 2, 1), 10)
    found = _estimated(saved or solver.correlation_device(), seconds, options)
    return found._replace(fields=found.fields | fields, rows=[*rows, *found.rows])


def measure(options: FlagValues) -> Summary:
    check_confidence(options.confidence)
    note_idle(options, "outcomes", "with --method=monte_carlo")
    return _estimated(inputs.named_device(options)[0], options.seconds, options)


def _estimated(
    device: CorrelationDevice, seconds: float, options: FlagValues
) -> Summary:
    given = inputs.given(options, "seed", "confidence", *_RESOURCES)
    guess = estimate(device.game, device, seconds, progress=options.progress, **given)
    held, verdict = distribution_of(device), guess.verdict()
    fields = {"game": held.name, "method": "monte_carlo"} | dataclasses.asdict(guess)
    fields |= printing.size_field(device, options) | {"verdict": verdict}
    payoffs = zip(guess.values, guess.value_errors, strict=True)
    samples = f"{guess.samples:,} traversals and {guess.plays:,} plays for each player"
    bracket = f"between {guess.dist_lower:.3g} and {guess.dist_upper:.3g}"
    rows = [
        ("Device", held.summary()),
        ("Estimate", f"at {100 * guess.confidence:g}% confidence, from {samples}"),
        ("EFCCE distance", bracket),
        ("Payoffs", ", ".join(f"{value:.4g} +- {off:.2g}" for value, off in payoffs)),
        ("Coverage", f"{guess.coverage:.1%} of decisions"),
    ]
    return Summary(fields, rows, [verdict])
