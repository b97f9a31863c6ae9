import html
import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sklearn.model_selection import KFold

import mne_connect_music as mcm
from mne_connect_music.core.power.surrogates import draw_surrogates

from helpers import CHANNELS, make_info, sphere_forward


def as_epochs(X, kind="seeg", **options):
    return mne.EpochsArray(X, mne.create_info(X.shape[1], 100.0, kind), **options)


def test_finds_the_source(truth, result):
    assert result.correlation[0] > 0.85
    assert np.abs(result.correlation[1:]).max() < 0.3
    assert result.p_values[0] == 0.01
    assert abs(np.corrcoef(result.patterns[0], truth.pattern)[0, 1]) > 0.98
    assert_allclose(result.filters @ result.patterns.T, np.eye(4), atol=1e-8)
    assert 8 <= result.freqs[result.spectra[0].argmax()] <= 12
    assert_array_equal(result.to_evoked().data, result.patterns.T)


def test_score_is_chronological_cross_validation(toy):
    X, y, _ = toy
    y = y + np.random.default_rng(0).standard_normal(120)
    scores = [
        np.corrcoef(mcm.SPoC().fit(X[a], y[a]).predict(X[b]), y[b])[0, 1]
        for a, b in KFold(5).split(X)
    ]
    epochs = as_epochs(X)
    result = epochs.apply_spoc(y)
    assert_allclose(result.correlation[0], np.tanh(np.arctanh(scores).mean()))
    assert_allclose(result.fold_correlations[:, 0], scores)
    assert_allclose(
        result.prediction[:24, 0], mcm.SPoC().fit(X[24:], y[24:]).predict(X[:24])
    )
    row = result.to_data_frame().loc[0, ["lowest_fold", "highest_fold"]]
    assert_allclose(row, [min(scores), max(scores)])
    assert not result.notes
    assert_allclose(result.power, mcm.SPoC().fit_transform(X, y))
    assert np.isnan(result.p_values).all()
    assert_allclose(epochs.apply_spoc(y, cv=KFold(5)).correlation, result.correlation)
    order = np.random.default_rng(0).permutation(120)
    assert_allclose(epochs[order].apply_spoc(y[order]).correlation, result.correlation)


@pytest.mark.parametrize(
    ("method", "null"), [("lambda", "auto"), ("lambda", "phase"), ("r2", "prewhiten")]
)
def test_sign_and_n_jobs(toy, method, null):
    X, y, _ = toy
    options = {
        "method": method,
        "null": null,
        "n_components": 2,
        "n_permutations": 19,
        "rng": 0,
    }
    first = as_epochs(X).apply_spoc(y, **options)
    assert first.p_values[0] == 0.05
    assert as_epochs(X).apply_spoc(y, n_jobs=2, **options) == first
    negated = as_epochs(X).apply_spoc(-y, **options)
    assert_allclose(negated.correlation, -first.correlation)
    assert_allclose(negated.fold_correlations, -first.fold_correlations)
    assert_array_equal(negated.null, first.null)
    assert_array_equal(negated.patterns, first.patterns)


def test_null_is_a_refit_to_each_shift(toy):
    X, y, _ = toy
    result = as_epochs(X[:30]).apply_spoc(y[:30], n_permutations=100, null="shift")
    refits = [
        mcm.SPoC().fit(X[:30], np.roll(y[:30], k)).eigenvalues_[0] for k in range(1, 30)
    ]
    assert_allclose(np.sort(result.null), np.sort(np.abs(refits)))
    assert_allclose(result.statistic, np.abs(mcm.SPoC().fit(X[:30], y[:30]).eigenvalues_))
    assert "allow 29 shifts, so no p-value can be below 0.033" in repr(result)


def test_phase_surrogates_keep_values_and_drift():
    rng = np.random.default_rng(0)
    z = signal.lfilter([1], [1, -0.9], rng.standard_normal(300))
    surrogates = draw_surrogates(z, "phase", 20, rng)
    assert_array_equal(np.sort(surrogates), np.tile(np.sort(z), (20, 1)))
    memory = [np.corrcoef(row[1:], row[:-1])[0, 1] for row in (z, *surrogates)]
    assert_allclose(np.mean(memory[1:]), memory[0], atol=0.05)
    assert abs(np.corrcoef(z, surrogates)[0, 1:].mean()) < 0.15


