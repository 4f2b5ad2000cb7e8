"""Random numbers that are a function of where they are drawn, and not of when."""

import numpy as np

from efcce_spiel.sequence_form.infoset_table import scramble
from efcce_spiel.support.jit import kernel

# Steps that spread the traversals' numbers evenly, in any few dimensions at once.
_PRIMES = [n for n in range(2, 1622) if all(n % k for k in range(2, int(n**0.5) + 1))]
_STRIDES = (np.sqrt(_PRIMES[:251]) % 1 * 2.0**53).astype(np.uint64) << np.uint64(11)


@kernel
def pick(odds: np.ndarray, first: int, size: int, draw: float) -> int:
    """Returns the index that `draw` falls on, and never one of probability 0."""
    chosen = 0
    for index in range(size):
        if odds[first + index] > 0.0:
            chosen = index
            draw -= np.float64(odds[first + index])
            if draw < 0.0:
                break
    return chosen


@kernel
def uniform(seed: int, evenly: bool, traversal: int, node: np.void) -> float:
    """Returns a uniform number in [0, 1), independent of all others on its path.

    Those of different traversals are independent too, unless they are spread `evenly`.
    """
    stream = np.uint64(np.int64(node["turn"]) * 1000003 + node["player"] + 1)
    bits = scramble(np.uint64(seed) + stream * np.uint64(0x9E3779B97F4A7C15))
    if evenly:
        bits += np.uint64(traversal) * _STRIDES[stream % np.uint64(251)]
    else:
        bits = scramble(bits + np.uint64(traversal) * np.uint64(0x9E3779B97F4A7C15))
    return np.float64(bits >> np.uint64(11)) * 2.0**-53
