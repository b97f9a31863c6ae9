"""The nulling beamformer, and the MIC scan (Ewald 2.3.2, 3.2.4).

A plain beamformer cancels a source with whatever correlates with it. The nulling one (Hui
et al. 2010) is made blind to the other known sources, so it cannot.
"""

import numpy as np

from ..linalg import Array, regularize
from ..localize.voxels import solve
from .orientation import loudest_moments


def nulling_weights(
    whitener: Array, topographies: Array, ridges: Array | None = None
) -> Array:
    """Return 3.59: each filter passes one (..., n, n_dims) topography alone.

    ``whitener`` is R^-½, or any other W with W Wᵀ = R⁻¹. ``ridges`` are as in ``separate``.
    """
    return separate(topographies @ whitener, ridges) @ whitener.mT


def separate(whitened: Array, ridges: Array | None = None) -> Array:
    """Return 3.59 for topographies in a space whose noise is white.

    With (..., n) ``ridges``, each is its topography's noise over its power, and a null is
    only as deep as that is worth. A topography of zeros then needs a ridge above 0.
    """
    # With unit rows, the tolerance and the ridges mean the same for deep and shallow ones.
    length = np.linalg.norm(whitened, axis=-1, keepdims=True)
    length[length == 0] = 1
    rows = whitened / length
    if ridges is None:  # exact also for topographies that are nearly alike
        return np.linalg.pinv(rows.mT, rtol=1e-12) / length
    gram = rows @ rows.mT + ridges[..., None] * np.eye(ridges.shape[-1])
    return np.linalg.inv(gram) @ rows / length


def mic_scan(csd: Array, seeds: Array, bases: Array, reg: float) -> Array:
    """Return the largest ImCoh of each seed filter with each voxel, (n_voxels, n_seeds).

    The maximum over orientation (3.68) does not change when a voxel's three filters are
    mixed, so the normalisation in 3.62 drops out.
    """
    filters = bases @ np.linalg.pinv(regularize(csd.real, reg), hermitian=True)
    power = np.einsum("avd,bvd->abv", filters @ csd.real, filters)[..., None]
    lagged = filters @ (csd.imag @ seeds.T)
    # The largest (mᵀ lagged)² / mᵀ power m over moments m is laggedᵀ power⁻¹ lagged.
    moment = solve(power, lagged, 1e-12 * np.einsum("aa...->...", power))
    squared = np.sum(moment * lagged, axis=0) / np.vecdot(seeds @ csd.real, seeds)
    return np.sqrt(np.clip(squared, 0, 1))


def strongest_topographies(real: Array, whitener: Array, bases: Array) -> Array:
    """Choose the orientation at each of a few voxels, whatever their correlation.

    All orientations of all voxels get nulling filters. At each voxel, the mix of its
    filters with the most power per unit of white noise points to the source.
    """
    present = bases.any(axis=-1)
    filters = np.zeros_like(bases)
    filters[present] = nulling_weights(whitener, bases[present])
    filters = filters.swapaxes(0, 1)
    moments = loudest_moments(filters @ real @ filters.mT, filters @ filters.mT)[0]
    return np.einsum("na,and->nd", moments[..., 0], bases)
