"""The covariance across experiments, and the bootstrap, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal, norm

import mqdi
from tests.inference.samples import LEVELS, infer_all, two_responses, unpenalised


def true_covariance(X, correlations):
    """Theorem 2 for `two_responses`, with the true densities and orthant probabilities."""
    design = np.column_stack([np.ones(len(X)), X])
    z, scale = norm.ppf(LEVELS), 1 + X.a.to_numpy()
    breads = [np.linalg.inv(design.T * (norm.pdf(each) / scale) @ design) for each in z]

    def block(m, n, same):
        below = np.full(len(X), min(LEVELS[m], LEVELS[n]))
        for rho in [] if same else np.unique(correlations):
            below[correlations == rho] = multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(
                z[[m, n]]
            )
        return breads[m] @ (design.T * (below - LEVELS[m] * LEVELS[n]) @ design) @ breads[n]

    cells = [(k, m) for k in range(2) for m in range(3)]
    return np.block([[block(m, n, k == j) for j, n in cells] for k, m in cells])


def correlation_of(covariance):
    errors = np.sqrt(np.diag(covariance))
    return np.asarray(covariance) / np.outer(errors, errors)


def changing(X):
    return np.where(X.b.abs() > 1, -0.5, 0.9)


@pytest.mark.parametrize("method", ["nid", "ker"])
@pytest.mark.parametrize("correlation", [lambda X: np.full(len(X), 0.7), changing])
def test_sandwich_tends_to_theorem_2(method, correlation):
    X, y = two_responses(20_000, correlation=correlation)
    estimate, truth = infer_all(X, y, method=method).covariance, true_covariance(X, correlation(X))
    assert_allclose(np.sqrt(np.diag(estimate)), np.sqrt(np.diag(truth)), rtol=0.12)
    error = correlation_of(estimate) - correlation_of(truth)
    # Each coefficient and its twin in "v", within three standard errors of a mean of b^2 products.
    assert np.abs(np.diag(error, 9)).max() < 3 * np.sqrt(3 / len(X))
    # Between different terms, the noise in the densities is itself about 0.05.
    assert np.sqrt(np.mean(error**2)) < 0.03


def test_bootstrap_tends_to_theorem_2():
    X, y = two_responses(2000)
    estimate = infer_all(X, y, method="boot", n_resamples=200).covariance
    truth = true_covariance(X, np.full(len(X), 0.7))
    assert np.sqrt(np.diag(estimate) / np.diag(truth)).mean() == pytest.approx(1, abs=0.1)
    across = [np.diag(correlation_of(each), 9).mean() for each in (estimate, truth)]
    assert across[0] == pytest.approx(across[1], abs=0.12)
    assert across[1] > 0.4


@pytest.mark.parametrize("method", ["nid", "ker", "boot"])
def test_a_copied_response_is_perfectly_correlated(method):
    X, y = two_responses()
    result = infer_all(X, y.assign(v=3 * y.u), method=method, n_resamples=100)
    own = result.covariance.loc["u", "u"]
    assert_allclose(result.covariance.loc["u", "v"], 3 * own, rtol=1e-5)
    with pytest.raises(ValueError, match="no estimated variance"):
        result.wald_test({("u", 0.5, "a"): 3, ("v", 0.5, "a"): -1})


@pytest.mark.parametrize("method", ["nid", "ker", "boot"])
def test_unpaired_experiments_are_independent(method):
    result = infer_all(*two_responses(), paired=False, method=method, n_resamples=5)
    assert not result.covariance.loc["u", "v"].to_numpy().any()
    assert "independent experiments" in result.summary().attrs["notes"][1]


def test_pairing_leaves_each_experiment_its_own_covariance():
    X, y = two_responses()
    assert_allclose(infer_all(X, y).covariance.loc["v", "v"], infer_all(X, y.v).covariance)


def test_covariance_is_positive_definite_with_more_coefficients_than_rows():
    X, y = two_responses(61, correlation=0.95)
    model = unpenalised(X, y, quantiles=np.arange(1, 20) / 20)
    covariance = mqdi.infer(model, X, y, method="ker").covariance
    assert len(covariance) > len(X)
    assert_array_equal(covariance, covariance.T)
    assert np.linalg.eigvalsh(correlation_of(covariance))[0] > 1e-8


def test_subjects_are_matched_after_rows_are_dropped():
    X, y = two_responses(2000)
    y["v"] = y.u
    y.loc[:499, "u"] = y.loc[1500:, "v"] = np.nan
    with pytest.warns(UserWarning, match="Dropped"):
        result = mqdi.infer(unpenalised(X, y, drop_incomplete=True), X, y)
    # The two fits share 1,000 of their 1,500 rows.
    assert_allclose(np.diag(correlation_of(result.covariance), 9), 2 / 3, atol=0.05)


def test_paired_experiments_without_a_common_subject_are_independent():
    X, y = two_responses()
    weights = {"u": 1.0 * (X.index < 100), "v": 1.0 * (X.index >= 100)}
    tables, responses = {"u": X, "v": X}, dict(y)
    result = mqdi.infer(unpenalised(tables, responses), tables, responses, weights, paired=True)
    assert_allclose(result.covariance.loc["u", "v"], 0, atol=1e-12)


def test_pairing_is_checked():
    X, y = two_responses()
    tables, responses = {"u": X, "v": X}, dict(y)
    model = unpenalised(tables, responses)
    weights = {"u": np.ones(len(X)), "v": 1.0 + (X.index == 7)}
    with pytest.raises(ValueError, match=r"row 7 .* experiment 'v'"):
        mqdi.infer(model, tables, responses, weights, paired=True)
    with pytest.raises(ValueError, match="201 and 50 rows"):
        mqdi.infer(model, {"u": X, "v": X[:50]}, {"u": y.u, "v": y.v[:50]}, paired=True)


def test_the_model_says_whether_rows_are_paired():
    X, y = two_responses()
    tables, responses = {"u": X, "v": X}, dict(y)
    model = mqdi.MultiQuantileSubset(paired=True).fit(tables, responses)
    assert mqdi.infer(model, tables, responses).paired
    assert not mqdi.infer(model, tables, responses, paired=False).paired


def test_bootstrap_is_seeded():
    X, y = two_responses()

    def run(seed):
        return infer_all(X, y, method="boot", n_resamples=4, random_state=seed).covariance

    assert_array_equal(run(5), run(5.0))
    assert_array_equal(run(5), run(np.random.default_rng(5)))
    assert_array_equal(run(np.random.RandomState(5)), run(np.random.RandomState(5)))
    assert not np.allclose(run(5), run(6))


def test_bootstrap_counts_weights_as_rows():
    X, y = two_responses(400)
    model = unpenalised(X, y.u)
    errors = [
        mqdi.infer(model, X, y.u, np.full(400, weight), method="boot", n_resamples=100)
        .summary()
        .std_error.mean()
        for weight in (1, 4)
    ]
    assert errors[1] / errors[0] == pytest.approx(0.5, abs=0.1)


def test_quick_coverage_of_slopes_and_differences():
    truth = np.tile(np.column_stack([1 + norm.ppf(LEVELS), np.ones(3)]).ravel(), 2)
    slopes, differences = [], []
    for seed in range(50):
        result = infer_all(*two_responses(500, seed))
        rows = result.summary().query("predictor != '(Intercept)'")
        slopes.append((rows.lower < truth) & (truth < rows.upper))
        rows = result.wald_test("equal across experiments").summary()
        differences.append((rows.lower < 0) & (rows.upper > 0))
    assert 0.92 <= np.mean(slopes) <= 0.98
    assert 0.92 <= np.mean(differences) <= 0.98
