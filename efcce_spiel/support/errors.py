"""The package's exception, and checks of arguments."""

import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable
from typing import TypeGuard


class GameError(ValueError):
    """This game can't be solved. The message says why, and what to do.

    Example:
      >>> import efcce_spiel as es
      >>> try:
      ...     es.EFCCESolver("chess")
      ... except es.GameError as error:
      ...     print("too large" in str(error))
      True
    """


def warn(message: str) -> None:
    """Issues a `UserWarning` at the line of the user's code that called us."""
    package = os.path.dirname(os.path.dirname(__file__))
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package + os.sep):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def quoted(text: str, limit: int = 200) -> str:
    """Returns text from a game or file, shortened and safe to print on one line."""
    return repr(shortened(text, limit))


def shortened(text: str, limit: int = 200) -> str:
    return text if len(text) <= limit else text[: limit - 3] + "..."


def is_whole(value: object) -> TypeGuard[int]:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def check_count(name: str, value: object, minimum: int) -> int:
    """Returns `value` if it is a whole number of at least `minimum`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)  # Users write large counts as 1e6.
    if not is_whole(value) or value < minimum:
        raise ValueError(
            f"{name} must be a whole number of at least {minimum}, not {value!r}."
        )
    return int(value)


def check_amount(name: str, value: object) -> float:
    """Returns `value` if it is a finite number of at least 0."""
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
        raise ValueError(
            f"{name} must be a finite number of at least 0, not {value!r}."
        )
    return float(value)


def optional_count(name: str, value: object, minimum: int) -> int | None:
    return None if value is None else check_count(name, value, minimum)


def optional_amount(name: str, value: object) -> float | None:
    return None if value is None else check_amount(name, value)


def time_limit(seconds: float | None) -> float:
    return math.inf if seconds is None else check_amount("seconds", seconds)


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuses a `value` that is not among `choices`, and lists them."""
    valid = list(choices)
    if value not in valid:
        raise ValueError(f"Unknown {name} {value!r}. Choose from: {', '.join(valid)}.")
