"""Leaving the threads while they cost time, as they do when other programs want the same cores.

A thread that is waiting for a core holds all others up at the end of each `prange`, for far longer
than a short kernel takes. Results are the same on one thread, so kernels then run serially for a
while, and try the threads again later.

On two cores beside a busy process, fits take 0.9 to 1.15 times as long as with `n_jobs=1`. Without
the back-off they take 1.5 to 2.3 times as long.
"""

import math
import time

# Credit is the time that threads have lately saved. When they have lost it all, a pause begins.
FIRST_CREDIT_SECONDS = 0.005
MOST_CREDIT_SECONDS = 0.1
SHORTEST_PAUSE_SECONDS = 0.05
LONGEST_PAUSE_SECONDS = 1.0

MOST_SPEED_UP = 4  # that a short kernel gets from any number of threads
MOST_RISE = 1.5  # of a kernel's serial cost in one call; a larger rise is taken for a stall


class SerialCost:
    """The time that a kernel would take on one thread, as learnt from its calls."""

    def __init__(self) -> None:
        self._seconds_per_work = math.inf

    def seconds_for(self, work: float) -> float | None:
        """None before the first call."""
        return None if math.isinf(self._seconds_per_work) else work * self._seconds_per_work

    def learn(self, work: float, seconds: float, n_threads: int) -> None:
        """A call on threads can only lower the estimate, or their stalls would hide in it."""
        measured = seconds * min(n_threads, MOST_SPEED_UP) / work
        if measured > 0:  # a coarse clock may not have moved
            most_rise = MOST_RISE if n_threads == 1 else 1.0
            self._seconds_per_work = min(measured, most_rise * self._seconds_per_work)


class Backoff:
    """Decides, for all kernels together, when to pause the use of threads."""

    def __init__(self) -> None:
        self._credit = FIRST_CREDIT_SECONDS
        self._next_pause = SHORTEST_PAUSE_SECONDS
        self._paused_until = 0.0

    @property
    def paused(self) -> bool:
        return time.perf_counter() < self._paused_until

    def record(self, seconds_saved: float) -> None:
        """Each pause is twice the last, until the threads have earned full credit again."""
        self._credit += seconds_saved
        if self._credit >= MOST_CREDIT_SECONDS:
            self._credit = MOST_CREDIT_SECONDS
            self._next_pause = SHORTEST_PAUSE_SECONDS
        elif self._credit < 0:
            self._paused_until = time.perf_counter() + self._next_pause
            self._next_pause = min(2 * self._next_pause, LONGEST_PAUSE_SECONDS)
            self._credit = FIRST_CREDIT_SECONDS
