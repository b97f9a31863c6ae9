"""One conformance test for every estimator that the package exports."""

import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, clone, is_classifier, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils import estimator_checks, estimator_html_repr

import mne_connect_music as mcm

from helpers import CHANNELS, make_info

# The options that each estimator needs, and a grid to search.
CASES = {
    "SPoC": ({"n_components": 2}, {"method": ["lambda", "r2"]}),
    "TDSEP": ({}, {"lags": [5, 10]}),
    "BeamformerFilter": ({}, {"reg": [0.0, 0.01]}),
    "LogBandPower": ({"sfreq": 100.0}, {"bands": [(8, 12), None]}),
    "ChannelPower": ({}, {"combine": ["best", "regression"]}),
    "ICAPower": ({}, {"variance": [0.99, 1.0]}),
    "ShallowConvNet": (
        {"n_filters": 8, "max_iter": 12, "learning_rate": 0.02, "random_state": 0},
        {"dropout": [0.0, 0.2]},
    ),
}
ESTIMATORS = {
    name: item
    for module in (mcm.power, mcm.labeling)
    for name in module.__all__
    if isinstance(item := getattr(module, name), type) and issubclass(item, BaseEstimator)
}


@pytest.fixture(params=ESTIMATORS)
def case(request, toy):
    if request.param == "ShallowConvNet":
        pytest.importorskip("torch")
    X, y, mixing = toy
    estimator = ESTIMATORS[request.param](**CASES[request.param][0])
    if request.param == "BeamformerFilter":
        estimator.set_params(target=mixing[:, 0])
    return estimator, X, y if is_regressor(estimator) else (y > 1).astype(int)


def output(estimator, X):
    names = ("predict_proba", "transform", "predict")
    return next(getattr(estimator, name) for name in names if hasattr(estimator, name))(X)


def test_all_are_covered():
    assert set(ESTIMATORS) == set(CASES)


def test_parameters_clone_and_pickle(case):
    estimator, X, y = case
    name = type(estimator).__name__
    estimator_checks.check_no_attributes_set_in_init(name, estimator)
    estimator_checks.check_get_params_invariance(name, estimator)
    estimator_checks.check_set_params(name, estimator)
    with pytest.raises(NotFittedError):
        output(estimator, X)
    X.flags.writeable = y.flags.writeable = False
    before = pickle.dumps((estimator.get_params(), np.random.get_state()))  # noqa: NPY002
    assert estimator.fit(X, y) is estimator
    assert pickle.dumps((estimator.get_params(), np.random.get_state())) == before  # noqa: NPY002
    expected = output(estimator, X)
    assert_array_equal(output(pickle.loads(pickle.dumps(estimator)), X), expected)
    assert_array_equal(output(clone(estimator).fit(X, y), X), expected)
    assert_allclose(output(estimator, X[5:6]), expected[5:6], rtol=1e-4)


def test_epochs_equal_arrays(case):
    estimator, X, y = case
    expected = output(clone(estimator).fit(X, y), X)
    junk = np.random.default_rng(0).standard_normal((len(X), 2, 100))
    info = make_info(CHANNELS[:8])
    info.set_channel_types({CHANNELS[6]: "eog"})
    info["bads"] = [CHANNELS[7]]
    epochs = mne.EpochsArray(np.hstack([X, junk]), info)
    estimator.fit(epochs, y)
    reordered = epochs.copy().reorder_channels(CHANNELS[7::-1])
    for data in (epochs, reordered, epochs.get_data(), X):
        assert_allclose(output(estimator, data), expected, rtol=1e-4, atol=1e-8)
    with pytest.raises(ValueError, match="lack the channels Fp1"):
        output(estimator, epochs.copy().drop_channels("Fp1"))


