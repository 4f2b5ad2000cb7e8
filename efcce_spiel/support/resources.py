"""What this machine has to offer."""

import contextlib
import functools
import math
import os
import pathlib

from efcce_spiel.support.errors import GameError

_CGROUPS = pathlib.Path("/sys/fs/cgroup")
_MEMBERSHIP = pathlib.Path("/proc/self/cgroup")


def num_cores() -> int:
    """Returns the number of cores that this process may use, within any CPU quota."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return max(1, math.ceil(min(cores, _cpu_quota())))


def num_workers_for(workers: int | None) -> int:
    """Returns how many processes `workers` stands for under the joblib backend."""
    import joblib

    count = joblib.effective_n_jobs(workers)
    is_all_of_ours = workers == -1 and count == joblib.cpu_count()
    return min(count, num_cores()) if is_all_of_ours else count


@functools.cache
def memory_limit() -> int:
    """Returns three quarters of the machine's or the container's memory, in bytes."""
    if not hasattr(os, "sysconf"):
        return 16 << 30
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for group in _groups("memory"):
        limits += _numbers(group, "memory.max", "memory.high", "memory.limit_in_bytes")
    return min(limits) * 3 // 4


@functools.cache
def _cpu_quota() -> float:
    quotas = [math.inf]
    for group in _groups("cpu"):
        found = _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(found) == 2 and min(found) > 0:
            quotas.append(found[0] / found[1])
    return min(quotas)


def _groups(controller: str) -> list[pathlib.Path]:
    """Returns our control groups and all above them: each one's limit binds us."""
    groups = [_CGROUPS, _CGROUPS / controller]
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                path = pathlib.PurePath(name.lstrip("/"))
                groups += [_CGROUPS / controllers / p for p in (path, *path.parents)]
    return groups


def _numbers(group: pathlib.Path, *names: str) -> list[int]:
    """Returns the numbers in those of a group's files that exist and set a limit."""
    found: list[int] = []
    for name in names:
        with contextlib.suppress(OSError, ValueError):  # No such file, or "max".
            found += list(map(int, (group / name).read_text().split()))
    return found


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
