"""Choosing advice that is an equilibrium at every step and position."""

from efcce_spiel.evaluation.report import Report
from efcce_spiel.markov.advice import Advice, ChangeLog, changes_of
from efcce_spiel.markov.backup import Choosing
from efcce_spiel.markov.induction import Induction, work_of
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.support import clock
from efcce_spiel.support.resources import memory_limit, require_memory

# Looking for better advice costs a linear program. Each position gets so many looks at
# least, and more if that takes no more than so much work in all.
_FEWEST_LOOKS, _WORK_FOR_LOOKS = 32, 200_000_000
_FEWER_CHANGES = "Give a larger dist, with which the advice changes less often."


class UnfinishedError(Exception):
    """The time ran out before the induction had reached the first step."""


def solve_stages(
    model: MarkovModel,
    is_informed: bool,
    tolerance: float,
    seconds: float,
    progress: bool,
) -> tuple[Advice, Report]:
    """Returns advice by which nobody gains over `tolerance` at any one stage."""
    graph, log, limit = model.graph, ChangeLog(), memory_limit()
    patience = max(_FEWEST_LOOKS, int(_WORK_FOR_LOOKS / max(work_of(graph), 1)))
    goal = Choosing(True, is_informed, float(tolerance), patience)
    deadline = clock.now() + seconds
    with Induction(model, goal, progress) as induction:
        has_new_advice = induction.tables.records["has_new_advice"]
        for step in induction.steps():
            try:
                positions = induction.back_up(step, deadline)
            except clock.OutOfTimeError:
                raise UnfinishedError(_how_far(model, step, seconds)) from None
            changed = positions[has_new_advice[positions]]
            if len(changed):
                has_new_advice[changed] = False
                log.add(changes_of(graph, induction.tables.advice, changed, step))
                # The device needs as much again for its index.
                require_memory(2 * log.num_bytes, "The advice", limit, _FEWER_CHANGES)
    return Advice(graph, log.changes()), induction.report()


def _how_far(model: MarkovModel, step: int, seconds: float) -> str:
    horizon = model.layers.horizon
    return (
        f"In {seconds:g} s the induction did {horizon - 1 - step:,} of {horizon:,} "
        "steps. It works from the last step back, so there is no advice for the first "
        "yet, and no device. Allow more seconds, give a larger dist, or shorten the "
        "game's horizon."
    )
