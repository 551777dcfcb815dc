"""The estimators are ordinary scikit-learn regressors."""

import pickle

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import d2_pinball_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import mqdi
from tests.inputs.entry_points import (
    ESTIMATORS,
    assert_same,
    every,
    ignore_edges,
    one_experiment,
    quick,
    run,
    stack,
    two_experiments,
    two_responses,
)

pytestmark = ignore_edges


@every(ESTIMATORS)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_check_estimator(entry):
    results = check_estimator(entry(**quick(entry, quantiles=0.5)), on_skip=None, on_fail=None)
    assert len(results) > 40
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}


def test_the_lasso_is_on_the_scale_of_quantile_regressor():
    X, y = one_experiment()
    ours = mqdi.MultiQuantileRegressor(0.1, quantiles=0.3, penalty="lasso", standardize=False)
    theirs = QuantileRegressor(quantile=0.3, alpha=0.1).fit(X, y)
    assert_allclose(ours.fit(X, y).coef_[0, 0], theirs.coef_, atol=1e-8)
    assert_allclose(ours.predict(X), theirs.predict(X))


@every(ESTIMATORS)
def test_the_score_is_the_share_of_check_loss_explained(entry):
    X, Y = two_responses()
    model = run(entry, X, Y, quantiles=0.3)
    repeats = np.arange(41) % 3
    rows = np.arange(41).repeat(repeats)
    # At 41 rows every rule for a sample quantile gives the same constant at this level.
    assert model.score(X, Y) == pytest.approx(d2_pinball_score(Y, model.predict(X), alpha=0.3))
    repeated = model.score(X.iloc[rows], Y.iloc[rows])
    assert model.score(X, Y, sample_weight=repeats) == pytest.approx(repeated)


@every(ESTIMATORS)
def test_a_pipeline_gives_the_same_predictions_and_errors(entry):
    X, Y = two_responses()
    model = run(entry, X, Y)
    pipeline = make_pipeline(StandardScaler(), clone(model)).fit(X, Y)
    assert_allclose(pipeline.predict(X), model.predict(X))
    assert_allclose(mqdi.prediction_error(pipeline, X, Y), mqdi.prediction_error(model, X, Y))


def test_grid_search_over_responses_and_over_stacked_experiments():
    X, Y = two_responses()
    model = mqdi.MultiQuantileRegressor(quantiles=[0.25, 0.75], n_jobs=1)
    search = GridSearchCV(model, {"alpha": [5, 0.1]}, cv=KFold(3, shuffle=True, random_state=0))
    assert search.fit(X, Y).best_params_ == {"alpha": 0.1}
    assert list(mqdi.prediction_error(search, X, Y).index) == ["low", "high"]
    table, response, labels = stack(*two_experiments())
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_fit_request(experiment=True).set_score_request(experiment=True)
        assert search.fit(table, response, experiment=np.asarray(labels)).best_score_ > 0.6


@every(ESTIMATORS)
def test_a_pickle_restores_the_model_and_holds_none_of_the_data(entry):
    X, y = two_experiments((3000, 3000))
    model = run(entry, X, y)
    stored = pickle.dumps(model)
    assert len(stored) < y["low"].to_numpy().nbytes
    restored = pickle.loads(stored)
    assert_array_equal(restored.predict(X)["high"], model.predict(X)["high"])
    assert restored.summary() == model.summary()


@every(ESTIMATORS)
def test_a_refit_forgets_the_first_fit(entry):
    X, y = (each.to_numpy() for each in one_experiment())
    model = run(entry, *two_experiments()).fit(X, y)
    assert not hasattr(model, "feature_names_in_")
    assert_same(model, clone(model).fit(X, y))


@every(ESTIMATORS)
def test_results_before_a_fit_are_refused(entry):
    X, y = one_experiment()
    for call in (entry().coef_frame, entry().summary, lambda: mqdi.prediction_error(entry(), X, y)):
        with pytest.raises(NotFittedError):
            call()
