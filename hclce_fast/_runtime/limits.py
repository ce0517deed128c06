"""What this process can have: sizes, optional packages, memory and CPUs.

Linux's control groups limit the last two, as in Docker, Slurm or systemd.
"""

import contextlib
import importlib
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

MAX_PARTITIONS = 10_000
MAX_BASE_CLUSTERS = 50_000_000
MAX_FILE_COLUMNS = 16_384

_UNCHECKED_BYTES = 2**25  # a smaller allocation takes less time than the check
_PROCESS = Path("/proc/self")
# The entries of a group's memory.stat that count as used, but that Linux takes back on demand: the
# page cache, such as a memory map's, and (shown in version 2 only) cached inodes and paths.
_RECLAIMABLE = ("active_file", "inactive_file", "slab_reclaimable")


def require(module: str, extra: str) -> Any:
    """Import `module`, or fail with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with the '{extra}' extra. "
            f'Install it with: pip install "hclce_fast[{extra}]" '
            f'(in a clone: pip install ".[{extra}]")'
        ) from error


def available_memory() -> int:
    """Bytes that this process may still allocate: free RAM, within its rlimits and cgroups."""
    import psutil  # here, as most fits never ask

    rooms = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        used_by_rlimit = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: used.data}
        for rlimit, used_bytes in used_by_rlimit.items():
            soft_limit, _ = resource.getrlimit(rlimit)
            if soft_limit != resource.RLIM_INFINITY:
                rooms.append(soft_limit - used_bytes)
        rooms += [_memory_room(group, used.rss - used.shared) for group in _cgroups("memory")]
    return int(max(0, min(rooms)))


def require_memory(n_bytes: float, purpose: str, advice: str = "") -> None:
    """Raise `MemoryError` before an allocation of `n_bytes` that cannot succeed."""
    if n_bytes < _UNCHECKED_BYTES:
        return
    available = available_memory()
    if n_bytes > available:
        raise MemoryError(
            f"{purpose} needs about {n_bytes / 1e9:,.2f} GB of memory, "
            f"and {available / 1e9:,.2f} GB is available. {advice}".strip()
        )


def cpu_quota() -> float:
    """How many CPUs' worth of time this process may use: infinite without a quota."""
    return min(map(_cpu_quota_of, _cgroups("cpu")), default=math.inf)


def _cpu_quota_of(group: Path) -> float:
    try:
        quota, period = _words(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        cpus = int(quota) / int(period)
    except (OSError, ValueError, ZeroDivisionError):  # no such file, or "max"
        return math.inf
    return cpus if cpus > 0 else math.inf  # version 1 writes -1 for no quota


def _memory_room(group: Path, own_bytes: int) -> float:
    """The bytes left under the group's hard limit. `own_bytes` counts where it hides its use.

    memory.high is no such limit: past it a process is slowed, but never killed.
    """
    try:
        (limit,) = map(int, _words(group, "memory.max", "memory.limit_in_bytes"))
    except (OSError, ValueError):  # no such file, or "max"
        return math.inf
    try:
        (usage,) = map(int, _words(group, "memory.current", "memory.usage_in_bytes"))
        statistics = dict(line.split() for line in _lines(group / "memory.stat"))
    except (OSError, ValueError):  # a sandbox may show the limit alone
        return limit - own_bytes
    # In version 1, only the totals include the groups below.
    free = [statistics.get(f"total_{name}", statistics.get(name, 0)) for name in _RECLAIMABLE]
    return limit - usage + sum(map(int, free))


def _cgroups(controller: str) -> list[Path]:
    """This process's group for a controller, and each one above it, as all their limits apply."""
    groups: list[Path] = []
    with contextlib.suppress(OSError, ValueError):  # not Linux, or no cgroups
        for line in _lines(_PROCESS / "cgroup"):
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                groups += _mounted_groups(Path(path), controller if controllers else None)
    return groups


def _mounted_groups(path: Path, controller: str | None) -> Iterator[Path]:
    """The folders from `path` up, in version 1's tree for a controller, or else in version 2's."""
    for line in _lines(_PROCESS / "mountinfo"):  # its columns are described in proc(5)
        columns = [column.replace(r"\040", " ") for column in line.split(" ")]
        root, folder = columns[3:5]
        file_system, _, options = columns[-3:]
        in_version_1 = file_system == "cgroup" and controller in options.split(",")
        if in_version_1 or (file_system == "cgroup2" and controller is None):
            # A container's mount starts at its own group, which may go by another path inside.
            inside = path.relative_to(root) if path.is_relative_to(root) else Path()
            yield from (folder / group for group in (inside, *inside.parents))


def _words(group: Path, *names: str) -> list[str]:
    """The words in those of these files that exist, as each version has its own names."""
    paths = [group / name for name in names]
    return [word for path in paths if path.exists() for word in path.read_text().split()]


def _lines(path: Path) -> list[str]:
    return path.read_text(errors="surrogateescape").splitlines()
