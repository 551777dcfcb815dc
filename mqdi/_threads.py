"""The solver's threads, and those of the BLAS."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path
from typing import TypeAlias, TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")
# A long task calls this every so often. It raises an exception if the task is no longer wanted.
Checkpoint: TypeAlias = Callable[[], None]
_LARGE_TABLE = 2_000_000


@functools.cache
def thread_pool(size: int) -> ThreadPoolExecutor:
    """Keep threads between fits: starting one costs as much as it would save in a small fit."""
    return ThreadPoolExecutor(size, "mqdi")


def run_tasks(
    tasks: Sequence[Callable[[Checkpoint], Result]], n_threads: int, entries: int
) -> Iterator[Result]:
    """Run tasks that call the BLAS, and yield their results in order.

    Several tasks share out the threads. A single one lends them to the BLAS if its table has
    many `entries`. The calling thread only waits, so that Ctrl-C never has to wait for a
    factorisation.
    """
    is_abandoned = threading.Event()

    def checkpoint() -> None:
        if is_abandoned.is_set():
            raise CancelledError

    with blas_threads_for(entries, max(n_threads // max(len(tasks), 1), 1)):
        futures = [thread_pool(n_threads).submit(task, checkpoint) for task in tasks]
        try:
            while futures:
                yield futures.pop(0).result()
        finally:
            is_abandoned.set()
            for future in futures:
                future.cancel()


class _BlasLimit:
    """The limit belongs to the whole process: the first to come sets it, and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, contextlib.ExitStack()
        self._libraries = ThreadpoolController().select(user_api="blas")
        # SciPy's wheels bring a second BLAS. The idle threads of each would spin on the cores
        # that the other needs, so only NumPy's gets any.
        paths = [each["filepath"] for each in self._libraries.info()]
        spare = [path for path in paths if "scipy" in Path(path).parent.name and len(paths) > 1]
        self._spare = self._libraries.select(filepath=spare)

    @contextlib.contextmanager
    def at_most(self, count: int) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                present = [each["num_threads"] for each in self._libraries.info()]
                self._undo.enter_context(self._libraries.limit(limits=min([count, *present])))
                self._undo.enter_context(self._spare.limit(limits=1))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._undo.close()


_blas_limit = functools.cache(_BlasLimit)


def blas_threads(count: int) -> contextlib.AbstractContextManager[None]:
    """Hold the BLAS to `count` threads, or to fewer if the user has."""
    return _blas_limit().at_most(count)


def blas_threads_for(entries: int, count: int) -> contextlib.AbstractContextManager[None]:
    """Lend the BLAS `count` threads for work on a large table. On a small one they only slow it."""
    return blas_threads(count if entries >= _LARGE_TABLE else 1)


if hasattr(os, "register_at_fork"):  # A forked process inherits pools and locks, but no threads.
    os.register_at_fork(after_in_child=thread_pool.cache_clear)
    os.register_at_fork(after_in_child=_blas_limit.cache_clear)
