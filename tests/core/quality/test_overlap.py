"""Overlap is found in the samples, and compared with where the epochs were cut."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from mne_connect_music.core.quality.overlap import place_epochs

LENGTH = 160


def cut(recording, starts):
    return np.array([recording[:, start : start + LENGTH] for start in starts])


def shared(onsets):
    """Count the samples that each two epochs share."""
    return np.maximum(LENGTH - np.abs(np.subtract.outer(onsets, onsets)), 0)


def made_up(data):
    return np.arange(len(data), dtype=float)


def repair(data):
    """Replace two channels of each epoch by their neighbours' mean."""
    data, rng = data.copy(), np.random.default_rng(0)
    for epoch in data:
        for k in rng.integers(1, len(epoch) - 1, 2):
            epoch[k] = (epoch[k - 1] + epoch[k + 1]) / 2
    return data


@pytest.fixture(scope="module", params=["noise", "mains", "real"])
def recording(request):
    rng = np.random.default_rng(0)
    if request.param == "real":
        return request.getfixturevalue("read_eegbci")(2).get_data()[:, :8000]
    noise = rng.standard_normal((32, 8000))
    hum = np.sin(2 * np.pi * 50 / 160 * np.arange(8000) + rng.uniform(0, 1, (32, 1)))
    return 1e-5 * (noise + (request.param == "mains") * (30 * hum + 1000))


EXACT = {
    "as cut": lambda x: x,
    "baseline": lambda x: x - x[..., :20].mean(axis=-1, keepdims=True),
    "detrended, single precision": lambda x: signal.detrend(x).astype("f4").astype(float),
    "standardised": lambda x: signal.detrend(x) / x.std(axis=-1, keepdims=True),
    "one channel": lambda x: x[:, :1],
    "repaired": repair,
}
STARTS = {
    "dense": np.arange(0, 1600, 16),
    "half": np.arange(0, 7800, 80),
    "every sample": np.arange(200),
    "irregular": np.cumsum(np.random.default_rng(0).choice([7, 90, 120, 200], 60)),
    "duplicated": np.repeat(np.arange(0, 6000, 200), np.arange(30) % 4 + 1),
    "apart": np.arange(0, 7800, 160),
}


@pytest.mark.parametrize("layout", STARTS)
def test_shuffled_epochs_without_events(recording, layout):
    starts = np.random.default_rng(0).permutation(STARTS[layout])
    for name, change in EXACT.items():
        data = change(cut(recording, starts))
        onsets = place_epochs(data, made_up(data))
        assert_array_equal(shared(onsets), shared(starts), err_msg=name)
        near = shared(starts) > 0
        lags = [np.subtract.outer(x, x)[near] for x in (onsets, starts)]
        assert_array_equal(*lags, err_msg=name)


@pytest.mark.parametrize("band", [(1, 40), (8, 13)])
@pytest.mark.parametrize("layout", ["dense", "half", "apart"])
def test_epochs_filtered_one_by_one(recording, layout, band):
    starts = np.random.default_rng(0).permutation(STARTS[layout])
    data = mne.filter.filter_data(cut(recording, starts), 160, *band, verbose="error")
    assert_allclose(shared(place_epochs(data, made_up(data))), shared(starts), atol=2)


def test_events_reach_shifts_by_part_of_a_sample():
    starts = np.arange(0, 3000, 45)
    recording = np.random.default_rng(0).standard_normal((2, 4000)).cumsum(axis=1)
    data = signal.resample_poly(signal.detrend(cut(recording, starts)), 1, 2, axis=-1)
    assert_allclose(np.diff(place_epochs(data, starts / 2)), 22.5)


@pytest.mark.parametrize("lag", [0, 40])
def test_two_files_with_like_events(recording, lag):
    starts = np.arange(0, 3000, 80)
    true = np.r_[starts, starts + 4000]
    onsets = place_epochs(cut(recording, true), np.r_[starts, starts + lag] * 1.0)
    assert_array_equal(shared(onsets), shared(true))


def test_events_order_what_does_not_overlap(recording):
    starts = np.random.default_rng(0).permutation(STARTS["irregular"])
    onsets = place_epochs(cut(recording, starts), starts * 1.0)
    assert_array_equal(np.argsort(onsets), np.argsort(starts))
    apart = cut(recording, STARTS["apart"][:40])
    twice = np.tile(np.arange(20.0), 2) * LENGTH
    assert_array_equal(place_epochs(apart, twice), np.arange(40) * LENGTH)


@pytest.mark.parametrize("n_channels", [1, 3, 20])
@pytest.mark.parametrize(
    "kind", ["padded", "flat", "evoked", "sinusoid", "steady", "drift", "narrow", "spikes"]
)
def test_likeness_is_no_overlap(kind, n_channels):
    rng, times = np.random.default_rng(0), np.arange(LENGTH)
    data = rng.standard_normal((120, n_channels, LENGTH))
    pattern = rng.standard_normal((n_channels, 1))
    if kind == "padded":
        data = (data + 100 * pattern) * (times < rng.integers(0, LENGTH, (120, 1, 1)))
    elif kind == "flat":
        data[::2] = pattern * (1 + 0.1 * times)
    elif kind == "evoked":
        data += 10 * rng.standard_normal(data.shape[1:])
    elif kind == "sinusoid":
        data = pattern * np.sin(0.4 * times + rng.uniform(0, 7, (120, 1, 1)))
    elif kind == "steady":
        data += 100 * pattern * np.sin(2 * np.pi * times / 20)
    elif kind == "drift":
        data = data.cumsum(axis=-1) + 100 * pattern * (times + times**2 / LENGTH)
    elif kind == "narrow":
        data = mne.filter.filter_data(data, 160, 9, 11, verbose="error")
    else:
        data += 1000 * pattern * (times == rng.integers(0, LENGTH, (120, 1, 1)))
    for events in (made_up(data), 40 * made_up(data)):
        assert_array_equal(place_epochs(data, events), np.arange(120) * LENGTH)


def test_a_steady_rhythm_does_not_confirm_events():
    rng = np.random.default_rng(0)
    data = np.sin(2 * np.pi * np.arange(LENGTH) / 20) + rng.normal(0, 0.3, (30, 4, LENGTH))
    for scaled in (data, data + rng.standard_normal(data.shape)):
        assert_array_equal(place_epochs(scaled, 40 * made_up(data)), np.arange(30) * LENGTH)
