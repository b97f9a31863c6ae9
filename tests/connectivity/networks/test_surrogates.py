"""Surrogates lose what is locked to the event, and tests see through shared samples."""

import mne
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from scipy.signal import detrend

from helpers import as_epochs, most_false_alarms

TEST = {"fmin": 11, "fmax": 11, "n_resamples": 19}


@pytest.fixture(scope="module")
def locked():
    rng, phase = np.random.default_rng(0), 2 * np.pi * 11 * np.arange(100) / 100
    response = rng.standard_normal((12, 2)) @ [np.sin(phase), np.cos(phase)]
    data = response + rng.standard_normal((100, 12, 100)) + rng.normal(0, 50, (12, 1))
    return mne.EpochsArray(1e-5 * data, mne.create_info(12, 100.0, "eeg"))


@pytest.mark.parametrize("null", ["reversal", "ica"])
def test_surrogates_lose_a_response_to_the_event(locked, null):
    def measure(epochs):
        csd = epochs.compute_cross_spectra(fmin=11, fmax=11).get_data()
        return np.linalg.norm(csd.imag), np.trace(csd.real), epochs.get_data().mean(-1)

    lagged, power, offsets = measure(locked)
    for after in map(measure, locked.make_surrogates(3, null=null, rng=0)):
        assert after[0] < 0.3 * lagged
        assert after[1] == pytest.approx(power, rel=0.2)
        assert_allclose(after[2], offsets)


@pytest.mark.parametrize("null", ["reversal", "ica"])
def test_both_nulls_take_a_locked_lag_for_interaction(locked, null):
    scree = locked.estimate_n_sources(null=null, rng=0, **TEST)
    assert scree.singular_values[0] > 2 * scree.null.max()


def windows(rng, kind):
    """Cut noise into epochs that share samples, and hide that from their events."""
    noise = rng.standard_normal((8, 7000))
    starts = {
        "overlapping": np.arange(0, 6900, 20),
        "repeated": np.repeat(np.arange(0, 4000, 100), 4),
        "in bursts": np.r_[np.arange(0, 3000, 10), np.arange(3200, 6900, 150)],
    }[kind]
    cut = sliding_window_view(noise, 100, axis=1)[:, rng.permutation(starts)]
    return as_epochs(detrend(cut.swapaxes(0, 1)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The epochs overlap unevenly")
@pytest.mark.parametrize("null", ["reversal", "ica"])
@pytest.mark.parametrize("kind", ["overlapping", "repeated", "in bursts"])
def test_shared_samples_are_no_interaction(kind, null):
    rng, n_runs = np.random.default_rng(0), 21
    found = [
        windows(rng, kind).estimate_n_sources(null=null, rng=rng, **TEST).n_sources
        for _ in range(n_runs)
    ]
    assert np.count_nonzero(found) <= most_false_alarms(n_runs)


def test_shifts_give_way_to_reversal_only_where_epochs_overlap_unevenly():
    rng = np.random.default_rng(0)
    even = windows(rng, "overlapping").estimate_n_sources(null="ica", rng=0, **TEST)
    with pytest.warns(RuntimeWarning, match="overlap unevenly"):
        uneven = windows(rng, "in bursts").estimate_n_sources(null="ica", rng=0, **TEST)
    assert "shifted" in even.methods and "reversed in time" in uneven.methods


def test_surrogates_warn_of_overlap():
    with pytest.warns(RuntimeWarning, match="overlap or repeat"):
        windows(np.random.default_rng(0), "repeated").make_surrogates(1)
