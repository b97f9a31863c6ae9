"""Electrodes without EEG in all their shapes, and checks that bursts must not upset."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from resting import end_to_end, read_rest

from mne_connect_music.adapters.epochs.independence import make_units
from mne_connect_music.adapters.options import Options
from mne_connect_music.quality.channels import find_faulty_channels
from mne_connect_music.quality.inspection import Quality
from mne_connect_music.quality.segments import cut_segments
from mne_connect_music.quality.spectra import corrected_spectra

from planting import read_epochs, with_data

CHECKED = Options(align="auto", clean="auto")


@pytest.fixture(scope="module")
def rest(test_data):
    return end_to_end(read_rest(test_data, 4).crop(0, 80).resample(125))


def quality_of(epochs, data):
    return corrected_spectra(with_data(epochs, data), 8, 13, Options(clean="auto")).quality


def pink(rng, shape):
    spectra = np.fft.rfft(rng.standard_normal(shape))
    noise = np.fft.irfft(spectra / np.arange(1, spectra.shape[-1] + 1) ** 0.5)
    return noise / noise.std()


def first_half(x):
    return x * (np.arange(len(x)) < len(x) / 2)[:, None, None]


NO_EEG = {
    "offset": lambda x, rng: 0 * x + 2e-4,
    "rail": lambda x, rng: 3.2e-3 - 1e-7 * (rng.random(x.shape) < 0.01),
    "last bit": lambda x, rng: 1e-7 * rng.integers(-1, 2, x.shape),
    "amplifier": lambda x, rng: 1e-6 * rng.standard_normal(x.shape),
    "drift": lambda x, rng: 1e-5 * np.linspace(0, 1, x.shape[-1]) + 0 * x,
    "mains": lambda x, rng: 1e-4 * np.sin(0.8 * np.pi * np.arange(x.shape[-1])) + 0 * x,
    "as loud as EEG": lambda x, rng: x.std() * pink(rng, x.shape),
    "unplugged midway": lambda x, rng: first_half(x),
}


@pytest.mark.parametrize("rows", [[8], [3, 8, 16]])
@pytest.mark.parametrize("kind", NO_EEG)
def test_electrodes_without_eeg(rest, kind, rows):
    data = rest.get_data()
    data[:, rows] = NO_EEG[kind](data[:, rows], np.random.default_rng(0))
    assert set(quality_of(rest, data).left_out) == {rest.ch_names[k] for k in rows}


@pytest.mark.parametrize("kind", ["offset", "amplifier"])
def test_dead_electrodes_hold_the_new_reference(rest, kind):
    data, rows = rest.get_data(), [2, 13]
    data[:, rows] = NO_EEG[kind](data[:, rows], np.random.default_rng(0))
    quality = quality_of(rest, data - data.mean(axis=1, keepdims=True))
    assert quality.left_out == {rest.ch_names[k]: "dead" for k in rows}
    assert "repeated a distant electrode" in " ".join(quality.describe_methods())


def faults(epochs, data):
    raw = mne.io.RawArray(np.hstack(data), epochs.info)
    return find_faulty_channels(cut_segments(raw, raw.info, raw.ch_names))


@pytest.mark.parametrize("reference", [range(19), [8]], ids=["average", "C3"])
@pytest.mark.parametrize("kind", NO_EEG)
def test_a_single_dead_electrode_after_rereferencing(rest, kind, reference):
    def left_out(data):
        return faults(rest, data - data[:, reference].mean(axis=1, keepdims=True))

    assert not left_out(rest.get_data())
    for name in ("Pz", "F4", "O1"):
        data, rows = rest.get_data(), [rest.ch_names.index(name)]
        data[:, rows] = NO_EEG[kind](data[:, rows], np.random.default_rng(0))
        assert list(left_out(data)) == [name]


@pytest.mark.parametrize("source", ["P3", "Fz"], ids=["distant", "neighbour"])
def test_of_a_copied_channel_the_original_stays(rest, source):
    data = rest.get_data()
    data[:, rest.ch_names.index("F4")] = data[:, rest.ch_names.index(source)]
    assert faults(rest, data) == {"F4": "dead"}


def test_an_electrode_that_fails_late_on_the_average_reference(test_data):
    epochs = read_epochs(test_data, 2, (4,))
    data = epochs.get_data()
    data[-len(data) // 4 :, epochs.ch_names.index("CP4")] = 0
    assert faults(epochs, data - data.mean(axis=1, keepdims=True)) == {"CP4": "dead"}


def test_wrong_positions_cost_no_channel(rest):
    assert not faults(rest, rest.get_data()[:, np.random.default_rng(0).permutation(19)])


@pytest.mark.parametrize("count", [6, 19])
def test_a_rhythm_that_belongs_elsewhere_is_no_fault(rest, count):
    """In a sparse cap it may be one electrode's own."""
    few = rest.copy().pick(range(count))
    data = few.get_data()
    rhythm = mne.filter.filter_data(
        np.random.default_rng(0).normal(size=data[:, 0].size),
        125,
        9,
        11,
        l_trans_bandwidth=1,
        h_trans_bandwidth=1,
    )
    rows = [3] if count < 12 else [3, 14]
    data[:, rows] += 3 * data.std() * rhythm.reshape(len(data), 1, -1) / rhythm.std()
    assert not faults(few, data)


