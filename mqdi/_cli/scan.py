"""``mqdi scan``: test each variant of a PLINK file, and write a table of the results."""

import argparse
import gzip
import shutil
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mqdi
from mqdi._cli.options import at_least, check_writable
from mqdi._cli.text_tables import SampleTable, read_sample_table
from mqdi._cli.text_values import Notation, read_values
from mqdi._inputs.options import read_levels
from mqdi._messages import counted, listing, quote
from mqdi.rbridge._files.writing import check_replaceable, replacing

_LEVELS = [0.1, 0.3, 0.5, 0.7, 0.9]
_RESULTS = ["p_value", "p_location", "p_spread", "effect", "q_value"]


def add_options(parser: argparse.ArgumentParser) -> None:
    """Describe the command's options, under PLINK's names where it has the same."""
    parser.set_defaults(run=run)
    add = parser.add_argument
    names: dict[str, Any] = {"nargs": "+", "metavar": "NAME", "action": "extend"}
    add("--bfile", required=True, metavar="PREFIX", help="the genotypes: PREFIX.bed, .bim and .fam")
    add("--pheno", required=True, type=Path, metavar="FILE", help="a table of responses")
    add("--covar", type=Path, metavar="FILE", help="a table of covariates")
    add("--out", required=True, type=Path, metavar="FILE", help="the results, tab-separated")
    add("--pheno-name", **names, help="the responses to scan, each alone (default: all)")
    add("--covar-name", **names, help="the covariates, from --covar or else --pheno (default: all)")
    add("--factors", **names, default=[], help="covariates whose values are categories")
    add(
        "--quantiles",
        nargs="+",
        type=float,
        default=_LEVELS,
        metavar="LEVEL",
        help=f"(default: {' '.join(map(str, _LEVELS))})",
    )
    add("--groups", metavar="NAME", help="FID, or another column that labels dependent samples")
    add("--event", metavar="NAME", help="a column that is 1 where a response was not censored")
    add("--censoring", choices=["right", "left"], help="with --event (default: right)")
    add("--no-fill", action="store_true", help="stop at a missing genotype, instead of filling it")
    add("--id-column", metavar="NAME", help="the column of sample IDs (default: IID)")
    add(
        "--missing",
        nargs="+",
        action="extend",
        metavar="CODE",
        help="codes for a missing value, beside NA (default: -9)",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="(default: as the table shows)")
    add("--jobs", type=at_least(1), metavar="N", help="threads (default: all cores)")
    add("--quiet", action="store_true", help="print only warnings and errors")


def run(options: argparse.Namespace) -> None:
    """Check all inputs, scan each response, and only then put the results in place."""
    read_levels(options.quantiles, [0])
    genotypes = mqdi.LazyTable(options.bfile)
    if genotypes.variants is None:
        raise ValueError(f"--bfile: {options.bfile} is not the prefix of a PLINK .bed file.")
    _check_output(options)
    sizes = counted(len(genotypes), "sample"), counted(len(genotypes.variants), "variant")
    _report(options, f"{options.bfile}: {' and '.join(sizes)}")
    responses, covariates, declarations = _read_samples(options, genotypes)
    is_complete = covariates.notna().all(axis=1) & declarations.notna().all(axis=1)
    rows = {name: np.flatnonzero(is_complete & y.notna()) for name, y in responses.items()}
    if empty := [name for name, own in rows.items() if len(own) == 0]:
        raise ValueError(f"No sample has both {listing(empty)} and all of the other values.")
    # A file without a name leaves nothing behind, however the process ends.
    with tempfile.TemporaryFile(dir=options.out.expanduser().resolve().parent) as spool:
        for name, own in rows.items():
            table = genotypes[own]
            if covariates.shape[1]:
                table._add_covariates(covariates.iloc[own].reset_index(drop=True))
            found = _scan(options, table, responses[name].iloc[own], declarations.iloc[own])
            text: dict[str, Any] = {"sep": "\t", "na_rep": "NA", "float_format": "%.6g"}
            found.to_csv(spool, header=not spool.tell(), index=False, lineterminator="\n", **text)
        spool.seek(0)
        with replacing(options.out) as file:
            is_packed = options.out.suffix == ".gz"
            with gzip.open(file, "wb", 6) if is_packed else nullcontext(file) as target:
                shutil.copyfileobj(spool, target)
    _report(options, f"Wrote {options.out}")


