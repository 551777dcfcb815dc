"""Coverage, power and size of credible sets, beside susieR's and in other designs.

Run ``python -m benchmarks.selection.fine_mapping [susie] [designs] [real]``. The first two need R
with susieR, whose genotypes they use; the last needs `MQDI_DATA`.
"""

import subprocess
import tempfile
import time
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from designs import real_studies
from designs.fine_mapping import (
    ERRORS,
    N_TRUE,
    Genotypes,
    Sample,
    one_trait,
    other_designs,
)
from mqdi import MultiQuantileSubset
from tools.measure import describe_machine, figure, markdown_table
from tools.parts import generators, run_parts, seeded_parser

LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
N_VARIANTS = 1001
# susieR's default: it drops a set in which two variants are less correlated than this.
LEAST_PURITY = 0.5
SCORES = ["Coverage, % (s.e.)", "Power, % (s.e.)", "Median size"]


class Outcome(NamedTuple):
    """The sets found in one data set, its true terms, and the CPU time."""

    sets: list[set[str]]
    true: set[str]
    seconds: float


def read_genotypes(folder: Path) -> Genotypes:
    if not (folder / "genotypes").exists():
        folder.mkdir(parents=True, exist_ok=True)
        run_r(folder)
    frequencies, table = np.split(np.fromfile(folder / "genotypes"), [N_VARIANTS])
    common = np.flatnonzero(np.minimum(frequencies, 1 - frequencies) >= 0.05)
    return Genotypes(np.ascontiguousarray(table.reshape(N_VARIANTS, -1).T), common)


def run_r(folder: Path, *arguments: str) -> None:
    subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder, *arguments], check=True)


def fit_mqdi(sample: Sample) -> Outcome:
    start = time.process_time()
    model = MultiQuantileSubset(quantiles=LEVELS, n_jobs=1, **sample.keywords).fit(**sample.fit)
    frame = model.credible_sets_
    seconds = time.process_time() - start
    return Outcome([set(own) for _, own in frame.groupby("signal").predictor], sample.true, seconds)


def fit_susie(
    folder: Path, name: str, samples: Sequence[Sample], n_effects: int, scale: str
) -> tuple[list[Outcome], list[Outcome]]:
    """Return susieR's outcomes with its purity filter and without. Stored ones are reused."""
    if not (folder / f"{name}.csv").exists():
        y = np.array([each.fit["y"] for each in samples])
        scores = stats.norm.ppf((stats.rankdata(y, axis=1) - 0.5) / y.shape[1])
        (scores if scale == "scores" else y).tofile(folder / f"{name}.responses")
        run_r(folder, name, str(n_effects))
    found = pd.read_csv(folder / f"{name}.csv", dtype={"members": str})
    pure, unfiltered = [], []
    for sample, (_, rows) in zip(samples, found.groupby("data_set"), strict=True):
        for outcomes, kept in [(pure, rows[rows.is_pure]), (unfiltered, rows.dropna())]:
            sets = [{f"x{j}" for j in each.split()} for each in kept.members]
            outcomes.append(Outcome(sets, sample.true, rows.seconds.iloc[0]))
    return pure, unfiltered


def keep_pure(outcome: Outcome, correlations: np.ndarray) -> Outcome:
    def is_pure(names: set[str]) -> bool:
        columns = [int(name[1:]) for name in names]
        return np.abs(correlations[np.ix_(columns, columns)]).min() >= LEAST_PURITY

    return outcome._replace(sets=list(filter(is_pure, outcome.sets)))


def score(outcomes: Sequence[Outcome]) -> list[str]:
    """Return the share of sets with a true term, that of true terms in a set, and the size."""
    n_sets = np.array([len(each.sets) for each in outcomes])
    hits = np.array([sum(bool(own & each.true) for own in each.sets) for each in outcomes])
    found = np.array([len(each.true & set().union(*each.sets)) / N_TRUE for each in outcomes])
    coverage = hits.sum() / n_sets.sum()
    # Sets of one data set are dependent, so standard errors are taken over data sets.
    coverage_error = stats.sem(hits - coverage * n_sets) / n_sets.mean()
    return [
        f"{100 * coverage:.1f} ({100 * coverage_error:.1f})",
        f"{100 * found.mean():.1f} ({100 * stats.sem(found):.1f})",
        f"{np.median([len(own) for each in outcomes for own in each.sets]):g}",
    ]


def milliseconds(outcomes: Sequence[Outcome]) -> str:
    return figure(1000 * np.mean([each.seconds for each in outcomes]))


def beside_susie(options: Namespace) -> str:
    folder = options.keep
    genotypes = read_genotypes(folder)
    correlations = np.corrcoef(genotypes.table.T)
    rows = []
    for number, errors in enumerate(ERRORS):
        samples = [one_trait(errors, genotypes, rng) for rng in generators(options, number)]
        fit_mqdi(samples[0])
        ours = [fit_mqdi(each) for each in samples]
        results = {"mqdi": ([keep_pure(each, correlations) for each in ours], ours)}
        scale = "raw" if errors == "normal" else "scores"
        name = f"{errors}-{scale}-{options.seed}-{options.repeats}"
        results["susieR"] = fit_susie(folder, name, samples, N_TRUE, scale)
        for method, (pure, unfiltered) in results.items():
            rows.append([errors, method, "all", *score(unfiltered), milliseconds(pure)])
            rows.append([errors, method, "pure", *score(pure), milliseconds(pure)])
    return markdown_table(["Errors", "Method", "Sets", *SCORES, "ms"], rows)


def in_other_designs(options: Namespace) -> str:
    rows = []
    designs = other_designs(read_genotypes(options.keep))
    for number, (name, design) in enumerate(designs.items(), start=len(ERRORS)):
        outcomes = [fit_mqdi(design(rng)) for rng in generators(options, number)]
        rows.append([name, *score(outcomes), milliseconds(outcomes)])
    return markdown_table(["Design", *SCORES, "ms"], rows)


def on_real_studies(_: Namespace) -> str:
    rows = []
    for name in real_studies.NAMES:
        X, y, experiment = real_studies.load(name)
        model = MultiQuantileSubset(quantiles=LEVELS, n_jobs=1)
        start = time.process_time()
        model.fit(X, y, experiment=experiment)
        fitted = time.process_time()
        sizes = model.credible_sets_.groupby("signal").size()
        seconds = [fitted - start, time.process_time() - fitted]
        counts = [len(sizes), (sizes == 1).sum(), sizes.median(), sizes.max()]
        rows.append([name, *(f"{each:g}" for each in counts), *(f"{s:.3f}" for s in seconds)])
    header = ["Study", "Sets", "Of one term", "Median size", "Largest", "Fit, s", "Sets, s"]
    return markdown_table(header, rows)


def main() -> None:
    parts = {"susie": beside_susie, "designs": in_other_designs, "real": on_real_studies}
    warnings.simplefilter("ignore", UserWarning)
    print(describe_machine())
    with tempfile.TemporaryDirectory() as temporary:
        parser = seeded_parser(__doc__, seed=2027, repeats=100)
        parser.add_argument(
            "--keep",
            type=Path,
            default=temporary,
            help="a folder in which to keep susieR's results",
        )
        run_parts(parts, parser)


if __name__ == "__main__":
    main()
