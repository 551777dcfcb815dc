"""What a printed `Inference` shows: as much of its results as fits on a screen."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from mqdi._inference.analyses.pooling import ENOUGH_TO_POOL, pooled_table
from mqdi._inference.analyses.tables import NotedFrame, coefficient_table, with_notes
from mqdi._inference.estimates import Estimates
from mqdi._results.display import MOST_ROWS


def overview(
    estimates: Estimates, notes: Sequence[str], omitted: Sequence[Hashable], may_pool: bool
) -> NotedFrame:
    """Return the summary if it is short, else the pooled coefficients, else a row a predictor."""
    if omitted:
        notes = [*notes, f"summary() also lists {len(omitted):,} coefficients of factors' levels."]

    def shown(table: pd.DataFrame, *dropped: str) -> NotedFrame:
        rows = table[~table["predictor"].isin(omitted)].reset_index(drop=True)
        return with_notes(rows.drop(columns=list(dropped)), table.attrs["notes"])

    whole, n_experiments = coefficient_table(estimates, 0.95, notes), len(estimates.experiments)
    if len(summary := shown(whole)) <= MOST_ROWS:
        return shown(summary, "statistic", *["experiment"] * (n_experiments == 1))
    n_pooled = len(summary.drop_duplicates(["quantile", "predictor"]))
    if may_pool and n_experiments >= ENOUGH_TO_POOL and n_pooled <= MOST_ROWS:
        pooled = pooled_table(estimates, 0.95, True, "random", notes)
        return shown(pooled, "statistic", "i_squared", "n_experiments")
    return _by_predictor(summary, len(whole))


def _by_predictor(summary: pd.DataFrame, n_coefficients: int) -> NotedFrame:
    """Condense a long table of coefficients to a row for each predictor, clearest first."""
    rows = pd.DataFrame(summary).assign(above=summary["lower"] > 0, below=summary["upper"] < 0)
    table = rows.groupby("predictor", sort=False).agg(
        cells=("coefficient", "count"),
        least=("coefficient", "min"),
        median=("coefficient", "median"),
        greatest=("coefficient", "max"),
        above_zero=("above", "sum"),
        below_zero=("below", "sum"),
    )
    order = np.argsort(-(table["above_zero"] + table["below_zero"]).to_numpy(), kind="stable")
    note = (
        "Each row sums up a predictor's coefficients, and counts the cells whose 95% interval "
        f"lies above or below zero. summary() lists all {n_coefficients:,}."
    )
    return with_notes(table.iloc[order].reset_index(), [note, *summary.attrs["notes"][1:]])
