"""How much of the machine this process may use. In a container, that is not what the machine has."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

CGROUPS, OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, in either version of cgroups."""
    with contextlib.suppress(OSError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (CGROUPS / (controller if controllers else "") / group for group in (own, *own.parents))


def _words(folder: Path, *names: str) -> list[str]:
    return [word for name in names for word in (folder / name).read_text().split()]


def machine_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_cores() -> int:
    """The cores that it may run on, or its quota of CPU time in whole cores if that is less."""
    cores = machine_cores()
    for folder in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):  # no such file, or the limit is "max"
                quota, period = map(int, _words(folder, *names))
                cores = min(cores, max(1, math.floor(quota / period + 0.5))) if quota > 0 else cores
    return cores


def memory_available() -> int:
    """What the machine has to spare, or the container if that is less. Cached files count as spare."""
    import psutil

    available = int(psutil.virtual_memory().available)
    for folder in _groups("memory"):
        for *names, cached in (
            ("memory.max", "memory.current", "inactive_file"),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ):
            with contextlib.suppress(OSError, ValueError):
                (most, held), counts = map(int, _words(folder, *names)), _words(folder, "memory.stat")
                available = min(available, most - held + int(counts[counts.index(cached) + 1]))
    return available
