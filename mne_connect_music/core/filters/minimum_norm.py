"""Minimum norm filters, regularised by generalised cross-validation."""

import numpy as np
from scipy.optimize import minimize_scalar

from ..linalg import Array
from .orientation import loudest_moments

# The range that is searched, as shares of the lead field's mean squared singular value.
LAMBDA2_RANGE = (1e-8, 1e4)


def minimum_norm(
    gain: Array, cov: Array, lambda2: float | None = None
) -> tuple[Array, float]:
    """Return the filters Aᵀ (A Aᵀ + λI)⁻¹ of a (n_dims, n_dipoles) gain A, and lambda2.

    λ is ``lambda2`` times the mean eigenvalue of A Aᵀ, as in MNE. If it is not given,
    it is chosen for data with the covariance ``cov``.
    """
    # The SVD of the small triangular factor has A's left vectors and singular values.
    _, singular, axes = np.linalg.svd(np.linalg.qr(gain.T, mode="r"))
    values = np.pad(singular**2, (0, len(gain) - len(singular)))
    mean = values.mean()
    if lambda2 is None:
        lambda2 = _cross_validate(values / mean, np.vecdot(axes @ cov, axes))
    return gain.T @ (axes.T / (values + lambda2 * mean) @ axes), lambda2


def strongest_orientation(filters: Array, cov: Array) -> Array:
    """Reduce (n_voxels, n_ori, n_dims) filters to each voxel's one of most power."""
    ori = loudest_moments(filters @ cov @ filters.mT)[0][..., 0]
    single = np.einsum("vo,vod->vd", ori, filters)
    # An eigenvector's sign is arbitrary, so its largest part is made positive.
    return single * np.sign(ori[np.arange(len(ori)), np.abs(ori).argmax(axis=1)])[:, None]


def _cross_validate(values: Array, power: Array) -> float:
    """Minimise |(I - H) X|² / tr(I - H)², where H = A Aᵀ (A Aᵀ + λI)⁻¹."""

    def error(log_lambda: Array) -> Array:
        residual = 1 / (1 + values * np.exp(-np.asarray(log_lambda)[..., None]))
        return residual**2 @ (power / power.sum()) / residual.sum(axis=-1) ** 2

    # The curve can have several minima, so a grid comes first.
    grid = np.log(np.geomspace(*LAMBDA2_RANGE, 241))  # 20 points in each decade
    best = int(error(grid).argmin())
    if best in (0, len(grid) - 1):
        return LAMBDA2_RANGE[best > 0]
    bounds = grid[best - 1], grid[best + 1]
    return float(np.exp(minimize_scalar(error, bounds=bounds, method="bounded").x))
