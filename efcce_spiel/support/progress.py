"""Progress bars, on standard error."""

import sys
from typing import Any

from tqdm import tqdm


class _Bar(tqdm):
    monitor_interval = 0  # tqdm's monitor is a thread, which a fork would not survive.


def progress_bar(
    enabled: bool, label: str, unit: str, total: int | None = None, delay: float = 0.3
) -> Any:
    """Returns a tqdm bar that shows itself on a terminal, if the work takes a while."""
    return _Bar(
        desc=label,
        unit=f" {unit}",
        total=total,
        unit_scale=unit == "nodes",
        disable=not (enabled and _is_watched()),
        delay=delay,
        mininterval=0.3,
        miniters=0,
    )


def say(message: str) -> None:
    """Prints to standard error, on a line of its own even while a bar is shown."""
    _Bar.write(message, file=sys.stderr)


def _is_watched() -> bool:
    """A notebook is no terminal, but it too redraws a line in place."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
