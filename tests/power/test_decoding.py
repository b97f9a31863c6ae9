import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as LDA
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import mne_connect_music as mcm


def test_tdsep_unmixes_rank_deficient_data(toy):
    X, _, mixing = toy
    spread = np.random.default_rng(0).standard_normal((9, 6))
    model = mcm.TDSEP(lags=10).fit(spread @ X)
    gains = np.abs(model.filters_ @ spread @ mixing)
    assert sorted(gains.argmax(axis=1)) == list(range(6))
    assert np.all(np.sort(gains)[:, -2] < 0.1 * gains.max(axis=1))
    sources = model.transform(spread @ X)
    assert_allclose(sources.var(axis=-1).mean(axis=0), 1)
    assert_allclose(model.inverse_transform(sources), spread @ X, atol=1e-15)
    with pytest.raises(ValueError, match="rank 6"):
        mcm.TDSEP(7).fit(spread @ X)
    with pytest.raises(ValueError, match="100 samples"):
        mcm.TDSEP(lags=100).fit(X)


def test_beamformer_is_the_slides_formula(toy):
    X, _, mixing = toy
    a = mixing[:, 0]
    weights = np.linalg.solve(np.cov(np.hstack(X)), a)
    assert_allclose(
        mcm.BeamformerFilter(a, reg=0).fit(X).filters_[0], weights / (weights @ a)
    )


def test_beamformer_at_a_position(truth, forward):
    epochs = truth.epochs
    model = mcm.BeamformerFilter(truth.pos, forward).fit(epochs)
    output = model.transform(epochs)
    assert np.corrcoef(output[:, 0].var(axis=-1), truth.target)[0, 1] > 0.9
    voxel = np.linalg.norm(forward["source_rr"] - truth.pos, axis=1).argmin()
    gain = (model.filters_ @ forward["sol"]["data"]).reshape(-1, 3)
    assert_allclose(model.gain().data[:, 0], np.linalg.norm(gain, axis=1))
    for data in (epochs.get_data(), epochs.copy().set_eeg_reference(["Cz"])):
        again = mcm.BeamformerFilter(truth.pos, forward).fit_transform(data)
        assert_allclose(again, output, atol=1e-6 * np.abs(output).max())
    upright = mcm.BeamformerFilter(truth.pos, forward, ori=[0, 0, 2]).fit(epochs)
    assert_allclose(upright.filters_ @ forward["sol"]["data"][:, 3 * voxel + 2], 1)
    assert "nA·m" in upright.plot_patterns(show=False).axes[-1].get_ylabel()


def test_beamformer_on_labels_and_patterns(truth, result, cortex_forward):
    fixed = mne.convert_forward_solution(cortex_forward, force_fixed=True)
    labels = [mne.Label([5], hemi=hemi) for hemi in ("lh", "rh")]
    gain = mcm.BeamformerFilter(labels, fixed).fit(truth.epochs).gain()
    assert_allclose([gain.lh_data[5, 0], gain.rh_data[5, 1]], 1, rtol=1e-5)
    model = mcm.BeamformerFilter(result.to_evoked()).fit(truth.epochs)
    assert_allclose(np.vecdot(model.filters_, result.patterns), 1)
    for options, message in (
        ({}, "target must be"),
        ({"target": labels[0]}, "Pass forward"),
        ({"target": [40, 10, 90], "forward": fixed}, "metres"),
        ({"target": np.ones(7)}, "7 values"),
        ({"target": np.ones(56), "forward": fixed}, "removed by the reference"),
        (
            {"target": truth.pos, "forward": fixed, "ori": [0, 0, 1]},
            "fixed orientations",
        ),
    ):
        with pytest.raises(ValueError, match=message):
            mcm.BeamformerFilter(**options).fit(truth.epochs[:10])


