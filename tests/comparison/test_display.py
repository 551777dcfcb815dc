"""A comparison in a notebook."""

import re

import numpy as np
import pandas as pd

from mqdi.rbridge import Comparison

NAME = "<b>R&D</b> $5"


def comparison(excess):
    table = pd.DataFrame({"experiment": [f"{NAME} {k}" for k in range(len(excess))]})
    table = table.assign(quantile=0.5, excess=excess, coef_difference=0.0)
    table["agrees"] = np.abs(excess) <= 1e-7
    return Comparison(table, "quantreg", 1e-7, np.empty(0), np.empty(0))


def test_it_is_a_table_in_which_names_stay_text():
    page = comparison([0.0, 1e-9])._repr_html_()
    assert "<p>The model agrees with quantreg in 2 of 2 cells.</p>" in page
    assert "<td>&lt;b&gt;R&amp;D&lt;/b&gt; $5 1</td>" in page
    assert "<b>" not in page


def test_of_many_cells_it_shows_the_worst():
    excess = np.zeros(160)
    excess[[70, 150]] = 0.01, -0.2
    page = comparison(excess)._repr_html_()
    shown = re.findall(r"\$5 (\d+)</td>", page)
    assert (len(shown), shown[:2]) == (10, ["150", "70"])
    assert "disagrees with quantreg in 2 of 160 cells" in page
