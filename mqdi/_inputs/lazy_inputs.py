"""Prepare the lazy tables among a call's arguments: match their samples, variants and alleles."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mqdi._arrays import Indices, Mask
from mqdi._inputs.arguments import Arguments
from mqdi._inputs.filling import with_neighbours
from mqdi._inputs.forms import by_key, holds_tables, shaped_like
from mqdi._inputs.labels import Labels, of_experiment
from mqdi._inputs.lazy_samples import has_ids, locate_samples
from mqdi._inputs.lazy_table import LazyTable, factor_levels
from mqdi._inputs.options import Options
from mqdi._inputs.tables import Table
from mqdi._messages import counted, listing, quote, shortened, warn
from mqdi._tables.arrays import zero_columns
from mqdi._tables.passes import PassSettings
from mqdi._tables.sources import library_of
from mqdi._tables.stored import IN_MEMORY_INSTEAD
from mqdi._tables.views import ScaledTable

# A smaller array that was passed without LazyTable is quicker to load than to read in passes.
_FEWEST_LAZY_ENTRIES = 4_000_000
_DEFAULT_OPTIONS = Options()
_BY_ROW = ("y", "sample_weight", "experiment", "groups", "event")
_UNKNOWN_ALLELES = ("0", ".")
_COMPLEMENTS = {"A": "T", "C": "G", "G": "C", "T": "A"}


@dataclass(frozen=True, eq=False)
class LazyCoding:
    """How the columns of a study's lazy tables were made, so that new ones are made alike.

    Attributes
    ----------
    covariates
        The columns that are always in the model.
    levels
        The levels of each categorical covariate.
    alleles
        Each variant's counted allele and its other one; None if no table is a PLINK file.
    """

    covariates: tuple[Hashable, ...]
    levels: Mapping[Hashable, list[Any]]
    alleles: pd.DataFrame | None


def open_lazy(
    given: Arguments,
    options: Options,
    refuser: str | None,
    fitted: Labels | None = None,
    used: Mask | None = None,
) -> tuple[Arguments, LazyCoding | None]:
    """Replace lazy tables by views of them, and return their `LazyCoding` or None.

    `refuser` names the caller, if it needs all predictors in memory. Of the data for a `fitted`
    model, only the columns `used`, (p,), will be read.
    """
    tables = given.tables
    has_lazy = any(isinstance(each, LazyTable) for each in tables)
    if not (has_lazy or any(map(_is_large_and_stored, tables))):
        return given, None
    if (refuser := refuser or _needs_memory(given, options)) and has_lazy:
        remedy = "Pass the column itself." if "column's name" in refuser else IN_MEMORY_INSTEAD
        raise TypeError(f"{refuser} cannot be used with a LazyTable. {remedy}")
    wraps = not refuser and options.terms is None  # Penalties recode such terms, in memory.
    if not (has_lazy or wraps):
        return given, None
    given = _match_samples(given)
    lazy = [each for each in given.tables if isinstance(each, LazyTable)]
    coding = _learn_coding(lazy) if fitted is None else fitted.lazy_coding
    settings = PassSettings(options.n_threads, bool(options.verbose))

    def view(data: Any, what: str) -> Any:
        if isinstance(data, LazyTable):
            table = data._as_table(settings, False, None if coding is None else coding.levels)
            if data.variants is not None and coding is not None and coding.alleles is not None:
                wanted = None if fitted is None or used is None else fitted.names(used.nonzero()[0])
                table = _count_same_alleles(table, data.variants, coding.alleles, wanted, what)
        elif wraps and _is_large_and_stored(data):
            table = LazyTable(data)._as_table(settings, may_load=True)
        else:
            return data
        return table if fitted is None or used is None else _only_used(table, fitted, used)

    return given._replace(X=given.map_tables(view)), coding


def open_lazy_like(given: Arguments, fitted: Labels, used: Mask | None) -> Arguments:
    """Open a fitted model's new data, to read the columns `used` and those that fill their gaps."""
    refuser = "A model with a formula or factors" if fitted.encoder else None
    return open_lazy(given, _DEFAULT_OPTIONS, refuser, fitted, with_neighbours(fitted, used))[0]


