"""Drift over a session in SPoC's test, and within an epoch in every estimate of power."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import mne_connect_music as mcm
from mne_connect_music.core.power.drift import Prewhitening, level_spread

from helpers import CHANNELS, make_info

TIME = np.linspace(0, 1, 120)
TARGETS = {
    "walk": np.cumsum,
    "trend": lambda noise: 3 * TIME + noise,
    "learning": lambda noise: np.exp(1.5 * np.exp(-4 * TIME) + 0.4 * noise),
}
INFO = mne.create_info(4, 100.0, "seeg")


def drifting(rng):
    """Channels whose gain both wanders and settles."""
    gain = 0.04 * rng.standard_normal((120, 4)).cumsum(axis=0)
    gain += np.outer(np.exp(-4 * TIME), rng.normal(0, 0.5, 4))
    return np.exp(gain)[..., None] * rng.standard_normal((120, 4, 30))


@pytest.mark.slow
def test_false_alarms_of_prewhitening_where_both_drift():
    rng, alarms = np.random.default_rng(0), {"prewhiten": [], "shift": []}
    for null in ["prewhiten"] * 60 + ["shift"] * 15:
        for make in TARGETS.values():
            epochs, z = mne.EpochsArray(drifting(rng), INFO), make(rng.standard_normal(120))
            options = {"cv": 2, "n_permutations": 19, "clean": False, "rng": rng}
            found = epochs.apply_spoc(z, null=null, **options)
            alarms[null].append(found.p_values.min() <= 0.05)
    assert sum(alarms["prewhiten"]) <= 16  # the 99th percentile of 180 draws at 5%
    assert np.mean(alarms["shift"]) > 0.15  # so this is the hard case


def test_the_p_value_goes_to_the_source_and_not_to_the_drift():
    rng = np.random.default_rng(0)
    fast, data = rng.standard_normal(120), rng.standard_normal((120, 4, 100))
    data[:, 0] *= np.exp(1.5 * TIME)[:, None]
    data[:, 1] *= np.exp(-0.2 * fast)[:, None]
    epochs, z = mne.EpochsArray(data, INFO), 6 * TIME + fast
    options = {"n_permutations": 39, "null": "prewhiten", "clean": False, "rng": 0}
    found = epochs.apply_spoc(z, n_components=2, **options)
    assert_array_equal(np.abs(found.patterns).argmax(axis=1), [0, 1])
    assert found.p_values[0] > 0.2 and found.p_values[1] == 0.025
    assert "is slow" in repr(found) and "drift dominates" not in repr(found)
    assert "drift dominates" in repr(epochs.apply_spoc(z, n_components=1, **options))


@pytest.mark.parametrize("null", ["auto", "prewhiten", "shift", "phase"])
def test_the_test_runs_in_order_of_time(null):
    rng = np.random.default_rng(0)
    epochs, z = mne.EpochsArray(drifting(rng), INFO), rng.standard_normal(120).cumsum()
    z[[5, 60]] = np.nan
    order = rng.permutation(120)
    first, second = (
        epochs[rows].apply_spoc(z[rows], n_permutations=19, null=null, rng=0)
        for rows in (np.arange(120), order)
    )
    # The default null sums the epochs in single precision, in their stored order.
    assert_allclose(second.null, first.null, atol=1e-5 * (null == "auto"))
    assert_allclose(second.statistic, first.statistic)


def test_time_on_task_cannot_be_told_from_drift():
    epochs = mne.EpochsArray(drifting(np.random.default_rng(0)), INFO)
    for null, words in (("auto", "only a trend"), ("prewhiten", "predict 100%")):
        found = epochs.apply_spoc(TIME, n_permutations=19, null=null)
        assert_array_equal(found.p_values, 1)
        assert words in repr(found)
        found.plot_null(show=False)
    notes = epochs.apply_spoc(TIME, n_permutations=9, null="shift").notes
    assert any("false alarms" in note for note in notes)


def test_prewhitening_recovers_the_innovations():
    rng = np.random.default_rng(0)
    noise, clock = rng.standard_normal(1000), np.r_[0:500, 2000:2500].astype(float)
    z = signal.lfilter([1], [1, -1.2, 0.4], noise)
    z += 30 * (clock / 2500) ** 3 + np.linspace(0, 50, 1000)
    model = Prewhitening.fit(z, clock)
    assert_allclose(model.taps[-3:], [0.4, -1.2, 1], atol=0.1)
    assert np.corrcoef(model.apply(z), noise[len(model.taps) - 1 :])[0, 1] > 0.99
    levelled = level_spread(noise * np.linspace(1, 3, 1000))
    assert_allclose(levelled[:300].std(), levelled[-300:].std(), rtol=0.15)
    assert np.corrcoef(levelled, noise)[0, 1] > 0.99


def test_the_note_gives_the_share_that_can_be_foreseen():
    rng, shares = np.random.default_rng(0), []
    epochs = mne.EpochsArray(drifting(rng)[:60], INFO)
    for noise in rng.standard_normal((15, 60)):
        z = np.linspace(0, 6, 60) + noise  # the trend has 3/4 of the variance
        note = epochs.apply_spoc(z, cv=2, n_components=1, null="prewhiten").notes[-1]
        shares.append(int(note.split("predict ")[1].split("%")[0]))
    assert_allclose(np.mean(shares), 75, atol=4)


BAND = {"fmin": 8, "fmax": 12}
ESTIMATES = {
    "window": lambda e, y: mcm.power.compute_window_power(e, freq=10, n_cycles=3),
    "erd": lambda e, y: e.compute_conditional_erd(freq=10, catch=y > 1).data,
    "peak": lambda e, y: mcm.power.find_peak_frequency(e, fmin=2, fmax=45),
    "csp": lambda e, y: mcm.power.fit_window_csp(e, (0.1, None), (None, 0)).pattern,
    "tdsep": lambda e, y: mcm.power.fit_tdsep_component(e, lags=5).pattern,
    "bands": lambda e, y: mcm.LogBandPower().fit_transform(e),
    "SPoC": lambda e, y: mcm.SPoC(n_ssd=4, **BAND).fit_transform(e, y),
    "low pass": lambda e, y: e.apply_spoc(y, fmax=12).power,
    "spectra": lambda e, y: e.apply_spoc(y, n_ssd=4, reg=0.1, **BAND).spectra,
    "channel": lambda e, y: e.apply_spoc(CHANNELS[0], **BAND).correlation,
}


@pytest.mark.parametrize("name", ESTIMATES)
def test_offsets_and_ramps_change_nothing(toy, name):
    X, y, _ = toy
    offset, slope = 1e-3 * np.random.default_rng(0).standard_normal((2, 120, 6, 1))
    plain, drifted = (
        ESTIMATES[name](mne.EpochsArray(data, make_info(CHANNELS[:6]), tmin=-0.5), y)
        for data in (X, X + offset + slope * np.linspace(0, 1, 100))
    )
    assert_allclose(drifted, plain, rtol=1e-6, atol=1e-8 * np.abs(plain).max())


def test_a_slow_wave_is_no_power_of_the_rhythm():
    times, phases = np.arange(-200, 1) / 100, np.linspace(0, 6, 20)[:, None, None]
    data = np.cos(20 * np.pi * times + 3 * phases) + 10 * np.sin(2 * times + phases)
    epochs = mne.EpochsArray(data, mne.create_info(1, 100.0, "seeg"), tmin=-2)
    assert_allclose(mcm.power.compute_window_power(epochs, freq=10, log=False), 1, 0.03)