@pytest.mark.slow
def test_drifting_target_gives_nominal_false_alarms():
    rng = np.random.default_rng(0)
    alarms = {"shift": 0, "phase": 0, "shuffle": 0}
    for run in range(120):
        drift = signal.lfilter([1], [1, -0.95], rng.standard_normal((5, 200)))[:, 100:]
        epochs = as_epochs(
            np.exp(0.1 * drift[1:].T[..., None]) * rng.standard_normal((100, 4, 20))
        )
        for null in list(alarms)[: 2 + (run < 20)]:
            options = {"cv": 2, "n_permutations": 19, "clean": False, "rng": rng}
            found = epochs.apply_spoc(np.exp(0.2 * drift[0]), null=null, **options)
            alarms[null] += found.p_values.min() <= 0.05
    # 12 is the 99th percentile of 120 draws at 5%.
    assert alarms["shift"] <= 12 and alarms["phase"] <= 12
    assert alarms["shuffle"] > 10  # of 20


def test_components_that_change_places_keep_their_own_scores():
    rng = np.random.default_rng(0)

    def draw(count):
        y, power = rng.standard_normal(count), np.ones((count, 4))
        power[:, 0] = np.clip(1 + 0.3 * y, 0.05, None)
        power[:, 1] = np.exp(-0.3 * y + rng.standard_normal(count))
        return np.sqrt(power)[..., None] * rng.standard_normal((count, 4, 100)), y

    fresh, truth = draw(2000)
    for count in [1, 2] * 15:
        X, y = draw(200)
        found = as_epochs(X).apply_spoc(y, n_components=count)
        expected = np.corrcoef(truth, (found.filters @ fresh).var(axis=-1).T)[0, 1:]
        assert_allclose(found.correlation, expected, atol=0.3)
        assert np.median(found.fold_similarity) > 0.9


@pytest.mark.slow
def test_matching_does_not_flatter_noise():
    rng, scores = np.random.default_rng(0), []
    for _ in range(100):
        epochs = as_epochs(rng.standard_normal((60, 6, 20)))
        found = epochs.apply_spoc(rng.standard_normal(60), n_components=1)
        scores.append(found.correlation[0] * np.sign(found.training_correlation[0]))
    # The standard error is 0.02. Matching every component by pattern fails this.
    assert abs(np.mean(scores)) < 0.06


def test_a_note_says_if_folds_find_different_sources():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((200, 16, 100)), rng.standard_normal(200)
    X[:, 0] *= np.exp(np.repeat([0.2, 0.08], 100) * y)[:, None]
    assert "folds disagree" not in repr(as_epochs(X).apply_spoc(y, n_components=1, cv=2))
    X[100:, :2] = [[0.4, -0.92], [0.92, 0.4]] @ X[100:, :2]  # the cap has slipped
    assert "folds disagree" in repr(as_epochs(X).apply_spoc(y, n_components=1, cv=2))


def test_methods_say_what_was_done(toy, result):
    for words in ("200 epochs of 56", "average reference", "7-13 Hz", "5 chronological"):
        assert words in result.methods
    for words in (
        "8, 16, 32 or all",
        "99 surrogates",
        "neuroimage.2013.07.079",
        "seed 0",
    ):
        assert words in result.methods
    X, y, _ = toy
    options = {"fmin": 8, "fmax": 12, "n_ssd": 4, "tmin": 0.1, "reg": 0.05, "method": "r2"}
    other = as_epochs(X).apply_spoc(y, cv=KFold(3), **options).methods
    for words in (
        "up to 4 dimensions",
        "from 0.1 s",
        "shrinkage of 0.05",
        "squared corr",
        "3 given",
    ):
        assert words in other and words not in result.methods
    assert "reference." not in other and "surrogates" not in other


