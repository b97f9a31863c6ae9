"""Signal subspaces of a cross-spectrum (Ewald 3.2.1), batched over leading axes."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ..linalg import Array, regularize, whiten

MANY_DIMS = 128  # from here on, decompositions take most of a resample's time
_KRYLOV = 32  # steps, which give the largest singular value of noise to four digits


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
    # Without regularisation, directions that hold only rounding are left out.
    keep = values > 1e-14 * values[..., -1:]
    root = np.sqrt(np.where(keep, values, 0))[..., None, :]
    inverse = 1 / np.where(root > 0, root, np.inf)
    return (vectors * root) @ vectors.mT, (vectors * inverse) @ vectors.mT


def singular_pairs(imag: Array) -> Array:
    """Return one of each pair of singular values of an antisymmetric matrix."""
    squares = np.linalg.eigvalsh(imag @ imag.mT)[..., ::-1][..., 1::2]
    return np.sqrt(np.maximum(squares, 0))


def largest_singular_values(matrices: Array) -> Array:
    """Return the largest of each of many (n_matrices, n, n) matrices.

    Large ones go by Lanczos's method, which needs a fifth of the time of all values.
    """
    squares = matrices @ matrices.mT
    if squares.shape[-1] >= MANY_DIMS:
        squares = np.concatenate(
            # A few at a time, which bounds the memory of their Krylov bases.
            [_lanczos(part) for part in np.split(squares, range(8, len(squares), 8))]
        )
    return np.sqrt(np.maximum(np.linalg.eigvalsh(squares.astype(float))[:, -1], 0))


def _lanczos(symmetric: Array) -> Array:
    """Project symmetric matrices on a Krylov space, which holds their top eigenvector."""
    basis = np.zeros((len(symmetric), _KRYLOV, symmetric.shape[-1]), symmetric.dtype)
    images, vector = np.empty_like(basis), symmetric.sum(axis=1, keepdims=True)
    for k in range(_KRYLOV):
        for _ in range(2):  # twice, or rounding brings the earlier directions back
            vector = vector - (vector @ basis.mT) @ basis
            vector /= np.linalg.norm(vector, axis=-1, keepdims=True) + 1e-30
        basis[:, k : k + 1] = vector
        images[:, k : k + 1] = vector = vector @ symmetric
    # In a matrix of low rank the directions run out, and the last ones are rounding.
    whitener = whiten((basis @ basis.mT).astype(float))[0]
    return whitener.mT @ (images @ basis.mT) @ whitener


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
