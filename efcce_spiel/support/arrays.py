"""Arrays that grow, and arrays that users give."""

import contextlib
from typing import Any

import numpy as np

from efcce_spiel.support.errors import GameError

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


def real_array(subject: str, given: Any, remedy: str) -> np.ndarray:
    """Returns a game's array as floats. `subject` starts the error, with its verb."""
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if np.asarray(given).dtype.kind in "biufO" and not np.ma.is_masked(given):
            return np.asarray(given, np.float64)
    raise GameError(f"{subject} not a full array of real numbers. {remedy}")
