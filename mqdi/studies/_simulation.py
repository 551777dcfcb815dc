"""The simulations of the paper's Section 4."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import mqdi
from mqdi._arrays import Floats
from mqdi._evaluation.repeats import attempt, make_seeds, run_repeats
from mqdi._inputs.options import check_count, check_flag
from mqdi.datasets import make_simulation
from mqdi.datasets._simulation import DESIGNS, Simulation
from mqdi.studies._published import published
from mqdi.studies._reproduction import ReportLayout, Reproduction, gather

ALPHAS = np.exp(np.linspace(-1.5, -3.5, 30))
# T is log p over these. The authors' script also divides by the number of experiments that it
# fits at once, so data integration ran with half of the printed T.
DI_DIVISORS = {"DI (a)": 6, "DI (b)": 12, "DI (printed T)": 3}
CA_DIVISORS = {"(a)": 3, "(b)": 6}
CA_LEVELS = {"CA-2/6": 1, "CA-3/6": 2}
ROWS = [
    *(f"{method} {row}" for row in CA_DIVISORS for method in ("DI", *CA_LEVELS)),
    "DI (printed T)",
    "Subset",
]
SPREAD_ONLY = 2
DECIMALS = {"PSR": 1, "FDR": 1, "AE": 2, "x3 found": 1}
LEGEND = (
    "PSR is the percentage of true predictors selected, FDR that of null predictors selected, and "
    "AE the summed absolute error of a cell's slopes. x3 moves only the spread. DI is data "
    "integration, with T = (log p)/6 in rows (a) and (log p)/12 in rows (b) as in the authors' "
    "script, and with (log p)/3 as printed for (a). CA is the combined analysis at one level. "
    "Subset is MultiQuantileSubset."
)

# The slopes (K, M, p) that a method found, and which of the five levels they are at.
Estimates = dict[str, tuple[Floats, list[int]]]


def simulation(
    designs: str | Sequence[str] = ("complete", "incomplete", "incomplete_t"),
    *,
    n_features: int | Sequence[int] = (100, 200),
    fit_intercept: bool = False,
    n_repeats: int = 100,
    random_state: Any = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Reproduction:
    """Reproduce the paper's three tables of simulations.

    Parameters
    ----------
    designs : str or sequence of str, optional
        Designs of `mqdi.datasets.make_simulation`, one for each table.
    n_features : int or sequence of int, default=(100, 200)
        The numbers of predictors.
    fit_intercept : bool, default=False
        The paper fits no intercepts, so with them there are no published figures to compare.
    n_repeats : int, default=100
        The number of data sets. Each is ``make_simulation(..., random_state=seed)``, with the
        seed of its repeat.
    random_state, n_jobs, verbose
        As in `mqdi.random_partitions`.

    Returns
    -------
    Reproduction
        Its settings are `design` and `p`.

    Examples
    --------
    >>> from mqdi import studies
    >>> result = studies.simulation("complete", n_features=20, n_repeats=2)
    >>> int(result.table["failed"].sum())
    0
    """
    seeds = make_seeds(random_state, check_count("n_repeats", n_repeats, at_least=1))
    check_flag("fit_intercept", fit_intercept)
    given = (dict.fromkeys(np.ravel(each).tolist()) for each in (designs, n_features))
    scenarios = list(itertools.product(*given))
    if not scenarios:
        raise ValueError(f"Give at least one of the designs {list(DESIGNS)}, and one n_features.")
    for design, p in scenarios:
        make_simulation(design, n_samples=1, n_features=p)  # refuses a bad one before any fit
    work = functools.partial(_one_repeat, scenarios, fit_intercept)
    rows = run_repeats(work, seeds, n_jobs, verbose, "Data sets")

    suffix = ", with intercepts" if fit_intercept else ""
    titles: Any = {(design, p): f"Design {design}, p = {p}{suffix}" for design, p in scenarios}
    name = "simulation-intercepts" if fit_intercept else "simulation"
    paper = published("simulation")
    layout = ReportLayout(name, ["design", "p"], titles, DECIMALS, LEGEND)
    return gather(layout, [rows], paper[:0] if fit_intercept else paper, {})


def _one_repeat(
    scenarios: list[tuple[Any, int]], fit_intercept: bool, seed: int
) -> list[dict[str, Any]]:
    methods = {"DI": _integrate, "CA": _combine, "Subset": _search}
    rows = []
    for design, p in scenarios:
        data = make_simulation(design, n_features=p, random_state=seed)
        estimates, outcomes = {}, {}
        for method, estimate in methods.items():
            with attempt() as outcomes[method]:
                estimates.update(estimate(data, fit_intercept))
        for model in ROWS:
            (outcome,) = (outcomes[method] for method in methods if model.startswith(method))
            values = _measure(data, *estimates[model]) if model in estimates else {}
            for measure in DECIMALS:
                figure = {"model": model, "measure": measure, "value": values.get(measure, np.nan)}
                rows.append({"design": design, "p": p, **figure, **outcome})
    return rows


def _integrate(data: Simulation, fit_intercept: bool) -> Estimates:
    model = _tuned(
        mqdi.MultiQuantileBIC, data, data.quantiles, fit_intercept, DI_DIVISORS["DI (a)"]
    )
    everywhere = list(range(len(data.quantiles)))
    return {
        name: (_least_mqbic(data, model.path_, divisor), everywhere)
        for name, divisor in DI_DIVISORS.items()
    }


def _combine(data: Simulation, fit_intercept: bool) -> Estimates:
    levels = data.quantiles[list(CA_LEVELS.values())]
    model = _tuned(mqdi.CombinedAnalysis, data, levels, fit_intercept, CA_DIVISORS["(a)"])
    estimates = {}
    for (method, m), (row, divisor) in itertools.product(CA_LEVELS.items(), CA_DIVISORS.items()):
        paths = [model.paths_[experiment, data.quantiles[m]] for experiment in data.X]
        slopes = np.concatenate([_least_mqbic(data, path, divisor) for path in paths])
        estimates[f"{method} {row}"] = (slopes, [m])
    return estimates


def _search(data: Simulation, fit_intercept: bool) -> Estimates:
    model = mqdi.MultiQuantileSubset(quantiles=data.quantiles, fit_intercept=fit_intercept)
    return {"Subset": (model.fit(data.X, data.y).coef_, list(range(len(data.quantiles))))}


def _tuned(estimator: Any, data: Simulation, levels: Floats, intercept: bool, divisor: int) -> Any:
    factor = math.log(len(data.support)) / divisor
    settings = {"fit_intercept": intercept, "standardize": False, "bic_factor": factor}
    return estimator(ALPHAS, quantiles=levels, **settings).fit(data.X, data.y)


def _least_mqbic(data: Simulation, path: mqdi.QuantilePath, divisor: int) -> Floats:
    """Choose from a path again, with another T. The path does not depend on T."""
    n, p = data.X["first"].shape
    charge = math.log(p) / divisor * math.log(n) / (2 * n)
    return path.coef_at(int(np.argmin(np.log(path.loss.sum(axis=(1, 2))) + charge * path.sizes)))


def _measure(data: Simulation, slopes: Floats, levels: list[int]) -> dict[str, float]:
    selected = np.count_nonzero(slopes, axis=(0, 1)) > 0
    return {
        "PSR": 100 * selected[data.support].mean(),
        "FDR": 100 * selected[~data.support].mean(),
        "AE": np.abs(slopes - data.coef[:, levels]).sum(axis=2).mean(),
        "x3 found": 100.0 * selected[SPREAD_ONLY],
    }
