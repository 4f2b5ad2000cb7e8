"""The advice that holds a player to their minimax value, at one position.

The others act as one, against the payoffs in `scratch.caught`. The punished player is
advised a best reply. Any punishment gives valid figures, since it is scored like all
other advice. A weak one only supports less.
"""

import numpy as np

from efcce_spiel.markov.gains import best_gains, stride_of
from efcce_spiel.markov.reductions import highest, lowest
from efcce_spiel.markov.scratch import StageScratch
from efcce_spiel.markov.stage import maximin
from efcce_spiel.sequence_form.passes import clear, copy
from efcce_spiel.support.jit import kernel


@kernel
def held_to(
    sizes: np.ndarray, player: int, advice: np.ndarray, scratch: StageScratch
) -> tuple[float, float]:
    """Returns the most that the player gets under `advice`, and what obeying gets."""
    own, obeying = scratch.caught[player], 0.0
    for move, share in enumerate(advice):
        obeying += share * own[move]
    size, stride = sizes[player], stride_of(sizes, player)
    gain, _, _ = best_gains(own, own, own, advice, size, stride, scratch.sums)
    return obeying + gain, obeying


@kernel
def update_punishment(
    sizes: np.ndarray, player: int, advice: np.ndarray, scratch: StageScratch
) -> bool:
    """Replaces `advice` (moves,) if it is all 0 or too mild. Says whether it did."""
    size, stride, count = sizes[player], stride_of(sizes, player), len(advice)
    # A *blow* is a joint action of the others. `losses` is (blows, replies), flat.
    losses, blows = scratch.duel[0, :count], scratch.duel[1, : count // size]
    for blow in range(len(blows)):
        for reply in range(size):
            move = _move_of(blow, reply, size, stride)
            losses[blow * size + reply] = -scratch.caught[player, move]
    has_changed, trial = False, scratch.trial[:count]
    _best_single_blow(losses, blows)
    for is_mixed in (False, True):
        if is_mixed:
            is_too_large = (size + 2) * (len(blows) + 2) > len(scratch.table)
            if size == 1 or len(blows) == 1 or is_too_large:
                break
            maximin(losses, size, 1, size, blows, scratch)
        _with_best_reply(losses, blows, stride, trial)
        if _is_better(sizes, player, trial, advice, scratch):
            copy(trial, advice)
            has_changed = True
    return has_changed


@kernel
def _move_of(blow: int, reply: int, size: int, stride: int) -> int:
    return (blow // stride * size + reply) * stride + blow % stride


@kernel
def _best_single_blow(losses: np.ndarray, blows: np.ndarray) -> None:
    size, chosen, best = len(losses) // len(blows), 0, -np.inf
    for blow in range(len(blows)):
        loss = lowest(losses[blow * size : (blow + 1) * size])
        if loss > best:
            chosen, best = blow, loss
    clear(blows)
    blows[chosen] = 1.0


@kernel
def _with_best_reply(
    losses: np.ndarray, blows: np.ndarray, stride: int, advice: np.ndarray
) -> None:
    """Sets `advice` (moves,) to the distribution `blows`, and a best reply to that."""
    size, chosen, least = len(losses) // len(blows), 0, np.inf
    for reply in range(size):
        loss = 0.0
        for blow, share in enumerate(blows):
            loss += share * losses[blow * size + reply]
        if loss < least:
            chosen, least = reply, loss
    clear(advice)
    for blow, share in enumerate(blows):
        advice[_move_of(blow, chosen, size, stride)] = share


@kernel
def _is_better(
    sizes: np.ndarray,
    player: int,
    trial: np.ndarray,
    advice: np.ndarray,
    scratch: StageScratch,
) -> bool:
    """Advice is kept while it is nearly as harsh, and its reply is still the best."""
    if highest(advice) == 0.0:
        return True
    new, _ = held_to(sizes, player, trial, scratch)
    old, obeying = held_to(sizes, player, advice, scratch)
    tolerance = scratch.tolerances[player] / 4
    return new < old - tolerance or (new <= old and obeying < old - tolerance)
