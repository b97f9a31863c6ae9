"""Recordings that are read in pieces, and channels whose filters differ."""

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from resting import end_to_end, read_rest
from scipy.signal import butter, lfilter

import mne_connect_music as mcm
from mne_connect_music.adapters.epochs.placed import PlacedEpochs
from mne_connect_music.adapters.epochs.samples import event_samples, find_onsets
from mne_connect_music.adapters.options import Options
from mne_connect_music.adapters.sensors.corrections import (
    Corrections,
    note_filters,
    noted_filters,
)
from mne_connect_music.core.localize.subspace import roots
from mne_connect_music.io import cutting, loading
from mne_connect_music.io.channel_filters import read_filters
from mne_connect_music.io.loading import EpochLoader
from mne_connect_music.io.recordings import read_recording
from mne_connect_music.quality.spectra import corrected_spectra

FRONTAL = ("Fp1", "Fp2", "F7", "F8")


def write_edf(path, raw, filters=lambda name: "", change=lambda name, row: row):
    signals = [
        edfio.EdfSignal(
            change(name, 1e6 * row[:30000]),
            raw.info["sfreq"],
            label=name,
            physical_dimension="uV",
            prefiltering=filters(name),
        )
        for name, row in zip(raw.ch_names, raw.get_data(), strict=True)
    ]
    edfio.Edf(signals).write(path)
    return path


@pytest.fixture(scope="module")
def rest(test_data):
    return read_rest(test_data, 26)


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(loading, "_LARGE", 0)
    monkeypatch.setattr(loading, "_PIECE", 2**16)


def test_a_lower_rate_keeps_the_band_the_events_and_the_limits(
    rest, tmp_path, small_pieces
):
    raw, times = rest.copy().crop(0, 60), rest.times[:30001]
    raw[3] = raw.get_data([3]) + 3e-4 * np.sin(2 * np.pi * 240 * times) * (
        abs(times - 21) < 1
    )
    raw.set_annotations(mne.Annotations([0.1, *np.arange(1.002, 60, 0.75)], 0, "go"))
    raw.annotations.append(40, 1, "bad")
    raw.save(path := tmp_path / "task_raw.fif")
    loader = EpochLoader.for_lags([path], 13, align=True)
    cut = {"duration": 1, "events": ["go"], "tmin": -0.202, "tmax": 0.8}
    full = cutting.cut_epochs(read_recording(path), **cut)
    low = cutting.cut_epochs(read_recording(path, preload=False), loader=loader, **cut)
    assert low.info["sfreq"] == 250 and "from 500 to 250 Hz" in loader.notes[0]
    assert low.drop_log == full.drop_log and {"NO_DATA", "TOO_SHORT", "bad"} == {
        *sum(low.drop_log, ())
    }
    assert_allclose(low.times, full.times[1::2])
    # The recording has nothing above 45 Hz, but for the tone, which would fold to 10 Hz.
    true = np.array([rest.get_data(start=k - 100, stop=k + 401) for k in low.events[:, 0]])
    assert np.std((low.get_data() - true[..., ::2])[..., 15:-15]) < 0.01 * true.std()
    placed = PlacedEpochs.read(full, full.ch_names)
    assert_array_equal(placed.onsets(), find_onsets(event_samples(full), placed.data))
    assert_array_equal(
        PlacedEpochs.read(low, low.ch_names).onsets()[:9], placed.onsets()[:9] / 2
    )
    notes = cutting.reject_epochs(low, {"eeg": 4e-4}, loader.take_spreads())
    assert notes == cutting.reject_epochs(full, {"eeg": 4e-4})
    assert low.drop_log == full.drop_log and ("peak to peak",) in low.drop_log


def noise_at(sfreq, seconds=30):
    data = 1e-5 * np.random.default_rng(0).standard_normal((16, round(seconds * sfreq)))
    return mne.io.RawArray(data, mne.create_info(16, sfreq, "eeg"))


@pytest.mark.parametrize("step", [1, 2000])
def test_a_lower_rate_keeps_the_overlap_that_made_up_events_hide(step):
    raw, starts = (
        noise_at(1000),
        np.cumsum(np.random.default_rng(0).integers(900, 1100, 25)),
    )
    data = np.array([raw.get_data(start=k, stop=k + 2000) for k in starts])
    events = np.array([(k * step, 0, 1) for k in range(len(data))])
    low = EpochLoader(55.0).adopt(mne.EpochsArray(data, raw.info, events))
    onsets = PlacedEpochs.read(low, low.ch_names).onsets()
    assert_allclose(np.diff(onsets), np.diff(starts) / 5, atol=1)


