"""The exact method, as `Method` in `solve.py` describes it."""

import dataclasses
import math
from typing import Any

from absl.flags import FlagValues

from efcce_spiel.cli import inputs, markov, printing
from efcce_spiel.cli.printing import Summary, note_idle
from efcce_spiel.describing import wording
from efcce_spiel.describing.walked import Walked
from efcce_spiel.devices.device import CorrelationDevice, device_of, distribution_of
from efcce_spiel.devices.evaluator import evaluate
from efcce_spiel.evaluation.report import (
    Report,
    deviation_text,
    labelled,
    labels_of,
    report_rows,
)
from efcce_spiel.sequence_form.form import GameLike, SequenceForm, model_of, same_model
from efcce_spiel.solvers.driver import Limits
from efcce_spiel.solvers.run import Settings
from efcce_spiel.solvers.solver import (
    SOLVERS,
    Solver,
    SolveResult,
    average_of,
    compressed,
    target_and_score,
)
from efcce_spiel.solvers.targets import Score, Target
from efcce_spiel.support.errors import check_count
from efcce_spiel.support.text import counted, gap_text

ITERATION = "iteration"
_RESOURCES = ("max_components", "threads", "max_memory")


def check(options: FlagValues) -> Limits:
    Settings(*(getattr(options, name) for name in Settings._fields)).checked()
    check_count("components", options.components, 1)
    if not options.output:
        note_idle(options, "components", "without --output")
    return Limits(options.gap, options.iterations, options.seconds, options.dist)


def start(options: FlagValues, game: GameLike) -> Solver:
    inputs.note_if_not_walked(options, game)
    form = SequenceForm(game, **inputs.walk_of(options)._asdict())
    keywords = inputs.given(options, "variant", "sampling_seed", *_RESOURCES)
    if options.start is not None:
        keywords["start"] = CorrelationDevice.load(options.start, form)
    return SOLVERS[options.concept](form, **keywords)


def resume(options: FlagValues) -> Solver:
    inputs.note_if_not_walked(options, game := inputs.named_game(options))
    note_idle(options, "start", "when a run is resumed")
    solver = Solver.load(options.checkpoint, **inputs.given(options, *_RESOURCES))
    inputs.check_size(solver.form, options)
    if game is not None:
        walk = inputs.walk_of(options)
        same_model(model_of(solver.form), game, options.checkpoint, walk)
    return solver


def prepare(solver: Solver, options: FlagValues) -> None:
    if options.output and solver.settings.max_components == 0:
        raise ValueError("--output needs iterates, and max_components=0 keeps none.")
    if options.save_form:
        solver.form.save(options.save_form)


def device(solver: Solver, options: FlagValues) -> CorrelationDevice:
    size = inputs.given(options, "components").get("components")
    return device_of(compressed(solver, size, target_and_score(solver)[0]))


def summarise(
    solver: Solver,
    result: SolveResult,
    saved: CorrelationDevice | None,
    options: FlagValues,
) -> Summary:
    tree, (concept, variant, *_) = model_of(solver.form).tree, solver.settings
    fields: dict[str, Any] = {"game": tree.name, "concept": concept, "variant": variant}
    fields["method"] = "exact"
    fields |= {"iterations": solver.num_iterations, "seconds": result.seconds}
    fields |= {"stopped_by": result.stopped_by, "run_gap": result.gap}
    rows = [
        ("Solver", f"{concept.upper()} dynamics, {variant}"),
        ("Iterations", printing.describe_ending(solver.num_iterations, result)),
    ]
    wanted, run = target_and_score(solver)
    if saved is None:
        report, reached = solver.report(), run
        if math.isnan(report.efcce_dist):  # An EFCE run that has dropped iterates.
            report = _with_distances(
                report, average_of(solver).sums().for_efcce().report()
            )
    else:
        report, fields["components"] = evaluate(solver.form, saved), len(saved)
        reached = Score(getattr(report, f"{concept}_gap"), lambda: report.efcce_dist)
        play = "Best window" if variant == "accelerated" else "Whole run"
        size, noise = counted(len(saved), "component"), labels_of(report).noise
        rows.append((play, f"{concept.upper()} gap {gap_text(result.gap, noise)}"))
        rows.append(("Device", f"{options.output}, {size}; its figures:"))
    rows += report_rows(report)
    shortfall = _shortfall(reached, run, wanted)
    return Summary(fields | dataclasses.asdict(report), rows, shortfall=shortfall)


def _with_distances(report: Report, blind: Report) -> Report:
    players = tuple(
        dataclasses.replace(own, efcce_dist=other.efcce_dist)
        for own, other in zip(report.players, blind.players, strict=True)
    )
    whole = dataclasses.replace(report, efcce_dist=blind.efcce_dist, players=players)
    return labelled(whole, labels_of(report))


def _shortfall(reached: Score, run: Score, wanted: Target | None) -> str:
    if wanted is None or wanted.met_by(reached):
        return ""
    remedy = "Allow more iterations or seconds."
    if wanted.met_by(run):
        remedy = "The run reached it, but not its device: raise --max_components."
    return f"The {wanted.shortfall(reached)}. {remedy}"


def measure(options: FlagValues) -> Summary:
    count = check_count("outcomes", options.outcomes, 0)
    saved, game = inputs.named_device(options)
    if markov.is_for(saved, game, options):
        return markov.measure(saved, options)
    if options.game is None:
        note_idle(options, "perfect_recall", "without --game: the file records it")
    inputs.check_size(saved.form, options)
    source = Walked(distribution_of(saved).on_tree(), "")
    fields = {"game": source.name} | printing.size_field(saved, options)
    fields |= source.fields()
    fields["outcomes"] = [
        {"probability": probability, "moves": moves, "payoffs": payoffs}
        for probability, _, moves, payoffs in (source.outcomes(count) if count else ())
    ]
    listed = [table.text() for table in wording.tables(source, count, 0)]
    rows = [("Device", distribution_of(saved).summary()), *report_rows(source.report)]
    return Summary(fields, rows, [*listed, deviation_text(source.report)])
