import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann import spatialfilters
from scipy import linalg, signal
from scipy.optimize import approx_fprime
from sklearn.exceptions import ConvergenceWarning

import mne_connect_music as mcm
from mne_connect_music.core.power import bandpower, spoc

from helpers import CHANNELS, make_info


def cosines(first, second):
    norms = np.linalg.norm(first, axis=-1) * np.linalg.norm(second, axis=-1)
    return np.abs(np.vecdot(first, second)) / norms


def held_out(model, X, y, n_train):
    prediction = model.fit(X[:n_train], y[:n_train]).predict(X[n_train:])
    return np.corrcoef(prediction, y[n_train:])[0, 1]


def test_lambda_matches_mne_and_pyriemann(toy):
    X, y, _ = toy
    covs = X @ X.mT / X.shape[-1]
    peers = (
        mne.decoding.SPoC(4).fit(X, y),
        spatialfilters.SPoC(4, metric="euclid").fit(covs, y),
    )
    for data in (X, covs, mne.EpochsArray(X, make_info(CHANNELS[:6]))):
        ours = mcm.SPoC().fit(data, y)
        for peer in peers:
            assert_allclose(cosines(ours.filters_, peer.filters_[:4]), 1, atol=1e-10)
            assert_allclose(cosines(ours.patterns_, peer.patterns_[:4]), 1, atol=1e-10)


def test_binary_target_gives_csp(toy):
    X, y, _ = toy
    classes = np.where(y > np.median(y), "high", "low")
    csp = mne.decoding.CSP(4).fit(X, classes)
    ours = mcm.SPoC().fit(X, classes)
    assert_allclose(cosines(ours.filters_, csp.filters_[:4]), 1, atol=1e-10)


@pytest.mark.parametrize("method", ["lambda", "r2"])
def test_outputs(toy, method):
    X, y, mixing = toy
    model = mcm.SPoC(3, method).fit(X, y)
    assert cosines(model.patterns_[0], mixing[:, 0]) > 0.99
    assert_allclose(model.predict(X), y, atol=0.05)
    power = model.transform(X)
    assert_allclose(model.transform(X @ X.mT / 100), power)
    assert_allclose(model.correlations_, np.corrcoef(y, power.T)[0, 1:])
    assert_allclose(model.eigenvalues_, np.cov(y / y.std(), power.T, bias=True)[0, 1:])
    assert_allclose(
        model.set_params(transform_into="log_power").transform(X), np.log(power)
    )
    courses = model.set_params(transform_into="time_courses").transform(X)
    assert_allclose(np.cov(np.hstack(courses), bias=True), np.eye(3), atol=1e-8)

    negated = mcm.SPoC(3, method).fit(X, -y)
    assert_array_equal(negated.filters_, model.filters_)
    assert_array_equal(negated.correlations_, -model.correlations_)


@given(st.integers(0, 2**31), st.booleans())
def test_r2_objective_is_equation_8(seed, penalized):
    rng = np.random.default_rng(seed)
    data, w = rng.standard_normal((30, 4, 10)), rng.standard_normal(4)
    z = spoc.standardize(rng.standard_normal(30))

    def literal(w):
        power = (w @ data).var(axis=-1)
        penalty = power.mean() / (w @ w) if penalized else 1
        return (np.corrcoef(power, z)[0, 1] * penalty) ** 2

    covs = bandpower.epoch_covariances(data)[0]
    score, gradient = spoc.r2_objective(w[None], covs, z, penalized)
    assert_allclose(score[0], literal(w), atol=1e-12)
    assert_allclose(gradient[0], approx_fprime(w, literal), atol=1e-5)


@pytest.mark.parametrize("method", ["lambda", "r2"])
def test_rank_and_units_do_not_matter(toy, method):
    X, y, _ = toy
    expected = mcm.SPoC(1, method).fit_transform(X, y)
    spread = np.random.default_rng(1).standard_normal((12, 6))
    units = np.repeat([1, 1e-7, 1e-5], 4)[:, None]
    info = mne.create_info(12, 100.0, ["eeg"] * 4 + ["mag"] * 4 + ["grad"] * 4)
    for data in (
        (spread - spread.mean(axis=0)) @ X,
        (spread - spread[0]) @ X,
        (spread @ X).astype(np.float32),
        units * spread @ X,
        mne.EpochsArray(units * spread @ X, info),
    ):
        model = mcm.SPoC(12, method).fit(data, y)
        assert len(model.filters_) == 6
        assert_allclose(model.transform(data)[:, :1], expected, atol=2e-3)


def test_r2_recovers_a_filter_of_real_eeg(read_eegbci):
    raw = read_eegbci(4, 8).filter(8, 12)
    X = mne.make_fixed_length_epochs(raw, 1.0, preload=True).get_data()
    for weights in np.random.default_rng(0).standard_normal((3, 64)):
        assert held_out(mcm.SPoC(1, "r2"), X, -(weights @ X).var(axis=-1), 150) > 0.97


