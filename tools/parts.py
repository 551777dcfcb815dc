"""The command line of a benchmark whose parts each make a table, often from seeded data sets."""

import argparse
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import joblib
import numpy as np

Part = Callable[[argparse.Namespace], str]


def run_parts(parts: Mapping[str, Part] | Iterable[Part], parser: argparse.ArgumentParser) -> None:
    """Print what each part that is asked for returns. It is given the parsed options.

    Parts are named by a mapping's keys, or else by their functions' names.
    """
    if not isinstance(parts, Mapping):
        parts = {part.__name__: part for part in parts}
    options = parse_parts(parts, parser)
    for name in options.parts:
        print(f"\n{parts[name](options)}", flush=True)


def parse_parts(
    names: Iterable[str], parser: argparse.ArgumentParser, default: str | None = None
) -> argparse.Namespace:
    """Parse the command line, with the `parts` that it asks for among `names`, by default all."""
    names = list(names)
    help_text = f"any of {', '.join(names)}; by default {default or 'all'}"
    parser.add_argument("parts", nargs="*", default=[default] if default else names, help=help_text)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(names):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {names}")
    return options


def seeded_parser(
    description: str | None, *, seed: int, repeats: int, is_parallel: bool = False
) -> argparse.ArgumentParser:
    """Return a parser of the options that `generators` reads, and `repeat` if `is_parallel`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seed", type=int, default=seed)
    parser.add_argument("--repeats", type=int, default=repeats, help="data sets for each entry")
    if is_parallel:
        parser.add_argument("--jobs", type=int, default=1, help="the number of workers")
    return parser


def generators(options: argparse.Namespace, *key: int) -> Iterator[np.random.Generator]:
    """Yield a generator for each data set of the entry that `key` stands for."""
    return (np.random.default_rng([options.seed, *key, i]) for i in range(options.repeats))


def repeat(
    work: Callable[[np.random.Generator], Any], options: argparse.Namespace, *key: int
) -> np.ndarray:
    """Call `work` on each of `generators`, in parallel, and stack the results."""
    tasks = map(joblib.delayed(work), generators(options, *key))
    return np.array(joblib.Parallel(options.jobs)(tasks))
