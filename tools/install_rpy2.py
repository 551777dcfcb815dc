"""Install, for the Python that runs this, an rpy2 that works with the R on this machine.

R is optional, so this explains any failure and always exits with 0.
"""

import runpy
import subprocess
from pathlib import Path
from types import SimpleNamespace

# Run by path: importing it would import mqdi, whose dependencies may not be installed yet.
SETUP = Path(__file__).resolve().parents[1] / "mqdi" / "rbridge" / "_live" / "installation.py"
setup = SimpleNamespace(**runpy.run_path(str(SETUP)))

BUILD_ADVICE = """\
rpy2 is compiled against R, so it needs a C compiler and the headers of R and Python
(Debian and Ubuntu: sudo apt install build-essential python3-dev r-base-dev libtirpc-dev).
Then run: {command}
Everything but the calls into R works without it."""


def install() -> str:
    """Do what is needed, and return what to tell the user."""
    try:
        version = setup.r_version(setup.find_r_home())
    except LookupError as error:
        return f"Going on without R, which is optional. {error}"

    rebuild = setup.has_rpy2()
    if rebuild and setup.rpy2_failure() is None:
        return "rpy2 already works with this R."
    advice = BUILD_ADVICE.format(command=setup.rpy2_remedy(version, rebuild=True))
    if subprocess.run([*setup.rpy2_command(version, rebuild=rebuild), "--quiet"]).returncode:
        return f"rpy2 could not be installed; pip's reason is above.\n{advice}"
    if failure := setup.rpy2_failure():
        return f"rpy2 was installed, but does not start: {failure}\n{advice}"
    return "Installed rpy2."


if __name__ == "__main__":
    print(install())
