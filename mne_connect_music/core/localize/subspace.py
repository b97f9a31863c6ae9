"""Signal subspaces of a cross-spectrum (Ewald 3.2.1), batched over leading axes."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ..linalg import Array, regularize

MANY_DIMS = 128  # from here on, decompositions take most of a resample's time


class Planes(NamedTuple):
    """An antisymmetric matrix D = Σ σ_i (u_i v_iᵀ - v_i u_iᵀ).

    ``basis`` has the orthonormal rows u_1, v_1, u_2, v_2, ..., and ``sigma`` falls.
    """

    basis: Array
    sigma: Array


def leading_axes(symmetric: Array, size: int) -> Array:
    """Return the eigenvectors of the ``size`` largest eigenvalues, as rows."""
    *batch, n_dims, _ = symmetric.shape
    # SciPy can stop at the few that are wanted, but keeps other threads waiting.
    if n_dims < MANY_DIMS or not 0 < size <= n_dims // 8:
        return np.linalg.eigh(symmetric)[1][..., : -size - 1 : -1].mT
    axes = np.empty((*batch, size, n_dims))
    for index in np.ndindex(*batch):
        _, vectors = eigh(symmetric[index], subset_by_index=(n_dims - size, n_dims - 1))
        axes[index] = vectors.T[::-1]
    return axes


def roots(real: Array, reg: float) -> tuple[Array, Array]:
    """Return R^½ and R^-½ of the regularised real part (3.53)."""
    values, vectors = np.linalg.eigh(regularize(real, reg))
    keep = values > 1e-14 * values[..., -1:]
    root = np.sqrt(np.where(keep, values, 0))[..., None, :]
    inverse = 1 / np.where(root > 0, root, np.inf)
    return (vectors * root) @ vectors.mT, (vectors * inverse) @ vectors.mT


def singular_pairs(imag: Array) -> Array:
    """Return one of each pair of singular values of an antisymmetric matrix."""
    squares = np.linalg.eigvalsh(imag @ imag.mT)[..., ::-1][..., 1::2]
    return np.sqrt(np.maximum(squares, 0))


def find_planes(imag: Array, size: int, root: Array | None = None) -> Planes:
    """Cut an antisymmetric matrix to rank ``size``, and undo its whitening by ``root``."""
    axes = leading_axes(imag @ imag.mT, size)
    core = axes @ imag @ axes.mT
    if root is not None:
        columns, triangle = np.linalg.qr(root @ axes.mT)  # undo the whitening (3.56)
        axes, core = columns.mT, triangle @ core @ triangle.mT
    # Each eigenvector of iD with eigenvalue σ > 0 is (v + iu) / √2.
    values, vectors = np.linalg.eigh(1j * core)
    positive = slice(None, size // 2 - 1, -1)
    pairs = np.sqrt(2) * vectors[..., positive].mT
    rotation = np.stack([pairs.imag, pairs.real], axis=-2).reshape(core.shape)
    return Planes(rotation @ axes, values[..., positive])
