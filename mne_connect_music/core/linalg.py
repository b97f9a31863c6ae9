"""Small pieces of linear algebra, batched over leading axes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# Single precision leaves about 1e-15 of the power in directions that were removed.
RANK_TOLERANCE = 1e-12


def principal_axes(cov: Array, floor: float = 0.0) -> tuple[Array, Array]:
    """Return the non-zero eigenvalues, largest first, and eigenvectors as columns.

    ``floor`` is a power whose rounding errors count as zero too, such as that of a DC
    offset which was removed from the data.
    """
    values, vectors = np.linalg.eigh(cov)
    # An offset's rounding leaves about 1e-15 of its power, so 1e-12 / 50 is safely above.
    keep = np.flatnonzero(values > RANK_TOLERANCE * max(values[-1], floor / 50))[::-1]
    return values[keep], vectors[:, keep]


def whiten(cov: Array) -> tuple[Array, Array]:
    """Return filters W, with Wᵀ cov W = I, whatever the rank and the signals' units.

    W is square, with a zero column for each missing dimension. The rank comes second.
    """
    power = np.diagonal(cov, axis1=-2, axis2=-1)
    # At unit power the rank can be told, also where volts stand beside teslas.
    scale = 1 / np.sqrt(np.where(power > 0, power, np.inf))
    values, vectors = np.linalg.eigh(cov * scale[..., :, None] * scale[..., None, :])
    keep = values > RANK_TOLERANCE * values[..., -1:]
    gain = 1 / np.sqrt(np.where(keep, values, np.inf))
    return scale[..., :, None] * vectors * gain[..., None, :], keep.sum(axis=-1)


def regularize(cov: Array, reg: float) -> Array:
    """Add a share of the mean power to the diagonal (Ewald 3.53)."""
    size = cov.shape[-1]
    mean = np.trace(cov, axis1=-2, axis2=-1) / size
    return cov + reg * mean[..., None, None] * np.eye(size)


def unit_rows(rows: Array) -> Array:
    """Scale each row to length 1. A row of zeros stays."""
    lengths = np.linalg.norm(rows, axis=-1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)


def mix(z: Array, matrix: Array) -> Array:
    """Return ``z @ matrix`` for a real matrix, which NumPy would make complex first."""
    parts = np.stack([z.real, z.imag]).reshape(-1, z.shape[-1]) @ matrix
    out = np.empty((*z.shape[:-1], matrix.shape[1]), complex)
    out.real, out.imag = parts.reshape(2, *out.shape)
    return out


def line_basis(times: Array) -> Array:
    """Return a constant and a ramp at these times, as orthonormal columns."""
    ramp = times - times.mean()
    basis = np.column_stack([np.ones(len(times)), ramp])
    return basis / np.maximum(np.linalg.norm(basis, axis=0), 1e-300)


def moments(data: Array, times: Array | None = None) -> tuple[Array, Array]:
    """Return the covariance of (epochs, channels, times) and each channel's DC power.

    Each epoch is centred, a few at a time, so the data are never copied whole. Given
    the samples' ``times``, its linear trend is removed too, and counts as DC.
    """
    n_epochs, n_channels, n_times = data.shape
    basis = line_basis(np.arange(n_times))[:, :1] if times is None else line_basis(times)
    cov, offset = np.zeros((n_channels, n_channels)), np.zeros(n_channels)
    step = max(1, 2**17 // (n_channels * n_times))  # a megabyte, to stay in the cache
    for start in range(0, n_epochs, step):
        part = data[start : start + step].swapaxes(0, 1)
        # Without its first sample, a constant channel is exactly zero.
        block = np.subtract(part, part[..., :1], order="C", dtype=float).reshape(
            -1, n_times
        )
        line = block @ basis
        block -= line @ basis.T
        # The first sample was taken off above, and belongs to the DC.
        line[:, 0] += np.sqrt(n_times) * part[..., 0].ravel()
        offset += np.sum(line.reshape(n_channels, -1) ** 2, axis=1)
        block = block.reshape(n_channels, -1)
        cov += block @ block.T
    return cov / (n_epochs * n_times), offset / (n_epochs * n_times)
