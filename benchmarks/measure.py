"""Timing jobs side by side: warm, in turns, and each in a process of its own.

Nothing here imports hclce_fast, as a worker must first choose the checkout to import it from.
"""

import multiprocessing
import pickle
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack, closing
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .suite.inputs import MOST_SCORED

ROOT = Path(__file__).parent.parent
QUICK = 0.5  # seconds; an idle core and a cold cache would show in a shorter call
SLOW = 3  # seconds; one such call is warm-up enough


class Contender(NamedTuple):
    make_job: Callable[[], Any]
    checkout: Path = ROOT  # where its hclce_fast is


class Effort(NamedTuple):
    """How long each contender is timed. All but `repeats` are in seconds."""

    repeats: int = 9  # the most timed calls
    budget: float = 20  # no further call starts once the timed ones have taken this
    limit: float | None = None  # a call that takes longer is stopped
    warm_up: float = 1  # after the first call: a kernel goes parallel once it has done some work


class Timing(NamedTuple):
    """What a contender did. If it did not finish, `failure` says why and the rest is unknown."""

    seconds: float = np.nan  # the median
    n_calls: int = 0
    peak_gb: float = np.nan
    clusters: np.ndarray | None = None
    method: str | None = None  # a fitted model's `method_`
    failure: str | None = None


class Failure(Exception):
    """A worker raised an error, died, or passed its time limit."""


class _Session:
    """What a worker process can be asked."""

    def start(self, checkout: Path, pickled_maker: bytes) -> None:
        sys.path.insert(0, str(checkout))
        import hclce_fast

        if Path(hclce_fast.__file__).resolve().parents[1] != checkout:
            raise ImportError(f"{checkout} is no checkout of hclce_fast.")
        from numba.core import event

        self.compilations = event.RecordingListener()
        event.register("numba:compile", self.compilations)
        self.job = pickle.loads(pickled_maker)()

    def seconds(self) -> float:
        return self.job.seconds()

    def has_compiled(self) -> bool:
        return bool(self.compilations.buffer)

    def finish(self) -> Timing:
        peak_gb = self.job.peak_gb()  # before the clusters, which may take memory to read
        clusters = self.job.clusters()
        if clusters is not None:
            clusters = clusters[:MOST_SCORED]
        method = getattr(self.job.result, "method_", None)
        self.job.close()
        return Timing(peak_gb=peak_gb, clusters=clusters, method=method)


def _serve(connection: Connection) -> None:
    sys.stdout = sys.stderr  # what a peer prints must not break the table
    session = _Session()
    try:
        while True:
            request, arguments = connection.recv()
            connection.send(request(session, *arguments))
    except EOFError:  # the report has ended
        pass
    except Exception as error:
        traceback.print_exc()
        connection.send(Failure(f"failed with {type(error).__name__}"))


class _Worker:
    """A contender's process, and the times that it has given."""

    def __init__(self, contender: Contender, effort: Effort) -> None:
        self.contender = contender
        self.effort = effort
        self.times: list[float] = []
        self.spent = 0.0
        self.timing = Timing()
        self.process = None

    def ask(self, request: Callable[..., Any], *arguments: Any, limit: float | None = None) -> Any:
        try:
            self.connection.send((request, arguments))
            if not self.connection.poll(limit):
                raise Failure(f"stopped after {limit:g} s")
            answer = self.connection.recv()
        except (EOFError, ConnectionError):
            self.process.join()
            raise Failure(f"died with exit code {self.process.exitcode}") from None
        if isinstance(answer, Failure):
            raise answer
        return answer

    def call(self) -> float:
        self.latest = self.ask(_Session.seconds, limit=self.effort.limit)
        return self.latest

    def launch(self) -> float:
        """Start a process and warm it up. Returns the time of its first call."""
        context = multiprocessing.get_context("spawn")
        self.connection, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,))
        self.process.start()
        far_end.close()
        maker = pickle.dumps(self.contender.make_job)
        self.ask(_Session.start, self.contender.checkout.resolve(), maker)
        first = self.call()
        end = time.perf_counter() + self.effort.warm_up
        while first < SLOW and time.perf_counter() < end:
            self.call()
        return first

    def warm_up(self) -> None:
        first = self.launch()
        if self.ask(_Session.has_compiled):  # the compiler's memory would count towards the peak
            self.ask(_Session.finish)
            self.close()
            first = self.launch()
        if first > self.effort.budget:  # loading the kernels is a small part of so long a call
            self.times.append(first)
            self.spent = first

    def take_turn(self) -> None:
        if self.spent > self.effort.budget:
            return
        start = time.perf_counter()
        if self.latest < QUICK:
            self.call()  # meanwhile the threads of the others stop spinning
        self.times.append(self.call())
        self.spent += time.perf_counter() - start

    def finish(self) -> None:
        timing = self.ask(_Session.finish)
        self.timing = timing._replace(seconds=np.median(self.times), n_calls=len(self.times))

    def attempt(self, step: Callable[["_Worker"], None]) -> None:
        """One contender's failure does not end the others."""
        if self.timing.failure:
            return
        try:
            step(self)
        except Failure as failure:
            self.timing = Timing(failure=str(failure))
            self.close()

    def close(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.join()
            self.connection.close()


def measure(contenders: list[Contender], effort: Effort) -> list[Timing]:
    """The contenders take turns, so that all meet the same noise."""
    steps = [_Worker.warm_up, *[_Worker.take_turn] * effort.repeats, _Worker.finish]
    with ExitStack() as stack:
        workers = [stack.enter_context(closing(_Worker(one, effort))) for one in contenders]
        for step in steps:
            for worker in workers:
                worker.attempt(step)
    return [worker.timing for worker in workers]
