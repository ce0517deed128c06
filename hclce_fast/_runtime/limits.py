"""The sizes past which an input is refused, and the memory check."""

import contextlib
import sys
from pathlib import Path

import psutil

MAX_PARTITIONS = 10_000
MAX_BASE_CLUSTERS = 2_000_000
MAX_FILE_COLUMNS = 16_384


def available_memory() -> int:
    """Bytes that this process may still allocate: free RAM, within its rlimit and cgroup."""
    room = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            cap = resource.getrlimit(kind)[0]
            if cap != resource.RLIM_INFINITY:
                room.append(cap - taken)
        for name in ("memory.max", "memory/memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):  # no such cgroup, or "max"
                room.append(int(Path("/sys/fs/cgroup", name).read_text()) - used.rss)
    return max(0, min(room))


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
