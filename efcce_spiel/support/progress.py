"""Progress bars, on standard error."""

from typing import Any

from tqdm import tqdm


class _Bar(tqdm):
    monitor_interval = 0  # tqdm's monitor is a thread, which a fork would not survive.


def progress_bar(
    enabled: bool, label: str, unit: str, total: int | None = None, delay: float = 0.3
) -> Any:
    """Returns a tqdm bar that shows itself only if the work takes a while."""
    return _Bar(
        desc=label,
        unit=f" {unit}",
        total=total,
        unit_scale=unit == "nodes",
        disable=not enabled,
        delay=delay,
        mininterval=0.3,
        miniters=0,
    )
