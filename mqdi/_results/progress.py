"""The progress bar of `verbose=True`."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def progress(description: str, total: int | None, show: bool) -> Iterator[Callable[[], object]]:
    """Yield a function that counts one step, on a bar if one is wanted."""
    if not show:
        yield lambda: None
        return
    # In a notebook without ipywidgets this import warns, so it waits until a bar is asked for.
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=description) as bar:
        yield bar.update


def with_progress(items: Iterable[Any], total: int, description: str, show: bool) -> Iterator[Any]:
    """Pass items on, with a progress bar if one is wanted."""
    with progress(description, total, show) as count_step:
        for item in items:
            yield item
            count_step()
