"""Keeping a run's iterates in bounded memory."""

from typing import NamedTuple

import numpy as np

from efcce_spiel.devices.compression import spread
from efcce_spiel.support.jit import kernel

DEFAULT_BYTES = 512 << 20
_FILL_AFTER_THINNING = 0.8

TALLY = np.dtype(
    [
        ("iteration", np.int64),
        ("weight", np.float64),  # The latest iteration's weight.
        ("total_weight", np.float64),
        ("kept_row", np.int64),  # Where the latest iterate is kept, or -1.
        ("num_kept", np.int64),
        ("spacing", np.float64),  # See `Iterates`. It is 0 while all are kept.
    ]
)


class Iterates(NamedTuple):
    """All iterates while they fit, and then one for each `spacing` of weight.

    Attributes:
      behaviours: (capacity, sequences) In no order, once some were dropped.
      positions: (capacity,) The run's total weight when each row was written.
      order: (capacity,) The `num_kept` rows in use, oldest first, then free ones.
    """

    behaviours: np.ndarray
    positions: np.ndarray
    order: np.ndarray


def new_iterates(capacity: int, num_sequences: int) -> Iterates:
    """Returns empty arrays, which take up memory only as they are written."""
    behaviours = np.empty((capacity, num_sequences))
    return Iterates(behaviours, np.empty(capacity), np.empty(capacity, np.int64))


def kept(iterates: Iterates, tally: np.void) -> tuple[np.ndarray, np.ndarray]:
    """Returns the rows in use, oldest first, and the weight that each stands for."""
    rows = iterates.order[: tally["num_kept"]]
    positions = iterates.positions[rows]
    return rows, np.diff(positions, prepend=0.0) / positions[-1]


def adopt(
    iterates: Iterates, tally: np.void, order: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """Takes over a saved run's `order` and `positions`, thinned if they don't fit.

    Returns the row that each saved row is to be copied to, or -1.
    """
    capacity, used = len(iterates.order), len(order)
    if used <= capacity:
        iterates.order[:used], iterates.positions[:used] = order, positions
        return np.arange(used)
    rows, targets = order[: tally["num_kept"]], np.full(used, -1)
    tally["num_kept"] = 0
    if capacity:
        rows = rows[spread(np.diff(positions[rows], prepend=0.0), capacity)[0]]
        count = len(rows)
        targets[rows], iterates.order[:] = np.arange(count), np.arange(capacity)
        iterates.positions[:count] = positions[rows]
        iterates.positions[count:] = iterates.behaviours[count:] = 0.0
        tally["num_kept"] = count
        tally["spacing"] = tally["total_weight"] / (_FILL_AFTER_THINNING * capacity)
    return targets


@kernel
def claim_row(iterates: Iterates, tally: np.void) -> int:
    """Returns the row in which to keep the latest iterate, or -1 to drop it."""
    capacity, now = len(iterates.order), tally["total_weight"]
    if capacity == 0:
        return -1
    if tally["iteration"] <= capacity:
        iterates.order[tally["num_kept"]] = tally["num_kept"]
    elif tally["spacing"] > 0.0:
        newest = iterates.positions[iterates.order[tally["num_kept"] - 1]]
        if newest // tally["spacing"] == now // tally["spacing"]:
            return -1
    if tally["num_kept"] == capacity:
        _thin(iterates, tally)
    claimed = iterates.order[tally["num_kept"]]
    iterates.positions[claimed] = now
    tally["num_kept"] += 1
    return claimed


@kernel
def _thin(iterates: Iterates, tally: np.void) -> None:
    """Widens the spacing, and keeps the last iterate of each finished interval."""
    order, now = iterates.order, tally["total_weight"]
    spacing = now / (_FILL_AFTER_THINNING * len(order))
    num_kept = 0
    for k in range(len(order)):
        following = iterates.positions[order[k + 1]] if k + 1 < len(order) else now
        if iterates.positions[order[k]] // spacing != following // spacing:
            order[num_kept], order[k] = order[k], order[num_kept]
            num_kept += 1
    tally["num_kept"], tally["spacing"] = num_kept, spacing
