"""What this process can have: sizes, optional packages, memory and CPUs.

Linux's control groups limit the last two, as in Docker, Slurm or systemd.
"""

import importlib
import math
import sys
from pathlib import Path
from typing import Any, NamedTuple

MAX_PARTITIONS = 10_000
MAX_BASE_CLUSTERS = 50_000_000
MAX_FILE_COLUMNS = 16_384

_UNCHECKED_BYTES = 2**25  # a smaller allocation takes less time than the check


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
        rooms.append(memory_room(own_bytes=used.rss - used.shared))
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


_PROCESS = Path("/proc/self")


class _Group(NamedTuple):
    folder: Path
    version: int  # of the cgroup file system: 1 or 2


class _MemoryNames(NamedTuple):
    limit_file: str
    usage_file: str
    page_cache_statistics: tuple[str, str]  # which include the groups below


_MEMORY_NAMES = {
    1: _MemoryNames(
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
    2: _MemoryNames("memory.max", "memory.current", ("active_file", "inactive_file")),
}


def cpu_quota() -> float:
    """How many CPUs' worth of time this process may use: infinite without a quota."""
    return min((_cpu_quota_of(group) for group in _groups("cpu")), default=math.inf)


def memory_room(own_bytes: int) -> float:
    """The bytes left under the tightest limit. `own_bytes` counts where a group hides its use."""
    rooms = [_memory_room_of(group, own_bytes) for group in _groups("memory")]
    return min(rooms, default=math.inf)


def _cpu_quota_of(group: _Group) -> float:
    try:
        if group.version == 1:
            quota = (group.folder / "cpu.cfs_quota_us").read_text()
            period = (group.folder / "cpu.cfs_period_us").read_text()
        else:
            quota, period = (group.folder / "cpu.max").read_text().split()
        cpus = int(quota) / int(period)
    except (OSError, ValueError, ZeroDivisionError):  # no such file, or "max"
        return math.inf
    return cpus if cpus > 0 else math.inf  # version 1 writes -1 for no quota


def _memory_room_of(group: _Group, own_bytes: int) -> float:
    """Page cache, such as a memory map's, is not counted as used: Linux takes it back."""
    names = _MEMORY_NAMES[group.version]
    try:
        limit = int((group.folder / names.limit_file).read_text())
    except (OSError, ValueError):  # no such file, or "max"
        return math.inf
    try:
        usage = int((group.folder / names.usage_file).read_text())
        statistics = dict(line.split() for line in _lines(group.folder / "memory.stat"))
        page_cache = sum(int(statistics[name]) for name in names.page_cache_statistics)
    except (OSError, ValueError, KeyError):  # a sandbox may show the limit alone
        return limit - own_bytes
    return limit - usage + page_cache


def _groups(controller: str) -> list[_Group]:
    """This process's group for a controller, and each one above it, as all their limits apply."""
    try:
        own_paths = _own_paths(controller)
        mounts = _mounts(controller)
    except (OSError, ValueError):  # not Linux, or no cgroups
        return []
    groups = []
    for mount in mounts:
        if mount.version not in own_paths:
            continue
        own_path = own_paths[mount.version]
        # A container's mount starts at its own group, which may go by another path inside.
        inside = own_path.relative_to(mount.root) if own_path.is_relative_to(mount.root) else Path()
        for path in (inside, *inside.parents):
            groups.append(_Group(mount.folder / path, mount.version))
    return groups


def _own_paths(controller: str) -> dict[int, Path]:
    """The path of this process's group, by version."""
    paths = {}
    for line in _lines(_PROCESS / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers:  # version 2 has one tree for all controllers
            paths[2] = Path(path)
        elif controller in controllers.split(","):
            paths[1] = Path(path)
    return paths


class _Mount(NamedTuple):
    folder: Path
    root: Path  # the group that is found at `folder`
    version: int


def _mounts(controller: str) -> list[_Mount]:
    """The columns of mountinfo are described in proc(5)."""
    mounts = []
    for line in _lines(_PROCESS / "mountinfo"):
        columns = [column.replace(r"\040", " ") for column in line.split(" ")]
        root, folder = columns[3:5]
        file_system, _, options = columns[-3:]
        if file_system == "cgroup2":
            mounts.append(_Mount(Path(folder), Path(root), version=2))
        elif file_system == "cgroup" and controller in options.split(","):
            mounts.append(_Mount(Path(folder), Path(root), version=1))
    return mounts


def _lines(path: Path) -> list[str]:
    return path.read_text(errors="surrogateescape").splitlines()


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
