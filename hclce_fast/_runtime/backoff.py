"""Noticing that threads cost time, as they do when other programs want the same cores.

A thread that is waiting for a core holds all others up at the end of each `prange`, for far longer
than a short kernel takes. Results are the same on one thread, so kernels then run serially for a
while, and try the threads again later.
"""

import time

FIRST_CREDIT, MOST_CREDIT = 0.005, 0.1  # seconds that threads may lose before they are left
SHORTEST_PAUSE, LONGEST_PAUSE = 0.05, 1.0
LONG_CALL = 0.03  # no wait for a core explains a loss in a longer one: its work was misjudged


class Backoff:
    """An account of the seconds that threads have lately saved."""

    def __init__(self) -> None:
        self._credit, self._pause, self._until = FIRST_CREDIT, SHORTEST_PAUSE, 0.0

    @property
    def paused(self) -> bool:
        return time.perf_counter() < self._until

    def record(self, seconds: float, serial_seconds: float) -> None:
        """Each loss doubles the next pause, until the threads have earned full credit again."""
        if seconds < LONG_CALL or seconds < serial_seconds:
            self._credit += serial_seconds - seconds
        if self._credit >= MOST_CREDIT:
            self._credit, self._pause = MOST_CREDIT, SHORTEST_PAUSE
        elif self._credit < 0:
            pause = min(self._pause, LONGEST_PAUSE)
            self._credit, self._pause = FIRST_CREDIT, 2 * pause
            self._until = time.perf_counter() + pause
