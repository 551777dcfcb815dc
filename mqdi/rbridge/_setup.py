"""Finding R, and what to install for it.

Only the standard library is used, so that tools/install_rpy2.py can run this file on its own.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

INSTALL_R = (
    "install R from https://www.r-project.org (Debian and Ubuntu: "
    "sudo apt install r-base-core r-base-dev libtirpc-dev)"
)
ON_BIOCONDUCTOR = {"mixOmics"}


def find_r_home() -> Path:
    """Return the folder of the R that rpy2 would load, or raise LookupError with the remedy."""
    if chosen := os.environ.get("R_HOME"):
        if not _base_description(Path(chosen)).is_file():
            raise LookupError(
                f"R_HOME is {chosen!r}, which holds no R. Unset it, or set it to the output "
                "of `R RHOME`."
            )
        return Path(chosen)
    program = shutil.which("R")
    if program is None:
        raise LookupError(f"R is not on the PATH, and R_HOME is not set: {INSTALL_R}.")
    try:
        answer = subprocess.run([program, "RHOME"], capture_output=True, text=True, check=True)
        home = Path(answer.stdout.splitlines()[-1].strip())
        _base_description(home).stat()
    except (OSError, subprocess.CalledProcessError, IndexError) as error:
        raise LookupError(f"{program} does not run ({error}): {INSTALL_R}.") from error
    return home


def r_version(home: Path) -> tuple[int, ...]:
    """Read R's version without starting it."""
    found = re.search(rb"^Version: *([\d.]+)", _base_description(home).read_bytes(), re.MULTILINE)
    return tuple(map(int, found[1].split(b"."))) if found else ()


def rpy2_requirements(version: tuple[int, ...]) -> list[str]:
    """Return the pip requirements for an rpy2 that works with this version of R."""
    if version >= (4, 5):
        return ["rpy2>=3.6"]
    # Later releases call R_getVar, new in R 4.5: they install, and then fail at import.
    return ["rpy2>=3.5.17", "rpy2-rinterface<3.6.6"]


def rpy2_command(version: tuple[int, ...], *, rebuild: bool = False) -> list[str]:
    """Return the command that installs rpy2 here; `rebuild` replaces one built for another R."""
    options = ["--force-reinstall", "--no-cache-dir"] if rebuild else []
    return [sys.executable, "-m", "pip", "install", *options, *rpy2_requirements(version)]


def rpy2_remedy(version: tuple[int, ...], *, rebuild: bool) -> str:
    """Return `rpy2_command` as a user would type it."""
    command = rpy2_command(version, rebuild=rebuild)
    if os.name == "nt":
        return " ".join(f'"{word}"' if set(word) & set("<> ") else word for word in command)
    return shlex.join(command)


def package_remedy(package: str) -> str:
    """Say how to install an R package."""
    if package in ON_BIOCONDUCTOR:
        return (
            "it is on Bioconductor: in R, run "
            f'install.packages("BiocManager"); BiocManager::install("{package}")'
        )
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9.]*", package):
        return "an R package's name has only letters, digits and dots"
    return f'in R, run install.packages("{package}")'


def _base_description(home: Path) -> Path:
    return home / "library" / "base" / "DESCRIPTION"
