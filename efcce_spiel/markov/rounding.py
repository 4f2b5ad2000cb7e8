"""How far rounding in a game's returns can move a reward, which is their difference."""

import numpy as np

# These are shares of the size of the returns.
_DOUBLE = 1e-12
_SINGLE = 4 * float(np.finfo(np.float32).eps)
_SHORT = 2**10  # A number that is whole when multiplied by this shows no rounding.


class Rounding:
    """Tells a game that keeps its totals as float32, as much RL code does.

    All of its returns fit into single precision, and some have the digits of a rounded
    number. Whole numbers and halves fit too, but their sums are exact.
    """

    def __init__(self) -> None:
        self._all_fit, self._any_rounded, self._largest = True, False, 0.0

    def note(self, returns: np.ndarray, before: np.ndarray) -> None:
        """Takes the totals after some moves of the graph, and those before them."""
        with np.errstate(over="ignore"):
            self._all_fit &= np.array_equal(returns.astype(np.float32), returns)
        self._any_rounded |= self._all_fit and bool(np.any(returns * _SHORT % 1))
        self._largest = max(self._largest, float(np.abs(before).max(initial=0.0)))

    def allowance(self, size: float) -> float:
        """Returns how far a reward may be from the graph's, at returns of that size."""
        if self._all_fit and self._any_rounded:
            return _SINGLE * max(size, self._largest)
        return _DOUBLE * size
