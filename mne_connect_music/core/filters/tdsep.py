"""Temporal decorrelation source separation (Ziehe and Müller 1998).

Independent sources are uncorrelated at every lag. So the unmixing matrix is the one that
makes the covariances at several lags diagonal at once, which parts any sources whose
spectra differ.
"""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..linalg import Array, whiten


def lagged_covariances(data: Array, lags: Array) -> Array:
    """Return the symmetrised covariance at each lag, never reaching across epochs."""
    n_epochs, n_dims, n_times = data.shape
    # With time first, the samples that a lag pairs up are two contiguous blocks.
    rows = np.subtract(data.transpose(2, 0, 1), data.mean(axis=-1), order="C")
    rows = rows.reshape(-1, n_dims)
    counts = n_epochs * (n_times - lags)
    products = np.array([rows[:count].T @ rows[-count:] for count in counts])
    return (products + products.mT) / (2 * counts[:, None, None])


def tdsep(data: Array, lags: ArrayLike) -> tuple[Array, Array]:
    """Return square unmixing and mixing matrices of full-rank (epochs, dims, times) data.

    ``lags`` are in samples. The rows of the unmixing matrix give components of unit
    variance, ordered by the power that they contribute to the data.
    """
    from pyriemann.geometry.ajd import uwedge

    covs = lagged_covariances(data, np.union1d([0], lags).astype(int))
    white, rank = whiten(covs[0])
    if rank < len(white):
        raise ValueError(
            f"TDSEP needs data of full rank, and these {len(white)} signals have rank "
            f"{rank}. Use more data, or fewer components."
        )
    covs = white.T @ covs @ white
    # The sum of squares is diagonal for exact data, whatever the correlations' signs.
    start = np.linalg.eigh((covs @ covs).sum(axis=0))[1].T
    with warnings.catch_warnings():
        # Components with equal spectra, such as sensor noise, never stop rotating.
        warnings.filterwarnings("ignore", "Convergence not reached")
        rotation = uwedge(covs, init=start, eps=1e-6 * len(covs), n_iter_max=100)[0]
    unmixing = rotation @ white.T
    mixing = np.linalg.inv(unmixing)
    order = np.argsort(-np.sum(mixing**2, axis=0), kind="stable")
    sign = peak_signs(mixing.T)
    return (sign * unmixing)[order], (mixing * sign.T)[:, order]


def peak_signs(patterns: Array) -> Array:
    """Return the column of signs that makes the largest entry of each row positive."""
    peaks = np.abs(patterns).argmax(axis=1, keepdims=True)
    return np.sign(np.take_along_axis(patterns, peaks, axis=1))
