"""Peak memory, which is known only on Linux."""

import sys
from pathlib import Path

import numpy as np


def memory_gb(status: str | None = None) -> float:
    """The peak resident memory in the text of a /proc/PID/status; by default this process's."""
    if sys.platform != "linux":
        return np.nan
    status = status or Path("/proc/self/status").read_text()
    kilobytes = status.partition("VmHWM:")[2].split()[0]
    return int(kilobytes) * 1024 / 1e9
