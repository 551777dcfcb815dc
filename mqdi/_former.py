"""The paths under which earlier releases pickled their classes, and where those are now."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each path is that of a module which no longer exists.
MOVED = {
    "_inference.predictions.RowReader": "_inference.analyses.predictions.RowReader",
    "_inference.refit.Coding": "_inference.coding.Coding",
    "_inference.tables.NotedFrame": "_inference.analyses.tables.NotedFrame",
    "_inference.wald.WaldTest": "_inference.analyses.wald.WaldTest",
    "_selection.credible_sets.posterior.CredibleSet": "_selection.posterior.signals.CredibleSet",
    "_solver.subset.report.Evidence": "_selection.evidence.Evidence",
    "rbridge._compare.Comparison": "rbridge._fits.compare.Comparison",
    "rbridge._quantreg.QuantregRegressor": "rbridge._fits.quantreg.QuantregRegressor",
    "rbridge._rqpen.RqPenRegressor": "rbridge._fits.rqpen.RqPenRegressor",
    "rbridge._status.Check": "rbridge._live.status.Check",
    "rbridge._status.Status": "rbridge._live.status.Status",
    "rbridge._to_python.Unconverted": "rbridge._values.to_python.Unconverted",
}


class FormerModules:
    """Makes a stand-in for a former module when `pickle` imports it, and no sooner."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Claim the former modules, and the packages that held them."""
        is_former = any(f"mqdi.{former}".startswith(f"{name}.") for former in MOVED)
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if is_former else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make an empty module."""

    def exec_module(self, module: ModuleType) -> None:
        """Give it the classes that it had."""
        for former, present in MOVED.items():
            home, _, name = f"mqdi.{former}".rpartition(".")
            if home == module.__name__:
                new_home, _, new_name = f"mqdi.{present}".rpartition(".")
                setattr(module, name, getattr(importlib.import_module(new_home), new_name))


# Last in the list, so that it is asked only for what does not exist.
sys.meta_path.append(FormerModules())