def test_rates_that_differ_are_refused_though_both_would_be_lowered_to_one():
    loader = EpochLoader(55.0)
    cutting.cut_epochs(noise_at(1000, 4), duration=1, loader=loader)
    with pytest.raises(ValueError, match=r"different sampling rates \(1000.0.*2000.0 Hz"):
        cutting.cut_epochs(noise_at(2000, 4), duration=1, loader=loader)


@pytest.mark.parametrize("suffix", ["edf", "vhdr", "fif"])
def test_a_study_is_read_in_pieces_too(rest, tmp_path, small_pieces, suffix):
    pytest.importorskip("mne_bids")

    path = tmp_path / f"sub-01/eeg/sub-01_task-rest_eeg.{suffix}"
    path.parent.mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text('{"Name": "Rest"}')
    raw = rest.copy().crop(0, 20, include_tmax=False)
    raw.save(path) if suffix == "fif" else raw.export(path, verbose="error")
    quick = {"n_resamples": 19, "n_bootstraps": 0, "n_sources": 2, "spacing": 0.04}
    (result,) = mcm.run_bids(tmp_path, tmp_path / "out", **quick).results.values()
    used = mcm.read_result(result).parameters
    assert (used["sfreq"], used["n_epochs"]) == (250, 20)


@pytest.mark.filterwarnings("ignore:Channels contain different")
@pytest.mark.parametrize(
    "kind, order, cutoffs",
    [("high", 1, (0.16, 1.6)), ("high", 2, (0.5, 1)), ("low", 2, (70, 35))],
)
def test_filters_that_differ_are_evened_out(rest, tmp_path, kind, order, cutoffs):
    def lag(cutoff, stated, correct=True):
        def change(name, row):
            return (
                lfilter(*butter(order, cutoff(name), kind, fs=500), row) if cutoff else row
            )

        path = write_edf(
            tmp_path / "a.edf",
            rest,
            lambda name: f"{kind[0].upper()}P:{stated(name)}Hz",
            change,
        )
        loader = EpochLoader(None, correct)
        epochs = cutting.cut_epochs(read_recording(path), duration=2, loader=loader)
        return epochs.compute_cross_spectra(fmin=8, fmax=13).mean().get_data().imag

    def own(name):
        return cutoffs[name in FRONTAL]

    true = lag(*[lambda name: cutoffs[1]] * 2)
    with pytest.warns(
        RuntimeWarning, match="on Fp1, Fp2, F7, F8 would pass for a lag. Leave"
    ):
        before = lag(own, own, correct=False)
    with pytest.warns(
        RuntimeWarning, match=f"{kind}-pass filters differ.* of order {order}"
    ):
        after = lag(own, own)
    assert np.linalg.norm(after - true) < 0.15 * np.linalg.norm(before - true)
    with pytest.warns(RuntimeWarning, match="The data show no such phase"):
        lag(None, own)


@pytest.fixture(scope="module")
def other(test_data):
    return read_rest(test_data, 4).crop(0, 90)


def high_passed(raw, order, cutoffs):
    rows = [
        lfilter(*butter(order, cutoffs[name in FRONTAL], "high", fs=500), row)
        for name, row in zip(raw.ch_names, raw.get_data(), strict=True)
    ]
    return mne.io.RawArray(rows, raw.info)


@pytest.mark.parametrize("order, cutoffs", [(1, (0.16, 1.6)), (2, (1, 0.3))])
def test_filters_that_no_header_states_are_found_in_the_phases(other, order, cutoffs):
    def lag(raw, **options):
        csd = end_to_end(raw).compute_cross_spectra(fmin=8, fmax=13, **options)
        return csd.mean().get_data().imag

    raw = high_passed(other, order, cutoffs)
    found = mcm.estimate_channel_delays(raw)
    assert not found.detected
    side = "higher" if order == 1 else "lower"
    assert f"a {side} high-pass on Fp1, Fp2, F7, F8 than" in repr(found)
    assert "evened out" in found.methods
    true = lag(high_passed(other, order, [max(cutoffs)] * 2))
    for after in (lag(raw, align="auto"), lag(raw, align=found), lag(found.apply(raw))):
        assert np.linalg.norm(after - true) < 0.2 * np.linalg.norm(lag(raw) - true)


@pytest.mark.parametrize("source", ["epochs", "average reference", "density"])
def test_filters_give_the_functions_no_interaction(other, source):
    """Reversing every other epoch destroys the brain's lags."""
    data = end_to_end(other).get_data()
    data[::2] = data[::2, :, ::-1].copy()
    data *= np.sin(np.linspace(0, np.pi, data.shape[-1])) ** 0.5
    raw = high_passed(mne.io.RawArray(np.hstack(data), other.info), 1, (0.16, 3))
    epochs = end_to_end(raw.set_eeg_reference() if "average" in source else raw)
    inst, align = epochs, "auto"
    if source == "density":
        inst = mne.time_frequency.csd_fourier(epochs, 8, 13, verbose="error")
        align = mcm.estimate_channel_delays(epochs)

    def lag(align):
        options = Options(align=align)
        csd = corrected_spectra(
            inst, 8, 13, options, info=epochs.info if inst is not epochs else None
        ).mean_csd()
        whitener = roots(csd.real, 0.05)[1]
        return np.linalg.norm(whitener @ csd.imag @ whitener, 2)

    assert lag(align) < 0.6 * lag(False)


