"""The progress bar of `verbose=True`."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

_bar: ContextVar[Any] = ContextVar("bar", default=None)


@contextlib.contextmanager
def progress_bar(shown: bool, n_stages: int) -> Iterator[None]:
    """Show a bar on standard error, which `stage` and `advance` move."""
    if not shown:
        yield
        return
    from tqdm import tqdm

    layout = "{desc:<22}{percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(total=n_stages, bar_format=layout, miniters=0) as bar:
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
