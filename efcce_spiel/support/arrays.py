"""Arrays that grow."""

import numpy as np

GROWTH = 1.5  # An array that must grow becomes at least this many times as long.


def grown(array: np.ndarray, size: int, fill: float = 0) -> np.ndarray:
    """Returns `array`, or a copy that can hold `size` entries on its last axis."""
    held = array.shape[-1]
    if size <= held:
        return array
    size = max(size, int(GROWTH * held))
    larger = np.zeros((*array.shape[:-1], size), array.dtype)
    larger[..., :held] = array
    if fill:
        larger[..., held:] = fill
    return larger
