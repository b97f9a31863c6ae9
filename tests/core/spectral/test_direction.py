import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_connect_music.core.spectral.coupling import phase_slope
from mne_connect_music.core.spectral.direction import pooled_slope

from helpers import most_false_alarms

FREQS = np.fft.rfftfreq(200, 1 / 100)
BAND, UNITS = (8, 13), np.arange(60)


def rhythms(rng, lag, coupling):
    """Give 60 epochs of a narrow rhythm and of its follower, in white noise."""
    freqs = np.fft.rfftfreq(12000, 1 / 100)
    white = rng.standard_normal((4, 12000))
    driver, own = np.fft.rfft(white[:2]) / np.sqrt(1 + (freqs - 10.5) ** 4)
    late = coupling * driver * np.exp(-2j * np.pi * freqs * lag)
    signals = np.fft.irfft([driver, late + np.sqrt(1 - coupling**2) * own])
    return (signals + 0.3 * white[2:]).reshape(2, 60, 200)


def transform(signals, window=None):
    window = np.sin(np.pi * np.arange(200) / 200) ** 2 if window is None else window
    return np.fft.rfft(signals * window).T[:, :, None]


def score(value, error):
    return value[0, 1] / error[0, 1]


def test_equals_the_formula_under_the_flat_window():
    signals = rhythms(np.random.default_rng(0), 0.02, 0.7)
    flat = transform(signals, 1 - np.cos(np.pi * np.arange(200) / 200) ** 8)
    x, y = flat[(FREQS >= 7) & (FREQS <= 14), :, 0].T
    c = np.sum(x * y.conj(), 0) / np.linalg.norm(x, axis=0) / np.linalg.norm(y, axis=0)
    c /= 1 - np.abs(c) ** 2
    expected = sum(np.sum(c[:-k].conj() * c[k:]).imag for k in (1, 2, 3, 4))
    for sign in (1, -1):  # a dipole's polarity is arbitrary
        z = transform(signals) * [1, sign]
        value, _ = pooled_slope(z, FREQS, UNITS, BAND, hann=True)
        assert_allclose(value, [[0, expected], [-expected, 0]], atol=1e-9)


def test_names_more_drivers_than_the_index():
    rng, inside = np.random.default_rng(0), (FREQS >= 8) & (FREQS <= 13)
    runs = [transform(rhythms(rng, 0.03, 0.8)) for _ in range(60)]
    pooled = np.array(
        [score(*pooled_slope(z, FREQS, UNITS, BAND, hann=True)) for z in runs]
    )
    index = np.array([score(*phase_slope(z[inside], UNITS)) for z in runs])
    assert np.sum(pooled > 2) > max(np.sum(index > 2), 40)
    assert pooled.min() > -2


@pytest.mark.parametrize("leak", [0.0, 0.6])
def test_mixtures_have_no_driver(leak):
    rng = np.random.default_rng(0)
    runs = (transform(rhythms(rng, 0, 0)) @ [[1, leak], [0, 1]] for _ in range(100))
    scores = [score(*pooled_slope(z, FREQS, UNITS, BAND, hann=True)) for z in runs]
    assert np.sum(np.abs(scores) > 2) <= most_false_alarms(100)


def test_coarse_and_single_frequencies():
    z = transform(rhythms(np.random.default_rng(0), 0.03, 0.95))
    assert score(*pooled_slope(z[::6], FREQS[::6], UNITS, BAND, hann=False)) > 2
    assert not np.any(pooled_slope(z[[21]], FREQS[[21]], UNITS, BAND, hann=True))