def test_ahead_of_the_baselines_in_the_papers_simulation(info, forward):
    models = mcm.SPoC(1), mcm.SPoC(1, "r2"), mcm.power.ChannelPower()
    scores = []
    for seed in range(3):
        truth = mcm.simulation.simulate_spoc(info, forward, snr=10, n_epochs=400, rng=seed)
        strong = truth.epochs.get_data()
        scores.append([held_out(model, strong, truth.target, 250) for model in models])
    lam, r2, regression = np.mean(scores, axis=0)
    assert r2 > max(lam, regression, 0.9)


@pytest.mark.parametrize("method", ["lambda", "r2"])
def test_shrinkage_and_ssd_help_with_few_epochs(truth, method):
    X, y = truth.epochs.get_data(), truth.target
    band = {"fmin": 8, "fmax": 12, "info": truth.epochs.info}
    plain = held_out(mcm.SPoC(1, method, **band), X, y, 25)
    assert held_out(mcm.SPoC(1, method, reg=0.1, **band), X, y, 25) > plain
    assert held_out(mcm.SPoC(1, method, n_ssd=10, **band), X, y, 25) > plain


def test_ssd_matches_mne(toy):
    X = np.hstack(toy[0])
    bands = {"l_freq": 8, "h_freq": 12}, {"l_freq": 6, "h_freq": 14}
    peer = mne.decoding.SSD(100.0, *bands, sort_by_spectral_ratio=False).fit(X)
    ours = bandpower.ssd_filters(X[None], 100.0, 8, 12)
    band, wide = (bandpower.band_pass(X, 100.0, *edges.values()) for edges in bands)
    literal = linalg.eigh(band @ band.T, (wide - band) @ (wide - band).T)[1][:, ::-1].T
    assert_allclose(cosines(ours, literal), 1, atol=1e-8)
    assert cosines(ours[0] @ band, peer.filters_[0] @ band) > 0.999


@pytest.mark.parametrize("band", [(8, 12), (None, 12), (8, None), (1, 48)])
def test_band_pass_matches_mne(band):
    data = signal.detrend(np.random.default_rng(0).standard_normal((2, 3, 1500)))
    peer = mne.filter.filter_data(data, 100.0, *band, pad="symmetric")
    # The transition bands have the same widths, and slightly different shapes.
    assert cosines(bandpower.band_pass(data, 100.0, *band), peer).min() > 0.995


def test_rounding_is_no_variation():
    columns = np.array([[1, 1e-30], [1 + 2e-16, 2e-30], [1, 3e-30]])
    assert_allclose(
        spoc.standardize(columns), np.outer([-1, 0, 1], [0, 1.5**0.5]), atol=1e-9
    )


def test_shrinkage_is_a_share_of_the_mean_power(toy):
    X, y, _ = toy
    covs = X @ X.mT / 100
    mean, weighted = covs.mean(axis=0), np.tensordot(y - y.mean(), covs, 1)
    values, vectors = linalg.eigh(weighted, mean + 0.3 * np.trace(mean) / 6 * np.eye(6))
    expected = vectors.T[np.argsort(-np.abs(values))[:4]]
    assert_allclose(cosines(mcm.SPoC(reg=0.3).fit(X, y).filters_, expected), 1)


def test_baselines(toy):
    X, y, mixing = toy
    power = X.var(axis=-1)
    best = mcm.power.ChannelPower("best").fit(X, y)
    assert_allclose(best.correlations_, np.corrcoef(y, power.T)[0, 1:])
    assert np.flatnonzero(best.coef_) == [np.abs(best.correlations_).argmax()]
    design = np.column_stack([1e12 * power, np.ones(len(y))])
    expected = design @ np.linalg.lstsq(design, y)[0]
    assert_allclose(mcm.power.ChannelPower().fit(X, y).predict(X), expected)
    ica = mcm.power.ICAPower(1.0).fit(X, y)
    assert cosines(ica.patterns_[0], mixing[:, 0]) > 0.95
    assert np.corrcoef(ica.predict(X), y)[0, 1] > 0.95


def test_bad_input(toy, monkeypatch):
    X, y, _ = toy
    for options, data, target, message in (
        ({}, X, np.ones(120), "constant"),
        ({}, X, y[:-1], "119 values for 120 epochs"),
        ({}, X, np.r_[np.nan, y[1:]], "missing"),
        ({}, X, None, "one value for each epoch"),
        ({}, 0 * X, y, "flat"),
        ({"method": "r"}, X, y, "'lambda', 'r2'"),
        ({"n_ssd": 3}, X, y, "needs fmin, fmax"),
        ({"fmin": 8, "fmax": 12}, X, y, "sampling rate"),
        ({"fmin": 8, "fmax": 12}, X @ X.mT, y, "cannot be filtered"),
    ):
        with pytest.raises(ValueError, match=message):
            mcm.SPoC(**options).fit(data, target)
    monkeypatch.setattr("mne_connect_music.power.spoc.MAX_STEPS", 1)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        mcm.SPoC(2, "r2").fit(X, y)
