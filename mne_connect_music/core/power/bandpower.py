"""Band-pass filters, covariances and power of (epochs, channels, times) arrays.

No spectral estimate here sees an offset or a ramp, which DC amplifiers record.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from ..linalg import Array, principal_axes
from ..spectral.spectra import remove_trend

FLANK = 2.0  # Hz on either side of the band, as in Nikulin et al. (2011)
_FEW_COSINES = 200  # a product with so few is faster than the whole transform


def band_pass(
    data: Array, sfreq: float, fmin: float | None, fmax: float | None, detrend: bool = True
) -> Array:
    """Filter each epoch, mirrored at its ends, with zero phase and a flat pass band.

    A cosine transform does the mirroring for free, and no epoch is too short for it.
    """
    gain = _gain(data.shape[-1], sfreq, fmin, fmax)
    coefficients = fft.dct(remove_trend(data) if detrend else data)
    coefficients *= gain
    return fft.idct(coefficients, overwrite_x=True)


def band_factors(
    data: Array, sfreq: float, fmin: float | None, fmax: float | None, window: slice
) -> tuple[Array, Array | None]:
    """Return F, where F Fᵀ is an epoch's covariance in the window after ``band_pass``.

    The same for SSD's flanks of the whole epochs comes second, if the band has two edges.
    """
    if not (fmin or fmax):
        return _centre(data[..., window]), None
    n_times = data.shape[-1]
    inner = outer = _gain(n_times, sfreq, fmin, fmax)
    if fmin and fmax:
        outer = _flanked_gain(n_times, sfreq, fmin, fmax)
    used = np.flatnonzero(outer)
    coefficients = _cosine_coefficients(data, used)
    flanks = coefficients * ((outer - inner)[used] / np.sqrt(n_times))
    if window.stop - window.start == n_times:
        # By Parseval's theorem, the coefficients have the covariance of the samples.
        factors = coefficients * (inner[used] / np.sqrt(n_times))
    else:
        filtered = np.zeros(data.shape)
        filtered[..., used] = coefficients * inner[used]
        factors = _centre(fft.idct(filtered, norm="ortho", overwrite_x=True)[..., window])
    return factors, flanks if fmin and fmax else None


def epoch_covariances(data: Array) -> tuple[Array, Array]:
    """Return each epoch's covariance, and each channel's DC power."""
    n_epochs, n_channels, n_times = data.shape
    covs = np.empty((n_epochs, n_channels, n_channels))
    means = np.empty((n_epochs, n_channels, 1))
    step = max(1, 2**16 // (n_channels * n_times))  # a block stays in the cache
    for start in range(0, n_epochs, step):
        part = slice(start, start + step)
        means[part] = data[part].mean(axis=-1, keepdims=True)
        block = data[part] - means[part]
        np.matmul(block, block.mT, out=covs[part])
        covs[part] /= n_times
    return covs, np.mean(means[..., 0] ** 2, axis=0)


def filtered_power(covs: Array, filters: Array) -> Array:
    """Return wᵀ C(e) w as (epochs, filters), for filters in rows."""
    products = covs.reshape(-1, covs.shape[-1]) @ filters.T
    return np.einsum("eck,kc->ek", products.reshape(len(covs), -1, len(filters)), filters)


def ssd_filters(data: Array, sfreq: float, fmin: float, fmax: float) -> Array:
    """Return filters as rows, by falling ratio of the band's power to its flanks'.

    MNE's SSD filters with kernels that are longer than a short epoch, and would rank
    the components by another band-pass than the one that SPoC then applies.
    """
    n_times = data.shape[-1]
    inner = _gain(n_times, sfreq, fmin, fmax)
    outer = _flanked_gain(n_times, sfreq, fmin, fmax)
    used = np.flatnonzero(outer > 1e-3)
    coefficients = fft.dct(remove_trend(data))[..., used]
    band, flanks = (
        np.tensordot(part, part, axes=([0, 2], [0, 2]))
        for part in (coefficients * gain[used] for gain in (inner, outer - inner))
    )
    values, axes = principal_axes(band + flanks)
    white = axes / np.sqrt(values)
    return (white @ np.linalg.eigh(white.T @ band @ white)[1][:, ::-1]).T


def spectrum(data: Array, sfreq: float, detrend: bool = True) -> tuple[Array, Array]:
    """Return frequencies and each epoch's power spectral density, with a Hann window."""
    return signal.periodogram(remove_slope(data) if detrend else data, sfreq, "hann")


