"""Separating sources whose power follows a target alike.

Where two eigenvalues of SPoC are close, as for the two hands' rhythms in movement against
rest, any rotation of their filters fits about as well, and chance picks a mixture. But
each source's power also varies on its own. So the rotation is taken that makes the
components most nearly uncorrelated within every epoch: the common principal components of
Flury (1984), which minimise the sum of log power over epochs and components. A penalty
on what the rotation puts off the diagonal of C_z keeps SPoC's solution where eigenvalues
differ. Without it, a source of steady power would be mixed with noise.
"""

import numpy as np

from ..linalg import Array

# On planted pairs, this kept most of the gain in their patterns, and nearly all of the
# held-out correlation of steady sources. 15 lost half of that gain.
PENALTY = 5.0
_MOST_STEPS = 50
_TOLERANCE = 5e-3  # radians, far below what chance leaves uncertain
_LARGEST_STEP = 0.3  # radians: the cost has a period of π/2, and is quadratic only nearby


def common_components(covs: Array, share: Array, values: Array) -> Array:
    """Return orthonormal rows that best diagonalise (epochs, k, k) whitened covariances.

    ``share`` weighs the epochs. ``values`` are the components' λ for a standardised target.
    Only those of like sign are mixed.
    """
    size, pairs = len(values), np.outer(values, values) > 0
    rotation = identity = np.eye(size)
    # An epoch may be flat. With the epochs last, a rotation is two large products.
    covs = np.moveaxis(covs + 1e-9 * identity, 0, -1).reshape(size, -1)
    for _ in range(_MOST_STEPS):
        turned = rotation @ (rotation @ covs).reshape(size, size, -1)
        power = turned.diagonal().T
        inverse = share / power
        slope, ratios = np.vecdot(turned, inverse), inverse @ power.T
        weighted = rotation * values @ rotation.T
        gaps = weighted.diagonal()[:, None] - weighted.diagonal()
        # Newton's step for each pair, with the curvature that holds at a solution.
        curvature = np.maximum(ratios + ratios.T - 2 + PENALTY * gaps**2, 1e-9)
        angles = pairs * (slope - slope.T + PENALTY * gaps * weighted) / curvature
        if np.abs(angles).max() < _TOLERANCE:
            break
        half = angles.clip(-_LARGEST_STEP, _LARGEST_STEP) / 2
        rotation = np.linalg.solve(identity - half, identity + half) @ rotation
    return rotation
