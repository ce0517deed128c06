"""The progress bar of `verbose=True`, and the notice that kernels are being compiled."""

import contextlib
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

_bar: ContextVar[Any] = ContextVar("bar", default=None)
_announced: ContextVar[list[str] | None] = ContextVar("announced", default=None)


@contextlib.contextmanager
def announce_compiling() -> Iterator[None]:
    """Say so on standard error, once, if anything inside has to be compiled."""
    outer = _announced.get()
    token = _announced.set([] if outer is None else outer)
    try:
        yield
    finally:
        _announced.reset(token)


def report_compiling(kept: bool) -> None:
    """Report that a kernel is about to be compiled, and whether it can be cached."""
    announced, bar = _announced.get(), _bar.get()
    if announced is None or announced:
        return
    advice = "Later runs reuse them." if kept else "To keep them, set NUMBA_CACHE_DIR to a folder."
    announced.append(f"Compiling kernels for this machine. {advice}")
    (print if bar is None else bar.write)(announced[0], file=sys.stderr)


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
        bar.update(min(share, bar.total - bar.n))
