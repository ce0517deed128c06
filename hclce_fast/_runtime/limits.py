"""The sizes past which an input is refused, and the memory check."""

import sys

from . import cgroups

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
        rooms.append(cgroups.memory_room(own_bytes=used.rss - used.shared))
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