def test_overlap_does_not_leak():
    rng = np.random.default_rng(0)
    raw = mne.io.RawArray(
        rng.standard_normal((12, 1500)), mne.create_info(12, 100.0, "ecog")
    )
    epochs = mne.make_fixed_length_epochs(raw, 1.0, overlap=0.9)
    y = signal.lfilter(np.ones(10), 1, rng.standard_normal(len(epochs.events)))
    result = mcm.apply_spoc(epochs, y, cv=KFold(15))
    for train, test in result.parameters["cv"]:
        assert np.abs(train[:, None] - test).min() == 10
    assert not epochs.preload


def test_targets(toy):
    X, y, _ = toy
    expected = as_epochs(X).apply_spoc(y).correlation
    emg = np.sqrt(y)[:, None, None] * np.tile([1.0, -1.0], 50)
    force = np.broadcast_to(y[:, None, None], emg.shape)
    metadata = pd.DataFrame({"rt": y, "text": y.astype(str)}, index=np.arange(120)[::-1])
    epochs = as_epochs(
        np.hstack([X, emg, force]), ["seeg"] * 6 + ["emg", "misc"], metadata=metadata
    )
    for target in ("rt", "text", "6", "7", list(y), y[:, None]):
        assert_allclose(epochs.apply_spoc(target).correlation, expected)
    assert "0" not in epochs.apply_spoc("0").ch_names

    holes = pd.Series(y, dtype="Float64").mask(np.arange(120) % 10 == 0)
    result = epochs.apply_spoc(holes)
    assert result.n_missing == 12 and "12 left out" in repr(result)
    assert_allclose(result.correlation, epochs[result.used].apply_spoc("rt").correlation)

    order = np.argsort(y)
    blocks = as_epochs(X[order]).apply_spoc(y[order] > 1)
    assert blocks.correlation[0] > 0.7 and "constant within some folds" in repr(blocks)
    assert "all folds together" in blocks.methods and "Fisher" in result.methods


def test_lazy_epochs_with_rejection(toy):
    X, y, _ = toy
    X[7, 0, 50] = 1.0
    raw = mne.io.RawArray(np.hstack(X), mne.create_info(6, 100.0, "seeg"))
    events = mne.make_fixed_length_events(raw)
    epochs = mne.Epochs(raw, events, tmin=0, tmax=0.99, baseline=None, reject={"seeg": 0.1})
    assert_array_equal(epochs.apply_spoc(y).target, np.delete(y, 7))
    assert len(epochs.events) == 120


def test_time_window(toy):
    X, y, _ = toy
    epochs = as_epochs(np.concatenate([X[::-1], X], axis=-1), tmin=-1)
    assert epochs.apply_spoc(y, tmin=0).correlation[0] > 0.99
    assert epochs.apply_spoc(y, tmax=-0.01).correlation[0] < 0.5


def test_bad_input(truth):
    epochs = truth.epochs
    for target, options, message in (
        (np.ones(200), {}, "constant"),
        (np.full(200, np.nan), {}, "missing in every epoch"),
        (np.arange(199), {}, "199 values for 200 epochs"),
        ("traget", {}, "columns are: target"),
        (["a", "b"] * 100, {}, "must be numbers"),
        ("target", {"cv": 100}, "too few"),
        ("target", {"fmin": 60, "fmax": 70}, "fmax|Nyquist"),
        ("target", {"fmin": 0.1, "fmax": 0.5}, "less than one cycle"),
        ("target", {"tmin": 3}, "time window"),
    ):
        with pytest.raises(ValueError, match=message):
            epochs.apply_spoc(target, **options)


def _spoil(epochs):
    epochs.info["bads"] = ["C3"]
    return epochs.apply_function(lambda x: 1e6 * x[::-1], picks=["C3"])


def _remove_component(epochs):
    data = epochs.get_data()
    axis = np.linalg.eigh(np.cov(np.hstack(data)))[1][:, -8:-7]
    return mne.EpochsArray(data - axis @ (axis.T @ data), epochs.info)