@pytest.mark.parametrize("count", [5, 8, 11])
def test_small_caps(rest, count):
    few, rng = rest.copy().pick(range(18, 18 - count, -1)), np.random.default_rng(0)
    data = few.get_data()
    assert not faults(few, data) and not faults(few, data - data.mean(axis=1)[:, None])
    data[:, 0] += 10 * data.std() * pink(rng, data[:, 0].shape)
    data[:, 3] = NO_EEG["last bit"](data[:, 3], rng)
    assert faults(few, data) == {few.ch_names[0]: "loose", few.ch_names[3]: "flat"}


@pytest.mark.parametrize("count", [4, 7, 11])
def test_any_number_of_loose_channels(rest, count):
    rng, data = np.random.default_rng(0), rest.get_data()
    rows = rng.permutation(19)[:count]
    data[:, rows] += 10 * data.std() * pink(rng, data[:, rows].shape)
    quality = quality_of(rest, data)
    assert quality.left_out == {rest.ch_names[k]: "loose" for k in rows}
    assert ("more may remain" in repr(quality)) == (count > 4)


def test_a_real_dead_electrode(test_data):
    """It has a tenth of its neighbours' amplitude, and none of their blinks."""
    epochs = read_epochs(test_data, 79, (11,))
    assert quality_of(epochs, epochs.get_data()).left_out == {"Fp1": "flat"}


@pytest.mark.parametrize("volts, count", [(1e-3, 1), (1e-2, 1), (2e-3, 9)])
def test_bursts_upset_no_check(test_data, volts, count):
    epochs, rng = read_epochs(test_data, 2, (4,)), np.random.default_rng(0)
    data = epochs.get_data()
    data[:, 20] += 30 * data.std() * pink(rng, data[:, 20].shape)
    calm = corrected_spectra(with_data(epochs, data), 8, 13, CHECKED).quality
    hit = rng.permutation(len(data))[:count]
    data[hit] += volts * pink(rng, data[hit].shape)
    spectra = corrected_spectra(with_data(epochs, data), 8, 13, CHECKED)
    found = spectra.quality
    assert make_units(spectra).count == len(epochs)
    assert found.left_out == calm.left_out == {epochs.ch_names[20]: "loose"}
    assert np.std(found.delays.delays - calm.delays.delays) < 2e-4
    blink, patterns = calm.patterns.data[:, 0], found.patterns.data
    assert np.linalg.norm(patterns @ np.linalg.lstsq(patterns, blink)[0]) > 0.99
    assert found.weights[hit].max() < 0.01


