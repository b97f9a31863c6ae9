"""Measures that show artefacts, on (n_freqs, n_segments, n_channels) coefficients."""

import numpy as np
from scipy.linalg import eigh
from scipy.signal import find_peaks
from scipy.stats import kurtosis

from ..linalg import Array, mix, regularize
from ..localize.subspace import roots
from ..spectral.spectra import cross_spectrum

_ROWS = 1024  # that are copied at once: a fresh copy of all takes as long as their product
_STEADY = 2.5  # overlapping tapers make neighbouring bins alike, which gives up to 2


def loudness_weights(power: Array, limit: float = 1.0) -> Array:
    """Return amplitude factors that bring power above ``limit`` medians down to that."""
    ceiling = limit * np.median(power)
    if ceiling <= 0:
        return np.ones(len(power))
    return np.sqrt(ceiling / np.maximum(power, ceiling))


def burst_weights(z: Array, limit: float) -> Array:
    """Return the amplitude factors of the rows of (n_freqs, n_rows, n_tapers, n_dims) z.

    A row may be loud as a whole, or only in directions that are quiet otherwise, as with
    a burst of muscle. The second shows after whitening, and adds as much noise to W.
    Data whose power varies no more than by chance keep their weights.
    """
    gain = loudness_weights(_row_power(z), limit)
    real = np.sum([real_spectrum(part * gain[:, None, None]) for part in z], axis=0)
    whitener = roots(real, 0.05)[1]
    power, steady = np.zeros(len(gain)), 0.0
    for part in z:
        white = mix(part, whitener)
        power += _row_power(white[None])
        # A Gaussian coefficient's power varies by the squared norm of its cross-spectrum.
        steady += np.linalg.norm(cross_spectrum(white) / len(gain)) ** 2 / z.shape[2]
    if power.var() <= _STEADY * steady and power.max() <= _STEADY**2 * np.median(power):
        return np.ones(len(power))
    return gain * loudness_weights(power * gain**2, limit)


def level(z: Array) -> Array:
    """Scale down each segment that is louder than the median one."""
    return z * loudness_weights(_row_power(z))[:, None]


def real_spectrum(z: Array) -> Array:
    """Return the real part of Σ z zᴴ over all leading axes, for half the work."""
    rows, total = z.reshape(-1, z.shape[-1]), np.zeros((z.shape[-1],) * 2)
    for start in range(0, len(rows), _ROWS):
        parts = np.vstack([(block := rows[start : start + _ROWS]).real, block.imag])
        total += parts.T @ parts
    return total


def own_noise(z: Array, ignored: float) -> tuple[Array, Array]:
    """Return each channel's power that the others do not predict, and its whole power.

    Both leave out the share ``ignored`` of the segments in which the channel is loudest.
    """
    # Bin by bin, to stay in the cache.
    parts = [np.ascontiguousarray(part) for one in z for part in (one.real, one.imag)]
    whole, own = np.zeros((2, *z.shape[1:]))
    real = np.zeros((z.shape[-1],) * 2)
    for part in parts:
        whole += part * part
    weights = loudness_weights(whole.sum(axis=1))[:, None]
    for part in parts:
        even = part * weights
        real += even.T @ even
    filters = _residual_maker(real)
    for part in parts:
        own += (part @ filters) ** 2
    kept = round((1 - ignored) * len(whole))
    own, whole = (np.sort(power, axis=0)[:kept].mean(axis=0) for power in (own, whole))
    return own, whole


def own_share(real: Array) -> Array:
    """Return the share of each channel's power that the others do not predict."""
    filters = _residual_maker(real)
    return np.vecdot(filters.T, filters.T @ real) / np.maximum(np.diag(real), 1e-300)


def _residual_maker(real: Array) -> Array:
    """Return, as columns, the filters that take from each channel what the rest predict."""
    values, vectors = np.linalg.eigh(real)
    # In a direction that was removed, as by a reference, all predictions would be exact.
    present = values > 1e-10 * values[-1]
    inverse = vectors / np.where(present, values, np.inf) @ vectors.T
    seen = np.sum(vectors[:, present] ** 2, axis=1) > 0.5
    return inverse / np.where(seen, np.diag(inverse), np.inf)


def slow_patterns(slow: Array, fast: Array, count: int) -> tuple[Array, Array, float]:
    """Return, as rows, the patterns with the most slow against fast power.

    Their ratios of power per bin come second, and the median direction's ratio last.
    """
    slow, fast = (real_spectrum(z) / len(z) for z in (slow, level(fast)))
    ratios, filters = eigh(slow, regularize(fast, 1e-3))
    typical = np.median(ratios[ratios > 1e-9 * ratios[-1]])
    patterns = (slow @ filters[:, : -count - 1 : -1]).T
    return patterns, ratios[: -count - 1 : -1], float(typical)


def share_inside(patterns: Array, fields: Array) -> Array:
    """Return the share of each pattern's power in the span of the rows of ``fields``."""
    _, values, axes = np.linalg.svd(fields, full_matrices=False)
    inside = patterns @ axes[values > 1e-2 * values[0]].T
    return np.sum(inside**2, axis=1) / np.sum(patterns**2, axis=1)


def find_beats(signals: Array, sfreq: float) -> tuple[Array, Array]:
    """Return the epochs and samples of heartbeats in the spikiest of some signals.

    ``signals`` is (n_epochs, n_signals, n_times), in the band of the QRS complex. There
    are none unless most epochs are spiky, and the spikes come at the rate of a heart.
    """
    # Noise has an excess kurtosis of 0. No heart beats twice within a third of a second.
    spikiness = np.median(kurtosis(signals, axis=-1), axis=0)
    best = np.abs(signals[:, spikiness.argmax()])
    height = 0.6 * np.median(best.max(axis=1))
    peaks = find_peaks(best.ravel(), height, distance=max(1, 0.33 * sfreq))[0]
    per_minute = 60 * sfreq * len(peaks) / best.size
    if not (spikiness.max() > 2 and 35 <= per_minute <= 150):
        peaks = peaks[:0]
    return np.divmod(peaks, best.shape[1])


def _row_power(z: Array) -> Array:
    """Sum |z|² over all axes but the second."""
    parts = np.ascontiguousarray(z).view(float).reshape(*z.shape[:2], -1)
    return np.vecdot(parts, parts).sum(axis=0)
