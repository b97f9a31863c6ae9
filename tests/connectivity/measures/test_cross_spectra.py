import mne
import numpy as np
import pytest
from mne.time_frequency import csd_fourier, csd_morlet, csd_multitaper
from numpy.testing import assert_allclose
from scipy.signal import detrend


@pytest.fixture(scope="module")
def epochs():
    rng = np.random.default_rng(0)
    info = mne.create_info(7, 100.0, ["mag", "grad", "eeg", "eeg", "eeg", "eog", "stim"])
    info["bads"] = ["3"]
    units = np.array([1e-13, 1e-11, 1e-5, 1e-5, 1e-5, 1e-4, 1])[:, None]
    data = units * (rng.standard_normal((7, 7)) @ rng.standard_normal((6, 7, 200)))
    return mne.EpochsArray(data, info, tmin=-0.5, baseline=(None, 0))


def assert_same(ours, theirs):
    assert ours.ch_names == theirs.ch_names
    assert_allclose(ours.frequencies, theirs.frequencies)
    assert_allclose(
        [ours.tmin, ours.tmax, ours.n_fft], [theirs.tmin, theirs.tmax, theirs.n_fft]
    )
    for k in range(len(ours)):
        assert_allclose(ours.get_data(index=k), theirs.get_data(index=k), rtol=1e-9)


@pytest.mark.parametrize("window", [{}, {"tmin": 0.0, "tmax": 0.96}])
@pytest.mark.parametrize("band", [{}, {"fmin": 8, "fmax": 13}, {"fmin": 45, "fmax": 50}])
@pytest.mark.parametrize(
    ("mode", "peer", "options"),
    [
        ("fourier", csd_fourier, {}),
        ("fourier", csd_fourier, {"picks": ["5", "3", "0"]}),
        ("multitaper", csd_multitaper, {}),
        ("multitaper", csd_multitaper, {"bandwidth": 3.0}),
    ],
)
def test_tapers_equal_mne(epochs, mode, peer, options, band, window):
    options = options | band | window
    ours = epochs.compute_cross_spectra(mode=mode, detrend=False, **options)
    assert_same(ours, peer(epochs, **options))


@pytest.mark.parametrize(
    "window", [{}, {"tmin": 0.1, "tmax": 0.9}, {"tmin": 0.104, "tmax": 0.896}]
)
@pytest.mark.parametrize("options", [{"n_cycles": 3}, {"n_cycles": [3, 4, 5], "decim": 3}])
def test_wavelets_equal_mne(epochs, options, window):
    ours = epochs.compute_cross_spectra(
        fmin=10, fmax=12, mode="morlet", detrend=False, **options, **window
    )
    assert_same(ours, csd_morlet(epochs, [10, 11, 12], **options, **window))


@pytest.mark.parametrize("fmax", [12, 50])
def test_the_default_is_mne_on_detrended_epochs(epochs, fmax):
    clean = epochs.copy().apply_function(detrend, channel_wise=False)
    for mode, peer in (("fourier", csd_fourier), ("multitaper", csd_multitaper)):
        ours = epochs.compute_cross_spectra(fmin=8, fmax=fmax, mode=mode)
        assert_same(ours, peer(clean, fmin=8, fmax=fmax))
    ours = epochs.compute_cross_spectra(fmin=10, fmax=12, mode="morlet")
    assert_same(ours, csd_morlet(clean, [10, 11, 12]))


def test_segments_are_short_epochs(epochs):
    ours = epochs.compute_cross_spectra(segment_duration=1.0)
    pieces = np.concatenate([epochs.get_data()[..., k : k + 100] for k in (0, 50, 100)])
    theirs = csd_fourier(mne.EpochsArray(detrend(pieces), epochs.info), verbose="error")
    assert_allclose(ours.mean().get_data(), theirs.mean().get_data(), rtol=1e-9)


def test_subtract_evoked(epochs):
    ours = epochs.compute_cross_spectra(subtract_evoked=True, detrend=False)
    assert_same(ours, csd_fourier(epochs.copy().subtract_evoked()))


def test_the_leading_channel_has_a_positive_imaginary_part():
    noise = np.random.default_rng(0).standard_normal((20, 101))
    data = np.stack([noise[:, 1:], noise[:, :-1]], axis=1)
    epochs = mne.EpochsArray(data, mne.create_info(2, 100.0, "eeg"))
    assert epochs.compute_cross_spectra(fmin=20, fmax=20).get_data()[0, 1].imag > 0
