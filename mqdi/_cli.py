"""The command line: ``mqdi demo``, ``mqdi doctor`` and ``mqdi reproduce``."""

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version

from mqdi import rbridge
from mqdi._demo import run_demo

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    options = _parser().parse_args(arguments)
    try:
        return options.run(options)
    except (OSError, ValueError) as error:
        print(f"mqdi: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="mqdi", description="Multiple-quantile data integration.")
    parser.add_argument("--version", action="version", version=f"mqdi {version('mqdi')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    demo = commands.add_parser("demo", help="fit a simulated study, and the financial one if found")
    demo.set_defaults(run=_demo)
    doctor = commands.add_parser("doctor", help="say which parts of the bridge to R work")
    doctor.set_defaults(run=_doctor)
    return parser


def _demo(options: argparse.Namespace) -> int:
    run_demo()
    return 0


def _doctor(options: argparse.Namespace) -> int:
    print(rbridge.status())
    return 0
