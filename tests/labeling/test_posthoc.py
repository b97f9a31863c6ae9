from functools import partial

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import mne_connect_music as mcm

from helpers import sphere_forward

label = partial(mcm.make_posthoc_labels, fmin=8, fmax=12, rng=0)
FILTERS = np.random.default_rng(0).standard_normal((25, 19))


@pytest.mark.parametrize("count", [2, 25])  # fewer sources than channels, and more
def test_labels_are_the_mean_squared_envelope(rhythms, count):
    raw = rhythms[0]
    result = label(raw, method=FILTERS[:count], duration=2.0)
    sos = signal.butter(5, (8, 12), "bandpass", fs=100, output="sos")
    sources = signal.sosfiltfilt(sos, FILTERS[:count] @ raw.get_data())
    expected = (np.abs(signal.hilbert(sources)) ** 2).reshape(count, 60, 200).mean(axis=-1)
    inner = slice(2, -2)  # the ends depend on the padding
    assert_allclose(result.labels[inner], expected.T[inner], rtol=1e-3)
    found = result.filters @ result.epochs.get_data()
    assert_allclose(np.hstack(found)[:, 400:-400], sources[:, 400:-400], atol=1e-9)
    assert_array_equal(np.hstack(result.broadband.get_data()), raw.get_data())
    assert_allclose(result.variability, result.labels.var(ddof=0))
    assert (result.epochs.info["highpass"], result.epochs.info["lowpass"]) == (8, 12)
    assert result.kept_share == 1


def test_ica_finds_the_simulated_power_and_patterns(rhythms, labelled):
    _, envelopes, mixing = rhythms
    power = (envelopes**2).reshape(5, 120, 100).mean(axis=-1)
    fit = np.corrcoef(labelled.labels.T, power)[:5, 5:]
    order = fit.argmax(axis=1)
    assert sorted(order) == list(range(5))
    assert fit.max(axis=1).min() > 0.99
    fields = (mixing - mixing.mean(axis=0))[:, order]
    assert np.abs(np.corrcoef(labelled.patterns.data.T, fields.T).diagonal(5)).min() > 0.99
    # Each source has the RMS amplitude of its field.
    data = np.hstack(labelled.epochs.get_data())
    for source in labelled.filters @ data:
        field = np.outer(data @ source / (source @ source), source)
        assert_allclose(np.mean(field**2), np.mean(source**2), rtol=1e-3)
    assert labelled.tertiles[labelled.variability.argmax()] == "high"
    assert labelled.tertiles[labelled.variability.argmin()] == "low"


def test_nothing_crosses_a_join_or_a_bad_annotation(rhythms):
    first = rhythms[0].copy().crop(3, 33.49)
    second = rhythms[0].copy().crop(50, 70.29).apply_function(lambda x: x + 1e-2)
    raw = mne.concatenate_raws([first.copy(), second.copy()])
    raw.annotations.append(raw.first_time + 40.5, 2.0, "bad_blink")
    raw.annotations.append(raw.first_time + 5.0, 2.0, "task")
    raw[:, 4050:4250] = np.nan
    result = label(raw, method=FILTERS[:2])
    pieces = first, second.copy().crop(0, 9.99), second.copy().crop(12.0)
    alone = [label(piece, method=FILTERS[:2], min_epochs=3).labels for piece in pieces]
    assert_allclose(result.labels, pd.concat(alone), rtol=1e-9)
    assert_allclose(result.kept_share, 48 / 50.8)
    again = mne.Epochs(raw, result.epochs.events, tmin=0, tmax=0.99, baseline=None)
    assert_array_equal(again.get_data(), result.broadband.get_data())


def test_rejection_sees_only_its_band(rhythms):
    raw = rhythms[0].copy().set_channel_types({"Fp1": "eog"})
    burst = np.hanning(100) * np.sin(2 * np.pi * np.arange(100) * [[0.1], [0.4]])
    data = raw.get_data()
    data[3, 1000:1100] += 100e-6 * burst[0]
    data[3, 2000:2100] += 500e-6 * burst[1]  # 40 Hz
    data[0, 3000:3100] += 200e-6 * burst[0]
    data[:, 4000:4100] += 500e-6 * burst[0] * (np.arange(19) > 0)[:, None]  # reference
    data[5] += 2e-3 * np.sin(2 * np.pi * 0.02 * raw.times)
    raw = mne.io.RawArray(data, raw.info)
    result = label(raw, method=FILTERS[:1, 1:], reject=dict(eeg=80e-6, eog=150e-6))
    dropped = {k: why for k, why in enumerate(result.epochs.drop_log) if why}
    assert dropped == {10: ("eeg",), 30: ("eog",)}
    assert "The eeg threshold of 80 µV removed 1 of 120" in repr(result)
    assert "98% of the recording was kept" in repr(result)
    assert len(label(raw, method=FILTERS[:1, 1:]).labels) == 119
    with pytest.raises(ValueError, match="eeg threshold of 1 µV .* 120 of 120.* 1 of 120"):
        label(raw, reject=dict(eeg=1e-6, eog=150e-6))


