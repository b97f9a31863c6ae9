"""Tiny matrix problems, solved for all voxels at once.

The matrix axes come first and the voxels last, so each step is one pass over an array.
That is several times faster than LAPACK on thousands of 3 x 3 matrices.
"""

import numpy as np

from .linalg import Array


def orthonormalize(gain: Array) -> Array:
    """Return an orthonormal basis of each voxel of a (n_ori, n_voxels, n_dims) gain.

    A voxel of lower rank, as for MEG in a sphere, gets zero vectors at the end.
    """
    rest = gain.copy()
    bases = np.empty_like(rest)
    voxels = np.arange(gain.shape[1])
    power = np.vecdot(rest, rest)
    # Forward solutions are stored in single precision: weaker directions are rounding.
    floor = np.maximum(1e-10 * power.max(axis=0), 1e-14 * np.median(power.max(axis=0)))
    for k, basis in enumerate(bases):
        pivot = power.argmax(axis=0)  # largest first, which reveals the rank
        size = power[pivot, voxels]
        scale = 1 / np.sqrt(np.where(size > floor, size, np.inf))
        np.multiply(rest[pivot, voxels], scale[:, None], out=basis)
        if k + 1 < len(bases):
            for column in rest:
                column -= np.vecdot(column, basis)[:, None] * basis
            power = np.vecdot(rest, rest)
    return bases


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
    # The trigonometric solution of the characteristic cubic.
    mean = (matrix[0, 0] + matrix[1, 1] + matrix[2, 2]) / 3
    a, b, c = matrix[0, 0] - mean, matrix[1, 1] - mean, matrix[2, 2] - mean
    d, e, f = matrix[0, 1], matrix[0, 2], matrix[1, 2]
    spread = np.sqrt((a * a + b * b + c * c + 2 * (d * d + e * e + f * f)) / 6)
    determinant = a * (b * c - f * f) - d * (d * c - e * f) + e * (d * f - b * e)
    cosine = determinant / np.maximum(2 * spread**3, 1e-300)
    return mean + 2 * spread * np.cos(np.arccos(np.clip(cosine, -1, 1)) / 3)
