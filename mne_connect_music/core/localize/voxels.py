"""Tiny matrix problems, solved for all voxels at once.

The matrix axes come first and the voxels last, so each step is one pass over an array.
That is several times faster than LAPACK on thousands of 3 x 3 matrices.
"""

import numpy as np

from ..linalg import Array

_BLOCK = 2**14  # values of one orientation that are handled at once, to stay in the cache


def orthonormalize(gain: Array) -> Array:
    """Return an orthonormal basis of each voxel of a (n_ori, n_voxels, n_dims) gain.

    A voxel of lower rank, as for MEG in a sphere, gets zero vectors at the end.
    """
    bases, power = np.empty(gain.shape, gain.dtype), np.vecdot(gain, gain)
    # Forward solutions are stored in single precision: weaker directions are rounding.
    # So is a whole voxel that is silent beside the typical one, as at a sphere's centre.
    floor = np.maximum(1e-10 * power.max(axis=0), 1e-14 * np.median(power.max(axis=0)))
    step = max(1, _BLOCK // gain.shape[-1])
    for start in range(0, gain.shape[1], step):
        own = slice(start, start + step)
        _gram_schmidt(gain[:, own], power[:, own], floor[own], bases[:, own])
    return bases


def _gram_schmidt(rest: Array, power: Array, floor: Array, out: Array) -> None:
    """Take each voxel's largest remaining column first, which reveals the rank."""
    voxels = np.arange(rest.shape[1])
    for basis in out:
        pivot = power.argmax(axis=0)
        size = power[pivot, voxels]
        scale = 1 / np.sqrt(np.where(size > floor, size, np.inf))
        np.multiply(rest[pivot, voxels], scale[:, None], out=basis)
        # Go on with the columns that were not taken, less their part along this one.
        others = (pivot + np.arange(1, len(rest))[:, None]) % len(rest)
        rest = rest[others, voxels]
        rest -= np.vecdot(rest, basis)[..., None] * basis
        power = np.vecdot(rest, rest)


def cholesky(matrix: Array, floor: Array | float) -> Array:
    """Factor (n, n, ...) matrices as L Lᵀ, with 1 / L on the diagonal of the result.

    A pivot that is not above ``floor`` gets 0 there, which drops its direction.
    """
    lower = np.zeros_like(matrix)
    for j in range(len(matrix)):
        column = matrix[j:, j].copy()
        for k in range(j):
            column -= lower[j:, k] * lower[j, k]
        lower[j, j] = 1 / np.sqrt(np.where(column[0] > floor, column[0], np.inf))
        lower[j + 1 :, j] = column[1:] * lower[j, j]
    return lower


def solve_lower(lower: Array, right: Array) -> Array:
    """Solve L x = right, for a factor from :func:`cholesky`."""
    x = right.copy()
    for j in range(len(x)):
        for k in range(j):
            x[j] -= lower[j, k] * x[k]
        x[j] *= lower[j, j]
    return x


def solve_upper(lower: Array, right: Array) -> Array:
    """Solve Lᵀ x = right, for a factor from :func:`cholesky`."""
    return solve_lower(lower.swapaxes(0, 1)[::-1, ::-1], right[::-1])[::-1]


def solve(matrix: Array, right: Array, floor: Array | float) -> Array:
    """Solve positive semi-definite systems, leaving out their null directions."""
    lower = cholesky(matrix, floor)
    return solve_upper(lower, solve_lower(lower, right))


def largest_eigenvalue(matrix: Array) -> Array:
    """Return the top eigenvalue of symmetric (1, 1, ...) or (3, 3, ...) matrices."""
    if len(matrix) == 1:
        return matrix[0, 0]
    return _largest_root(*(matrix[a, b] for a in range(3) for b in range(a, 3)))


def largest_ratio(above: Array, below: Array, floor: float) -> Array:
    """Return the maximum of xᵀ above x / xᵀ below x, for upper triangles of 1 or 6.

    ``below`` is factored as L D Lᵀ, with pivots of at least ``floor``.
    """
    first = 1 / np.maximum(below[0], floor)
    if len(above) == 1:
        return above[0] * first
    a00, a01, a02, a11, a12, a22 = above
    _, b01, b02, b11, b12, b22 = below
    l10, l20 = b01 * first, b02 * first
    second = 1 / np.maximum(b11 - l10 * b01, floor)
    b12 = b12 - l10 * b02
    l21 = b12 * second
    third = 1 / np.maximum(b22 - l20 * b02 - l21 * b12, floor)
    # The same elimination on the rows and columns of the other matrix.
    c01, c02 = a01 - l10 * a00, a02 - l20 * a00
    c11 = a11 - l10 * (a01 + c01)
    c12 = a12 - l10 * a02 - l20 * c01
    d12 = c12 - l21 * c11
    c22 = a22 - l20 * (a02 + c02) - l21 * (c12 + d12)
    return _largest_root(
        a00 * first,
        c01 * np.sqrt(first * second),
        (c02 - l21 * c01) * np.sqrt(first * third),
        c11 * second,
        d12 * np.sqrt(second * third),
        c22 * third,
    )


def _largest_root(a: Array, d: Array, e: Array, b: Array, f: Array, c: Array) -> Array:
    """Solve the characteristic cubic of [[a, d, e], [d, b, f], [e, f, c]] by cosines."""
    mean = (a + b + c) / 3
    a, b, c = a - mean, b - mean, c - mean
    dd, ee, ff = d * d, e * e, f * f
    square = (dd + ee + ff + a * a - b * c) / 3
    spread = 2 * np.sqrt(np.abs(square))
    determinant = a * (b * c - ff) - b * ee - c * dd + 2 * d * e * f
    cosine = determinant / np.maximum(square * spread, 1e-30)
    return mean + spread * np.cos(np.arccos(np.clip(cosine, -1, 1)) / 3)
