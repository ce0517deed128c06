"""The progress bar of `verbose=True`, and the notice that kernels are being compiled."""

import contextlib
import math
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


@dataclass
class _Notice:
    given: bool = False


_bar: ContextVar[Any] = ContextVar("bar", default=None)
_notice: ContextVar[_Notice | None] = ContextVar("notice", default=None)


@contextlib.contextmanager
def announce_compiling() -> Iterator[None]:
    """Say so on standard error, once, if anything inside has to be compiled."""
    token = _notice.set(_notice.get() or _Notice())
    try:
        yield
    finally:
        _notice.reset(token)


def report_compiling(will_be_cached: bool) -> None:
    """Report that a kernel is about to be compiled."""
    notice = _notice.get()
    if notice is None or notice.given:
        return
    notice.given = True
    if will_be_cached:
        advice = "Later runs reuse them."
    else:
        advice = "To keep them, set NUMBA_CACHE_DIR to a folder that only you can write to."
    bar = _bar.get()
    write = print if bar is None else bar.write
    write(f"Compiling kernels for this machine. {advice}", file=sys.stderr)


@contextlib.contextmanager
def progress_bar(shown: bool, n_stages: int) -> Iterator[None]:
    """Show a bar on standard error, which `stage` and `advance` move."""
    if not shown:
        yield
        return
    from tqdm import tqdm

    layout = "{desc:<22}{percentage:3.0f}%|{bar}| {elapsed}"
    with announce_compiling(), tqdm(total=n_stages, bar_format=layout, miniters=0) as bar:
        token = _bar.set(bar)
        try:
            yield
            bar.n = n_stages
            bar.set_description_str("done")
        finally:
            _bar.reset(token)


@contextlib.contextmanager
def stage(name: str) -> Iterator[None]:
    """One of the bar's stages."""
    bar = _bar.get()
    if bar is None:
        yield
        return
    end = min(bar.n + 1, bar.total)
    bar.set_description_str(name)
    yield
    bar.n = end


def advance(share: float) -> None:
    """Report that a further `share` of the current stage is done."""
    bar = _bar.get()
    if bar is not None:
        stage_end = min(math.floor(bar.n) + 0.999, bar.total)
        bar.update(min(share, stage_end - bar.n))


def creep() -> None:
    """Report work of an unknown share: the bar takes a step towards the end of its stage."""
    bar = _bar.get()
    if bar is not None:
        advance((1 - bar.n % 1) / 20)
