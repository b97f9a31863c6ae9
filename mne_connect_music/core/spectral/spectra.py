"""Spectral coefficients, and cross-spectra from them.

Coefficients are (n_freqs, n_rows, n_tapers, n_signals). A row is a segment of an epoch,
and the scaling is such that a cross-spectrum is the plain sum of z zᴴ.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from ..linalg import Array, line_basis

# Up to this many bins and values of its kernel, a matrix product beats the FFT.
_MOST_BINS, _MOST_VALUES = 64, 2**22


def remove_trend(signals: Array, slope: bool = True) -> Array:
    """Subtract the least-squares line along the last axis, or else only the mean."""
    basis = line_basis(np.arange(signals.shape[-1]))[:, : 1 + slope]
    return signals - signals @ basis @ basis.T


def taper_transform(
    tapers: Array, bins: Array, detrend: bool = True, delays: Array | None = None
) -> Callable[[Array], Array]:
    """Return what transforms (n_rows, n_signals, n_times) segments, less lines or means.

    A signal that was sampled ``delays`` samples late meets taper and wave that much
    further on. That aligns the coefficients, and leaves the samples alone. Turning only
    their phase would be wrong beside a peak, which leaks into a bin with its own phase.
    """
    n_tapers, n_times = tapers.shape
    times, nyquist = np.arange(n_times), np.where(2 * bins == n_times, 0.5**0.5, 1.0)
    windows, turn = tapers[None], nyquist[None]  # the Nyquist bin has no mirror image
    if delays is not None and delays.any():
        from scipy.interpolate import CubicSpline

        late = times + delays[:, None]
        windows = CubicSpline(times, tapers, axis=1)(np.clip(late, -1, n_times))
        windows = (windows * ((late > -1) & (late < n_times))).swapaxes(0, 1)
        turn = turn * np.exp(-2j * np.pi * np.outer(delays, bins) / n_times)

    def by_fft(segments: Array) -> Array:
        tapered = remove_trend(segments, detrend)[:, :, None] * windows
        out = fft.rfft(tapered)[..., bins] * turn[:, None]
        return np.ascontiguousarray(out.transpose(3, 0, 2, 1))

    if len(bins) > _MOST_BINS or len(bins) * windows.size > _MOST_VALUES:
        return by_fft
    waves = np.exp(-2j * np.pi * (np.outer(bins, times) % n_times) / n_times)
    kernel = (turn[..., None] * waves)[:, :, None] * windows[:, None]
    # Detrending is a symmetric projection, so the kernel can take it in the data's place.
    kernel = remove_trend(kernel.reshape(len(kernel), -1, n_times), detrend)
    kernel = np.ascontiguousarray(kernel.mT).view(float)

    def by_product(segments: Array) -> Array:
        if kernel.size == 2 * n_times:  # for one bin, BLAS's copies cost more than its sums
            out = np.stack([segments @ wave for wave in kernel[0].T.copy()], axis=-1)
        elif len(kernel) == 1:
            out = segments.reshape(-1, n_times) @ kernel[0]
        else:
            out = (segments.swapaxes(0, 1) @ kernel).swapaxes(0, 1)
        out = out.view(complex).reshape(*segments.shape[:2], len(bins), n_tapers)
        return np.ascontiguousarray(out.transpose(2, 0, 3, 1))

    return by_product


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
    half = gram[1::2, ::2]  # even columns hold the real parts, and odd ones the imaginary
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
    """Count the independent estimates that tapers at these onsets make of white noise.

    This is Welch's (1967) equivalent number: two estimates are correlated by the square
    of their tapers' overlap, and the count is the squared mean over the variance.
    """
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
