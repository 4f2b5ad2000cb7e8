"""What a player gains by deviating from the advice at one position.

`advice` (moves,) is a distribution over the position's moves.
"""

import numpy as np

from efcce_spiel.markov.reductions import highest
from efcce_spiel.markov.scratch import StageScratch
from efcce_spiel.sequence_form.passes import clear
from efcce_spiel.support.jit import kernel

ROUNDING = 1e-12  # A gain below this share of a player's payoffs counts as none.


@kernel
def stride_of(sizes: np.ndarray, player: int) -> int:
    """Returns how far a move's index rises with this player's next action."""
    stride = 1
    for later in range(player + 1, len(sizes)):
        stride *= sizes[later]
    return stride


@kernel
def best_gains(
    obeying: np.ndarray,
    matching: np.ndarray,
    differing: np.ndarray,
    advice: np.ndarray,
    size: int,
    stride: int,
    sums: np.ndarray,
) -> tuple[float, float, float]:
    """Returns what one player gains by deviating, from their payoffs (moves,).

    A deviator earns `matching` if their action happens to be the advised one, and else
    `differing`. The three results are for deviating before the advice; on the one piece
    of advice where that pays most; and on every piece of advice where it pays.
    """
    blind, informed = sums[0, :size], sums[1, :size]
    largest = total = 0.0
    clear(blind)
    for advised in range(size):
        is_advised = False
        for first in range(advised * stride, len(advice), size * stride):
            for move in range(first, first + stride):
                if advice[move] > 0.0:
                    if not is_advised:
                        clear(informed)
                    is_advised = True
                    for action in range(size):
                        played = move + (action - advised) * stride
                        earned = matching[move] if played == move else differing[played]
                        informed[action] += advice[move] * (earned - obeying[move])
        if is_advised:
            best = max(highest(informed), 0.0)
            largest, total = max(largest, best), total + best
            for action in range(size):
                blind[action] += informed[action]
    return highest(blind), largest, total


@kernel
def excess_of(
    sizes: np.ndarray, is_informed: bool, advice: np.ndarray, scratch: StageScratch
) -> float:
    """Returns the largest gain, as a multiple of that player's tolerance."""
    excess = 0.0
    for player, size in enumerate(sizes):
        if size > 1:
            own, stride = scratch.obeying[player], stride_of(sizes, player)
            unseen, seen = scratch.unseen[player], scratch.seen[player]
            blind, _, total = best_gains(
                own, unseen, seen, advice, size, stride, scratch.sums
            )
            gain = total if is_informed else blind
            excess = max(excess, gain / scratch.tolerances[player])
    return excess