def _check_output(options: argparse.Namespace) -> None:
    target = check_replaceable(options.out)
    check_writable(target.parent, "--out")
    prefix = options.bfile.removesuffix(".bed")
    inputs = [options.pheno, options.covar, *(f"{prefix}.{end}" for end in ("bed", "bim", "fam"))]
    if target in [Path(path).expanduser().resolve() for path in inputs if path]:
        raise ValueError(f"--out: {options.out} is one of the inputs. Name another file.")


def _read_samples(
    options: argparse.Namespace, genotypes: Any
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return the responses, the covariates, and any groups and events, by genotyped sample."""
    samples = genotypes._samples.to_frame(index=False, name=["fid", "iid"])
    notation = Notation(options.missing, options.decimal)
    pheno = _read_table(options, options.pheno, samples)
    covar = _read_table(options, options.covar, samples) if options.covar else pheno
    labelling = {options.groups, options.event}
    response_names, covariate_names = _names(options.pheno_name), _names(options.covar_name)
    if options.covar and not covariate_names:
        covariate_names = [n for n in covar.cells if n not in {*labelling, *response_names}]
    if not response_names:
        response_names = [n for n in pheno.cells if n not in {*labelling, *covariate_names}]
    if not response_names:
        raise ValueError(f"{pheno.path} has no column left to scan. Name one with --pheno-name.")
    if both := [name for name in response_names if name in covariate_names]:
        raise ValueError(f"{listing(both)} cannot be both a response and a covariate.")
    if unknown := [name for name in _names(options.factors) if name not in covariate_names]:
        raise ValueError(f"--factors names {listing(unknown)}, which is not among the covariates.")
    responses = read_values(pheno, response_names, notation)
    covariates = read_values(covar, covariate_names, notation, _names(options.factors), True)
    if covariate_names:
        _report(options, "Covariates: " + ", ".join(_with_levels(c) for _, c in covariates.items()))
    declarations = pd.DataFrame(index=samples.index)
    if options.groups == "FID":
        declarations["groups"] = samples["fid"]
    for role, name in [("groups", options.groups), ("event", options.event)]:
        if name is not None and role not in declarations:
            table, factors = covar if name in covar.cells else pheno, [name] * (role == "groups")
            declarations[role] = read_values(table, [name], notation, factors)[name]
    return responses.reindex(samples.index), covariates.reindex(samples.index), declarations


def _names(given: list[str] | None) -> list[str]:
    """Split at commas too, as PLINK does."""
    return list(dict.fromkeys(name for each in given or () for name in each.split(",") if name))


def _read_table(options: argparse.Namespace, path: Path, samples: pd.DataFrame) -> SampleTable:
    table = read_sample_table(path.expanduser(), samples, options.id_column)
    others = f"; ignored {counted(table.n_unmatched, 'other row')}" * bool(table.n_unmatched)
    _report(options, f"{path}: matched {len(table.cells):,} of {len(samples):,} samples{others}")
    return table


def _scan(
    options: argparse.Namespace, table: Any, response: pd.Series, declarations: pd.DataFrame
) -> pd.DataFrame:
    given: dict[str, Any] = {role: values.to_numpy() for role, values in declarations.items()}
    try:
        found = mqdi.scan(
            table,
            response.to_numpy(),
            quantiles=options.quantiles,
            censoring=options.censoring,
            fill_missing=not options.no_fill,
            allow_absent=True,
            n_jobs=options.jobs,
            **given,
        )
    except ValueError as error:
        raise ValueError(f"Cannot scan {quote(response.name)}. {error}") from error
    _report(
        options,
        f"{response.name}: {counted(len(table), 'sample')} with complete values; filled "
        f"{counted(found.attrs.get('n_filled', 0), 'missing genotype')}; tested "
        f"{counted(found['p_value'].count(), 'variant')}; inflation factor "
        f"{found.attrs['inflation']:.3f}",
    )
    results = table.variants.reset_index(drop=True).assign(n=len(table))
    results.insert(0, "response", response.name)
    results.insert(1, "variant", table.variants.index)
    return results.join(found[_RESULTS].reindex(table.variants.index).reset_index(drop=True))


def _with_levels(column: pd.Series) -> str:
    if column.dtype != "category":
        return str(column.name)
    return f"{column.name} (a factor: {listing(column.cat.categories)})"


def _report(options: argparse.Namespace, text: str) -> None:
    if not options.quiet:
        print(text, file=sys.stderr)
