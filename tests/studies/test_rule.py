"""The rule that marks a published figure as reproduced."""

import numpy as np
import pandas as pd
import pytest

from mqdi import studies
from mqdi.studies._published import judge


@pytest.mark.parametrize(
    ("ours", "paper", "expected"),
    [
        # Three standard errors of the difference are 3 * sqrt(9/100 + 16/100) = 1.5.
        ((11.54, 3, 100, 0), (10, 4, 100, 0.1), True),
        ((11.56, 3, 100, 0), (10, 4, 100, 0.1), False),
        ((8.44, 3, 100, 0), (10, 4, 100, 0.1), False),
        ((10, 3, 99, 1), (10, 4, 100, 0.1), False),
        ((np.nan, np.nan, 0, 5), (10, 4, 100, 0.1), False),
        ((504.9, np.nan, 1, 0), (500, np.nan, 1, 0.1), True),
        ((505.1, np.nan, 1, 0), (500, np.nan, 1, 0.1), False),
        ((45, np.nan, 1, 0), (46, np.nan, 1, 1), False),
    ],
)
def test_the_verdict(ours, paper, expected):
    ours = pd.DataFrame([ours] * 2, columns=["ours", "ours_sd", "repeats", "failed"])
    paper = pd.DataFrame([paper], columns=["paper", "paper_sd", "paper_repeats", "last_digit"])
    table = judge(ours.assign(model=["printed", "new"]), paper.assign(model="printed"))
    assert table["reproduced"][0] == expected
    assert table["reproduced"][1] is pd.NA


def test_all_five_tables_are_cited():
    counts = {name: len(studies.published(name)) for name in ("finance", "liver", "simulation")}
    assert counts == {"finance": 5 * 4, "liver": 4 * 3, "simulation": 3 * 6 * 6}
    with pytest.raises(ValueError, match="study must be"):
        studies.published("../finance")
