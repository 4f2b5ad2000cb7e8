"""The one-shot game at a position, and its best equilibrium.

`payoffs` is (players, moves), with what follows a move counted in. `advice` (moves,)
is a distribution over the moves. The coarse correlated equilibria of all stages give an
EFCCE, and their correlated equilibria an EFCE. A *total* is weighted by the scratch's
`weights`.
"""

import numpy as np

from efcce_spiel.markov.gains import ROUNDING, excess_of, stride_of
from efcce_spiel.markov.reductions import highest, lowest, total_of
from efcce_spiel.markov.scratch import StageScratch
from efcce_spiel.markov.simplex import maximise
from efcce_spiel.sequence_form.passes import clear, copy
from efcce_spiel.support.jit import kernel

EQUALITY = 1e-5  # The weight of the lowest payoff in the objective, beside the total.
_STEADINESS = 1e-7  # That of each move's own lowest payoff: sharing beats taking turns.
_JITTER = 1e-10  # The objective is blurred by this share, as ties could make it cycle.
# If rounding defeats the simplex method, it tries again with these gains allowed.
_SLACKS = (0.0, 1e-11, 1e-9, 1e-7, 1e-5)
_MOST_TIES = 50  # Among more actions of one chooser, equal payoffs are not sought.


@kernel
def update_advice(
    sizes: np.ndarray,
    is_informed: bool,
    looks_for_better: bool,
    advice: np.ndarray,
    scratch: StageScratch,
) -> tuple[bool, float]:
    """Tries to make `advice` an equilibrium of `scratch.obeying`.

    Advice that is still an equilibrium is kept, unless it `looks_for_better` and finds
    one with a higher total or more equal payoffs. It is all 0 if there is none yet.
    Returns whether it changed, and `excess_of` it. That is infinite if the stage is too
    large to be solved here, and needs to be.
    """
    payoffs, trial = scratch.obeying, scratch.trial[: len(advice)]
    excess = (
        excess_of(sizes, is_informed, advice, scratch)
        if highest(advice) > 0
        else np.inf
    )
    is_plain = not scratch.has_threats  # Threats can support any move at all.
    is_zero_sum = is_plain and len(sizes) == 2 and _is_constant_sum(advice, scratch)
    if excess <= 1.0 and (is_zero_sum or len(sizes) == 1 or not looks_for_better):
        return False, excess
    has_changed, span = False, _span(payoffs, len(advice))
    for attempt in range(-1, len(_SLACKS)):
        if attempt >= 0:
            if excess * highest(scratch.tolerances) < _SLACKS[attempt] * span:
                break  # More slack could only give worse advice.
            if not _has_room(sizes, is_informed, len(advice), scratch):
                return has_changed, np.inf if looks_for_better else excess
            _by_linear_program(sizes, is_informed, _SLACKS[attempt], trial, scratch)
        elif not (is_plain and _by_shortcut(sizes, is_zero_sum, trial, scratch)):
            continue
        found = excess_of(sizes, is_informed, trial, scratch)
        if max(found, excess) <= 1.0:
            margin = total_of(scratch.tolerances) + 10 * _JITTER * span
            is_better = _merit(trial, scratch) > _merit(advice, scratch) + margin
        else:
            is_better = found < excess
        if is_better:
            copy(trial, advice)
            has_changed, excess = True, found
        if found <= 1.0:
            break
    return has_changed, excess


@kernel
def _has_room(
    sizes: np.ndarray, is_informed: bool, moves: int, scratch: StageScratch
) -> bool:
    rows = len(sizes) + 2
    for size in sizes:
        rows += size * size if is_informed else size
    return rows * (moves + 2) <= len(scratch.table)


@kernel
def _merit(advice: np.ndarray, scratch: StageScratch) -> float:
    total, least = 0.0, np.inf
    for player, own in enumerate(scratch.obeying):
        value = 0.0
        for move in range(len(advice)):
            value += advice[move] * own[move]
        total, least = total + scratch.weights[player] * value, min(least, value)
    return total + EQUALITY * least


