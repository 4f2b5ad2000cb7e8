"""How much memory we may use."""

import contextlib
import functools
import itertools
import os
import pathlib
import sys

from efcce_spiel.support.errors import GameError

_CGROUPS = pathlib.Path("/sys/fs/cgroup")
_MEMBERSHIP = pathlib.Path("/proc/self/cgroup")
_LIMIT_FILES = "memory.max", "memory.high", "memory.limit_in_bytes"


@functools.cache
def memory_limit() -> int:
    """Returns three quarters of the machine's or the container's memory, in bytes."""
    if not hasattr(os, "sysconf"):
        return 16 << 30
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for group, name in itertools.product(_control_groups(), _LIMIT_FILES):
        with contextlib.suppress(OSError, ValueError):  # It is missing, or says "max".
            limits.append(int((group / name).read_text()))
    return min(limits) * 3 // 4


def _control_groups() -> list[pathlib.Path]:
    """Returns our control groups and all above them: each one's limit binds us."""
    groups = [_CGROUPS, _CGROUPS / "memory"]
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                path = pathlib.PurePath(name.lstrip("/"))
                groups += [_CGROUPS / controllers / p for p in (path, *path.parents)]
    return groups


def peak_memory() -> int:
    """Returns the most bytes that this process has held so far, or 0 on Windows."""
    if sys.platform == "win32":
        return 0
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def require_memory(
    needed: int, purpose: str, limit: int | None = None, remedy: str = ""
) -> None:
    """Raises a `GameError` unless `needed` bytes are within the limit."""
    limit = memory_limit() if limit is None else limit
    if needed > limit:
        raise GameError(
            f"{purpose} needs about {needed / 2**20:,.1f} MiB of memory, over the "
            f"limit of {limit / 2**20:,.1f} MiB. {remedy or 'Choose a smaller game.'}"
        )