CHANGES = {
    "average": lambda epochs: epochs.set_eeg_reference(),
    "projector": lambda epochs: epochs.set_eeg_reference(projection=True),
    "Cz": lambda epochs: epochs.set_eeg_reference(["Cz"]),
    "linked": lambda epochs: epochs.set_eeg_reference(["T7", "T8"]),
    "scaled": lambda epochs: epochs.apply_function(lambda x: 1e6 * x, channel_wise=False),
    "reordered": lambda epochs: epochs.reorder_channels(CHANNELS[::-1]),
    "bad": _spoil,
    "interpolated": lambda epochs: _spoil(epochs).interpolate_bads(origin=(0, 0.01, 0.04)),
    "cleaned": _remove_component,
}


@pytest.mark.parametrize("change", CHANGES)
def test_kinds_of_eeg(truth, result, forward, change):
    epochs = CHANGES[change](truth.epochs.copy())
    before = pickle.dumps((epochs.get_data(), epochs.info, forward))
    found = epochs.apply_spoc(truth.target, fmin=7, fmax=13)
    exact = change not in ("bad", "interpolated", "cleaned")
    assert_allclose(
        found.correlation[0], result.correlation[0], atol=1e-6 if exact else 0.05
    )
    for method, limit in (("music", 0.001), ("eloreta", 0.022)):
        peak = found.localize(forward, method=method).data[:, 0].argmax()
        assert np.linalg.norm(forward["source_rr"][peak] - truth.pos) < limit
    assert pickle.dumps((epochs.get_data(), epochs.info, forward)) == before


def test_eloreta_is_mnes_in_ampere_metres(result, forward):
    evoked = result.to_evoked().set_eeg_reference(projection=True)
    noise = mne.make_ad_hoc_cov(evoked.info)
    inverse = mne.minimum_norm.make_inverse_operator(
        evoked.info, forward, noise, depth=None
    )
    expected = mne.minimum_norm.apply_inverse(evoked, inverse, 0.05, "eLORETA").data
    found = result.localize(forward, [1, 0], method="eloreta", lambda2=0.05)
    assert_allclose(found.data, expected[:, [1, 0]], rtol=1e-3)


def test_music_map_is_the_fit_of_one_dipole(result, forward):
    gain = forward["sol"]["data"].reshape(56, -1, 3)[:, 100].astype(float)
    pattern = result.patterns[0]
    misfit = np.linalg.lstsq(gain - gain.mean(axis=0), pattern)[1][0]
    assert_allclose(result.localize(forward).data[100], pattern @ pattern / misfit, 1e-4)


