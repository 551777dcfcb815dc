"""The public table of predictors that stay on disk or on a cluster."""

import copy
import os
from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from mqdi._arrays import Indices
from mqdi._inputs.labels import is_labelled
from mqdi._inputs.lazy_files import Opened, open_path
from mqdi._inputs.lazy_samples import find_samples, has_ids, locate_samples
from mqdi._inputs.memory import require_memory
from mqdi._inputs.tables import Table, as_column_labels, read_numbers
from mqdi._messages import counted, listing, quote, warn
from mqdi._tables.arrays import DenseTable
from mqdi._tables.genotypes import BedSource, GenotypeTable
from mqdi._tables.passes import PassSettings
from mqdi._tables.sources import ArraySource, library_of
from mqdi._tables.stored import NEEDS_MEMORY, StoredTable
from mqdi._tables.table import PredictorTable
from mqdi._tables.views import JoinedTable


class LazyTable:
    """Predictors that stay on disk or on a cluster, for use as `X`.

    `scan`, `screen`, `fit_path`, `MultiQuantileSubset` and the penalised estimators read such a
    table a block of columns at a time, and give the results of the same table in memory. While a
    ``distributed.Client`` is active, its workers read the blocks. Where the table and the response
    both have sample IDs, rows are matched by them.

    Parameters
    ----------
    source : path or array
        The path of a PLINK ``.bed`` file (or its prefix), a Zarr store or an ``.npy`` file; or a
        Dask, Zarr, HDF5 or memory-mapped array. An array has a row for each sample, and NaN for a
        missing value. A genotype counts the copies of the first allele in the ``.bim`` file.
    columns : sequence, optional
        A name for each column of the source. The default is a PLINK file's variant IDs, or else
        x0, x1 and so on. A variant whose ID is ``.`` or repeats is named by its chromosome,
        position and alleles.
    rows : sequence, optional
        The samples to use, in this order: their IDs as text, their positions, or a mask.
    covariates : DataFrame, optional
        Columns that are always in the model, without a penalty. They come first in the table, and
        a categorical one becomes an indicator for each level but the first. Its index is matched
        with a PLINK file's IDs. Otherwise it needs one row for each sample in use, and its index
        gives the samples their IDs.

    Attributes
    ----------
    shape : tuple
        The numbers of samples and of columns, with the covariates.
    index, columns : Index
        The samples' IDs and the columns' names.
    variants : DataFrame or None
        For a PLINK file, each variant's ``chromosome``, ``position``, ``allele_1`` (the one that
        is counted) and ``allele_2``.
    covariates : DataFrame or None
        The covariates of the samples in use.

    Notes
    -----
    ``table[rows]`` and ``table[rows, columns]`` are lazy tables too. `columns` picks among the
    source's columns, by name, position or mask, and the covariates stay. A mask with labels is
    matched by them.

    Examples
    --------
    >>> import mqdi, numpy as np, pathlib, tempfile
    >>> rng = np.random.default_rng(0)
    >>> genotypes = rng.integers(0, 3, (200, 500), dtype=np.int8)
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "genotypes.npy"
    >>> np.save(path, genotypes)
    >>> table = mqdi.LazyTable(path)
    >>> mqdi.MultiQuantileSubset().fit(table, genotypes[:, 7] + rng.normal(size=200)).selected_
    ['x7']
    """

    def __init__(
        self, source: Any, columns: Any = None, rows: Any = None, covariates: Any = None
    ) -> None:
        opened = open_path(source) if isinstance(source, str | os.PathLike) else Opened(source)
        is_plink = isinstance(opened.storage, BedSource)
        self._source = opened.storage if is_plink else _array_source(opened.storage)
        self._rows, self._columns = map(np.arange, self._source.shape)
        self._samples: pd.Index | None = opened.samples
        self.variants, self.covariates = opened.variants, None
        self._names = None if self.variants is None else self.variants.index
        if columns is not None:
            self._rename(as_column_labels(columns, "columns"))
        if rows is not None:
            self._keep_rows(find_samples(rows, self._samples, len(self._rows)))
        if covariates is not None:
            self._add_covariates(covariates)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of samples and of columns, with the covariates."""
        return len(self._rows), len(self._encoded_covariates().columns) + len(self._columns)

    @property
    def index(self) -> pd.Index:
        """The samples' IDs: a PLINK file's IID, with its FID where the IID alone repeats."""
        if self._samples is None:
            return pd.RangeIndex(len(self._rows))
        if self.variants is not None and (people := self._samples.get_level_values(1)).is_unique:
            return people
        return self._samples

    @property
    def columns(self) -> pd.Index:
        """The names of the covariates' columns, and then those of the source."""
        return self._encoded_covariates().columns.append(self._source_names())

    def to_frame(self, columns: Any = None) -> pd.DataFrame:
        """Read some columns into memory.

        Parameters
        ----------
        columns : sequence, optional
            Their names, positions in `columns`, or a mask. The default is all of them.

        Returns
        -------
        DataFrame
            Indexed by sample, with NaN for missing values.
        """
        names = self.columns
        places = _find_columns(slice(None) if columns is None else columns, names)
        require_memory(len(self) * len(places), "A data frame of these columns")
        values = self._as_table(PassSettings(), may_load=True).values.columns(places)
        return pd.DataFrame(values, self.index, names[places], copy=False)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, key: Any) -> Self:
        rows, columns = key if isinstance(key, tuple) else (key, ...)
        table = copy.copy(self)
        table._keep_rows(find_samples(rows, self._samples, len(self)))
        if columns is not ...:
            names = self._source_names()
            places = _find_columns(columns, names)
            table._columns = self._columns[places]
            table._names = as_column_labels(names[places], "The table")
            table.variants = None if self.variants is None else self.variants.iloc[places]
        return table

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        raise TypeError(NEEDS_MEMORY)

    def __repr__(self) -> str:
        noun = "column" if self.variants is None else "variant"
        text = f"{counted(len(self), 'sample')} by {counted(len(self._columns), noun)}"
        if self.covariates is not None:
            text += f", and {counted(self.covariates.shape[1], 'covariate')}"
        return f"<LazyTable of {text}>"

    def _as_table(
        self, settings: PassSettings, may_load: bool, levels: Mapping[Hashable, Any] | None = None
    ) -> Table:
        """Make a fresh view, which remembers nothing of a source that may since have changed."""
        kind = GenotypeTable if isinstance(self._source, BedSource) else StoredTable
        stored = kind.of(copy.copy(self._source), settings, may_load)
        values: PredictorTable = stored.take(self._rows).select(self._columns)
        names = self._names
        if self.covariates is not None:
            encoded = self._encoded_covariates(levels)
            values = JoinedTable([DenseTable(encoded.to_numpy()), values])
            names = encoded.columns.append(self._source_names())
        return Table(values, names, None if self._samples is None else self.index)

    def _source_names(self) -> pd.Index:
        if self._names is not None:
            return self._names
        return pd.Index([f"x{j}" for j in self._columns.tolist()], dtype=object)

    def _rename(self, names: pd.Index) -> None:
        if len(names) != len(self._columns):
            raise ValueError(
                f"columns has {counted(len(names), 'name')}, but the source has "
                f"{counted(len(self._columns), 'column')}. It names them all; to use only some, "
                "write table[:, chosen]."
            )
        self._names = names
        self.variants = None if self.variants is None else self.variants.set_axis(names)

    def _keep_rows(self, rows: Indices) -> None:
        self._rows = self._rows[rows]
        self._samples = None if self._samples is None else self._samples[rows]
        self.covariates = None if self.covariates is None else self.covariates.iloc[rows]

    def _add_covariates(self, given: Any) -> None:
        frame = given.to_frame() if isinstance(given, pd.Series) else given
        if not isinstance(frame, pd.DataFrame):
            raise TypeError(f"covariates must be a pandas DataFrame; got a {type(given).__name__}.")
        if self._samples is not None and has_ids(frame):
            places = locate_samples(self._samples, frame.index, "covariates")
            if n_lost := int((places < 0).sum()):
                warn(
                    f"Left out {n_lost:,} of the table's {counted(len(self), 'sample')}, which are "
                    f"not in covariates: {listing(self.index[places < 0])}."
                )
            self._keep_rows(np.flatnonzero(places >= 0))
            frame = frame.iloc[places[places >= 0]]
        elif len(frame) != len(self):
            raise ValueError(
                f"The table has {counted(len(self), 'sample')}, but covariates has "
                f"{counted(len(frame), 'row')}, and they do not both have IDs to be matched by."
            )
        elif has_ids(frame):
            self._samples = frame.index
        self.covariates = frame.set_axis(self.index)
        own, names = self._encoded_covariates().columns, self._source_names()
        as_column_labels(own.append(names[names.isin(own)]), "The table with its covariates")

    def _encoded_covariates(self, levels: Mapping[Hashable, Any] | None = None) -> pd.DataFrame:
        """Turn the covariates into numbers, with the given `levels` of factors or their own."""
        frame, pieces = pd.DataFrame() if self.covariates is None else self.covariates, []
        levels = {**factor_levels(frame), **(levels or {})}
        for name, column in frame.items():
            if column.dtype != "category":
                pieces.append((name, read_numbers(column, f"Covariate {quote(name)}").values))
                continue
            if len(unseen := column[column.notna() & ~column.isin(levels[name])].unique()):
                raise ValueError(
                    f"Covariate {quote(name)} has levels that the model never saw: "
                    f"{listing(unseen)}. Leave those samples out."
                )
            for level in levels[name][1:]:
                indicator = np.where(column.isna(), np.nan, column.isin([level]))
                pieces.append((f"{name}[{level}]", indicator))
        values = np.column_stack([np.empty((len(self), 0)), *(each for _, each in pieces)])
        return pd.DataFrame(values, columns=pd.Index([name for name, _ in pieces], dtype=object))


