"""The manual's page on checking against R, whose examples need R."""

import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "how-to" / "r-checks.md"


@pytest.mark.filterwarnings("ignore:Solution may be nonunique")
@pytest.mark.parametrize(
    "with_rqpen",
    [
        pytest.param(False, marks=pytest.mark.needs_r("quantreg")),
        pytest.param(True, marks=pytest.mark.needs_r("rqPen")),
    ],
)
def test_the_examples_run(with_rqpen):
    namespace = {}
    for block in re.findall(r"```py\n(.*?)```", PAGE.read_text(), re.DOTALL):
        if with_rqpen or "RqPen" not in block:
            exec(block, namespace)
    assert namespace["joint" if with_rqpen else "lasso"].selected_
