"""Measures that show artefacts, on (n_freqs, n_segments, n_channels) coefficients."""

import numpy as np
from scipy.linalg import eigh
from scipy.signal import find_peaks
from scipy.stats import kurtosis

from ..linalg import Array, regularize
from ..localize.subspace import roots
from ..spectral.spectra import cross_spectrum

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
    gain = loudness_weights(np.sum([_power(part) for part in z], axis=0), limit)
    real = np.sum([cross_spectrum(part * gain[:, None, None]).real for part in z], axis=0)
    whitener = roots(real, 0.05)[1]
    power = np.sum([_power(part, whitener) for part in z], axis=0)
    # A Gaussian coefficient's power varies by the squared norm of its cross-spectrum.
    spectra = (whitener @ cross_spectrum(part) @ whitener / z.shape[1] for part in z)
    steady = np.sum([np.linalg.norm(csd) ** 2 for csd in spectra]) / z.shape[2]
    if power.var() <= _STEADY * steady and power.max() <= _STEADY**2 * np.median(power):
        return np.ones(len(power))
    return gain * loudness_weights(power * gain**2, limit)


def level(z: Array) -> Array:
    """Scale down each segment that is louder than the median one."""
    return z * loudness_weights(np.sum(np.abs(z) ** 2, axis=(0, 2)))[:, None]


def own_noise(z: Array) -> tuple[Array, Array]:
    """Return each channel's power that the others do not predict, and its whole power.

    Both leave out the channel's loudest tenth of the segments: a brief burst is a fault
    of its epoch, and not of the channel.
    """
    values, vectors = np.linalg.eigh(cross_spectrum(level(z)).real)
    # In a direction that was removed, as by a reference, all predictions would be exact.
    present = values > 1e-10 * values[-1]
    inverse = vectors / np.where(present, values, np.inf) @ vectors.T
    seen = np.sum(vectors[:, present] ** 2, axis=1) > 0.5
    residual = z @ (inverse / np.where(seen, np.diag(inverse), np.inf))
    own, whole = (
        np.sort(np.sum(np.abs(part) ** 2, axis=0), axis=0)[: round(0.9 * z.shape[1])].mean(
            0
        )
        for part in (residual, z)
    )
    return own, whole


def slow_patterns(slow: Array, fast: Array, count: int) -> tuple[Array, Array, float]:
    """Return, as rows, the patterns with the most slow against fast power.

    Their ratios of power per bin come second, and the median direction's ratio last.
    """
    slow, fast = (cross_spectrum(z).real / len(z) for z in (slow, level(fast)))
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
    spikiness = np.median(kurtosis(signals, axis=-1), axis=0)
    best = np.abs(signals[:, spikiness.argmax()])
    height = 0.6 * np.median(best.max(axis=1))
    peaks = find_peaks(best.ravel(), height, distance=max(1, 0.33 * sfreq))[0]
    per_minute = 60 * sfreq * len(peaks) / best.size
    if not (spikiness.max() > 2 and 35 <= per_minute <= 150):
        peaks = peaks[:0]
    return np.divmod(peaks, best.shape[1])


def _power(z: Array, whitener: Array | None = None) -> Array:
    parts = np.concatenate([z.real, z.imag], axis=1).reshape(-1, z.shape[-1])
    parts = parts if whitener is None else parts @ whitener
    return np.sum(parts.reshape(len(z), -1) ** 2, axis=1)
