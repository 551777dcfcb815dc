"""The liver toxicity study of the paper's Section 5.1."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import mqdi
from mqdi._estimators.base import QuantileModel
from mqdi._evaluation.partitions import plan_partitions
from mqdi._evaluation.repeats import make_seeds, run_repeats
from mqdi._inputs.arguments import Arguments
from mqdi._inputs.options import check_count
from mqdi._inputs.study import Study
from mqdi._statistics.quantiles import check_loss
from mqdi.datasets._liver import LiverToxicity, load_liver_toxicity
from mqdi.studies._published import published
from mqdi.studies._real_data import fit_models, paper_models, read_data
from mqdi.studies._reproduction import ReportLayout, Reproduction, gather

LEVELS = np.arange(1, 10) / 10
ALPHAS = np.exp(np.linspace(-2, -4, 20))
TOP = 50
N_TEST = 8
FORMULA, SCRIPT = "error by formula", "error by script"

LAYOUT = ReportLayout(
    name="liver",
    keys=["screening"],
    titles={
        ("before",): "Genes screened on all rats, before splitting, as in the paper",
        ("inside",): "Genes screened on each split's training rats",
        ("none",): "All genes, unscreened",
    },
    decimals={"size on all rats": 2, "size": 2, FORMULA: 2, SCRIPT: 2},
    legend="DI is data integration and CA the combined analysis, with each fit capped at the "
    "square root of its rows. Subset and Shrinkage are those MultiQuantile estimators at their "
    "defaults, the first told how many genes were screened. The paper's formula sums the check "
    "loss over all levels. The authors' script takes the last level only, with the first cell's "
    "intercept. The one published error stands beside both.",
)


def liver(
    data: Any = None,
    *,
    n_repeats: int = 50,
    random_state: Any = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Reproduction:
    """Reproduce the paper's table of the liver toxicity data.

    Its four models, two of this package's and one with no genes are fitted to all rats, and over
    random partitions of 24 + 8 rats a group. The same partitions are used with the genes screened
    before splitting, as in the paper, inside each split, and not at all.

    Parameters
    ----------
    data : optional
        What `mqdi.datasets.load_liver_toxicity` returns; by default that is called.
    n_repeats : int, default=50
        The number of partitions.
    random_state, n_jobs, verbose
        As in `mqdi.random_partitions`.

    Returns
    -------
    Reproduction
        Its settings are `screening`: ``"before"``, ``"inside"`` and ``"none"``.

    Examples
    --------
    >>> from mqdi import studies
    >>> studies.liver(n_repeats=1).table["screening"].unique().tolist()
    ['before', 'inside', 'none']
    """
    seeds = make_seeds(random_state, check_count("n_repeats", n_repeats, at_least=1))
    data = read_data(data, LiverToxicity, load_liver_toxicity)
    genes = mqdi.screen(data.X, data.y, TOP)
    n_rats = min(map(len, data.y.values()))
    models = _models(n_rats - N_TEST, len(genes))
    unscreened = {name: models[name] for name in ("Subset", "Shrinkage", "No genes")}
    # The authors' script leaves out the same row positions in both groups.
    plan = partial(plan_partitions, given=Arguments(data.X, data.y), test_size=N_TEST, paired=True)
    plans = {
        "before": plan(models, top=TOP, screen_inside=False),
        "inside": plan(models, top=TOP),
        "none": plan(unscreened),
    }

    screened = {dose: table[genes] for dose, table in data.X.items()}
    on_all_rats = _models(n_rats, len(genes))
    on_all_rats["Subset"].set_params(n_candidates=next(iter(data.X.values())).shape[1])
    fitted, sizes = fit_models(on_all_rats, screened, data.y, verbose)
    _, unscreened_sizes = fit_models(unscreened, data.X, data.y, False)
    parts = [sizes.assign(screening="before", measure="size on all rats")]
    for screening, each in plans.items():
        scored = replace(each, other_errors={SCRIPT: _script_loss})
        rows = run_repeats(scored.run, seeds, n_jobs, verbose, f"Screening: {screening}")
        parts.append(_both_groups(rows).assign(screening=screening))
    parts.append(unscreened_sizes.assign(screening="none", measure="size on all rats"))
    return gather(LAYOUT, parts, _published_twice(), fitted)


def _models(n_rats: int, n_genes: int) -> dict[str, Any]:
    tuning = {"bic_factor": math.log(n_genes) / 6, "max_predictors": math.isqrt(n_rats)}
    return {
        **paper_models(ALPHAS, LEVELS, **tuning),
        "Subset": mqdi.MultiQuantileSubset(quantiles=LEVELS),
        "Shrinkage": mqdi.MultiQuantileShrinkage(LEVELS),
        # No standardised predictor has a score above one, so none enters at this penalty.
        "No genes": mqdi.MultiQuantileRegressor(1.0, quantiles=LEVELS),
    }


def _script_loss(model: QuantileModel, test: Study, k: int) -> float:
    """Score as the authors' script does: the last level's slopes, the first cell's intercept."""
    residuals = test.responses[k] - test.tables[k] @ model.coef_[k, -1] - model.intercept_[0, 0]
    return float(check_loss(residuals, LEVELS[-1]).sum())


def _both_groups(rows: pd.DataFrame) -> pd.DataFrame:
    """Sum the errors of the two dose groups, and give each figure a row."""
    fit = ["repeat", "seed", "model", "failure", "warning"]
    groups = rows.rename(columns={"error": FORMULA}).groupby(fit, sort=False)
    totals = groups[[FORMULA, SCRIPT]].sum(min_count=1).assign(size=groups["size"].first())
    return totals.reset_index().melt(fit, ["size", FORMULA, SCRIPT], var_name="measure")


def _published_twice() -> pd.DataFrame:
    """List the published error under both rules, since it is not known which one gave it."""
    paper = published("liver")
    is_error = paper["measure"] == "error"
    errors = [paper[is_error].assign(measure=rule) for rule in (FORMULA, SCRIPT)]
    return pd.concat([paper[~is_error], *errors])
