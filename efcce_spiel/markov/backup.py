"""One step of backward induction, from top to bottom. Read `back_up` first.

With x the advice at a position, and Q(a) a move's reward plus the mean of a figure at
the positions that follow it, each player has these figures there:

  OBEY      V = sum of x(a) Q_V(a)
  LEAVE     L = the highest sum of x(a) Q_L(b, the others' part of a), over actions b
  WAIT      W = max(L, sum of x(a) Q_W(a)), for leaving when that is best
  BLIND     The largest L - V here or later, times the chance of its likeliest history
  INFORMED  The same, for leaving on one piece of advice

With threats, a player whose action differs from their advice is punished from then on.
With y the advice of that punishment, there is one more figure:

  CAUGHT    M = the highest sum of y(a) Q_M(b, the others' part of a), over actions b

In L, Q_M then takes the place of Q_L wherever b is not the player's part of a. That is
an upper bound, since a real leaver is not told whether they were noticed.
"""

from typing import NamedTuple

import numpy as np

from efcce_spiel.markov import gains, punishment, stage
from efcce_spiel.markov.graph import FOREVER, Graph
from efcce_spiel.markov.reductions import highest, lowest
from efcce_spiel.markov.scratch import StageScratch
from efcce_spiel.support.jit import kernel
from efcce_spiel.support.resources import require_memory

OBEY, LEAVE, WAIT, BLIND, INFORMED, CAUGHT = range(6)
NEVER = -1
_UNCHANGED = 1e-15  # A figure that moves by less than this share keeps its old value.
_FAILURE = 1e-8  # A stage is unsolved if a player gains this share of their payoff.
_RARELY = 32  # Past a goal's patience, one backup in so many looks for better advice.

# What the induction notes of each position.
RECORD = np.dtype(
    [
        ("computed_at", np.int32),  # The step of its latest backup, or `NEVER`.
        ("backups", np.int32),
        ("is_fresh", bool),  # Whether this step has backed it up.
        ("is_unsolved", bool),  # Whether it is left to `hard_stages.py`.
    ],
    align=True,
)


class Choosing(NamedTuple):
    """How advice is chosen.

    Attributes:
      chooses: Whether it is chosen at all. If not, the given advice is only scored.
      is_informed: Whether stages get correlated equilibria, and not coarse ones.
      tolerance: What a player may gain at one stage, if that is more than rounding.
      patience: So many backups of each position look for better advice.
      is_free: Whether incentives are ignored. It needs threats.
    """

    chooses: bool = False
    is_informed: bool = False
    tolerance: float = 0.0
    patience: int = 0
    is_free: bool = False


class Tables(NamedTuple):
    """All that the induction carries from one step to the one before.

    Attributes:
      figures: (positions, players, figures) Those of the step after this one.
      fresh: The same shape. This step's, until `commit` takes them over.
      advice: (kinds, moves) The latest advice at each position. The first kind is the
        ordinary one. With threats, each player's punishment follows.
      is_new: (kinds, positions) Whether this step has changed that advice.
      records: (positions,) of `RECORD`.
      changed_at: (positions,) The latest step at which each one's figures changed.
      units: (players,) Each one's smallest reward. Rounding is measured against it.
    """

    figures: np.ndarray
    fresh: np.ndarray
    advice: np.ndarray
    is_new: np.ndarray
    records: np.ndarray
    changed_at: np.ndarray
    units: np.ndarray


def new_tables(graph: Graph, units: np.ndarray, has_threats: bool) -> Tables:
    """Returns the tables after the last step, when nothing is left to earn."""
    kinds, count = 1 + has_threats * len(units), CAUGHT + has_threats
    size = 16 * count * graph.sizes.size + 8 * kinds * len(graph.rewards)
    require_memory(size, "Solving this game")
    figures, fresh = np.zeros((2, *graph.sizes.shape, count))
    records = np.zeros(len(graph.sizes), RECORD)
    records["computed_at"] = NEVER
    changed_at = np.full(len(graph.sizes), FOREVER, np.int32)
    advice = np.zeros((kinds, len(graph.rewards)))
    is_new = np.zeros((kinds, len(graph.sizes)), bool)
    return Tables(figures, fresh, advice, is_new, records, changed_at, units)


