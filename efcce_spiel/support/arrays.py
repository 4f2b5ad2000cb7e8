"""Arrays that grow."""

import numpy as np

SPARE_ROOM = 1.5  # Of an array that grows, at most.


def grown(array: np.ndarray, size: int, fill: float = 0) -> np.ndarray:
    """Returns `array`, or a copy with room for `size` entries on its last axis."""
    held = array.shape[-1]
    if size <= held:
        return array
    size = max(size, int(SPARE_ROOM * held))
    larger = np.zeros((*array.shape[:-1], size), array.dtype)
    larger[..., :held] = array
    if fill:
        larger[..., held:] = fill
    return larger
