"""A PLINK file larger than memory: the scan beside plink2, the search, a path, and scaling.

Run ``python -m benchmarks.speed.lazy_tables FOLDER [scan gaps search path workers]``.
The files take 5.5 GB in FOLDER, and stay there for the next run. Each time includes opening the
files, in a fresh process whose kernels are loaded, with the files in the page cache.
"""

import argparse
import os
import subprocess
import time
import warnings
from pathlib import Path
from typing import Any

import mqdi
from benchmarks.speed.lazy_genotypes import read_study, true_variants, write_genotypes, write_trait
from tools.measure import MEGABYTE, describe_machine, figure, in_fresh_process, peak_memory
from tools.parts import parse_parts

LEVELS = [0.1, 0.3, 0.5, 0.7, 0.9]
# Samples, variants, and the share of genotypes that are missing.
FILES = {
    "full": (20_000, 500_000, 0.0),
    "gaps": (20_000, 500_000, 0.01),
    "fewer_rows": (2_000, 500_000, 0.0),
    "fewer_columns": (20_000, 50_000, 0.0),
    "tiny": (400, 3_000, 0.01),
}


def analyse(task: str, prefix: Path) -> str:
    """Run one task from the files on, and describe what it found."""
    table, y = read_study(prefix)
    options: dict[str, Any] = {"quantiles": LEVELS, "fill_missing": FILES[prefix.name][2] > 0}
    if task == "scan":
        p_values = mqdi.scan(table, y, **options)["p_value"]
        found = p_values.index[p_values < 5e-8]
    elif task == "search":
        model = mqdi.MultiQuantileSubset(**options).fit(table, y)
        model.credible_sets_  # noqa: B018 (they are computed on demand)
        found = model.selected_
    else:
        found = mqdi.fit_path(table, y, 30, max_predictors=40, **options).selected_at(-1)
    found = set(found) - set(table.covariates)
    n_true = len(found & set(true_variants(len(table.variants))))
    return f"{n_true} true and {len(found) - n_true} other variants"


def _measure(task: str, prefix: Path, n_workers: int) -> tuple[float, float, str]:
    if n_workers:
        from distributed import Client

        client = Client(
            n_workers=n_workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(1 + n_workers):
            analyse(task, prefix.with_name("tiny"))
    start = time.perf_counter()
    found, memory = peak_memory(lambda: analyse(task, prefix))
    seconds = time.perf_counter() - start
    if n_workers:
        client.shutdown()
    return seconds, memory.peak / MEGABYTE, found


def ours(task: str, prefix: Path, n_workers: int = 0) -> float:
    _cache(prefix)
    seconds, peak, found = in_fresh_process(_measure, task, prefix, n_workers)
    where = f" on {n_workers} workers" if n_workers else ""
    print(
        f"{task} of {prefix.name}{where}: {figure(seconds)} s, {peak:.0f} MB; {found}", flush=True
    )
    return seconds


def plink2(prefix: Path) -> float:
    """Time the linear model of the mean, with the same covariates and cores."""
    files = ["--bfile", prefix, "--pheno", f"{prefix}.pheno", "--covar", f"{prefix}.covar"]
    limits = ["--threads", str(os.cpu_count()), "--memory", "4000"]
    command = ["plink2", *files, "--glm", "hide-covar", *limits, "--out", prefix.with_name("plink")]
    _cache(prefix)
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    seconds = time.perf_counter() - start
    print(f"plink2 --glm of {prefix.name}: {figure(seconds)} s", flush=True)
    return seconds


def _cache(prefix: Path) -> None:
    with open(f"{prefix}.bed", "rb") as file:
        while file.read(2**24):
            pass


def ratio(what: str, value: float, target: str) -> None:
    print(f"  {what}: {figure(value)} (target: {target})", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    arguments = parse_parts(["scan", "gaps", "search", "path", "workers"], parser)
    folder, parts = arguments.folder, arguments.parts
    folder.mkdir(parents=True, exist_ok=True)
    for seed, (name, size) in enumerate(FILES.items(), start=2300):
        if not (folder / f"{name}.pheno").exists():
            write_genotypes(folder / name, *size, seed)
            write_trait(folder / name, seed)
    print(describe_machine())
    full = folder / "full"
    if "scan" in parts:
        ratio("plink2 over the scan", plink2(full) / ours("scan", full), "at least 1.5")
    if "gaps" in parts:
        ours("scan", folder / "gaps"), ours("search", folder / "gaps")
    if "search" in parts:
        seconds = {task: ours(task, full) for task in ("scan", "search")}
        ratio("the search over the scan", seconds["search"] / seconds["scan"], "at most 8")
        for task, whole in seconds.items():
            for name in ("fewer_rows", "fewer_columns"):
                ratio(f"full over {name}", whole / ours(task, folder / name), "at most 12")
    if "path" in parts:
        ours("path", full)
    if "workers" in parts:
        for task in ("scan", "search", "path"):
            speedup = ours(task, full, 1) / ours(task, full, 2)
            ratio("one worker over two", speedup, "at least 1.6")


if __name__ == "__main__":
    main()
