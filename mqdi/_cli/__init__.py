"""The command line: ``mqdi scan``, ``mqdi demo``, ``mqdi doctor`` and ``mqdi reproduce``."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from mqdi import rbridge, studies
from mqdi._cli import scan
from mqdi._cli.options import at_least, check_writable
from mqdi._demo import run_demo
from mqdi.datasets import load_financial_indices, load_liver_toxicity
from mqdi.datasets._simulation import DESIGNS

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return options.run(options) or 0
    except (ImportError, MemoryError, OSError, ValueError) as error:
        print(f"mqdi: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED


def _show_warning(message: Warning | str, *source: Any, **more: Any) -> None:
    print(f"mqdi: warning: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="mqdi", description="Multiple-quantile data integration.")
    parser.add_argument("--version", action="version", version=_version())
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    about = "test each variant of a PLINK file for an effect on the quantiles of a response"
    scan.add_options(commands.add_parser("scan", help=about))
    demo = commands.add_parser("demo", help="fit a simulated study, and the financial one if found")
    demo.set_defaults(run=lambda _: run_demo())
    doctor = commands.add_parser("doctor", help="say which parts of the bridge to R work")
    doctor.set_defaults(run=lambda _: print(rbridge.status()))
    reproduce = commands.add_parser("reproduce", help="run a study of the paper, beside its table")
    names = reproduce.add_subparsers(required=True, metavar="STUDY", dest="study")
    for name, about, repeats in [
        ("finance", "three financial indices", "random partitions (default: none)"),
        ("liver", "liver toxicity in two dose groups", "random partitions (default: 50)"),
        ("simulation", "the three tables of simulations", "data sets (default: 100)"),
    ]:
        _add_study_options(names.add_parser(name, help=about), name, repeats)
    return parser


def _version() -> str:
    try:
        return f"mqdi {version('mqdi')}"
    except PackageNotFoundError:
        return "mqdi, from a source folder that is not installed"


def _add_study_options(parser: argparse.ArgumentParser, name: str, repeats: str) -> None:
    parser.set_defaults(run=_reproduce)
    add = parser.add_argument
    add("--repeats", type=at_least(int(name != "finance")), metavar="N", help=repeats)
    add("--seed", type=at_least(0), default=0, help="the first repeat's seed (default: 0)")
    add("--jobs", type=at_least(1), default=-1, metavar="N", help="workers (default: all cores)")
    add("--output", type=Path, metavar="FOLDER", help="write the tables and figures there")
    add("--quiet", action="store_true", help="show no progress")
    if name == "simulation":
        add("--design", nargs="+", choices=DESIGNS, default=list(DESIGNS), help="(default: all)")
        add("--intercepts", action="store_true", help="fit intercepts, which the paper does not")
    else:
        add("--download", action="store_true", help="fetch the data (GPL) if they are not found")
        add("--data", type=Path, metavar="FOLDER", help="read the R package's .rda files there")


def _reproduce(options: argparse.Namespace) -> int:
    """Print one study, and fail if any of its repeats did."""
    settings = {"random_state": options.seed, "n_jobs": options.jobs, "verbose": not options.quiet}
    if options.repeats is not None:
        settings["n_repeats"] = options.repeats
    if options.study == "simulation":
        settings.update(designs=options.design, fit_intercept=options.intercepts)
    else:
        settings["data"] = _load_data(options)
    if options.output is not None:
        check_writable(options.output.expanduser(), "--output")
    result = getattr(studies, options.study)(**settings)
    print(result)
    if options.study != "simulation":
        print(f"\n{settings['data']}")
    if options.output is not None:
        print("\nWrote", *result.save(options.output), sep="\n  ")
    return int(result.table["failed"].any())


def _load_data(options: argparse.Namespace) -> Any:
    load = load_liver_toxicity if options.study == "liver" else load_financial_indices
    try:
        return load(path=options.data, download=options.download)
    except FileNotFoundError as error:
        raise FileNotFoundError(
            f"{error}\nOn the command line, that is --download or --data FOLDER."
            if options.data is None
            else f"--data: {error}"
        ) from error
