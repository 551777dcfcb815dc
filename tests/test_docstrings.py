"""Every public function and class has an example, which runs as printed."""

import doctest
import inspect

import matplotlib.pyplot as plt
import pytest

from mqdi._results.partitions import Partitions
from tests.test_public_api import public_objects

WITH_R = "Comparison QuantregRegressor RError compare list_datasets load_dataset status to_r"
WITH_DATA = "finance liver load_financial_indices load_liver_toxicity"
MARKS = {
    "RqPenRegressor": [pytest.mark.needs_r("rqPen")],
    **{name: [pytest.mark.needs_r("quantreg", "MASS")] for name in WITH_R.split()},
    **{name: [pytest.mark.needs_data] for name in WITH_DATA.split()},
}
OBJECTS = [
    pytest.param(value, id=name, marks=MARKS.get(name.rpartition(".")[2], []))
    for name, value in [*public_objects(), ("Partitions", Partitions)]
]


@pytest.mark.parametrize("value", OBJECTS)
def test_the_example_runs_as_printed(value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(value), {}, value.__name__, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    plt.close("all")
    assert result.attempted > 0
    assert result.failed == 0
