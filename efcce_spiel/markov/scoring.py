"""The exact figures of given advice, and bounds for a mixture."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from efcce_spiel.evaluation.report import Report, report_of
from efcce_spiel.markov.advice import Advice
from efcce_spiel.markov.backup import NEVER, Choosing, Tables
from efcce_spiel.markov.induction import Induction, with_labels
from efcce_spiel.markov.model import MarkovModel

AdviceParts = Sequence[tuple[float, Advice]]  # A mixture, with the weight of each part.


def score(model: MarkovModel, parts: AdviceParts, progress: bool = False) -> Report:
    """Scores a mixture, of which one part is drawn before play.

    A player who has watched some steps learns which part that is. So the values are
    exact, but with several parts the other figures are only upper bounds.
    """
    reports = []
    for _, advice in parts:
        with Induction(model, Choosing(), bool(advice.threats), progress) as induction:
            list(_scored_steps(induction, advice, ()))
        reports.append(induction.report())
    if len(reports) == 1:
        return reports[0]
    figures = [[dataclasses.astuple(own) for own in each.players] for each in reports]
    mean = np.tensordot([weight for weight, _ in parts], figures, 1).T
    subgame_gap = max(report.subgame_gap or 0.0 for report in reports)
    mixed = report_of(mean, subgame_gap=subgame_gap, is_upper_bound=True)
    return with_labels(mixed, model)


def tables_at(
    model: MarkovModel, advice: Advice, steps: Iterable[int]
) -> Iterator[tuple[int, Tables]]:
    """Yields each step with the tables, which hold only until the next."""
    wanted = set(steps)
    with Induction(model, Choosing(), bool(advice.threats), False) as induction:
        for step in _scored_steps(induction, advice, wanted):
            if step in wanted:
                yield step, induction.tables


def _scored_steps(
    induction: Induction, advice: Advice, stops: Iterable[int]
) -> Iterator[int]:
    kinds, tables = advice.kinds, induction.tables
    for step in induction.steps(set(stops).union(*(kind.spans for kind in kinds))):
        for kind, dense in zip(kinds, tables.advice, strict=True):
            tables.records["computed_at"][kind.write(step, dense)] = NEVER
        induction.back_up(step)
        yield step
