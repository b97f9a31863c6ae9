"""Band-pass filters, covariances and power of (epochs, channels, times) arrays."""

import numpy as np
from scipy import fft, signal

from .linalg import Array, principal_axes

_FLANK = 2.0  # Hz on either side of the band, as in Nikulin et al. (2011)


def band_pass(data: Array, sfreq: float, fmin: float | None, fmax: float | None) -> Array:
    """Filter each epoch, mirrored at its ends, with zero phase and a flat pass band.

    A cosine transform does the mirroring for free, and no epoch is too short for it.
    """
    gain = _gain(data.shape[-1], sfreq, fmin, fmax)
    coefficients = fft.dct(data)
    coefficients *= gain
    return fft.idct(coefficients, overwrite_x=True)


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
    outer = _gain(n_times, sfreq, max(fmin - _FLANK, fmin / 2), fmax + _FLANK)
    used = np.flatnonzero(outer > 1e-3)
    coefficients = fft.dct(data)[..., used]
    band, flanks = (
        np.tensordot(part, part, axes=([0, 2], [0, 2]))
        for part in (coefficients * gain[used] for gain in (inner, outer - inner))
    )
    values, axes = principal_axes(band + flanks)
    white = axes / np.sqrt(values)
    return (white @ np.linalg.eigh(white.T @ band @ white)[1][:, ::-1]).T


def spectrum(data: Array, sfreq: float) -> tuple[Array, Array]:
    """Return frequencies and each epoch's power spectral density, with a Hann window."""
    return signal.periodogram(data, sfreq, "hann")


def wavelet_power(data: Array, wavelet: Array) -> Array:
    """Return the squared amplitude of an oscillation at the wavelet's frequency.

    Near the ends, where the wavelet hangs over, the part left inside is scaled up.
    """
    centred = data - data.mean(axis=-1, keepdims=True)
    kernel = wavelet.reshape((1,) * (data.ndim - 1) + (-1,))
    analytic = signal.fftconvolve(centred, kernel, "same", axes=-1)
    inside = signal.fftconvolve(np.ones(data.shape[-1]), np.abs(wavelet), "same")
    return (analytic.real**2 + analytic.imag**2) * (2 / inside) ** 2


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