def test_pipeline_and_grid_search(case):
    estimator, X, y = case
    steps = [("first", estimator)]
    if not is_regressor(estimator) and not is_classifier(estimator):
        power = FunctionTransformer(lambda x: np.log(x.var(-1)) if x.ndim == 3 else x)
        steps += [
            ("power", power),
            ("scale", StandardScaler()),
            ("last", LogisticRegression()),
        ]
    grid = {f"first__{k}": v for k, v in CASES[type(estimator).__name__][1].items()}
    search = GridSearchCV(Pipeline(steps), grid, cv=KFold(2), error_score="raise")
    best = search.fit(X, y).best_estimator_
    by_hand = [
        clone(best).fit(X[train], y[train]).score(X[test], y[test])
        for train, test in KFold(2).split(X)
    ]
    assert_allclose(search.best_score_, np.mean(by_hand))
    chance = 0 if is_regressor(estimator) else 0.5
    assert search.best_score_ > chance + 0.2


def test_grid_search_on_epochs(toy):
    X, y, _ = toy
    epochs = mne.EpochsArray(X[:30], make_info(CHANNELS[:6]))
    search = GridSearchCV(mcm.SPoC(), {"reg": [0.0, 100.0]}, cv=2, error_score="raise")
    assert search.fit(epochs, y[:30]).best_params_ == {"reg": 0.0}


def test_bad_input(case):
    estimator, X, y = case
    with pytest.raises(ValueError, match="n_epochs, n_channels, n_times"):
        estimator.fit(X[:, 0], y)
    with pytest.raises(ValueError, match="NaN"):
        estimator.fit(np.where(X == X.max(), np.nan, X), y)
    with pytest.raises(ValueError, match="5 channels"):
        output(estimator.fit(X, y), X[:, :5])


def test_a_failed_fit_is_no_fit(case):
    estimator, X, y = case
    for _ in range(2):  # the second time, after a fit that worked
        with pytest.raises(ValueError, match="NaN"):
            estimator.fit(X[:, :5] * np.nan, y)
        with pytest.raises(NotFittedError):
            output(estimator, X)
        estimator.fit(X, y)


@pytest.mark.parametrize("everywhere", [False, True])
def test_set_output(case, everywhere):
    estimator, X, y = case
    variants = [estimator] if hasattr(estimator, "transform") else []
    if isinstance(estimator, mcm.SPoC):
        variants.append(mcm.SPoC(transform_into="time_courses"))
    for first in variants:
        steps = [first]
        if clone(first).fit_transform(X, y).ndim == 3:
            steps.append(mcm.LogBandPower(100.0))
        pipeline = make_pipeline(*steps, StandardScaler())
        expected = clone(pipeline).fit_transform(X, y)
        with config_context(transform_output="pandas" if everywhere else "default"):
            if not everywhere:
                pipeline = clone(pipeline.set_output(transform="pandas"))
            table = pipeline.fit_transform(X, y)
            assert_allclose(pipeline.transform(X), table)
            if hasattr(first, "predict"):
                assert pipeline[0].predict(X).shape == y.shape
        assert_allclose(table, expected)
        assert table.columns.is_unique
        assert_array_equal(table.columns, pipeline[-2].get_feature_names_out())


def test_other_functions_of_scikit_learn(case):
    estimator, X, y = case
    assert type(estimator).__name__ in estimator_html_repr(estimator.fit(X, y))
    assert estimator.n_features_in_ == 6
    if hasattr(estimator, "predict"):
        assert cross_val_predict(estimator, X, pd.Series(y), cv=2).shape == y.shape
    if hasattr(estimator, "transform") and (single := estimator.transform(X)).ndim == 2:
        union = make_union(estimator, estimator).fit(X, y)
        assert_allclose(union.transform(X), np.hstack([single, single]))
        assert len(union.get_feature_names_out()) == 2 * single.shape[1]


def test_absurd_counts_are_refused(case):
    estimator, X, y = case
    for name in estimator.get_params():
        if name.startswith("n_") or name.endswith(("_size", "_stride", "_iter", "lags")):
            with pytest.raises(ValueError, match=f"{name} must be at most"):
                clone(estimator).set_params(**{name: 10**11}).fit(X, y)
