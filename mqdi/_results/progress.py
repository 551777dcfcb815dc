"""The progress bar of `verbose=True`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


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
