"""The paper's figures, as cited data, and the rule that says whether ours reproduce them."""

from importlib import resources

import numpy as np
import pandas as pd

from mqdi._inputs.options import check_choice

STANDARD_ERRORS = 3
RELATIVE_TOLERANCE = 0.01
RULE = (
    f"A mean counts as reproduced if ours is within {STANDARD_ERRORS} standard errors of the "
    "difference, plus half of the last printed digit, and no repeat failed. A single figure must "
    f"be within {RELATIVE_TOLERANCE:.0%}, so a model size must be equal. The rule is two-sided: a "
    "figure that is clearly better than the paper's is not reproduced either."
)


def published(study: str) -> pd.DataFrame:
    """Return the figures that Dai, Müller and Carroll printed for one study.

    They are cited from "Data integration in high dimension with multiple quantiles", and take no
    part in any fit.

    Parameters
    ----------
    study : {"finance", "liver", "simulation"}
        The study.

    Returns
    -------
    DataFrame
        A row for each setting, `model` and `measure`, with the figure in `paper`. A mean has its
        `paper_sd` and `paper_repeats`; `last_digit` is the unit that it was rounded to.

    Examples
    --------
    >>> from mqdi import studies
    >>> studies.published("liver")["model"].unique().tolist()
    ['DI-SCAD', 'DI-MCP', 'CA-SCAD', 'CA-MCP']
    """
    check_choice("study", study, ("finance", "liver", "simulation"))
    with (resources.files(__package__) / "_paper" / f"{study}.csv").open("rb") as file:
        return pd.read_csv(file, comment="#")


def judge(ours: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    """Put published figures beside ours, and apply `RULE` wherever there is one."""
    table = ours.merge(paper, how="left", validate="one_to_one")
    # One repeat has no spread of its own, so the paper's stands in.
    variance = table["ours_sd"].fillna(table["paper_sd"]) ** 2 / table["repeats"]
    variance += table["paper_sd"] ** 2 / table["paper_repeats"]
    of_means = STANDARD_ERRORS * np.sqrt(variance) + table["last_digit"] / 2
    table["tolerance"] = of_means.where(
        table["paper_sd"].notna(), RELATIVE_TOLERANCE * table["paper"]
    )
    is_close = (table["ours"] - table["paper"]).abs() <= table["tolerance"]
    verdict = (is_close & (table["failed"] == 0)).astype("boolean")
    table["reproduced"] = verdict.mask(table["paper"].isna())
    return table
