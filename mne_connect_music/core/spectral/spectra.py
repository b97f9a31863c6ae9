"""Spectral coefficients, and cross-spectra from them.

Coefficients are (n_freqs, n_rows, n_tapers, n_signals). A row is a segment of an epoch,
and the scaling is such that a cross-spectrum is the plain sum of z zᴴ.
"""

import numpy as np
from scipy import fft

from ..linalg import Array, line_basis


def remove_trend(signals: Array, slope: bool = True) -> Array:
    """Subtract the least-squares line along the last axis, or else only the mean."""
    basis = line_basis(np.arange(signals.shape[-1]))[:, : 1 + slope]
    return signals - signals @ basis @ basis.T


def taper_coefficients(
    segments: Array, tapers: Array, bins: Array, detrend: bool = True
) -> Array:
    """Transform (n_rows, n_signals, n_times) segments, without their lines or means."""
    n_rows, n_signals, n_times = segments.shape
    if len(bins) <= 32:  # a matrix product then beats the FFT
        turns = np.outer(np.arange(n_times), bins) % n_times / n_times
        kernel = tapers.T[:, None] * np.exp(-2j * np.pi * turns)[..., None]
        kernel = np.ascontiguousarray(
            remove_trend(kernel.reshape(n_times, -1).T, detrend).T
        )
        out = (segments @ kernel.view(float)).view(complex)
        out = out.reshape(n_rows, n_signals, len(bins), -1).transpose(2, 0, 3, 1)
    else:
        tapered = remove_trend(segments, detrend)[:, None] * tapers[:, None]
        out = fft.rfft(tapered)[..., bins].transpose(3, 0, 1, 2)
    out = np.ascontiguousarray(out)
    out[2 * bins == n_times] /= np.sqrt(2)  # the Nyquist bin has no mirror image
    return out


def wavelet_coefficients(
    segments: Array, wavelets: list[Array], keep: slice, detrend: bool = True
) -> Array:
    """Convolve with wavelets; the samples ``keep`` take the place of tapers.

    The linear trend goes first, or it would be a step where a wavelet passes the edge.
    """
    n_times = segments.shape[-1]
    size = fft.next_fast_len(n_times + max(map(len, wavelets)))
    spectrum = fft.fft(remove_trend(segments) if detrend else segments, size)
    out = []
    for wavelet in wavelets:
        full = fft.ifft(spectrum * fft.fft(wavelet, size))
        z = full[..., len(wavelet) // 2 :][..., :n_times][..., keep].mT
        out.append(triangle(z / np.sqrt(z.shape[1])))
    return np.array(out)


def triangle(z: Array) -> Array:
    """Return no more coefficients than signals, with the same cross-spectrum."""
    return np.asarray(np.linalg.qr(z, mode="r")) if z.shape[-2] > z.shape[-1] else z


def cross_spectrum(z: Array) -> Array:
    """Return Σ z zᴴ over all leading axes."""
    # A real Gram matrix takes half the work of a complex product, as BLAS's zherk does.
    parts = np.ascontiguousarray(z, complex).reshape(-1, z.shape[-1]).view(float)
    gram = parts.T @ parts
    half = gram[1::2, ::2]
    return gram[::2, ::2] + gram[1::2, 1::2] + 1j * (half - half.T)


def factor(csd: Array) -> Array:
    """Return coefficients, as one row, whose cross-spectra are ``csd``."""
    power = np.diagonal(csd, axis1=-2, axis2=-1).real
    size = np.sqrt(np.where(power > 0, power, 1))[:, None]
    values, vectors = np.linalg.eigh(csd / size / size.mT)
    return (np.sqrt(np.maximum(values, 0))[..., None] * vectors.mT * size)[:, None]


def group_rows(z: Array, units: Array) -> Array:
    """Gather (n_rows, n_tapers, n) rows as (n_units, size, n), padded with zeros."""
    order = np.argsort(units, kind="stable")
    place = np.arange(len(units)) - np.searchsorted(units[order], units[order])
    grouped = np.zeros((units.max() + 1, place.max() + 1, *z.shape[1:]), z.dtype)
    grouped[units[order], place] = z[order]
    return grouped.reshape(len(grouped), -1, z.shape[-1])


def count_independent(tapers: Array, onsets: Array) -> float:
    """Count the independent estimates that tapers at these onsets make of white noise."""
    length = tapers.shape[1]
    spectra = fft.rfft(tapers, 2 * length)
    shared = (fft.irfft(spectra[:, None] * spectra.conj()) ** 2).sum(axis=(0, 1))
    onsets = np.sort(np.round(onsets).astype(int))
    total = len(onsets) * shared[0]
    for step in range(1, len(onsets)):
        lags = onsets[step:] - onsets[:-step]
        if lags.min() >= length:
            break
        total += 2 * shared[lags[lags < length]].sum()
    return float((len(onsets) * np.sum(tapers**2)) ** 2 / total)
