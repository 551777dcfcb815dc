"""What `infer` shows and says where the results are many, or the data too thin for some of them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mqdi
from tests.inference.samples import infer_all, two_responses, unpenalised


def sites(n_sites, n_rows=61):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n_sites * n_rows, 3)), columns=[*"abc"])
    return X, 3 * X["b"] + rng.normal(size=len(X)), np.arange(len(X)) // n_rows


def infer_sites(X, y, site, **keywords):
    return mqdi.infer(unpenalised(X, y, experiment=site), X, y, experiment=site, **keywords)


def test_a_long_result_prints_pooled_or_by_predictor():
    many, few = infer_sites(*sites(5)), infer_sites(*sites(3))
    assert "between_sd" in str(many)
    assert f"{many.pooled()['coefficient'][2]:.4g}" in many._repr_html_()
    slopes = few.estimates.xs("b", level="predictor")
    expected = [f"{each:.4g}" for each in (slopes.min(), slopes.median(), slopes.max())]
    assert str(few).splitlines()[2].split() == ["b", "9", *expected, "9", "0"]


def test_an_experiment_with_too_few_rows_is_nan_and_leaves_the_others_alone():
    X, y, site = sites(2)
    model, expected = unpenalised(X, y, experiment=site), infer_sites(X, y, site).summary()
    with pytest.warns(UserWarning, match="experiment 1, the rows are too few"):
        result = mqdi.infer(model, X[:64], y[:64], experiment=site[:64])
    assert result.summary()[:12].equals(expected[:12])
    assert result.estimates[1].isna().all()
    assert result.predict(X[:2], experiment=[0, 1])["fitted"].isna().tolist() == [0, 0, 0, 1, 1, 1]


def test_an_intercept_that_holds_a_constant_predictor_is_not_pooled():
    X, y, site = sites(3)
    X.loc[site == 0, "c"] = 5.0
    with pytest.warns(UserWarning, match="constant"):
        result = infer_sites(X, y, site)
    assert result.pooled()["n_experiments"].tolist()[:4] == [2, 3, 3, 2]


def test_predictions_pass_through_a_pipeline():
    X, Y = two_responses()
    model = make_pipeline(StandardScaler(), mqdi.MultiQuantileRegressor(0, quantiles=0.4))
    scaled = mqdi.infer(model.fit(X, Y["u"]), X, Y["u"]).predict(X[:5])
    plain = mqdi.infer(unpenalised(X, Y["u"], quantiles=0.4), X, Y["u"]).predict(X[:5])
    assert_allclose(scaled[["fitted", "std_error"]], plain[["fitted", "std_error"]])


def test_a_predictor_that_rests_on_few_groups_is_named():
    X, y, _ = sites(1, 400)
    groups = np.arange(400) // 10
    X["c"] *= groups < 3
    with pytest.warns(UserWarning, match="too few groups or independent rows bear on 'c':"):
        infer_all(X, y, groups=groups)


def test_what_cannot_be_done_is_refused_with_its_reason():
    X, Y = two_responses()
    result, y = infer_all(X, Y["u"]), Y["u"]
    with pytest.raises(ValueError, match="two or more experiments"):
        result.pooled()
    with pytest.raises(ValueError, match="missing"):
        result.predict(X.assign(a=np.nan))
    with pytest.raises(ValueError, match="twice"):
        result.wald_test({("u", 0.25, "a"): 1, ("u", 0.25 + 1e-13, "a"): 1})
    with pytest.raises(ValueError, match="worth 1 equal ones"):
        infer_all(X, y, sample_weight=np.r_[1e9, np.ones(200)], weight_kind="sampling")
    uneven = np.minimum(np.arange(len(y)), 24)
    with pytest.warns(UserWarning, match="too few groups"):
        clustered = infer_all(X, y, groups=uneven)
    with pytest.raises(ValueError, match="6 restrictions are too many"):
        clustered.wald_test("zero")
