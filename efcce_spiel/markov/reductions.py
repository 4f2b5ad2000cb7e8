"""`max`, `min` and `sum` for kernels. numba's own would allocate memory."""

import numpy as np

from efcce_spiel.support.jit import kernel


@kernel
def highest(values: np.ndarray) -> float:
    found = -np.inf
    for value in values:
        found = max(found, value)
    return found


@kernel
def lowest(values: np.ndarray) -> float:
    found = np.inf
    for value in values:
        found = min(found, value)
    return found


@kernel
def total_of(values: np.ndarray) -> float:
    total = 0.0
    for value in values:
        total += value
    return total