@kernel
def back_up(
    graph: Graph,
    first: np.ndarray,
    following: np.ndarray,
    positions: np.ndarray,
    goal: Choosing,
    tables: Tables,
    scratch: StageScratch,
) -> int:
    """Finds the advice and the figures of some of a step's `positions`.

    A position is skipped if nothing that follows it has changed since its last backup.
    Calls for different positions write to different memory, so threads can share them.
    Returns the number of stages that are left unsolved.
    """
    unsolved = 0
    for position in positions:
        record = tables.records[position]
        successors = following[first[position] : first[position + 1]]
        if _is_stale(record["computed_at"], successors, tables.changed_at):
            moves = slice(graph.first_move[position], graph.first_move[position + 1])
            sizes, advice = graph.sizes[position], tables.advice[0, moves]
            _fill_payoffs(graph, position, tables.figures, scratch)
            if goal.chooses:
                _set_tolerances(len(advice), goal.tolerance, tables.units, scratch)
                if scratch.has_threats:
                    _choose_threats(graph, position, goal.is_free, tables, scratch)
                count = record["backups"]
                looks = count < goal.patience or count % _RARELY == 0
                tables.is_new[0, position], excess = stage.update_advice(
                    sizes, goal.is_informed, looks, advice, scratch
                )
                if _has_failed(sizes, goal, advice, excess, tables.units, scratch):
                    record["is_unsolved"], unsolved = True, unsolved + 1
            for player in range(len(sizes)):
                _score(graph, position, player, advice, tables, scratch)
            record["is_fresh"], record["backups"] = True, record["backups"] + 1
    return unsolved


@kernel
def commit(positions: np.ndarray, step: int, tables: Tables) -> tuple[int, float]:
    """Ends a step. Returns its number of backups, and the largest L - V among them."""
    count, largest = 0, 0.0
    for position in positions:
        record = tables.records[position]
        if record["is_fresh"]:
            record["is_fresh"], record["computed_at"], count = False, step, count + 1
            old, new = tables.figures[position], tables.fresh[position]
            if _differ(old, new, tables.units):
                tables.changed_at[position] = step
                for player in range(len(old)):
                    for figure in range(old.shape[1]):
                        old[player, figure] = new[player, figure]
            for own in new:
                largest = max(largest, own[LEAVE] - own[OBEY])
    return count, largest


@kernel
def _is_stale(computed_at: int, successors: np.ndarray, changed_at: np.ndarray) -> bool:
    if computed_at == NEVER:
        return True
    for target in successors:  # noqa: SIM110  numba has no `any` of a generator.
        if changed_at[target] <= computed_at:
            return True
    return False


@kernel
def _fill_payoffs(
    graph: Graph, position: int, figures: np.ndarray, scratch: StageScratch
) -> None:
    """Sets the scratch's `obeying`, `leaving` and `caught` to Q_V, Q_L and Q_M."""
    first = graph.first_move[position]
    for move in range(first, graph.first_move[position + 1]):
        for player in range(graph.rewards.shape[1]):
            obeying = leaving = graph.rewards[move, player]
            for arc in range(graph.first_arc[move], graph.first_arc[move + 1]):
                target, chance = graph.targets[arc], graph.chances[arc]
                obeying += chance * figures[target, player, OBEY]
                leaving += chance * figures[target, player, LEAVE]
            scratch.obeying[player, move - first] = obeying
            scratch.leaving[player, move - first] = leaving
    if not scratch.has_threats:
        return
    for move in range(first, graph.first_move[position + 1]):
        for player in range(graph.rewards.shape[1]):
            caught = graph.rewards[move, player]
            for arc in range(graph.first_arc[move], graph.first_arc[move + 1]):
                later = figures[graph.targets[arc], player, CAUGHT]
                caught += graph.chances[arc] * later
            scratch.caught[player, move - first] = caught