def test_a_fitted_ica_gives_its_own_sources(rhythms):
    raw = rhythms[0].copy().filter(1, None).set_eeg_reference(["Cz"])
    ica = mne.preprocessing.ICA(5, rng=0).fit(raw, picks=raw.ch_names[::-1][:15])
    ica.exclude = [1]
    result = label(raw, method=ica)
    assert list(result.labels) == [0, 2, 3, 4]
    expected = ica.get_sources(raw).get_data()[[0, 2, 3, 4]]
    found = np.hstack(result.filters @ result.broadband.get_data())
    assert_allclose(np.corrcoef(found, expected).diagonal(4), 1)
    raw.info["bads"] = ["O2"]
    with pytest.raises(ValueError, match="uses channels .* O2"):
        label(raw, method=ica)


def test_forms_of_a_filter_matrix(rhythms):
    raw = rhythms[0].copy()
    raw.info["bads"] = ["Fp1"]
    named = pd.DataFrame({"C4": [-1.0], "C3": [2.0]})
    full = named.reindex(columns=raw.ch_names, fill_value=0).to_numpy()
    expected = label(raw, method=named)
    assert expected == label(raw, method=full) == label(raw, method=full[0, 1:])
    with pytest.raises(ValueError, match="uses channels .* Fp1"):
        label(raw, method=FILTERS)


def test_choosing_and_combining(rhythms):
    make = partial(label, rhythms[0], method=FILTERS[:9])
    everything = make()
    ranked = np.argsort(everything.variability)
    assert list(make(sources="high").labels) == sorted(ranked[6:])
    assert list(everything.select(["low", ranked[4]]).labels) == [
        *sorted(ranked[:3]),
        ranked[4],
    ]
    chosen = make(sources=[7, 2])
    assert_array_equal(chosen.labels, everything.labels[[7, 2]])
    assert_array_equal(chosen.tertiles, everything.tertiles[[7, 2]])
    assert_array_equal(chosen.filters, everything.select([7, 2]).filters)
    assert_allclose(chosen.patterns.data, everything.select([7, 2]).patterns.data)
    drawn = make(sources="medium", n_sources=2)
    assert set(drawn.labels) < set(ranked[3:6])
    assert len({tuple(everything.select(n_sources=3, rng=k).labels) for k in range(4)}) > 1

    mixed = make(sources=[7, 2], combine=[[1, -3]])
    assert_allclose(mixed.labels, make(method=FILTERS[7] - 3 * FILTERS[2]).labels)
    opposed = make(method=[FILTERS[0], -FILTERS[0]], combine=True)
    assert_allclose(opposed.labels[0], everything.labels[0])


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(fmin=0), "0 < fmin"),
        (dict(fmax=50), "Nyquist"),
        (dict(method="pca"), "method must be"),
        (dict(method=np.ones((2, 5))), "one column for each"),
        (dict(method=np.zeros((2, 19))), "not all zero"),
        (dict(method=mne.preprocessing.ICA()), "not fitted"),
        (dict(duration=30), "Only 4 epochs"),
        (dict(reject=dict(mag=1e-12)), "no good channel"),
        (dict(sources="Left-Amygdala"), "no positions"),
        (dict(lambda2=0.1), "lambda2 is for"),
        (dict(method=FILTERS, brain_threshold=0.5), "brain_threshold is for"),
        (dict(method=FILTERS, sources=25), "no source 25"),
        (dict(method=FILTERS, n_sources=26), "25 to draw from"),
        (dict(method=FILTERS, combine=[1, 2]), "25 chosen sources"),
    ],
)
def test_bad_options(rhythms, options, message):
    with pytest.raises(ValueError, match=message):
        label(rhythms[0], **options)


def test_bad_recordings(rhythms, labelled, monkeypatch):
    raw = rhythms[0].copy()
    with pytest.raises(TypeError, match="continuous recording"):
        label(labelled.epochs)
    with pytest.raises(ValueError, match="outside the data's filter"):
        label(raw.copy().filter(20, None))
    with pytest.raises(ValueError, match="flat"):
        label(raw.copy().apply_function(lambda x: 0 * x + 1e-3))
    with pytest.raises(ValueError, match="sources that are zero"):
        label(raw.copy().set_eeg_reference(), method=np.ones(19))
    with pytest.raises(ValueError, match="position"):
        label(raw.copy().set_montage(None), method="mne")
    raw[2, 250:260] = np.nan
    with pytest.raises(ValueError, match="F7 contain NaN .* 2.5 s"):
        label(raw)
    monkeypatch.setattr("psutil.virtual_memory", lambda: mne.utils.Bunch(available=1e6))
    with pytest.raises(MemoryError, match="GB .* Resample"):
        label(raw)


