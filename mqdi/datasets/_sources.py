"""Where the paper's data come from: a path, an installed R package, a folder or a download."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

import pooch

from mqdi._inputs.options import check_choice, check_flag
from mqdi.rbridge import RError, RUnavailableError, load_dataset, read_file
from mqdi.rbridge._live.installation import package_remedy

Source = Literal["auto", "r", "file"]
PathLike = str | os.PathLike[str]
# R objects by name, and a description of where they were.
Found = tuple[dict[str, Any], str]
TIMEOUT_SECONDS = 30  # pooch 1.8 would wait for ever.


class Package(NamedTuple):
    """An R package's data sets, with the address and SHA-256 of a fixed public copy of each."""

    name: str
    url: str
    sha256: dict[str, str]


def find(package: Package, source: Source, path: PathLike | None, download: bool) -> Found:
    """Load every data set of `package` from the first place that has them."""
    check_choice("source", source, get_args(Source))
    check_flag("download", download)
    if source == "r":
        if path is not None or download:
            raise ValueError("source='r' reads the installed R package: drop path and download.")
        return _from_r(package)
    if path is not None:
        return _from_path(package, Path(path).expanduser())

    tried = []
    if source == "auto":
        try:
            return _from_r(package)
        except (RUnavailableError, RError, ValueError) as error:
            tried.append(f"R: {error}")
    if root := os.environ.get("MQDI_DATA"):
        try:
            return _from_path(package, Path(root).expanduser() / package.name)
        except FileNotFoundError as error:
            tried.append(f"MQDI_DATA: {error}")
    else:
        tried.append("MQDI_DATA is not set.")

    cache = Path(os.environ.get("MQDI_CACHE") or pooch.os_cache("mqdi")).expanduser() / package.name
    files = {cache / f"{name}.rda": digest for name, digest in package.sha256.items()}
    if download:
        for file, digest in files.items():
            _download(package.url + file.name, file, digest)
    if all(f.is_file() and pooch.file_hash(str(f)) == digest for f, digest in files.items()):
        return _from_path(package, cache)
    tried.append(f"The download cache {cache} has no complete copy.")
    raise FileNotFoundError(
        f"The data of the R package {package.name} were not found. Pass download=True to fetch "
        "them (under 1 MB, GPL), or path= the folder of their .rda files, or install the package "
        f"({package_remedy(package.name)}). Tried:\n- " + "\n- ".join(tried)
    )


def _from_r(package: Package) -> Found:
    objects = {name: load_dataset(name, package.name) for name in package.sha256}
    return objects, f"R package {package.name}"


def _from_path(package: Package, path: Path) -> Found:
    """Read one file that holds every object, or a folder with a file for each."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    files = [path] if path.is_file() else list(_files_in(package, path))
    objects = {name: value for file in files for name, value in read_file(file).items()}
    if absent := [name for name in package.sha256 if name not in objects]:
        raise FileNotFoundError(
            f"{path} lacks {', '.join(absent)}. Use the data folder of a current release of "
            f"{package.name}."
        )
    return objects, str(path if path.is_file() else files[0].parent)


def _files_in(package: Package, root: Path) -> Iterator[Path]:
    """Take `root` as the data folder, a package's source, or a folder laid out as MQDI_DATA."""
    folders = (root, root / "data", root / package.name)
    for name in package.sha256:
        files = (f / (name + suffix) for f in folders for suffix in (".rda", ".RData", ".rds"))
        if found := next(filter(Path.is_file, files), None):
            yield found


def _download(url: str, file: Path, sha256: str) -> None:
    """Download unless cached. pooch moves a file into the cache only once its hash is right."""
    downloader = pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS)
    try:
        pooch.retrieve(url, f"sha256:{sha256}", file.name, file.parent, downloader=downloader)
    except ValueError as error:
        raise OSError(f"{url} is not the expected file, and was discarded: {error}") from error
    except OSError as error:
        raise OSError(
            f"Could not download {url} into {file.parent}: {error}. Try again, or fetch it "
            "another way and pass its folder as path=."
        ) from error
