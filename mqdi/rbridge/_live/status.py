"""Which of R, rpy2 and the R packages work, and how to repair the rest."""

import importlib.metadata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mqdi.rbridge._live import installation
from mqdi.rbridge._live.session import run_script

PURPOSES = {
    "quantreg": "QuantregRegressor and compare",
    "rqPen": "RqPenRegressor and compare",
    "mixOmics": "the liver data, which download=True also fetches",
    "FusionLearn": "the financial data, which download=True also fetches",
    "reticulate": "calling mqdi from R",
}


class Check(NamedTuple):
    """The state of one piece: ok, missing, broken or unknown; and, unless ok, what to do."""

    state: str
    version: str = ""
    advice: str = ""


@dataclass(frozen=True)
class Status:
    """A report on the R bridge; print it.

    Attributes
    ----------
    checks : dict
        For ``"R"``, ``"rpy2"`` and each R package, its `state` (``"ok"``, ``"missing"``,
        ``"broken"`` or ``"unknown"``), `version` and `advice`.
    """

    checks: dict[str, Check]

    @property
    def ok(self) -> bool:
        """Whether R can be called. Each R package is optional."""
        return self.checks["R"].state == self.checks["rpy2"].state == "ok"

    def __repr__(self) -> str:
        lines = []
        for name, check in self.checks.items():
            lines.append(f"{name:<12} {check.state:<8} {check.version}".rstrip())
            lines += [f"    {line}" for line in check.advice.splitlines()]
        verdict = "works" if self.ok else "does not work"
        lines.append(f"\nThe R bridge {verdict}. Fitting, read_file and write_rds need no R.")
        return "\n".join(lines)


def status() -> Status:
    """Report which of R, rpy2 and the R packages work, and how to repair the rest.

    Every check runs in another process, so a broken R or rpy2 cannot harm this one. Nothing is
    installed.

    Returns
    -------
    Status
        Print it, or read `ok` and `checks`.

    Examples
    --------
    >>> from mqdi.rbridge import status
    >>> status().checks["R"].state in ("ok", "missing", "broken")
    True
    """
    packages = dict.fromkeys(PURPOSES, Check("unknown"))
    try:
        home = installation.find_r_home()
    except LookupError as error:
        rpy2 = Check("unknown", _rpy2_version())
        if not installation.has_rpy2():
            rpy2 = Check(
                "missing", advice="Which rpy2 to install depends on R: repair R, then ask again."
            )
        return Status({"R": Check("missing", advice=str(error)), "rpy2": rpy2, **packages})

    version = installation.r_version(home)
    r = Check("ok", f"{'.'.join(map(str, version))} in {home}")
    try:
        packages = dict(_check_packages())
    except ChildProcessError as error:
        advice = f"R does not start ({error}): {installation.install_advice()}."
        r = Check("broken", r.version, advice)
    return Status({"R": r, "rpy2": _check_rpy2(version), **packages})


def _check_rpy2(r_version: tuple[int, ...]) -> Check:
    if not installation.has_rpy2():
        return Check("missing", advice=f"Run: {installation.rpy2_remedy(r_version, rebuild=False)}")
    if failure := installation.rpy2_failure():
        remedy = installation.rpy2_remedy(r_version, rebuild=True)
        return Check("broken", _rpy2_version(), f"{failure}\nRun: {remedy}")
    return Check("ok", _rpy2_version())


def _rpy2_version() -> str:
    try:
        return importlib.metadata.version("rpy2")
    except importlib.metadata.PackageNotFoundError:
        return ""


def _check_packages() -> Iterator[tuple[str, Check]]:
    for line in run_script("status.R", *PURPOSES).splitlines():
        if not line.startswith("package\t"):  # A user's .Rprofile may print too.
            continue
        _, name, version, failure, _ = line.split("\t")
        advice = f"For {PURPOSES[name]}: {installation.package_remedy(name)}"
        if not version:
            yield name, Check("missing", advice=advice)
        elif failure:
            yield name, Check("broken", version, f"{failure}\n{advice}")
        else:
            yield name, Check("ok", version)
