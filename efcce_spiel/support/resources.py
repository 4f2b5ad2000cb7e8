"""What this machine has to offer."""

import functools
import os
import pathlib

from efcce_spiel.support.errors import GameError

_CONTAINER_LIMITS = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)


def num_cores() -> int:
    """Returns the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def memory_limit() -> int:
    """Returns three quarters of the machine's or the container's memory, in bytes."""
    if not hasattr(os, "sysconf"):
        return 16 << 30
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in _CONTAINER_LIMITS:
        try:
            total = min(total, int(pathlib.Path(path).read_text()))
        except (OSError, ValueError):
            continue  # No such file, or "max".
    return total * 3 // 4


def require_memory(
    needed: int, purpose: str, remedy: str, limit: int | None = None
) -> None:
    """Raises a `GameError` unless `needed` bytes are within the limit."""
    limit = memory_limit() if limit is None else limit
    if needed > limit:
        raise GameError(
            f"{purpose} needs about {needed / 2**20:,.1f} MiB of memory, over the "
            f"limit of {limit / 2**20:,.1f} MiB. {remedy}"
        )
