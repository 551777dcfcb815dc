"""Run seeded repeats through joblib, and keep account of those that warn or fail."""

import contextlib
import numbers
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import joblib
import numpy as np
import pandas as pd

from mqdi._inputs.options import read_random_state
from mqdi._messages import counted, listing, quote, warn
from mqdi._results.progress import with_progress


def make_seeds(random_state: Any, n_repeats: int) -> list[int]:
    """Give each repeat a seed. The first is the one given, so any repeat can be run again alone."""
    rng = read_random_state(random_state)
    is_seed = isinstance(random_state, numbers.Real)
    first = int(random_state if is_seed else rng.integers(2**31))
    return [first, *np.random.SeedSequence(first).generate_state(n_repeats).tolist()][:n_repeats]


def run_repeats(
    work: Callable[[int], list[dict[str, Any]]],
    seeds: list[int],
    n_jobs: int | None,
    verbose: bool,
    description: str,
) -> pd.DataFrame:
    """Call `work` with each seed, and stack the rows that it returns under `repeat` and `seed`."""
    try:
        parallel = joblib.Parallel(n_jobs, return_as="generator")
    except ValueError:  # Some backends return all results at once, and so show no progress.
        parallel = joblib.Parallel(n_jobs)
    results = parallel(joblib.delayed(work)(seed) for seed in seeds)
    return pd.DataFrame(
        {"repeat": repeat, "seed": seeds[repeat], **row}
        for repeat, rows in enumerate(with_progress(results, len(seeds), description, verbose))
        for row in rows
    )


@contextlib.contextmanager
def attempt() -> Iterator[dict[str, str]]:
    """Note a `failure` and any `warning`, which a worker could not otherwise bring home."""
    outcome = {"failure": "", "warning": ""}
    with recorded_warnings() as messages:
        try:
            yield outcome
        except Exception as error:
            outcome["failure"] = f"{type(error).__name__}: {error}"
    outcome["warning"] = " ".join(dict.fromkeys(messages))


def describe_trouble(frame: pd.DataFrame, column: str) -> list[str]:
    """Write a line for each model with a `failure` or `warning`, with the seeds concerned."""
    lines = []
    for name, rows in frame.groupby("model", sort=False):
        troubled = rows[rows[column] != ""]
        if len(troubled):
            seeds = troubled["seed"].unique()
            lines.append(
                f"{quote(name)} in {len(seeds)} of {counted(rows['seed'].nunique(), 'repeat')} "
                f"(seeds {listing(seeds)}), first with: {troubled[column].iloc[0]}"
            )
    return lines


def warn_of_failures(frame: pd.DataFrame) -> None:
    """Warn of every model that failed in some repeat."""
    if lines := describe_trouble(frame, "failure"):
        heading = "Some fits failed. Their figures are NaN, and the column 'failure' says why."
        warn("\n".join([heading, *lines]), RuntimeWarning)


class _WarningRecorder:
    """Records each thread's warnings. `catch_warnings` alone is not safe on a worker's threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._messages: dict[int, list[str]] = {}
        self._patches = contextlib.ExitStack()

    @contextlib.contextmanager
    def record(self) -> Iterator[list[str]]:
        """Collect the text of this thread's warnings, in place of showing them."""
        thread = threading.get_ident()
        with self._lock:
            if not self._messages:
                self._patches.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", UserWarning)
                warnings.simplefilter("always", RuntimeWarning)
                self._show_as_usual, warnings.showwarning = warnings.showwarning, self._show
            self._messages[thread] = []
        try:
            yield self._messages[thread]
        finally:
            with self._lock:
                del self._messages[thread]
                if not self._messages:
                    self._patches.close()

    def _show(self, message: Any, *details: Any, **more: Any) -> None:
        if (messages := self._messages.get(threading.get_ident())) is None:
            self._show_as_usual(message, *details, **more)
        else:
            messages.append(str(message))


recorded_warnings = _WarningRecorder().record
