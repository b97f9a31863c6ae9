"""The global interaction measure (Ewald 3.1.3), and the choice of frequency (4.2)."""

import numpy as np

from ..linalg import Array, whiten
from ..localize.subspace import leading_axes
from .spectra import cross_spectrum, triangle

# A peak is set against the bins this far to either side, which lie outside a rhythm of
# the usual width.
NEIGHBOUR_HZ = 3.0


def reduction(imag: Array, n_dims: int | None) -> Array:
    """Return, as rows, the directions that hold most of the imaginary part (3.37)."""
    if n_dims is None or n_dims >= imag.shape[-1]:
        return np.eye(imag.shape[-1])
    return leading_axes(imag @ imag.mT, n_dims)


def gim(real: Array, imag: Array, n_dims: int | None = None) -> Array:
    """Return 3.17, after the reduction to ``n_dims`` of 3.38."""
    axes = reduction(imag, n_dims)
    filters = axes.mT @ whiten(axes @ real @ axes.mT)[0]
    return np.sum((filters.mT @ imag @ filters) ** 2, axis=(-2, -1)) / 2


def leave_one_out(z: Array) -> Array:
    """Return the GIM without each of the (n_units, size, n) units.

    A unit changes the whitened spectrum by a matrix of low rank, U (I + iJ) Uᵀ, so
    Woodbury's identity replaces an inversion for each.
    """
    z = z @ whiten(cross_spectrum(z).real)[0]
    z = triangle(z)
    # Whitened, the spectrum is I + iD. Without a unit it is I - UUᵀ + i(D - UJUᵀ), and
    # (I - UUᵀ)⁻¹ = I + U (I - UᵀU)⁻¹ Uᵀ.
    imag = cross_spectrum(z).imag
    u = np.concatenate([z.real, z.imag], axis=1).mT
    j = np.kron([[0, -1], [1, 0]], np.eye(z.shape[1]))
    gram, inner = u.mT @ u, u.mT @ imag @ u
    moved = imag @ u - u @ (j @ gram)
    inverse = np.linalg.pinv(np.eye(len(j)) - gram, hermitian=True, rtol=1e-10)
    weighted = inverse @ (u.mT @ moved)
    # Twice the GIM: |D - UJUᵀ|², then the terms of first and second order in the inverse.
    twice = np.sum(imag**2) - 2 * np.sum(j * inner, axis=(1, 2))
    twice += np.sum((gram @ j) * (j @ gram), axis=(1, 2))
    twice += 2 * np.sum(inverse * (moved.mT @ moved), axis=(1, 2))
    twice -= np.sum(weighted * weighted.mT, axis=(1, 2))
    return twice / 2


def neighbours(freqs: Array) -> Array:
    """Return the (n_freqs, n_freqs) weights that average the bins 3 Hz to either side."""
    weights = np.zeros((len(freqs), len(freqs)))
    rows = np.arange(len(freqs))
    for side in (-1, 1):
        ahead = side * (freqs - freqs[:, None])
        # Near an end of the spectrum a closer bin will do, but not one inside the peak.
        miss = np.where(ahead >= NEIGHBOUR_HZ / 2, np.abs(ahead - NEIGHBOUR_HZ), np.inf)
        weights[rows, miss.argmin(axis=1)] += np.isfinite(miss.min(axis=1))
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)


def prominence(values: Array, weights: Array) -> Array:
    """Return 4.2 along the last axis. A bin with no neighbour is set against the mean."""
    floor = values @ weights.T
    floor = np.where(weights.any(axis=1), floor, values.mean(axis=-1, keepdims=True))
    return values / np.maximum(floor, 1e-300) - 1
