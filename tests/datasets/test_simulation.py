import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mqdi.datasets import make_simulation

INCOMPLETE = [[1, 4, 6, 9, 12, 15, 20], [1, 3, 6, 12, 15, 20, 25]]
ACTIVE = {
    "complete": [[1, 3, 6, 12, 15, 20]] * 2,
    "incomplete": INCOMPLETE,
    "incomplete_t": INCOMPLETE,
}
MANY = 40_000
# Four standard errors of a correlation, and more than that of a proportion.
SAMPLING_ERROR = 4 / np.sqrt(MANY)


@pytest.mark.parametrize("design", ACTIVE)
def test_the_papers_predictors_act(design):
    study = make_simulation(design, random_state=0)
    assert study.coef.shape == (2, 5, 100)
    assert [table.shape for table in study.X.values()] == [(100, 100)] * 2
    assert [list(np.flatnonzero(cells.any(axis=0)) + 1) for cells in study.coef] == ACTIVE[design]
    assert list(np.flatnonzero(study.support) + 1) == sorted(set().union(*ACTIVE[design]))


@pytest.mark.parametrize("design", ACTIVE)
def test_the_true_coefficients_give_the_conditional_quantiles(design):
    study = make_simulation(
        design, n_samples=MANY, n_features=25, quantiles=[0.9, 0.05, 0.5], random_state=1
    )
    for (name, table), cells in zip(study.X.items(), study.coef, strict=True):
        below = study.y[name].to_numpy()[:, None] < table.to_numpy() @ cells.T
        assert_allclose(below.mean(axis=0), [0.9, 0.05, 0.5], atol=SAMPLING_ERROR / 2)


@pytest.mark.parametrize("design", ["incomplete", "incomplete_t"])
def test_correlations(design):
    study = make_simulation(design, n_samples=MANY, n_features=25, quantiles=0.5, random_state=2)
    lags = np.abs(np.subtract.outer(range(24), range(24)))
    assert_allclose(study.X["first"].iloc[:, 1:].cov(), 0.5**lags, atol=2 * SAMPLING_ERROR)
    errors = [
        (study.y[name] - study.X[name] @ cells[0]) / study.X[name][scaling]
        for name, cells, scaling in zip(study.X, study.coef, ["x1", "x3"], strict=True)
    ]
    # Kendall's tau is the same function of the correlation for every elliptical law.
    expected = 2 / np.pi * np.arcsin(0.7)
    assert stats.kendalltau(*errors).statistic == pytest.approx(expected, abs=SAMPLING_ERROR)


@pytest.mark.parametrize("design", ["complete", "incomplete_t"])
def test_the_scaling_predictor_is_not_true_at_the_median_alone(design):
    assert not make_simulation(design, quantiles=0.5).support[2]


@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_a_seed_fixes_the_data_but_never_the_slopes(seed):
    first, again, other = (make_simulation(random_state=seed(n)) for n in (1, 1, 2))
    assert first.y["second"].equals(again.y["second"])
    assert not first.y["second"].equals(other.y["second"])
    assert_array_equal(first.coef, other.coef)
    assert (first.coef[0, 0, 0], first.coef[1, 0, 19]) == (0.4196178064, 0.6384987725)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": "full"}, "design must be one of"),
        ({"quantiles": {"first": 0.2, "second": 0.5}}, "the same quantiles"),
        ({"n_samples": 2.5}, "n_samples"),
        ({"design": "incomplete", "n_features": 24}, "n_features .* at least 25"),
        *[({"quantiles": q}, "between 0 and 1") for q in (0, 50, np.nan, [], [0.5, 0.5])],
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        make_simulation(**options)


def test_whole_numbers_may_be_floats_as_r_passes_them():
    from_r = make_simulation(n_samples=5.0, n_features=20.0, random_state=1.0)
    expected = make_simulation(n_samples=5, n_features=20, random_state=1)
    assert from_r.X["second"].equals(expected.X["second"])
