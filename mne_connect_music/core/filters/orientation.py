"""The orientation of most power, for any filters that read a voxel's moment."""

import numpy as np

from ..linalg import Array, whiten


def loudest_moments(power: Array, noise: Array | None = None) -> tuple[Array, Array]:
    """Return each voxel's unit moments as columns, loudest first, and their powers.

    ``power`` is the (n_voxels, n_ori, n_ori) covariance of the estimated moment. Given the
    same for white ``noise``, loudness is per unit of that, so that an orientation cannot
    win because its filter amplifies everything.
    """
    if noise is None:
        values, moments = np.linalg.eigh(power)
    else:
        white = whiten(noise)[0]
        values, mixes = np.linalg.eigh(white.mT @ power @ white)
        moments = power @ white @ mixes  # a mix of filters points along its pattern
        length = np.linalg.norm(moments, axis=-2, keepdims=True)
        moments /= np.where(length > 0, length, 1)
    return moments[..., ::-1], values[..., ::-1]
