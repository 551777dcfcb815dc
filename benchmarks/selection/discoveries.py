"""The false discovery rate and its power, beside Benjamini-Hochberg on one term at a time.

Run ``python -m benchmarks.selection.discoveries [independent genotypes decoy] [--repeats N]``.
The genotypes are susieR's, and need R. The default seed is for published figures.
"""

import tempfile
import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.selection.fine_mapping import read_genotypes
from designs.calibration import LEVELS, Sample
from designs.discoveries import DESIGNS, decoy, real_genotypes
from mqdi import MultiQuantileSubset, scan
from tools.measure import describe_machine, markdown_table, mean_and_error
from tools.parts import generators, run_parts, seeded_parser

RATE = 0.1


def outcome(sample: Sample, by_sets: bool) -> list[float]:
    """Return the true discoveries, the share of false ones, two rivals' true ones, and seconds."""
    keywords = {"quantiles": LEVELS, "n_jobs": 1, **sample.keywords}
    start = time.process_time()
    model = MultiQuantileSubset(false_discovery_rate=RATE, **keywords).fit(**sample.fit)
    seconds = time.process_time() - start
    is_true = are_true(model, sample, by_sets)
    by_default = alone = 0
    if sample.true:
        by_default = sum(
            are_true(MultiQuantileSubset(**keywords).fit(**sample.fit), sample, by_sets)
        )
        alone = (scan(**sample.fit, **keywords)["q_value"][list(sample.true)] <= RATE).sum()
    return [sum(is_true), is_true.count(False) / max(len(is_true), 1), alone, by_default, seconds]


def are_true(model: MultiQuantileSubset, sample: Sample, by_sets: bool) -> list[bool]:
    """Judge each selected term, or its set."""
    if not by_sets:
        return [name in sample.true for name in model.selected_terms_]
    sets = model.credible_sets_
    if model.false_discovery_rate is None:  # Its diffuse sets can hold most of the terms.
        sets = sets.query("purity >= 0.5 or signal == predictor")
    held = set(sets["signal"][sets["predictor"].isin(sample.true)])
    return [name in held for name in model.selected_terms_]


def table(designs: dict[str, Callable[..., Sample]], by_sets: bool, options: Namespace) -> str:
    rows = []
    for number, (name, design) in enumerate(designs.items()):
        true, rate, alone, default, seconds = np.transpose(
            [outcome(design(each), by_sets) for each in generators(options, by_sets, number)]
        )
        counts = [mean_and_error(each, 1) for each in (true, alone, default)]
        rows.append([name, mean_and_error(rate), *counts, f"{np.median(seconds):.1f}"])
    header = ["Design; true effects", "Rate", "Found", "By `scan`", "By the default", "Seconds"]
    return markdown_table(header, rows)


def on_genotypes(options: Namespace) -> str:
    with tempfile.TemporaryDirectory() as folder:
        genotypes = read_genotypes(Path(folder)).table
    designs = {f"Genotypes; {k}": partial(real_genotypes, genotypes, n_true=k) for k in (10, 0)}
    return table(designs, True, options)


def on_decoy(options: Namespace) -> str:
    counts = []
    for levels in (0.5, LEVELS):
        model = MultiQuantileSubset(quantiles=levels, n_jobs=1)
        samples = map(decoy, generators(options, 2))
        counts.append(sum("x2" in model.fit(**each.fit).selected_ for each in samples))
    return (
        f"Of {options.repeats} data sets, the decoy is selected in {counts}, at one level and at "
        "five."
    )


def main() -> None:
    parts = {
        "independent": partial(table, DESIGNS, False),
        "genotypes": on_genotypes,
        "decoy": on_decoy,
    }
    warnings.simplefilter("ignore", UserWarning)
    print(describe_machine())
    run_parts(parts, seeded_parser(__doc__, seed=2027, repeats=20))


if __name__ == "__main__":
    main()
