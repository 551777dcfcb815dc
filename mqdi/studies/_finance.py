"""The financial indices of the paper's Section 5.2."""

import math
from typing import Any

import numpy as np
import pandas as pd

import mqdi
from mqdi._evaluation.partitions import plan_partitions
from mqdi._evaluation.repeats import make_seeds, run_repeats
from mqdi._inputs.arguments import Arguments
from mqdi._inputs.options import check_count
from mqdi.datasets._financial import FinancialIndices, load_financial_indices
from mqdi.studies._published import published
from mqdi.studies._real_data import fit_models, paper_models, read_data
from mqdi.studies._reproduction import ReportLayout, Reproduction, gather

LEVELS = np.arange(1, 20) / 20
ALPHAS = np.exp(np.linspace(-0.8, -2.9, 40))
# The authors' script scores each of these two models on the other index's returns.
CROSSED = {"GSPC": "DJI", "DJI": "GSPC"}

LAYOUT = ReportLayout(
    name="finance",
    keys=["scoring"],
    titles={
        ("as published",): "Validation errors as published, with GSPC and DJI crossed",
        ("matched",): "Validation errors with each model scored on its own index",
        ("partitions",): "Matched errors over random partitions of all days",
    },
    decimals={"size": 2, "VIX": 1, "GSPC": 1, "DJI": 1},
    legend="DI is data integration, CA the combined analysis and UR unpenalised regression. BIC, "
    "Subset and Shrinkage are those MultiQuantile estimators at their defaults. GSPC is the S&P "
    "500 and DJI the Dow Jones; as published, each one's column holds the error of the other's "
    "model.",
)


def finance(
    data: Any = None,
    *,
    n_repeats: int = 0,
    random_state: Any = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Reproduction:
    """Reproduce the paper's table of three financial indices.

    Its five models, and three at this package's defaults, are scored on the validation days both
    as the paper scored them and properly matched.

    Parameters
    ----------
    data : optional
        What `mqdi.datasets.load_financial_indices` returns; by default that is called.
    n_repeats : int, default=0
        Also compare the models over this many random partitions of all the days, into parts of
        the paper's sizes. The paper has none.
    random_state, n_jobs, verbose
        As in `mqdi.random_partitions`.

    Returns
    -------
    Reproduction
        Its settings are `scoring`: ``"as published"``, ``"matched"`` and ``"partitions"``.

    Examples
    --------
    >>> from mqdi import studies
    >>> len(studies.finance().models["DI-SCAD"].selected_)
    4
    """
    seeds = make_seeds(random_state, check_count("n_repeats", n_repeats, at_least=0))
    data = read_data(data, FinancialIndices, load_financial_indices)
    p = data.X.shape[1]
    models = {
        **paper_models(ALPHAS, LEVELS, bic_factor=math.log(p), max_predictors=p),
        "UR": mqdi.MultiQuantileRegressor(0, quantiles=LEVELS, standardize=False),
        "BIC": mqdi.MultiQuantileBIC(quantiles=LEVELS),
        "Subset": mqdi.MultiQuantileSubset(quantiles=LEVELS),
        "Shrinkage": mqdi.MultiQuantileShrinkage(LEVELS),
    }
    X = pd.concat([data.X, data.X_valid], ignore_index=True)
    y = pd.concat([data.y, data.y_valid], ignore_index=True)
    plan = plan_partitions(models, Arguments(X, y), test_size=len(data.X_valid))

    fitted, sizes = fit_models(models, data.X, data.y, verbose)
    parts = []
    for scoring, responses in [
        ("as published", data.y_valid.rename(columns=CROSSED)),
        ("matched", data.y_valid),
    ]:
        errors = pd.DataFrame(
            {"model": name, "measure": index, "value": error}
            for name, model in fitted.items()
            for index, error in mqdi.prediction_error(model, data.X_valid, responses).items()
        )
        parts += [part.assign(scoring=scoring) for part in (sizes, errors)]
    if seeds:
        rows = run_repeats(plan.run, seeds, n_jobs, verbose, "Partitions")
        rows = rows.assign(scoring="partitions", measure=rows["experiment"], value=rows["error"])
        once = rows.drop_duplicates(["repeat", "model"])
        parts += [once.assign(measure="size", value=once["size"]), rows]
    return gather(LAYOUT, parts, published("finance"), fitted)