def test_mixed_sensors():
    meg = mne.channels.read_meg_canonical_info("neuromag")
    meg = mne.pick_info(meg, np.flatnonzero(np.arange(306) // 3 % 5 == 0))
    eeg = make_info(CHANNELS[::3])
    info = mne.create_info(
        meg.ch_names + eeg.ch_names, 100.0, meg.get_channel_types() + ["eeg"] * 19
    )
    for channel, known in zip(info["chs"], meg["chs"] + eeg["chs"], strict=True):
        channel.update(loc=known["loc"], coil_type=known["coil_type"])
    info["dev_head_t"] = mne.Transform(
        "meg", "head", mne.transforms.translation(0, 0, 0.04)
    )
    forward = sphere_forward(info, 25.0)
    truth = mcm.simulation.simulate_spoc(
        info, forward, snr=4, n_epochs=150, n_background=20, rng=0
    )
    epochs = truth.epochs.add_proj(mne.compute_proj_epochs(truth.epochs[:5], 1, 1, 0))
    for noise_cov in (None, mne.make_ad_hoc_cov(info)):
        result = epochs.apply_spoc("target", noise_cov=noise_cov, reg=0.01)
        assert result.correlation[0] > 0.85
        for method in ("music", "eloreta"):
            peak = result.localize(forward, method=method).data.argmax()
            assert_allclose(forward["source_rr"][peak], truth.pos)
    assert len(result.plot_patterns([0, 1], show=False).axes) == 2 * 2 * 3


@pytest.mark.parametrize("name", ["test_ctf_comp_raw.fif", "test_kit_raw.fif"])
def test_meg_systems(test_data, name):
    raw = mne.io.read_raw(test_data / "data/meg" / name, preload=True)
    info = raw.pick(["meg", "ref_meg"]).resample(60.0615, verbose="error").info
    forward = sphere_forward(info, 25.0)
    truth = mcm.simulation.simulate_spoc(
        info, forward, snr=4, n_epochs=100, n_background=10, rng=0
    )
    data = np.random.default_rng(0).standard_normal((100, info["nchan"], 60))
    data[:, [info.ch_names.index(name) for name in truth.epochs.ch_names]] = (
        truth.epochs.get_data()
    )
    epochs = mne.EpochsArray(data, info)
    result = epochs.apply_spoc(truth.target, fmin=8, fmax=12, reg=0.05)
    assert result.correlation[0] > 0.8 and result.ch_names == truth.epochs.ch_names
    for method, limit in (("music", 0.001), ("eloreta", 0.026)):
        peak = result.localize(forward, method=method).data.argmax()
        assert np.linalg.norm(forward["source_rr"][peak] - truth.pos) < limit
    assert np.abs(mcm.SPoC(reg=0.05).fit(epochs, truth.target).correlations_[0]) > 0.8


def test_localize_on_the_cortex(info, cortex_forward):
    fixed = mne.convert_forward_solution(cortex_forward, force_fixed=True)
    truth = mcm.simulation.simulate_spoc(
        info, fixed, snr=8, n_epochs=100, n_background=10, rng=0
    )
    result = truth.epochs.apply_spoc("target")
    for model in (fixed, mne.pick_channels_forward(cortex_forward, CHANNELS[4:])):
        for method in ("music", "eloreta"):
            stc = result.localize(model, [0, 1], method=method)
            assert stc.data.min() >= 0
            assert isinstance(stc, mne.SourceEstimate) and stc.shape == (1154, 2)
            assert (
                np.linalg.norm(fixed["source_rr"][stc.data[:, 0].argmax()] - truth.pos)
                < 0.015
            )
    with pytest.raises(ValueError, match="numbered 0 to 3"):
        result.localize(fixed, 4)


def test_file_and_report(toy, result, tmp_path):
    X, y, _ = toy
    name = "<b>$rt_$"
    other = as_epochs(X).apply_spoc(pd.Series(y, name=name), cv=KFold(3), n_permutations=9)
    for saved in (result, other):
        saved.save(tmp_path / "spoc.h5", overwrite=True)
        assert mcm.read_result(tmp_path / "spoc.h5") == saved
    assert other != result
    report = mne.Report(image_format="png")
    other.add_to_report(report)
    assert "".join(report.html).count("<img") == 5 and not plt.get_fignums()
    assert html.escape(name) in other._repr_html_() and name not in "".join(report.html)


def test_plots(result):
    figure, axes = plt.subplots(1, 4)
    assert result.plot_power(1, axes=axes[0], show=False) is figure
    points = axes[0].collections[0].get_offsets()
    quiet = result.quality.weights >= 0.25
    assert_array_equal(points, np.column_stack([result.target, result.power[:, 1]])[quiet])
    assert result.plot_spectra(axes=axes[1], show=False) is figure
    assert len(axes[1].lines) == 4 and "Hz" in axes[1].get_xlabel()
    assert result.plot_null(axes=axes[2], show=False) is figure
    assert sum(bar.get_height() for bar in axes[2].patches) == 99
    assert result.plot_patterns(0, axes=axes[3], show=False) is figure
    assert "µV" in figure.axes[-1].get_ylabel()
    score = f"held-out r = {result.correlation[0]:.2f}\np = 0.01"
    assert axes[3].get_title() == f"Component 0\n{score}"
    assert result.plot(show=False).axes[1].get_title() == score


def test_the_patterns_titles_fit_the_figure(result):
    figure = replace(result, p_values=np.full(4, 0.0033)).plot_patterns(show=False)
    figure.draw_without_rendering()
    assert figure.axes[0].title.get_window_extent().x0 >= 0
