"""The dual simplex method, for the many small linear programs of the stages.

A game may have millions of them, and one call of HiGHS takes a millisecond. This takes
microseconds. It starts at the best single move, and pivots while some constraint is
violated. It may fail by rounding, so the caller checks the result.
"""

import numpy as np

from efcce_spiel.sequence_form.passes import clear
from efcce_spiel.support.jit import kernel

_FEASIBLE = 2e-14  # A constraint may be violated by this much.
_SMALLEST_PIVOT = 1e-9
_TIE = 1e-14  # Reduced costs may fall this far below 0, for the sake of a larger pivot.
_SLACK_VARIABLE = -1


@kernel
def maximise(
    table: np.ndarray, rows: int, jitter: float, labels: np.ndarray, result: np.ndarray
) -> None:
    """Finds the distribution `result` (size,) of highest objective within constraints.

    Args:
      table: (`rows` + 2, size + 2), flat, and overwritten. Its columns are for the
        distribution, for one extra variable that is at least 0, and for the bounds.
        Each of the first `rows` rows must be at most its bound. The next row is
        scratch, and the last is the objective.
      rows: The number of constraints.
      jitter: The objective is changed by up to this, to break its ties.
      labels: (rows + size + 2,) Scratch, for the variable of each column and row.
      result: Gets the best distribution.
    """
    size = len(result)
    width, best = size + 2, 0
    total = table[rows * width : (rows + 1) * width]
    costs = table[(rows + 1) * width : (rows + 2) * width]
    for column in range(width):
        total[column], labels[column] = 1.0, column
        costs[column] = jitter * (column * 0.6180339887498949 % 1.0) - costs[column]
        if column < size and costs[column] < costs[best]:
            best = column
    total[size] = 0.0
    labels[size : width + rows + 1] = _SLACK_VARIABLE
    _pivot(table, rows + 2, width, rows, best, labels)
    for row in range(rows + 2):  # The total is exactly 1, so it has no slack to enter.
        table[row * width + best] = 0.0
    for _ in range(20 * (rows + 5)):
        row = _leaving_row(table, rows + 1, width)
        if row < 0:
            break
        column = _entering_column(table[row * width : (row + 1) * width], costs)
        if column < 0:
            table[(row + 1) * width - 1] = 0.0  # Only rounding has violated this row.
        else:
            _pivot(table, rows + 2, width, row, column, labels)
    _read_result(table, rows + 1, labels, result)


@kernel
def _leaving_row(table: np.ndarray, height: int, width: int) -> int:
    """Returns the row that is violated most for its length, or -1 if none is."""
    chosen, worst = -1, 0.0
    for row in range(height):
        value = table[(row + 1) * width - 1]
        if value < -_FEASIBLE:
            length = 1.0
            for entry in table[row * width : (row + 1) * width - 1]:
                length += entry * entry
            if value * value > worst * length:
                chosen, worst = row, value * value / length
    return chosen


@kernel
def _entering_column(row: np.ndarray, costs: np.ndarray) -> int:
    """Harris's ratio test: the largest pivot among those of nearly the least ratio."""
    least, chosen, largest = np.inf, -1, _SMALLEST_PIVOT
    for column in range(len(row) - 1):
        cost = max(costs[column], 0.0) + _TIE
        if -row[column] > _SMALLEST_PIVOT and cost < -row[column] * least:
            least = cost / -row[column]
    for column in range(len(row) - 1):
        if -row[column] > largest and costs[column] <= -row[column] * least:
            chosen, largest = column, -row[column]
    return chosen


@kernel
def _pivot(
    table: np.ndarray,
    height: int,
    width: int,
    row: int,
    column: int,
    labels: np.ndarray,
) -> None:
    """Exchanges the variables of a row and a column."""
    labels[column], labels[width + row] = labels[width + row], labels[column]
    pivots = table[row * width : (row + 1) * width]
    scale, pivots[column] = 1.0 / pivots[column], 1.0
    for k in range(width):
        pivots[k] *= scale
    for other in range(height):
        entries = table[other * width : (other + 1) * width]
        factor = entries[column]
        if other != row and factor != 0.0:
            entries[column] = 0.0
            for k in range(width):
                entries[k] -= factor * pivots[k]


@kernel
def _read_result(
    table: np.ndarray, height: int, labels: np.ndarray, result: np.ndarray
) -> None:
    """Sets `result` to the basic solution. Even a failure gives a distribution."""
    width, total = len(result) + 2, 0.0
    clear(result)
    for row in range(height):
        variable, value = labels[width + row], table[(row + 1) * width - 1]
        if variable != _SLACK_VARIABLE and _FEASIBLE < value < 2.0:
            result[variable] = value
            total += value
    for move in range(len(result)):
        result[move] = result[move] / total if total > 0.0 else 1.0 / len(result)