def _needs_memory(given: Arguments, options: Options) -> str | None:
    if options.formula is not None:
        return "A formula"
    if options.solver == "qicd":
        return "solver='qicd'"
    for name in _BY_ROW:
        if isinstance(value := getattr(given, name), str):
            return f"A column's name, as in {name}={quote(value)},"
    return None


def _is_large_and_stored(data: Any) -> bool:
    is_table = library_of(data) is not None and len(data.shape) == 2 and data.dtype.kind in "biuf"
    return is_table and data.shape[0] * data.shape[1] >= _FEWEST_LAZY_ENTRIES


def _only_used(table: Table, fitted: Labels, used: Mask) -> Table:
    if table.columns is not None and fitted.columns is not None:
        used = table.columns.isin(fitted.columns[used])
    is_aligned = len(used) == table.values.shape[1]  # If not, an error will soon say so.
    return table._replace(values=zero_columns(table.values, ~used)) if is_aligned else table


def _match_samples(given: Arguments) -> Arguments:
    """Put whatever has sample IDs in its table's order, and keep the samples that all have."""
    beside = {name: value for name in _BY_ROW if (value := getattr(given, name)) is not None}
    if not holds_tables(given.X):
        table, beside = _match_one(given.X, beside, "")
        return given._replace(X=table, **beside)
    # An argument of another shape, or an entry that it lacks, is reported with the faults of form.
    shape = Mapping | pd.DataFrame if isinstance(given.X, Mapping) else list | tuple
    keyed = {"X": by_key(given.X)} | {
        k: by_key(v) for k, v in beside.items() if isinstance(v, shape)
    }
    for key in keyed["X"]:
        own = {name: entries[key] for name, entries in keyed.items() if key in entries}
        keyed["X"][key], own = _match_one(own.pop("X"), own, of_experiment("", key))
        for name, value in own.items():
            keyed[name][key] = value
    return given._replace(**{name: shaped_like(given.X, own) for name, own in keyed.items()})


def _match_one(table: Any, beside: dict[str, Any], where: str) -> tuple[Any, dict[str, Any]]:
    if not isinstance(table, LazyTable) or table._samples is None:
        return table, beside
    # Responses on the same rows may each have their own weights, in a dict.
    flat = {
        (name, key): each
        for name, value in beside.items()
        for key, each in (value.items() if isinstance(value, Mapping) else [(None, value)])
    }
    places = {
        key: locate_samples(table._samples, each.index, key[0] + where)
        for key, each in flat.items()
        if has_ids(each)
    }
    kept = np.flatnonzero(np.min([np.zeros(len(table)), *places.values()], axis=0) >= 0)
    if len(kept) == 0:
        raise ValueError(f"The table and {listing(k[0] for k in places)}{where} share no sample.")
    moved = [k[0] for k, p in places.items() if not np.array_equal(p, np.arange(len(flat[k])))]
    if moved and (unlabelled := [key[0] for key in flat if key not in places]):
        raise ValueError(
            f"{moved[0]}{where} is matched with the table by sample ID, which moves its rows, so "
            f"{unlabelled[0]} needs IDs too. Pass it as a Series with the same index."
        )
    _report_unmatched(table, kept, {key[0]: len(flat[key]) for key in places}, where)
    table, matched = table[kept], dict(beside)
    for (name, key), own in places.items():
        value = flat[name, key].iloc[own[kept]].set_axis(table.index)
        matched[name] = value if key is None else {**matched[name], key: value}
    return table, matched


def _report_unmatched(table: LazyTable, kept: Indices, sizes: dict[str, int], where: str) -> None:
    n_spare = sizes.get("y", 0) - table.index[kept].nunique()
    losses = []
    if len(kept) < len(table):
        lost = table.index.delete(kept)
        losses.append(f"{len(lost):,} of the table's samples, such as {listing(lost[:3])}")
    if n_spare > 0:
        losses.append(f"{counted(n_spare, 'row')} of y")
    if losses:
        warn(
            f"Matched {counted(len(kept), 'sample')}{where} by ID, and left out, for want of a "
            f"match, {' and '.join(losses)}. To choose the samples yourself, pass rows= to "
            "LazyTable."
        )


