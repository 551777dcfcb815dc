"""The same study, written another way, gives the same choice and the same evidence."""

import numpy as np
import pytest
from scipy import sparse

from mqdi import MultiQuantileSubset
from tests.subset.studies import LEVELS, make_study

pytestmark = [
    pytest.mark.parametrize("tied", [False, True]),
    pytest.mark.parametrize(
        "keywords",
        [
            {"false_selections": 3},
            {"false_selections": 3, "paired": True, "fit_intercept": False},
            {"criterion": "mqbic", "bic_factor": 0.3},
        ],
        ids=["score", "paired", "mqbic"],
    ),
]


def fit(keywords, X, y, weights=None, **more):
    return MultiQuantileSubset(**{"quantiles": LEVELS, "n_jobs": 1, **keywords, **more}).fit(
        X, y, weights
    )


def assert_same(first, second, columns=slice(None)):
    assert first.support_.sum() >= 3
    np.testing.assert_array_equal(first.support_[columns], second.support_)
    for name in ("p_value", "p_location"):
        logs = [np.sort(np.log(each.evidence_[name])) for each in (first, second)]
        np.testing.assert_allclose(*logs, rtol=1e-5, atol=1e-6)


def test_order_of_rows_columns_levels_and_experiments(keywords, tied):
    X, y = make_study(3, tied=tied)
    rng = np.random.default_rng(3)
    rows, columns = rng.permutation(80), rng.permutation(12)
    shuffled = [table[rows][:, columns] for table in X[::-1]], [each[rows] for each in y[::-1]]
    assert_same(
        fit(keywords, X, y), fit(keywords, *shuffled, quantiles=LEVELS[[3, 0, 4, 2, 1]]), columns
    )


def test_units_and_threads(keywords, tied):
    X, y = make_study(4, tied=tied)
    units = np.geomspace(1e-6, 1e8, 12) * (-1) ** np.arange(12)
    rescaled = [X[0] * units, X[1] / units], [-1e7 * y[0], -1e-5 * y[1]]
    assert_same(fit(keywords, X, y), fit(keywords, *rescaled, n_jobs=2))


def test_whole_weights_are_repeated_rows(keywords, tied):
    X, y = make_study(5, tied=tied)
    counts = np.random.default_rng(5).choice([0, 1, 1, 1, 2, 3], 80)
    repeated = ([np.repeat(each, counts, axis=0) for each in part] for part in (X, y))
    assert_same(fit(keywords, X, y, [counts, counts]), fit(keywords, *repeated))


def test_sparse_tables(keywords, tied):
    X, y = make_study(6, tied=tied)
    assert_same(fit(keywords, X, y), fit(keywords, [sparse.csr_array(each) for each in X], y))