@kernel
def _choose_threats(
    graph: Graph, position: int, is_free: bool, tables: Tables, scratch: StageScratch
) -> None:
    """Chooses the punishments, and sets the scratch's `unseen` and `seen`.

    Neither is above `obeying`, so some advice always meets the incentives. That leaves
    out only what a deviator gains at later steps whose incentives are ignored.
    """
    moves = slice(graph.first_move[position], graph.first_move[position + 1])
    for player in range(graph.sizes.shape[1]):
        advice = tables.advice[1 + player, moves]
        tables.is_new[1 + player, position] = punishment.update_punishment(
            graph.sizes[position], player, advice, scratch
        )
        own = scratch.obeying[player, : len(advice)]
        worst = lowest(own)
        for move, obeying in enumerate(own):
            caught = worst if is_free else scratch.caught[player, move]
            scratch.seen[player, move] = min(caught, obeying)
            scratch.unseen[player, move] = min(scratch.leaving[player, move], obeying)


@kernel
def _set_tolerances(
    count: int, tolerance: float, units: np.ndarray, scratch: StageScratch
) -> None:
    """Rounding goes by a player's best payoff, so that a huge penalty hides nothing."""
    for player, unit in enumerate(units):
        size = max(abs(highest(scratch.obeying[player, :count])), unit)
        scratch.tolerances[player] = max(tolerance, gains.ROUNDING * size)


@kernel
def _has_failed(
    sizes: np.ndarray,
    goal: Choosing,
    advice: np.ndarray,
    excess: float,
    units: np.ndarray,
    scratch: StageScratch,
) -> bool:
    """Says whether some gain is large beside the payoffs that the advice brings.

    Those may be far below the best payoff, if one player's penalty is another's prize.
    """
    if excess == 0.0 or excess == np.inf:
        return excess > 0.0
    is_in_doubt = False
    for player, size in enumerate(units):
        for move, share in enumerate(advice):
            size += share * abs(scratch.obeying[player, move])
        allowed = max(goal.tolerance, _FAILURE * size)
        is_in_doubt |= excess * scratch.tolerances[player] > allowed
        scratch.tolerances[player] = allowed
    return is_in_doubt and gains.excess_of(sizes, goal.is_informed, advice, scratch) > 1


@kernel
def _score(
    graph: Graph,
    position: int,
    player: int,
    advice: np.ndarray,
    tables: Tables,
    scratch: StageScratch,
) -> None:
    """Sets a player's `fresh` figures at a position, by the formulas at the top."""
    obeying, leaving = scratch.obeying[player], scratch.leaving[player]
    value = waiting = blind = informed = 0.0
    for index, share in enumerate(advice):
        if share > 0.0:
            value += share * obeying[index]
            move = graph.first_move[position] + index
            for arc in range(graph.first_arc[move], graph.first_arc[move + 1]):
                later = tables.figures[graph.targets[arc], player]
                waiting += share * graph.chances[arc] * (later[WAIT] - later[OBEY])
                blind = max(blind, share * graph.likeliest[arc] * later[BLIND])
                informed = max(informed, share * graph.likeliest[arc] * later[INFORMED])
    sizes = graph.sizes[position]
    size, stride = sizes[player], gains.stride_of(sizes, player)
    gain, told, _ = gains.best_gains(
        obeying, leaving, scratch.caught[player], advice, size, stride, scratch.sums
    )
    if graph.is_mover[position, player]:
        waiting, blind, informed = (
            max(waiting, gain),
            max(blind, gain),
            max(informed, told),
        )
    own = tables.fresh[position, player]
    own[OBEY], own[LEAVE], own[WAIT] = value, value + gain, value + waiting
    own[BLIND], own[INFORMED] = blind, informed
    if scratch.has_threats:
        moves = slice(graph.first_move[position], graph.first_move[position + 1])
        threat = tables.advice[1 + player, moves]
        own[CAUGHT], _ = punishment.held_to(sizes, player, threat, scratch)


@kernel
def _differ(old: np.ndarray, new: np.ndarray, units: np.ndarray) -> bool:
    """Compares two (players, figures) arrays, and ignores rounding."""
    for player, unit in enumerate(units):
        size = max(abs(new[player, OBEY]), abs(new[player, LEAVE]), unit)
        for figure in range(new.shape[1]):
            if abs(new[player, figure] - old[player, figure]) > _UNCHANGED * size:
                return True
    return False
