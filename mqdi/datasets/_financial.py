"""The financial indices of the R package FusionLearn."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from mqdi.datasets._sources import Package, PathLike, Source, find

INDICES = ("VIX", "GSPC", "DJI")
FUSION_LEARN = Package(
    name="FusionLearn",
    url="https://raw.githubusercontent.com/cran/FusionLearn/"
    "0eb081d000583b3ebdbeff6235c078581d374062/data/",
    sha256={
        "stockindexVIX": "d3a46d489aba1aea3a72ea228233e9113ca82ad8f183131f35da644585952370",
        "stockindexGSPC": "556be3df4e4e5a4db705f4ea3773f45420ee4168734c1aaf16e0f98a60494dd7",
        "stockindexDJI": "ca3a24b92ccad767b40b6cbf2c985b4d669e12ef0fc6c977c50f8c186f3e87dc",
        "validVIX": "24c71b3b2fe11996aec00b476e81cb98021cc1de0beff30e26e63d9b87a0b510",
        "validGSPC": "a1379161192a29867ddef0aab0bcba7156117123eea336cd97de99329013e37d",
        "validDJI": "1c0f586ccf29623a32190d6c0bc7328c97f816fb10a94b58c5e0b4cc18c4e15d",
    },
)
CITATION = (
    "Gao, X., Zhong, Y. and Carroll, R. J. FusionLearn: Fusion Learning. R package, GPL (>= 2)."
)


@dataclass(frozen=True, eq=False, repr=False)
class FinancialIndices:
    """Daily returns, as 100 times the log ratio, of three indices and 46 predictors.

    Attributes
    ----------
    X : DataFrame of shape (232, 46)
        Equity, bond and commodity indices.
    y : DataFrame of shape (232, 3)
        `VIX`, the S&P 500 (`GSPC`) and the Dow Jones (`DJI`), on the same days.
    X_valid, y_valid : DataFrame
        The same columns on 464 other days.
    source : str
        Where the data were read.
    citation : str
        Whom to cite.

    Examples
    --------
    >>> from mqdi.datasets import load_financial_indices
    >>> list(load_financial_indices().y)
    ['VIX', 'GSPC', 'DJI']
    """

    X: pd.DataFrame
    y: pd.DataFrame
    X_valid: pd.DataFrame
    y_valid: pd.DataFrame
    source: str
    citation: str = CITATION

    def __repr__(self) -> str:
        return (
            f"Financial indices {', '.join(self.y)}: {self.X.shape[1]} predictors, "
            f"{len(self.X)} training and {len(self.X_valid)} validation rows\n"
            f"From: {self.source}\nCite: {self.citation}"
        )


def load_financial_indices(
    *, source: Source = "auto", path: PathLike | None = None, download: bool = False
) -> FinancialIndices:
    """Load the financial study of the paper's Section 5.2, from the R package FusionLearn.

    Parameters
    ----------
    source : {"auto", "r", "file"}
        ``"auto"`` tries `path`, the installed R package, ``$MQDI_DATA/FusionLearn`` and the
        download cache, in that order. ``"r"`` tries only the package; ``"file"`` never starts R.
    path : str or path, optional
        A folder with the six .rda files, or one file with all six objects. If it is given,
        nothing else is tried.
    download : bool
        Whether to fetch the files into the cache when they are found nowhere else.

    Returns
    -------
    FinancialIndices
        With `X`, `y`, `X_valid`, `y_valid`, `source` and `citation`.

    Raises
    ------
    FileNotFoundError
        If the data are not found. The message says how to get them.

    Examples
    --------
    >>> from mqdi.datasets import load_financial_indices
    >>> load_financial_indices().X.shape
    (232, 46)
    """
    objects, origin = find(FUSION_LEARN, source, path, download)
    for name in FUSION_LEARN.sha256:
        if not isinstance(objects[name], pd.DataFrame):
            raise ValueError(f"{name} in {origin} is not FusionLearn's labelled matrix.")
    training = {index: objects[f"stockindex{index}"] for index in INDICES}
    # Release 0.1.1 swaps the names of two validation sets; each one's first column is right.
    validation = {table.columns[0]: table for table in (objects[f"valid{i}"] for i in INDICES)}
    return FinancialIndices(*_split(training, origin), *_split(validation, origin), origin)


def _split(tables: dict[Any, pd.DataFrame], origin: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the shared predictors, and the first column of each table."""
    first, *others = (table.iloc[:, 1:] for table in tables.values())
    if set(tables) != set(INDICES) or not all(first.equals(other) for other in others):
        raise ValueError(
            f"The tables in {origin} are not FusionLearn's: expected the responses {INDICES} "
            "beside the same predictors."
        )
    return first.copy(), pd.DataFrame({index: tables[index].iloc[:, 0] for index in INDICES})