def test_log_band_power_of_sines():
    times = np.arange(400) / 200
    amplitudes = np.array([1.0, 2, 3, 4, 5])
    X = (amplitudes @ np.sin(2 * np.pi * np.outer([2.5, 6, 10, 20, 40], times)))[None, None]
    model = mcm.LogBandPower(200.0).fit(X)
    assert_allclose(model.transform(X)[0], np.log(amplitudes**2 / 2), atol=1e-9)
    assert model.get_feature_names_out()[2] == "0 alpha"
    assert list(mcm.LogBandPower(50.0).fit(X).bands_) == [
        "delta",
        "theta",
        "alpha",
        "beta",
    ]
    for options, message in (
        ((), "Pass sfreq"),
        ((200.0, (10.1, 10.2)), "holds none"),
        ((200.0, (120, 130)), "Nyquist"),
        ((200.0, [1, 2, 3]), "pairs"),
    ):
        with pytest.raises(ValueError, match=message):
            mcm.LogBandPower(*options).fit(X)


def test_fists_against_feet(imagery):
    X, y = imagery.get_data(), imagery.events[:, 2]
    csp = mne.decoding.CSP(4, reg=0.01, rank="full", transform_into="csp_space")
    features = mcm.LogBandPower(160.0, [(8, 13), (13, 30)])
    decoder = make_pipeline(csp, features, StandardScaler(), LDA("lsqr", "auto"))
    scores = mcm.power.score_with_confounds(
        decoder, imagery, confounds={"eyes": ["Fp1", "Fp2"]}
    )
    assert scores.score["decoder"] > 0.9
    assert scores.score["decoder"] > scores.score["eyes"]
    assert scores.score["chance"] == 0.5
    for last in (SVC(), GaussianProcessClassifier()):
        decoder = make_pipeline(mcm.SPoC(transform_into="log_power", reg=0.01), last)
        assert cross_val_score(decoder, X, y, scoring="roc_auc").mean() > 0.9


def test_confounds_are_exposed(toy):
    X, y, _ = toy
    labels = np.where(y > 1, "left", "right")
    extra = np.random.default_rng(0).standard_normal((120, 2, 100))
    extra[:, 0, 50:] += np.where(y > 1, 1, -1)[:, None]  # a glance: no change of power
    info = mne.create_info(8, 100.0, ["eeg"] * 6 + ["eog", "emg"])
    epochs = mne.EpochsArray(np.hstack([X, extra]), info)
    decoder = make_pipeline(mcm.SPoC(2), LDA())
    scores = mcm.power.score_with_confounds(decoder, epochs, labels)
    expected = cross_val_score(decoder, X, labels, scoring="roc_auc")
    assert_allclose(scores.loc["decoder"], [expected.mean(), expected.std(), 6])
    assert scores.score["eog"] > 0.99 and scores.score["emg"] < 0.7
    scores = mcm.power.score_with_confounds(mcm.SPoC(), epochs, y)
    assert scores.score["decoder"] > scores.score["eog"] > 0.5 > scores.score["emg"]
    with pytest.raises(ValueError, match="no EOG or EMG"):
        mcm.power.score_with_confounds(decoder, epochs.copy().pick("eeg"), labels)


@pytest.mark.parametrize(("sfreq", "freq"), [(64.0, 20), (200.0, 80)])
def test_muscles_are_heard_up_to_the_nyquist_frequency(toy, sfreq, freq):
    X, y, _ = toy
    emg = np.random.default_rng(0).standard_normal((120, 1, 100))
    emg += 3 * (y > 1)[:, None, None] * np.sin(2 * np.pi * freq * np.arange(100) / sfreq)
    info = mne.create_info(7, sfreq, ["seeg"] * 6 + ["emg"])
    epochs, decoder = (
        mne.EpochsArray(np.hstack([X, emg]), info),
        make_pipeline(mcm.SPoC(), LDA()),
    )
    assert mcm.power.score_with_confounds(decoder, epochs, y > 1).score["emg"] > 0.99
