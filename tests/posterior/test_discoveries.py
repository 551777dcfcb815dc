"""Selection at a false discovery rate, and the sampler behind it."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special

from designs import discoveries as designs
from designs.calibration import LEVELS, autoregression
from mqdi import MultiQuantileSubset, scan
from mqdi._selection.posterior import fit, signals
from mqdi.datasets import load_financial_indices


def search(**keywords):
    defaults = {"quantiles": LEVELS, "false_discovery_rate": 0.1, "n_jobs": 1}
    return MultiQuantileSubset(**defaults | keywords)


def count(samples):
    """Return the true and the false selections in all."""
    chosen = [(set(search(**each.keywords).fit(**each.fit).selected_), each) for each in samples]
    return np.sum([[len(own & each.true), len(own - each.true)] for own, each in chosen], axis=0)


def test_many_weak_effects_are_found_better_than_one_at_a_time():
    samples = [designs.weak_effects(np.random.default_rng([30, i])) for i in range(4)]
    true, false = count(samples)
    alone = sum(
        (scan(**each.fit, quantiles=LEVELS)["q_value"][:30] <= 0.1).sum() for each in samples
    )
    assert true >= max(1.8 * alone, 30)
    assert false <= 0.13 * (true + false)


@pytest.mark.parametrize("design", [designs.noisy_rows, designs.visits, designs.series])
def test_noisy_and_dependent_rows_do_not_raise_the_rate(design):
    true, false = count(design(np.random.default_rng([31, i]), 15) for i in range(3))
    assert true >= 6
    assert false <= 0.2 * (true + false)


def test_a_discovery_among_close_copies_is_one_set():
    rng = np.random.default_rng(32)
    X = autoregression(rng.normal(size=(200, 100)), 0.99, axis=1)
    model = search().fit(X, 0.6 * X[:, 50] + rng.normal(size=200))
    sets = model.credible_sets_
    assert model.selected_ == [sets["predictor"][0]]
    assert "x50" in set(sets["predictor"])
    assert model.inclusion_.max() < 0.9 < sets["probability"].sum()


def test_the_result_is_repeatable_and_survives_a_pickle():
    sample = designs.strong_effects(np.random.default_rng(33), 150, 100)
    model = search(penalty_factor={"x9": 0, "x8": np.inf}).fit(**sample.fit)
    assert set(model.selected_) >= sample.true | {"x9"}
    assert model.inclusion_[["x0", "x8", "x9"]].tolist() == pytest.approx([1, 0, 1])
    assert (model.inclusion_ == model.inclusion_.round(3)).all()
    assert "false_discovery_rate=0.1" in model.summary()
    stored = pickle.loads(pickle.dumps(model))
    model.set_params(n_jobs=2).fit(**sample.fit)
    pd.testing.assert_series_equal(stored.inclusion_, model.inclusion_)
    with pytest.warns(UserWarning, match="max_predictors=3"):
        assert len(search(max_predictors=3).fit(**sample.fit).selected_) == 3


def correlated(rng):
    X = autoregression(rng.normal(size=(5000, 4)), 0.6, axis=1)
    return X, 0.05 * X[:, 1]


def near_copy(rng):
    """Beside a strong term, the evidence for its close copy is in the balance."""
    X = rng.normal(size=(5000, 4))
    X[:, 1] = X[:, 0] + 0.03 * X[:, 1]
    return X, 3.6 * X[:, 1] - 3 * X[:, 0]


def total_and_parts(rng):
    """Any two of two parts and their total fit almost equally well."""
    X = rng.normal(size=(5000, 4))
    X[:, 2] = X[:, 0] + X[:, 1] + 0.02 * X[:, 2]
    return X, 0.6 * X[:, 0] + 0.3 * X[:, 1]


@pytest.mark.parametrize(
    ("design", "n_sweeps"), [(correlated, 8000), (near_copy, 20000), (total_and_parts, 20000)]
)
def test_the_sampler_agrees_with_a_sum_over_all_models(monkeypatch, design, n_sweeps):
    """Integrate the moment prior in closed form, for each subset of four terms."""
    rng = np.random.default_rng(34)
    X, signal = design(rng)
    y = signal + rng.normal(size=5000)
    seen, original = [], fit.make_regression
    monkeypatch.setattr(fit, "make_regression", lambda *a: seen.append(original(*a)) or seen[0])
    monkeypatch.setattr(signals, "FOR_DISCOVERIES", fit.Effort(4, n_sweeps))
    inclusion = search(quantiles=0.5).fit(X, y).inclusion_
    model, (z,) = seen[0]
    gram, scales = model.grams[0], 4.0 ** np.arange(model.shrinkage.shape[2])
    shares, expected, total = 2 * scales**-0.5 / (scales**-0.5).sum(), np.zeros(4), 0.0
    best = z @ np.linalg.solve(gram, z)
    nodes, masses = np.polynomial.hermite_e.hermegauss(5)
    for state in itertools.product(range(-1, len(scales)), repeat=4):
        own = np.flatnonzero(np.array(state) >= 0)
        size, drawn = len(own), np.array(state)[own]
        variances, within = 14 * scales[drawn] / 3, gram[np.ix_(own, own)]
        covariance = np.linalg.inv(within + np.diag(1 / variances))
        mean = covariance @ z[own]
        grid = np.array(list(itertools.product(range(5), repeat=size)), int)
        points = mean + nodes[grid] @ np.linalg.cholesky(covariance).T
        weight = (points**2 / variances).prod(axis=1) @ (masses / masses.sum())[grid].prod(axis=1)
        weight *= np.exp((z[own] @ mean - best) / 2) * np.sqrt(
            np.linalg.det(covariance) / variances.prod()
        )
        weight *= special.beta(1 + size, 10 + 4 / 20 + 4 - size) / special.poch(2, size)
        weight *= special.poch(shares, np.bincount(drawn, minlength=len(scales))).prod()
        weight *= np.sqrt(1 - np.triu(within, 1) ** 2).prod()
        expected[own] += weight
        total += weight
    assert (np.abs(expected / total - 0.5) < 0.4).any()
    np.testing.assert_allclose(inclusion, expected / total, atol=0.03)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"false_discovery_rate": 10}, "false_discovery_rate must be below 1, such as 0.1"),
        ({"false_discovery_rate": 0}, "false_discovery_rate must be a finite number greater"),
        ({"false_selections": 1}, "Give only one"),
        ({"criterion": "mqbic"}, "needs criterion='score'"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(ValueError, match=message):
        search(**keywords).fit(**designs.decoy(np.random.default_rng(0)).fit)


@pytest.mark.needs_data
def test_a_close_copy_of_an_overwhelming_term_is_no_discovery_beside_it():
    # The Russell 3000 (RUA) joins the 1000 (RUI) and 2000 (RUT). RUI all but fixes the S&P 500.
    data, levels = load_financial_indices(), np.arange(1, 20) / 20
    model = search(quantiles=levels).fit(data.X, data.y)
    assert model.inclusion_["RUI"] > 0.9
    assert model.inclusion_[["RUA", "RUT", "NYA"]].max() < 0.1
    # The default search selects NDX, a close copy of IXIC, and its shorter chain starts there.
    default = search(quantiles=levels, false_discovery_rate=None).fit(data.X, data.y)
    assert "NDX" in default.selected_
    assert "The default search selects 1 other term" in model.summary()
    assert max(default.inclusion_["NDX"], model.inclusion_["NDX"]) < 0.1
    assert model.evidence_["p_value"].max() < 0.01
