"""The cores and the memory that this process may use, within the limits that Docker, Slurm or systemd set."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

#: Where Linux lists the control groups of this process, and where it keeps their settings.
MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """The cores in this process's affinity, or the least quota of its control groups."""
    import loky  # it reads the quota of the topmost group alone

    quotas = [*_limits("", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([int(loky.cpu_count()), *(math.ceil(quota / period) for quota, period in quotas)])


def usable_memory() -> int:
    """The bytes of the machine, or the least limit of this process's control groups."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):  # Windows does not say
        memory = 16 * 10**9
    limits = [*_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    return min([memory, *(limit for (limit,) in limits)])


def _limits(controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in these files, for each group that sets a limit. Version 2 of cgroups has the controller ""."""
    for folder in _groups(controller):
        with suppress(OSError, ValueError):  # no limit is "max", or -1
            numbers = [int(word) for name in files for word in (folder / name).read_text("ascii").split()]
            if min(numbers) > 0:
                yield numbers


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and its ancestors. A container may see its own group as the topmost."""
    with suppress(OSError):
        for line in os.fsdecode(MEMBERSHIP.read_bytes()).splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                yield from (CGROUPS / controller / group for group in (own, *own.parents))