def test_file_report_and_plots(labelled, tmp_path):
    labelled.save(tmp_path / "labels.h5")
    assert mcm.read_result(tmp_path / "labels.h5") == labelled
    assert labelled.select(0) != labelled
    report = mne.Report()
    labelled.add_to_report(report)
    assert "".join(report.html).count("<img") == 2
    assert "100% of the recording" in report.html[0]

    figure, axes = plt.subplots(1, 2)
    assert labelled.plot(axes=axes, show=False) is figure
    assert [bar.get_height() for bar in axes[0].patches] == [120, 0]
    assert sum(bar.get_height() for bar in axes[1].patches) == 5
    assert "V⁴" in axes[1].get_xlabel()
    assert labelled.plot_patterns([3, 1], show=False).axes[0].get_title() == "Source 3"


def test_the_papers_threshold_rejects_all_of_a_noisy_recording(read_eegbci):
    with pytest.raises(ValueError, match=r"threshold of 80 µV .* removed (\d+) of \1"):
        label(read_eegbci(4), reject=dict(eeg=80e-6))


@pytest.mark.parametrize("run", [1, 2, 4])
def test_default_rejection_adapts_to_real_recordings(read_eegbci, run):
    raw = read_eegbci(run)
    raw[5, 3240:3320] = raw.get_data(5, 3240, 3320) + 3e-3 * np.hanning(80)
    result = label(raw, method=np.eye(1, 64))
    assert result.kept_share > 0.8 and result.epochs.drop_log[20] == ("eeg",)
    assert f"above {1e6 * result.parameters['reject']['eeg']:g} µV (eeg)" in result.methods


@pytest.mark.parametrize(
    ("size", "limit"), [(2e-6, 40e-6), (10e-6, 80e-6), (50e-6, 250e-6)]
)
def test_default_rejection_where_most_epochs_are_spoilt(size, limit):
    wave = size * np.sin(0.2 * np.pi * np.arange(4000) + 0.1 * np.pi)
    wave[1500:3900] *= 30
    wave[3900:] = 0
    raw = mne.io.RawArray([wave, -wave], mne.create_info(2, 100.0, "eeg"))
    result = label(raw, method=[1, 0])
    assert_allclose(result.parameters["reject"]["eeg"], limit, rtol=0.05)
    assert result.n_rejected["eeg"] in (24, 25, 26)  # neighbours ring


@pytest.mark.parametrize("method", ["ica", "mne"])
def test_offsets_and_ramps_change_nothing(rhythms, method):
    raw = rhythms[0].copy().crop(0, 30)
    offset, slope = 1e-3 * np.random.default_rng(0).standard_normal((2, 19, 1))
    drifted = mne.io.RawArray(raw.get_data() + offset + slope * raw.times, raw.info)
    options = dict(method=method, n_components=5, forward=sphere_forward(raw.info, 30.0))
    assert_allclose(label(drifted, **options).labels, label(raw, **options).labels, 1e-5)


def test_methods_say_what_was_done(rhythms, labelled):
    for words in (
        "120 epochs of 1 s",
        "FastICA",
        "5 sources",
        "8-12 Hz",
        "fninf",
        "average",
    ):
        assert words in labelled.methods
    text = label(rhythms[0], method=FILTERS[:2], combine=True, reject=None).methods
    assert "2 of them were combined" in text and "1 source," in text
    assert "rejected" not in text and "average" not in text
    raw = rhythms[0].copy().crop(0, 15)
    anatomical = partial(label, raw, method="mne", forward=sphere_forward(raw.info, 30.0))
    assert "generalised cross-validation" in anatomical().methods
    assert "minimum norm (lambda² = 0.5)." in anatomical(lambda2=0.5).methods


def test_iclabel_removes_the_blinks(read_eegbci):
    pytest.importorskip("mne_icalabel")
    raw = read_eegbci(4)
    everything = label(raw, reject=None, n_components=10)
    screened = label(raw, reject=None, n_components=10, brain_threshold=0.5)
    courses = np.hstack(everything.filters @ everything.broadband.get_data())
    blinks = np.abs(
        np.corrcoef(raw.get_data("Fpz", stop=courses.shape[1]), courses)[0, 1:]
    ).argmax()
    assert blinks not in screened.labels
    assert screened.brain_probability.min() >= 0.5
    assert_allclose(screened.labels, everything.labels[screened.labels.columns])


@pytest.mark.parametrize("method", ["ica", "mne"])
def test_spoc_recovers_real_labels_and_patterns(real_labels, method):
    result = real_labels[method]
    data = result.epochs.get_data()
    for tertile in ("low", "high"):
        one = result.select(tertile, n_sources=1, rng=0)
        z = one.labels.iloc[:, 0].to_numpy()
        spoc = mcm.SPoC(1, "r2").fit(data[:300], z[:300])
        assert np.corrcoef(spoc.predict(data[300:]), z[300:])[0, 1] > 0.9
        assert abs(np.corrcoef(spoc.patterns_[0], one.patterns.data[:, 0])[0, 1]) > 0.95