def _learn_coding(tables: list[LazyTable]) -> LazyCoding | None:
    """Gather the cohorts' levels. A variant's alleles are those of the first cohort that has it."""
    levels: dict[Hashable, list[Any]] = {}
    for frame in (table.covariates for table in tables if table.covariates is not None):
        for name, own in factor_levels(frame).items():
            levels[name] = list(dict.fromkeys([*levels.get(name, []), *own]))
    covariates = [name for table in tables for name in table._encoded_covariates(levels).columns]
    alleles = None
    for variants in (table.variants for table in tables if table.variants is not None):
        pairs = variants[["allele_1", "allele_2"]]
        alleles = pairs if alleles is None else _merged_alleles(alleles, pairs)
    if alleles is None and not covariates:
        return None
    return LazyCoding(tuple(dict.fromkeys(covariates)), levels, alleles)


def _merged_alleles(known: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Add new variants, and the alleles that went unnamed because a cohort never saw them."""
    if known.equals(other):
        return known
    merged = pd.concat([known.astype(object), other[~other.index.isin(known.index)].astype(object)])
    ours, theirs = merged.to_numpy(copy=True), other.astype(object).reindex(merged.index).to_numpy()
    for unknown in (0, 1):
        for same in (0, 1):
            is_named = _is_unknown(ours[:, unknown]) & (ours[:, 1 - unknown] == theirs[:, same])
            ours[is_named, unknown] = theirs[is_named, 1 - same]
    return pd.DataFrame(ours, merged.index, merged.columns).astype("category")


def _is_unknown(alleles: np.ndarray) -> Mask:
    return (alleles == _UNKNOWN_ALLELES[0]) | (alleles == _UNKNOWN_ALLELES[1])


def _count_same_alleles(
    table: Table, variants: pd.DataFrame, alleles: pd.DataFrame, wanted: Any, what: str
) -> Table:
    """Flip the variants of a cohort that counts the other allele, and refuse other differences."""
    own = variants[["allele_1", "allele_2"]]
    if own.equals(alleles):
        return table
    own = own[
        own.index.isin(alleles.index if wanted is None else alleles.index.intersection(wanted))
    ]
    ours, theirs = own.to_numpy(object), alleles.loc[own.index].to_numpy(object)

    def agree(first: np.ndarray, second: np.ndarray) -> Mask:
        return ((first == second) | _is_unknown(first) | _is_unknown(second)).all(axis=1)

    is_same, is_swapped = agree(ours, theirs), agree(ours[:, ::-1], theirs)
    if len(wrong := np.flatnonzero(~is_same & ~is_swapped)):
        cases = [
            f"{quote(own.index[j])} is {'/'.join(ours[j])}, not {'/'.join(theirs[j])}"
            for j in wrong
        ]
        raise ValueError(
            f"{what} has other alleles than the first cohort or the fitted model for "
            f"{counted(len(wrong), 'variant')}: {shortened(cases, separator='; ')}. Put the files "
            "on one strand and genome build, or leave those variants out with table[:, kept]."
        )
    is_swapped &= ~is_same
    if not is_swapped.any():
        return table
    pairs = zip(own.index[is_swapped], ours[is_swapped], strict=True)
    if unsure := [name for name, (first, second) in pairs if _COMPLEMENTS.get(first) == second]:
        warn(
            f"{what} lists the alleles of {counted(len(unsure), 'A/T or C/G variant')} in the "
            f"other order, and their genotypes were flipped: {listing(unsure)}. That is right if "
            "the files use the same strand, which such alleles cannot show."
        )
    assert table.columns is not None
    flips = table.columns.isin(own.index[is_swapped])
    return table._replace(values=ScaledTable(table.values, 2.0 * flips, 1.0 - 2 * flips))