@kernel
def _by_shortcut(
    sizes: np.ndarray, is_zero_sum: bool, advice: np.ndarray, scratch: StageScratch
) -> bool:
    """Solves a stage with one chooser, or a zero-sum one. Says whether it was one."""
    for player, size in enumerate(sizes):
        if size == len(advice):
            is_alone = _best_action(player, advice, scratch) == 1
            return is_alone or len(sizes) <= 2 or size > _MOST_TIES
    if not is_zero_sum or (sizes[0] + 2) * (sizes[1] + 2) > len(scratch.table):
        return False
    rows, columns = scratch.sums[0, : sizes[0]], scratch.sums[1, : sizes[1]]
    maximin(scratch.obeying[0], sizes[1], 1, len(columns), rows, scratch)
    maximin(scratch.obeying[1], 1, sizes[1], len(rows), columns, scratch)
    for move in range(len(advice)):
        advice[move] = rows[move // sizes[1]] * columns[move % sizes[1]]
    return True


@kernel
def _best_action(player: int, advice: np.ndarray, scratch: StageScratch) -> int:
    """Advises the chooser's best action of highest total. Counts their best actions."""
    payoffs, own = scratch.obeying, scratch.obeying[player, : len(advice)]
    best = highest(own)
    enough = best - min(ROUNDING * abs(best), scratch.tolerances[player]) / 2
    chosen, best_total, count = 0, -np.inf, 0
    for move in range(len(advice)):
        if own[move] >= enough:
            count += 1
            total = 0.0
            for other, weight in enumerate(scratch.weights):
                total += weight * payoffs[other, move]
            if total > best_total:
                chosen, best_total = move, total
    clear(advice)
    advice[chosen] = 1.0
    return count


@kernel
def maximin(
    payoffs: np.ndarray,
    stride: int,
    reply_stride: int,
    replies: int,
    strategy: np.ndarray,
    scratch: StageScratch,
) -> None:
    """Sets `strategy` (actions,) to the one whose worst payoff is highest.

    An action earns `payoffs[action * stride + reply * reply_stride]` against a reply.
    """
    size, table = len(strategy), scratch.table
    width, own = size + 2, payoffs[: size * replies]
    scale = 1.0 / max(highest(own) - lowest(own), 1e-300)
    clear(table[: (replies + 1) * width])
    # The objective is the payoff against reply 0, less the extra variable. Each row
    # says that this is no more than the payoff against another reply.
    for action in range(size):
        first = own[action * stride]
        table[replies * width + action] = (first - own[0]) * scale
        for reply in range(1, replies):
            other = own[action * stride + reply * reply_stride]
            table[(reply - 1) * width + action] = (first - other) * scale
    for row in range(replies + 1):
        table[row * width + size] = -1.0
    maximise(table, replies - 1, 1e-14, scratch.labels, strategy)


@kernel
def _by_linear_program(
    sizes: np.ndarray,
    is_informed: bool,
    slack: float,
    advice: np.ndarray,
    scratch: StageScratch,
) -> None:
    """Sets `advice` to the equilibrium of highest total, then of most equal payoffs."""
    payoffs, table, count = scratch.obeying, scratch.table, len(advice)
    width, rows = count + 2, 0
    scale = 1.0 / max(_span(payoffs, count), 1e-300)
    for player, size in enumerate(sizes):
        for advised in range(size if is_informed else 1):
            for action in range(size):
                row = table[rows * width : (rows + 1) * width]
                heard = advised if is_informed else -1
                _fill_gains(sizes, player, heard, action, row, scratch)
                rows += _scale_row(row, scratch.tolerances[player] / size / 2, slack)
    # The lowest payoff is player 0's, less the extra variable.
    for player in range(1, len(sizes)):
        row = table[rows * width : (rows + 1) * width]
        for move in range(count):
            row[move] = (payoffs[0, move] - payoffs[player, move]) * scale
        row[count], row[count + 1], rows = -1.0, 0.0, rows + 1
    objective = table[(rows + 1) * width : (rows + 2) * width]
    clear(objective)
    for move in range(count):
        least = lowest(payoffs[:, move]) - lowest(payoffs[:, 0])
        objective[move] = _STEADINESS * scale * least
    for player in range(len(sizes)):
        weight = scale * (scratch.weights[player] + EQUALITY * (player == 0))
        for move in range(count):
            objective[move] += weight * (payoffs[player, move] - payoffs[player, 0])
    objective[count] = -EQUALITY
    maximise(table, rows, max(_JITTER, slack), scratch.labels, advice)


@kernel
def _fill_gains(
    sizes: np.ndarray,
    player: int,
    advised: int,
    action: int,
    row: np.ndarray,
    scratch: StageScratch,
) -> None:
    """Sets `row` to what `action` gains at each move with that advice.

    If `advised` is -1, the player deviates whatever the advice.
    """
    own, size, stride = scratch.obeying[player], sizes[player], stride_of(sizes, player)
    clear(row)
    for block in range(0, len(row) - 2, size * stride):
        for given in range(size):
            if advised in (-1, given):
                earned = (scratch.unseen if action == given else scratch.seen)[player]
                for move in range(block + given * stride, block + (given + 1) * stride):
                    row[move] = earned[move + (action - given) * stride] - own[move]


@kernel
def _scale_row(row: np.ndarray, negligible: float, slack: float) -> bool:
    """Scales a row of gains to size 1. Says whether any gain in it matters."""
    most = highest(row)
    if most <= negligible:
        return False
    scale = 1.0 / max(most, -lowest(row))
    for move in range(len(row) - 2):
        row[move] *= scale
    row[-1] = slack
    return True


@kernel
def _is_constant_sum(advice: np.ndarray, scratch: StageScratch) -> bool:
    one, other = scratch.obeying[0], scratch.obeying[1]
    allowed = min(scratch.tolerances[0], scratch.tolerances[1]) / 4
    for move in range(1, len(advice)):
        if abs(one[move] + other[move] - one[0] - other[0]) > allowed:
            return False
    return True


@kernel
def _span(payoffs: np.ndarray, count: int) -> float:
    """Returns the widest range that a player's payoffs have at this stage."""
    span = 0.0
    for own in payoffs:
        span = max(span, highest(own[:count]) - lowest(own[:count]))
    return span
