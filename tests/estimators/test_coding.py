"""A factor's fit does not depend on its reference level, however its indicators were made."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import mqdi

rng = np.random.default_rng(0)
TABLE = pd.DataFrame({"f": pd.Categorical(rng.choice([*"pqrs"], 201)), "x": rng.normal(size=201)})
Y = TABLE["x"] + 2 * (TABLE["f"] == "p") + rng.normal(size=201)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    "model",
    [mqdi.MultiQuantileRegressor(0.03, penalty="lasso"), mqdi.MultiQuantileShrinkage()],
    ids=["lasso", "shrinkage"],
)
def test_indicators_made_by_hand_are_fitted_as_the_factor_is(model, storage):
    expected = model.set_params(terms=None).fit(TABLE, Y).predict(TABLE)
    for reference in "ps":
        indicators = pd.get_dummies(TABLE["f"]).drop(columns=reference)
        X = storage(np.column_stack([indicators, TABLE["x"]]).astype(float))
        model.set_params(terms={"f": ["x0", "x1", "x2"]}).fit(X, Y)
        assert_allclose(model.predict(X), expected, atol=1e-6)
