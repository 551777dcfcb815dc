"""Finding R, and what to install for it.

Only the standard library is used, so that tools/install_rpy2.py can run this file on its own.
"""

import contextlib
import importlib.util
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

R_WEBSITE = "https://www.r-project.org"
INSTALL_ADVICE = {
    "win32": "install R from {}, or set R_HOME to the folder of an R that you have",
    "darwin": "install R from {}, or run: brew install r",
    "linux": "install R from {} (Debian and Ubuntu: "
    "sudo apt install r-base-core r-base-dev libtirpc-dev)",
}
REGISTRY_KEY = r"Software\R-core\R"
ON_BIOCONDUCTOR = {"mixOmics"}
TIMEOUT_SECONDS = 120


def find_r_home() -> Path:
    """Return the folder of the R that rpy2 would load, or raise LookupError with the remedy."""
    if chosen := os.environ.get("R_HOME"):
        if not _base_description(Path(chosen)).is_file():
            raise LookupError(
                f"R_HOME is {chosen!r}, which holds no R. Unset it, or set it to the output "
                "of `R RHOME`."
            )
        return Path(chosen)
    try:
        return _home_on_path()
    except LookupError:
        if sys.platform == "win32" and (home := _home_in_registry()):
            return home
        raise


def install_advice() -> str:
    """Say how to install R on this system."""
    return INSTALL_ADVICE.get(sys.platform, "install R from {}").format(R_WEBSITE)


def _home_on_path() -> Path:
    program = shutil.which("R")
    if program is None:
        places = "on the PATH or in the registry" if sys.platform == "win32" else "on the PATH"
        raise LookupError(f"R is not {places}, and R_HOME is not set: {install_advice()}.")
    try:
        home = Path(run([program, "RHOME"]).strip().rpartition("\n")[2])
        _base_description(home).stat()
    except OSError as error:
        raise LookupError(f"{program} does not run ({error}): {install_advice()}.") from error
    return home


def _home_in_registry() -> Path | None:
    """Choose as rpy2 does: the user's R before the machine's, and of those the latest version."""
    registry: Any = importlib.import_module("winreg")
    for root in (registry.HKEY_CURRENT_USER, registry.HKEY_LOCAL_MACHINE):
        with contextlib.suppress(OSError), registry.OpenKeyEx(root, REGISTRY_KEY) as key:
            names = [registry.EnumKey(key, i) for i in range(registry.QueryInfoKey(key)[0])]
            versions = [name for name in names if re.fullmatch(r"\d+(\.\d+)*", name)]
            # The empty name is the key itself, which holds the R that was installed last.
            latest = max(versions, key=lambda name: list(map(int, name.split("."))), default="")
            with registry.OpenKeyEx(key, latest) as entry:
                home = Path(registry.QueryValueEx(entry, "InstallPath")[0])
            if _base_description(home).is_file():
                return home
    return None


def r_version(home: Path) -> tuple[int, ...]:
    """Read R's version without starting it."""
    found = re.search(rb"^Version: *([\d.]+)", _base_description(home).read_bytes(), re.MULTILINE)
    return tuple(map(int, found[1].split(b"."))) if found else ()


def is_inside_r() -> bool:
    """Tell whether R started this Python, as reticulate does and announces."""
    return f"PID={os.getpid()}" in os.environ.get("R_SESSION_INITIALIZED", "").split(":")


def has_rpy2() -> bool:
    """Tell whether rpy2 is installed, without importing it."""
    try:
        return importlib.util.find_spec("rpy2") is not None
    except (ImportError, ValueError):
        return False


def rpy2_failure() -> str | None:
    """Start R through rpy2 in another process, which may crash; return what went wrong."""
    probe = "from rpy2 import rinterface as r; r.initr(); r.baseenv['sum'](r.IntSexpVector([1]))"
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    # rpy2 would take these to mean that R already runs in the new process.
    environment.pop("R_SESSION_INITIALIZED", None)
    environment.pop("PYTHON_SESSION_INITIALIZED", None)
    try:
        run([sys.executable, "-c", probe], environment)
    except ChildProcessError as error:
        return str(error)
    return None


def run(
    command: list[str],
    environment: dict[str, str] | None = None,
    timeout: float | None = TIMEOUT_SECONDS,
) -> str:
    """Return a program's output, or raise ChildProcessError with its last words."""
    try:
        done = subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=timeout,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ChildProcessError(str(error)) from error
    if done.returncode:
        last_words = done.stderr.strip().rpartition("\n")[2]
        raise ChildProcessError(last_words or f"exit status {done.returncode}")
    return done.stdout


def rpy2_requirements(version: tuple[int, ...]) -> list[str]:
    """Return the pip requirements for an rpy2 that works with this version of R."""
    if version >= (4, 5):
        return ["rpy2>=3.6"]
    # Later releases call R_getVar, new in R 4.5: they install, and then fail at import.
    # rpy2 3.5 works too, but holds its own rinterface, which this one would overwrite.
    return ["rpy2>=3.6", "rpy2-rinterface<3.6.6"]


def rpy2_command(version: tuple[int, ...], *, rebuild: bool = False) -> list[str]:
    """Return the command that installs rpy2 here; `rebuild` replaces one built for another R."""
    options = ["--force-reinstall", "--no-cache-dir"] if rebuild else []
    return [sys.executable, "-m", "pip", "install", *options, *rpy2_requirements(version)]


def rpy2_remedy(version: tuple[int, ...], *, rebuild: bool) -> str:
    """Return `rpy2_command` as a user would type it."""
    command = rpy2_command(version, rebuild=rebuild)
    if sys.platform == "win32":
        return " ".join(f'"{word}"' if set(word) & set("<> ") else word for word in command)
    return shlex.join(command)


def package_remedy(package: str) -> str:
    """Say how to install an R package."""
    if package in ON_BIOCONDUCTOR:
        return (
            f'in R, run install.packages("BiocManager"); BiocManager::install("{package}") '
            "to get it from Bioconductor"
        )
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9.]*", package):
        return "an R package's name has only letters, digits and dots"
    return f'in R, run install.packages("{package}")'


def _base_description(home: Path) -> Path:
    return home / "library" / "base" / "DESCRIPTION"
