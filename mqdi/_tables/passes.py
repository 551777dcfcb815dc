"""One pass over the blocks of a stored table: on threads, or on the workers of a Dask cluster."""

import contextlib
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol, TypeAlias

from mqdi._arrays import Indices
from mqdi._threads import blas_threads

# Each block's columns in the source, and its place in the table.
Blocks: TypeAlias = Sequence[tuple[Indices, slice]]

# A pass that has taken this many seconds gets a progress bar.
_PATIENCE = 2.0
# A task costs Dask's scheduler milliseconds, so it takes several blocks while the load stays even.
_TASKS_PER_THREAD, _MOST_BLOCKS = 16, 16


class ColumnSource(Protocol):
    """Where the numbers of a stored table lie.

    Attributes
    ----------
    block_width
        How many neighbouring columns are best read together.
    can_travel
        Whether a pickled copy can read the numbers on another machine.
    """

    shape: tuple[int, int]
    block_width: int
    can_travel: bool

    def read(self, columns: Indices, spare: Any = None) -> Any:
        """Return all rows of some columns as they are stored. It may overwrite a `spare` result."""

    def graph(self, columns: Indices) -> Any:
        """Return the Dask collection that `read` would compute, or None if there is none."""


class PassSettings(NamedTuple):
    """The user's `n_jobs` and `verbose`."""

    n_threads: int = 1
    verbose: bool = False


def run_pass(
    work: Callable[[Any, slice], Any], source: ColumnSource, blocks: Blocks, settings: PassSettings
) -> Iterator[Any]:
    """Yield ``work(source.read(columns), place)`` for each block's columns and place, in order."""
    client = _current_client() if source.can_travel else None
    if client is None:
        results = _on_threads(work, source, blocks, settings.n_threads)
    else:
        results = _on_workers(work, source, blocks, client)
    widths = [len(columns) for columns, _ in blocks]
    with contextlib.closing(results):
        yield from _with_progress(results, widths, settings.verbose)


class _Job:
    """What all tasks of a pass share.

    As a node of Dask's graph it is sent to each worker once, and the scheduler can restore it when
    a worker dies. Scattered data would be lost with the worker.
    """

    def __init__(self, work: Callable[[Any, slice], Any], source: Any) -> None:
        self.work, self.source = work, source

    def run(self, blocks: Blocks) -> list[Any]:
        results, block = [], None
        for columns, place in blocks:
            block = self.source.read(columns, block)
            results.append(self.work(block, place))
        return results

    def on_block(self, block: Any, place: slice) -> list[Any]:
        return [self.work(block, place)]


def _on_threads(
    work: Any, source: ColumnSource, blocks: Blocks, n_threads: int
) -> Generator[Any, None, None]:
    # The pass has its own threads, since it may be called from one of the solver's. The calling
    # thread only waits, so Ctrl-C reaches it at once.
    pool, pending = ThreadPoolExecutor(n_threads, "mqdi-pass"), deque[Future[Any]]()
    try:
        with blas_threads(1):
            for block in blocks:
                pending.append(pool.submit(_Job(work, source).run, [block]))
                if len(pending) > 2 * n_threads:
                    yield from pending.popleft().result()
            while pending:
                yield from pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _current_client() -> Any:
    """Return the user's `distributed.Client`, unless this is already running on a worker."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    with contextlib.suppress(ValueError):
        distributed.get_worker()
        return None
    with contextlib.suppress(ValueError):
        return distributed.Client.current()
    return None


def _on_workers(
    work: Any, source: ColumnSource, blocks: Blocks, client: Any
) -> Generator[Any, None, None]:
    from dask import delayed

    if source.graph(blocks[0][0]) is not None:
        shared = delayed(_Job(work, None), traverse=False)
        tasks = [shared.on_block(source.graph(columns), place) for columns, place in blocks]
    else:
        shared = delayed(_Job(work, source), traverse=False)
        n_threads = sum(client.nthreads().values())
        size = min(max(len(blocks) // (_TASKS_PER_THREAD * max(n_threads, 1)), 1), _MOST_BLOCKS)
        tasks = [shared.run(blocks[start : start + size]) for start in range(0, len(blocks), size)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # Its advice is to scatter.
        pending = deque(client.compute(tasks))
    try:
        while pending:
            yield from pending[0].result()
            pending.popleft()
    finally:
        if pending:
            client.cancel(list(pending))


def _with_progress(results: Iterator[Any], widths: list[int], verbose: bool) -> Iterator[Any]:
    """Show a bar once the pass is slow: on a terminal or in a notebook, or anywhere if verbose."""
    started, done, bar = time.monotonic(), 0, None
    with contextlib.ExitStack() as stack:
        for width, result in zip(widths, results, strict=True):
            done += width
            if bar is not None:
                bar.update(width)
            elif time.monotonic() - started >= _PATIENCE:
                from tqdm.auto import tqdm

                bar = tqdm(
                    desc="Reading the table",
                    total=sum(widths),
                    initial=done,
                    unit=" columns",
                    unit_scale=True,
                    leave=False,
                    disable=False if verbose else None,
                )
                stack.enter_context(bar)
            yield result
