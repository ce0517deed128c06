"""The sizes past which an input is refused, and the memory check."""

import contextlib
import math
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

MAX_PARTITIONS = 10_000
MAX_BASE_CLUSTERS = 2_000_000
MAX_FILE_COLUMNS = 16_384

_PROCESS = Path("/proc/self")
# For each kind of cgroup: its files of limit and use, and the prefix of its subtree's statistics.
_CGROUP_NAMES = {
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    "cgroup2": ("memory.max", "memory.current", ""),
}


def _lines(path: Path) -> list[str]:
    return path.read_text(errors="surrogateescape").splitlines()


def _cgroups() -> Iterator[tuple[Path, str]]:
    """The folder and kind of this process's memory cgroup, and of each one above it."""
    paths = {}
    for line in _lines(_PROCESS / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in _lines(_PROCESS / "mountinfo"):
        fields = [field.replace(r"\040", " ") for field in line.split(" ")]
        root, mount, kind, options = fields[3], fields[4], fields[-3], fields[-1].split(",")
        if kind in paths and (kind == "cgroup2" or "memory" in options):
            # A container's mount starts at its own group.
            below = paths[kind].relative_to(root) if paths[kind].is_relative_to(root) else Path()
            yield from ((mount / group, kind) for group in (below, *below.parents))


def _cgroup_room(folder: Path, kind: str, own: int) -> float:
    """Page cache, such as a memory map's, is not counted as used: the kernel takes it back."""
    limit_file, usage_file, prefix = _CGROUP_NAMES[kind]
    try:
        limit = int((folder / limit_file).read_text())
    except (OSError, ValueError):  # no such limit, or "max"
        return math.inf
    try:
        statistics = dict(line.split() for line in _lines(folder / "memory.stat"))
        cached = sum(int(statistics[prefix + name]) for name in ("active_file", "inactive_file"))
        return limit - int((folder / usage_file).read_text()) + cached
    except (OSError, ValueError, KeyError):  # a sandbox may show the limit alone
        return limit - own


def available_memory() -> int:
    """Bytes that this process may still allocate: free RAM, within its rlimits and cgroups."""
    room = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            cap = resource.getrlimit(kind)[0]
            if cap != resource.RLIM_INFINITY:
                room.append(cap - taken)
        with contextlib.suppress(OSError):  # no cgroups
            room += [_cgroup_room(*group, own=used.rss - used.shared) for group in _cgroups()]
    return int(max(0, min(room)))


def require_memory(n_bytes: float, purpose: str, advice: str = "") -> None:
    """Raise `MemoryError` before an allocation of `n_bytes` that cannot succeed."""
    if n_bytes < 2**24:
        return
    available = available_memory()
    if n_bytes > available:
        raise MemoryError(
            f"{purpose} needs about {n_bytes / 1e9:,.2f} GB of memory, "
            f"and {available / 1e9:,.2f} GB is available. {advice}".strip()
        )
