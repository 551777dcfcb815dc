"""The data sets of installed R packages."""

import difflib
import re
from typing import Any

import pandas as pd

from mqdi.rbridge._files.reading import check_encoding
from mqdi.rbridge._live import session
from mqdi.rbridge._values.rvalue import RValue
from mqdi.rbridge._values.to_python import to_python

# R lists an object that is loaded under another name as "beaver1 (beavers)".
CATALOGUE_ITEM = re.compile(r"(?P<name>.*?)(?: \((?P<topic>.*)\))?", re.DOTALL)


def list_datasets(package: str = "datasets") -> pd.DataFrame:
    """List the data sets of an installed R package.

    Parameters
    ----------
    package : str
        The R package.

    Returns
    -------
    DataFrame
        A row for each object: its `name`, the `topic` under which R loads it together with any
        companions, and its `title`. `load_dataset` takes a name or a topic.

    Raises
    ------
    RUnavailableError
        If R, rpy2 or the package is missing.

    Examples
    --------
    >>> from mqdi.rbridge import list_datasets
    >>> list_datasets().set_index("name").loc["beaver1", "topic"]
    'beavers'
    """
    _check_text(package=package)
    found = session.call_unconverted("datasets.R", "catalogue", [package], {"package": package})
    items, titles = (column.messages() for column in found.data)
    matches = filter(None, map(CATALOGUE_ITEM.fullmatch, items))
    rows = [
        (item["name"], item["topic"] or item["name"], title)
        for item, title in zip(matches, titles, strict=True)
    ]
    return pd.DataFrame(rows, columns=["name", "topic", "title"])


def load_dataset(name: str, package: str = "datasets", *, encoding: str | None = None) -> Any:
    """Load a data set of an installed R package, as pandas, NumPy and SciPy objects.

    The package is not attached, and R's workspace is neither read nor changed.

    Parameters
    ----------
    name : str
        A name or topic from `list_datasets`.
    package : str
        The R package.
    encoding : str, optional
        The encoding of text that R left unmarked, if not UTF-8.

    Returns
    -------
    object
        The data set; or, where `name` loads several objects, a dict of them by name.

    Raises
    ------
    ValueError
        If the package has no such data set. Close names are suggested.
    RUnavailableError
        If R, rpy2 or the package is missing.

    Examples
    --------
    >>> from mqdi.rbridge import load_dataset
    >>> load_dataset("engel", package="quantreg").shape
    (235, 2)
    """
    _check_text(name=name, package=package)
    check_encoding(encoding)
    loaded = _load_topic(name, package, encoding)
    if not loaded.data:
        return to_python(_find_companion(name, package, encoding), name)
    return to_python(loaded.data[0], name) if len(loaded.data) == 1 else to_python(loaded)


def _load_topic(topic: str, package: str, encoding: str | None) -> RValue:
    """Return a named list of the objects that a topic creates, which is empty if it is unknown."""
    arguments = {"topic": topic, "package": package}
    return session.call_unconverted("datasets.R", "load_topic", [package], arguments, encoding)


def _find_companion(name: str, package: str, encoding: str | None) -> RValue:
    """Find an object that R loads only under another topic."""
    catalogue = list_datasets(package)
    for topic in catalogue["topic"][catalogue["name"] == name]:
        if name in (objects := _load_topic(topic, package, encoding).fields()):
            return objects[name]
    known = {str(item).lower(): item for item in [*catalogue["topic"], *catalogue["name"]]}
    close = [known[match] for match in difflib.get_close_matches(name.lower(), known)]
    hint = f" Did you mean {' or '.join(map(repr, close))}?" if close else ""
    if owners := list(session.call("datasets.R", "packages_with", name=name)["packages"]):
        hint += f" For the one of that name, pass package={' or '.join(map(repr, owners))}."
    raise ValueError(
        f"The R package {package!r} has no data set {name!r}.{hint} "
        f"list_datasets({package!r}) shows what it has."
    )


def _check_text(**arguments: Any) -> None:
    for option, value in arguments.items():
        if not isinstance(value, str) or not value:
            raise ValueError(f"{option} must be a non-empty string; got {value!r}.")