@pytest.mark.parametrize("volts", [1e-4, 1e-3, 0.1])
def test_a_burst_that_comes_back_is_no_overlap(rest, volts):
    data, burst = rest.get_data(), volts * pink(np.random.default_rng(0), (19, 200))
    for k, start in zip((3, 11, 12, 30), (0, 20, 50, 20), strict=True):
        data[k, :, start : start + 200] += burst
    spectra = corrected_spectra(with_data(rest, data), 8, 13, CHECKED)
    assert make_units(spectra).count == len(data)


def test_a_burst_hides_no_overlap(rest):
    series = np.hstack(rest.get_data())
    series[:, 3000:3300] += 5e-3 * pink(np.random.default_rng(0), (19, 300))
    raw = mne.io.RawArray(series, rest.info)
    data = mne.make_fixed_length_epochs(raw, 2.0, overlap=1.0).get_data()
    filtered = with_data(rest, data).filter(2, 40, method="iir")  # no exact copies are left
    steps = np.diff(corrected_spectra(filtered, 8, 13, Options()).onsets)
    # The filter has spread the burst over the whole of its own epochs.
    assert_allclose(np.delete(steps, range(22, 27)), 125)


def test_a_burst_is_no_evoked_response_and_no_separate_cleaning(rest):
    data, options = rest.get_data(), Options(subtract_evoked=True, clean="auto")
    calm = corrected_spectra(rest[:20], 8, 13, options, contrast=rest[20:])
    data[5] += 0.1 * pink(np.random.default_rng(0), data[5].shape)
    epochs = with_data(rest, data)
    spectra = corrected_spectra(epochs[:20], 8, 13, options, contrast=epochs[20:])
    sizes = [np.median(np.linalg.norm(x.z[:, :20], axis=(0, 3))) for x in (spectra, calm)]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.2)


def test_a_contrast_weighs_down_only_bursts(truth):
    """Else the weights would turn a rhythm that waxes and wanes into a difference."""
    data = truth.epochs.get_data()[:120]
    data[10:20] *= 1.5
    data[[30, 90]] *= 10
    epochs, options = with_data(truth.epochs, data), Options(clean="auto")
    alone = corrected_spectra(epochs, 8, 13, options).quality
    assert alone.weights[10:20].max() < 0.7
    both = corrected_spectra(epochs[:60], 8, 13, options, contrast=epochs[60:]).quality
    assert np.flatnonzero(both.weights < 1).tolist() == [30, 90]
    assert_allclose(both.weights[[30, 90]], 4 / 10**2, rtol=0.2)
    assert "4 times the median" in both.describe_methods()[-1]


def test_the_weighted_spectrum_is_a_weighted_mean(rest):
    """Else a condition with more bursts would seem to have less of everything."""
    data = np.tile(rest.get_data()[:1], (20, 1, 1))
    data[:8] *= 30
    epochs, kept = with_data(rest, data), Options(clean=Quality(cleaned=True))
    weighted = corrected_spectra(epochs, 8, 13, kept, resampled=False)
    plain = corrected_spectra(epochs, 8, 13, Options(), resampled=False)
    power = np.sum(np.abs(plain.z) ** 2, axis=(0, 2, 3))
    expected = len(data) * np.average(power, weights=weighted.quality.weights)
    assert np.sum(np.abs(weighted.z) ** 2) == pytest.approx(expected, rel=1e-6, abs=0)


def test_the_checks_skip_a_burst_of_muscle_and_keep_a_blink_as_loud():
    data = 1e-5 * np.random.default_rng(0).standard_normal((4, 2000))
    data[:, 300:400] *= 12
    data[:, 700:800] += 2e-4 * np.hanning(100)
    raw = mne.io.RawArray(data, mne.create_info(4, 100, "eeg"))
    kept = cut_segments(raw, raw.info, raw.ch_names).places
    assert set(range(0, 2000, 100)) - set(kept) == {300}
