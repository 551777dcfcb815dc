"""The modules that pickles of release 0.1.0 name, and where their classes are."""

import importlib
import sys

MOVED = {
    "_compare": "_fits.compare",
    "_quantreg": "_fits.quantreg",
    "_rqpen": "_fits.rqpen",
    "_status": "_live.status",
    "_to_python": "_values.to_python",
}


def register() -> None:
    """Let `pickle` find each module by its former name."""
    for former, present in MOVED.items():
        sys.modules[f"mqdi.rbridge.{former}"] = importlib.import_module(f"mqdi.rbridge.{present}")
