"""The liver toxicity study of the R package mixOmics."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mqdi.datasets._sources import Package, PathLike, Source, find

MIX_OMICS = Package(
    name="mixOmics",
    url="https://raw.githubusercontent.com/cran/mixOmics/"
    "afb4ed352bd4e2e2ce8c072793e7de9943cda67f/data/",
    sha256={"liver.toxicity": "bf37df36d149ec2a0ad3195eb843abece71c3a1a2374cc5eacb22b28f12fc778"},
)
TABLES = ("gene", "clinic", "treatment", "gene.ID")
# In mg/kg: the doses are 50 and 150, or 1,500 and 2,000.
TOXIC_DOSE = 200
CITATION = (
    "Bushel, P. R., Wolfinger, R. D. and Gibson, G. (2007). Simultaneous clustering of gene "
    "expression data with clinical chemistry and pathological evaluations reveals phenotypic "
    "prototypes. BMC Systems Biology 1, 15. Distributed in the R package mixOmics, GPL (>= 2)."
)


@dataclass(frozen=True, eq=False, repr=False)
class LiverToxicity:
    """Gene expression and cholesterol of 64 rats, given a low or a high dose of paracetamol.

    Attributes
    ----------
    X : dict of DataFrame
        The 3,116 genes of the 32 rats in each dose group, ``"low"`` and ``"high"``.
    y : dict of Series
        The natural logarithm of their cholesterol in mg/dL.
    clinic : DataFrame of shape (64, 10)
        Clinical measurements, by rat.
    treatment : DataFrame of shape (64, 4)
        Dose and time to necropsy, by rat.
    genes : DataFrame of shape (3116, 2)
        GenBank `accession` and `title` for each column of `X`, missing where unknown.
    source : str
        Where the data were read.
    citation : str
        Whom to cite.

    Examples
    --------
    >>> from mqdi.datasets import load_liver_toxicity
    >>> {dose: len(rats) for dose, rats in load_liver_toxicity().y.items()}
    {'low': 32, 'high': 32}
    """

    X: dict[str, pd.DataFrame]
    y: dict[str, pd.Series]
    clinic: pd.DataFrame
    treatment: pd.DataFrame
    genes: pd.DataFrame
    source: str
    citation: str = CITATION

    def __repr__(self) -> str:
        groups = " and ".join(f"{len(rats)} {dose}-dose" for dose, rats in self.X.items())
        return (
            f"Liver toxicity: {len(self.genes)} genes of {groups} rats\n"
            f"From: {self.source}\nCite: {self.citation}"
        )


def load_liver_toxicity(
    *, source: Source = "auto", path: PathLike | None = None, download: bool = False
) -> LiverToxicity:
    """Load the liver study of the paper's Section 5.1, from the R package mixOmics.

    Parameters
    ----------
    source : {"auto", "r", "file"}
        ``"auto"`` tries `path`, the installed R package, ``$MQDI_DATA/mixOmics`` and the
        download cache, in that order. ``"r"`` tries only the package; ``"file"`` never starts R.
    path : str or path, optional
        The file liver.toxicity.rda, or its folder. If it is given, nothing else is tried.
    download : bool
        Whether to fetch the file into the cache when it is found nowhere else.

    Returns
    -------
    LiverToxicity
        With `X`, `y`, `clinic`, `treatment`, `genes`, `source` and `citation`.

    Raises
    ------
    FileNotFoundError
        If the data are not found. The message says how to get them.

    Examples
    --------
    >>> from mqdi.datasets import load_liver_toxicity
    >>> load_liver_toxicity().X["low"].shape
    (32, 3116)
    """
    objects, origin = find(MIX_OMICS, source, path, download)
    expression, clinic, treatment, annotation = _aligned_tables(objects["liver.toxicity"], origin)
    response = np.log(clinic["Cholesterol.mg.dL."]).rename("log_cholesterol")
    toxic = treatment["Dose.Group"] > TOXIC_DOSE
    groups = {"low": ~toxic, "high": toxic}
    genes = annotation.rename(columns={"geneBank": "accession", "gene.title": "title"}).astype(str)
    return LiverToxicity(
        X={dose: expression[rats] for dose, rats in groups.items()},
        y={dose: response[rats] for dose, rats in groups.items()},
        clinic=clinic,
        treatment=treatment,
        genes=genes.where(genes != ""),
        source=origin,
    )


def _aligned_tables(study: Any, origin: str) -> list[pd.DataFrame]:
    """Label rats alike in every table: older releases call ID202 just 202 in two of them."""
    if not (isinstance(study, dict) and all(name in study for name in TABLES)):
        raise ValueError(f"liver.toxicity in {origin} is not mixOmics's list of {TABLES}.")
    expression, clinic, treatment, annotation = (study[name] for name in TABLES)
    for table in (clinic, treatment):
        table.index = pd.Index([f"ID{str(rat).removeprefix('ID')}" for rat in table.index])
        if not table.index.equals(expression.index):
            raise ValueError(f"The tables of liver.toxicity in {origin} list different rats.")
    return [expression, clinic, treatment, annotation]