def factor_levels(covariates: pd.DataFrame) -> dict[Hashable, list[Any]]:
    """List the levels that occur in each categorical column."""
    return {
        name: column.cat.remove_unused_categories().cat.categories.tolist()
        for name, column in covariates.items()
        if column.dtype == "category"
    }


def _array_source(array: Any) -> ArraySource:
    if library_of(array) is None:
        raise TypeError(
            "source must be a path, or a Dask, Zarr, HDF5 or memory-mapped array; got a "
            f"{type(array).__name__}. Pass a table that is in memory already as X itself."
        )
    if len(array.shape) != 2 or not np.min(array.shape) > 0:  # Dask's unknown sizes are NaN.
        raise ValueError(
            f"source must be a table of samples by columns, but has shape {array.shape}."
        )
    if array.dtype.kind not in "biuf":
        raise ValueError(f"source must hold real numbers, but has the type {array.dtype}.")
    return ArraySource(array)


def _find_columns(key: Any, names: pd.Index) -> Indices:
    if isinstance(key, slice):
        return np.arange(len(names))[key]
    if isinstance(key, pd.Series) and key.dtype.kind == "b" and is_labelled(key):
        # A mask that was sorted or filtered, as a scan's results are, still names its columns.
        return np.sort(_find_columns(key.index[key], names))
    wanted = pd.Index([key] if np.isscalar(key) else list(key), tupleize_cols=False)
    is_position = wanted.dtype.kind in "iu" and names.inferred_type != "integer"
    if wanted.dtype == bool or is_position:
        return np.arange(len(names))[wanted.to_numpy()]
    if (places := names.get_indexer(wanted.astype(object))).min(initial=0) < 0:
        raise KeyError(f"The table has no column {listing(wanted[places < 0])}.")
    return places