def remove_slope(data: Array) -> Array:
    """Subtract the ramp that the slowest sine indicates.

    A least-squares line also takes a little of every rhythm, and so leaks it into the
    lowest frequencies.
    """
    ramp = np.arange(data.shape[-1]) - (data.shape[-1] - 1) / 2
    sine = np.sin(2 * np.pi * ramp / len(ramp))
    centred = data - data.mean(axis=-1, keepdims=True)
    return centred - (centred @ sine / (ramp @ sine))[..., None] * ramp


class Wavelet(NamedTuple):
    """A complex wavelet of odd length, and its frequency in cycles per sample."""

    kernel: Array
    freq: float


def wavelet_power(data: Array, wavelet: Wavelet) -> Array:
    """Return the squared amplitude of an oscillation in (trials, times) data.

    Where the wavelet hangs over an end, it is no longer blind to slow drift. So a local
    line is taken out under it, and what is left of it is made exact for a steady rhythm.
    """
    n_times, envelope = data.shape[-1], np.abs(wavelet.kernel)
    lags = np.linspace(-1, 1, len(envelope))
    phase = 2 * np.pi * wavelet.freq * np.arange(n_times)

    def smooth(rows: Array, kernel: Array) -> Array:
        return signal.fftconvolve(rows, kernel[None], "same", axes=-1)

    # At each time, the line that best accounts for the part of the wavelet inside.
    inside = np.ones((1, n_times))
    m0, m1, m2 = (smooth(inside, envelope * lags**k) for k in range(3))
    w0, w1 = (smooth(inside, wavelet.kernel * lags**k) for k in range(2))
    level, slope = np.array([m2 * w0 - m1 * w1, m0 * w1 - m1 * w0]) / (m0 * m2 - m1**2)

    rows = np.vstack([np.cos(phase), np.sin(phase), data - data[:, :1]])
    analytic = smooth(rows, wavelet.kernel)
    analytic -= level * smooth(rows, envelope) + slope * smooth(rows, envelope * lags)
    # Each output is a sum of those for a unit cosine and sine: solve for the amounts.
    cosine, sine, outputs = analytic[0], analytic[1], analytic[2:].conj()
    amounts = (outputs * sine).imag ** 2 + (outputs * cosine).imag ** 2
    return amounts / (cosine.conj() * sine).imag ** 2


def _centre(data: Array) -> Array:
    centred = data - data.mean(axis=-1, keepdims=True)
    centred /= np.sqrt(data.shape[-1])
    return centred


def _cosine_coefficients(data: Array, used: Array) -> Array:
    """Return some coefficients of the orthonormal cosine transform of detrended epochs."""
    if len(used) > _FEW_COSINES:
        return fft.dct(remove_trend(data), norm="ortho", overwrite_x=True)[..., used]
    units = np.zeros((len(used), data.shape[-1]))
    units[np.arange(len(used)), used] = 1
    # Detrending is a symmetric projection, so it may act on the cosines instead.
    return data @ remove_trend(fft.idct(units, norm="ortho")).T


def _flanked_gain(n_times: int, sfreq: float, fmin: float, fmax: float) -> Array:
    return _gain(n_times, sfreq, max(fmin - FLANK, fmin / 2), fmax + FLANK)


def _gain(n_times: int, sfreq: float, fmin: float | None, fmax: float | None) -> Array:
    """Return the gain at the cosines' frequencies, with MNE's default transition bands."""
    freqs = np.arange(n_times) * sfreq / (2 * n_times)
    ramp = np.ones(n_times)
    if fmin:
        ramp = np.minimum(ramp, 1 + (freqs - fmin) / min(max(fmin / 4, 2), fmin))
    if fmax and fmax < sfreq / 2:
        ramp = np.minimum(
            ramp, 1 + (fmax - freqs) / min(max(fmax / 4, 2), sfreq / 2 - fmax)
        )
    return np.sin(np.pi / 2 * np.maximum(ramp, 0)) ** 2