@pytest.mark.parametrize("highpass", [[2.0, 0, 0], [0, 2.0, 2.0]])
def test_meg_stays_in_step_with_most_of_the_eeg(highpass):
    wave = np.random.default_rng(0).standard_normal(2000)
    passed = lfilter(*butter(1, 2, "high", fs=200), wave)
    rows = [passed if cutoff else wave for cutoff in [*highpass, highpass[1]]]
    info = mne.create_info(list("abcd"), 200, ["eeg"] * 3 + ["mag"])
    epochs = end_to_end(mne.io.RawArray(rows, info))
    found = mcm.ChannelDelays(
        ch_names=list("abc"), delays=np.zeros(3), detected=False, highpass=np.r_[highpass]
    )
    for inst, align in ((epochs, found), (found.apply(epochs), False)):
        csd = inst.compute_cross_spectra(fmin=8, fmax=13, align=align).mean().get_data()
        assert csd.shape == (4, 4) and np.abs(np.angle(csd)).max() < 0.02


def test_other_sensors_get_no_filter():
    data = np.random.default_rng(0).standard_normal((1, 3, 200))
    even = Corrections(highpass={"a": 2.0, "b": 0.0}).align(data, ["a", "b", "MEG"], 100)
    assert np.isclose(even, data).all(axis=-1).tolist() == [[True, False, True]]


def test_joined_runs_keep_what_was_done_about_their_filters(rest):
    parts = [end_to_end(rest.copy().crop(start, start + 4)) for start in (0, 10)]
    note_filters(parts[1].info, ["Evened out."])
    assert noted_filters([cutting.join_epochs(parts)[0].info]) == ["Evened out."]


def test_filters_of_only_one_recording_are_named_and_not_given_to_the_other(other):
    data = high_passed(other, 1, (0.16, 3)).get_data()
    data[:, -11000:] = other.get_data()[:, -11000:]
    found = mcm.estimate_channel_delays(mne.io.RawArray(data, other.info))
    assert not found.corrects and "Fp1, Fp2, F7, F8 differs" in repr(found)


def test_the_ways_to_state_a_filter(rest, tmp_path):
    texts = [
        "HP:0.1Hz LP:75Hz N:50Hz",
        "HP: DC; LP: 0.4 kHz",
        "TC 0,1 LPF=30",
        "HP:10s",
        "",
    ]
    raw = rest.copy().pick(range(5))
    path = write_edf(tmp_path / "a.edf", raw, lambda name: texts[raw.ch_names.index(name)])
    nan = np.nan
    stated = [[0.1, 75, 50], [0, 400, 0], [1.592, 30, 0], [0.016, nan, 0], [nan] * 3]
    assert_array_equal(read_filters(path), stated)
    (tmp_path / "b.vhdr").write_text(
        "# Name Phys. Chn. Resolution / Unit Low Cutoff [s] High Cutoff [Hz] Notch [Hz]\n"
        "1  Fp1  1  0.1 µV  10  250  Off\n2  Fp2  2  0.1 µV  DC  1000  50\n\n",
        "utf-8",
    )
    assert_array_equal(read_filters(tmp_path / "b.eeg"), [[0.016, 250, 0], [0, 1000, 50]])
    (tmp_path / "sub-1_channels.tsv").write_text("name\tlow_cutoff\nA\t0.5\nB\tn/a\n")
    assert_array_equal(read_filters(tmp_path / "sub-1_eeg.set")[:, 0], [0.5, nan])


@pytest.mark.parametrize("tmin", [-0.203, 0.003])
def test_a_lower_rate_leaves_each_event_at_time_zero(tmin):
    times, onsets = np.arange(9000) / 1000, np.array([1001, 3002, 5004])
    raw = mne.io.RawArray([np.sin(20 * np.pi * times)], mne.create_info(1, 1000, "eeg"))
    low = cutting.cut_at(raw, onsets, ["go"] * 3, (tmin, 1), loader=EpochLoader(55.0))
    assert low.info["sfreq"] == 200 and low.events[:, 0].tolist() == onsets.tolist()
    true = np.sin(20 * np.pi * (onsets[:, None] / 1000 + low.times))
    assert_allclose(low.get_data()[:, 0, 10:-10], true[:, 10:-10], atol=1e-3)
