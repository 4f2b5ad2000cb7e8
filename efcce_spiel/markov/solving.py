"""Choosing advice that is an equilibrium at every step and position."""

from typing import NamedTuple

import numpy as np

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


class Aim(NamedTuple):
    """Which equilibrium to look for. By default each stage has its highest total.

    Attributes:
      weights, weighted_steps: In so many first steps, the total has these weights
        (players,), of which the largest has the size 1.
      has_threats: Whether a player who leaves is punished.
      free_steps: With threats, incentives are ignored in so many last steps.
    """

    weights: np.ndarray | None = None
    weighted_steps: int = 0
    has_threats: bool = False
    free_steps: int = 0


def solve_stages(
    model: MarkovModel,
    is_informed: bool,
    tolerance: float,
    seconds: float,
    progress: bool,
    aim: Aim = Aim(),  # noqa: B008  It can't change.
) -> tuple[Advice, Report]:
    """Returns advice by which nobody gains over `tolerance` at any one stage."""
    graph, horizon, limit = model.graph, model.layers.horizon, memory_limit()
    patience = max(_FEWEST_LOOKS, int(_WORK_FOR_LOOKS / max(work_of(graph), 1)))
    goal = Choosing(True, is_informed, float(tolerance), patience)
    deadline = clock.now() + seconds
    last_binding = horizon - 1 - aim.free_steps
    switches = {horizon - 1, last_binding, aim.weighted_steps - 1}
    with Induction(model, goal, aim.has_threats, progress) as induction:
        tables = induction.tables
        logs = [ChangeLog() for _ in tables.advice]
        for step in induction.steps(switches):
            if step in switches:
                weights = aim.weights if step < aim.weighted_steps else None
                induction.choose_for(weights, is_free=step > last_binding)
            try:
                positions = induction.back_up(step, deadline)
            except clock.OutOfTimeError:
                raise UnfinishedError(_how_far(model, step, seconds)) from None
            for log, dense, is_new in zip(
                logs, tables.advice, tables.is_new, strict=True
            ):
                if len(changed := positions[is_new[positions]]):
                    is_new[changed] = False
                    log.add(changes_of(graph, dense, changed, step))
            size = 2 * sum(
                log.num_bytes for log in logs
            )  # The device has an index too.
            require_memory(size, "The advice", limit, _FEWER_CHANGES)
    return Advice(graph, *(log.changes() for log in logs)), induction.report()


def _how_far(model: MarkovModel, step: int, seconds: float) -> str:
    horizon = model.layers.horizon
    return (
        f"In {seconds:g} s the induction did {horizon - 1 - step:,} of {horizon:,} "
        "steps. It works from the last step back, so there is no advice for the first "
        "yet, and no device. Allow more seconds, give a larger dist, or shorten the "
        "game's horizon."
    )
