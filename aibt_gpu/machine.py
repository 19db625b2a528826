"""The cores and memory that may be used: the machine's, or a container's or a Slurm job's share of them."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _groups(controller: str) -> Iterator[Path]:
    """Yield this process's control group and all above it, in either version.

    A limit on any of them binds.
    """
    for entry in _words(_MEMBERSHIP):
        _, controllers, own = [*entry.split(":", 2), "", ""][:3]
        if not controllers or controller in controllers.split(","):
            relative = Path(own.lstrip("/"))
            yield from (_GROUPS / controllers / group for group in (relative, *relative.parents))


def _positive(word: str | None) -> float:
    """Anything else, such as "max" or -1, means no limit."""
    return int(word) if word and word.isdecimal() and int(word) else math.inf


@cache
def cores() -> int:
    """Count the cores that may be used. A share of the processors' time is rounded up to whole cores."""
    limits: list[float] = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ]
    for group in _groups("cpu"):
        words = _words(group / "cpu.max") or _words(group / "cpu.cfs_quota_us") + _words(
            group / "cpu.cfs_period_us"
        )
        if len(words) == 2 and words[1].isdecimal():
            limits.append(_positive(words[0]) / _positive(words[1]))
    limits.append(_positive(os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE")))
    return math.ceil(min(limits))


def _installed_memory() -> float:
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # A MEMORYSTATUSEX begins with its own size. The total is next.
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (ValueError, OSError):
        return math.inf


@cache
def memory() -> float:
    """Give the memory in bytes, or infinity where the system does not say."""
    limits = [_installed_memory()]
    for group in _groups("memory"):
        limits += map(_positive, _words(group / "memory.max") + _words(group / "memory.limit_in_bytes"))
    per_node, per_core, count = (
        _positive(os.environ.get(f"SLURM_{name}")) for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    return min([*limits, 2**20 * per_node, 2**20 * per_core * count])


def return_freed_memory() -> None:
    """Hand back to the system what glibc keeps of each thread's freed memory."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
