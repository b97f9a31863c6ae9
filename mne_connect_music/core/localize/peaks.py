"""Local maxima of maps on irregular grids."""

import numpy as np
from scipy.spatial import KDTree

from ..linalg import Array


def grid_step(pos: Array) -> float:
    """Return the distance within which nine voxels in ten have a neighbour."""
    if len(pos) < 2:
        return 0.0
    return float(np.quantile(KDTree(pos).query(pos, 2)[0][:, 1], 0.9))


def local_maxima(values: Array, pos: Array, radius: float = 0.0) -> Array:
    """Return the voxels that no voxel within ``radius`` exceeds, largest first.

    The radius grows to take in the 26 neighbours of a regular grid, up to 3 cm.
    """
    # A cube's corner is √3 steps away. On a very coarse grid that would join sources.
    radius = max(radius, min(1.8 * grid_step(pos), 0.03))
    order = np.argsort(-values, kind="stable")
    place = np.argsort(order)
    close = KDTree(pos).query_pairs(radius, output_type="ndarray")
    beaten = np.zeros(len(values), bool)
    beaten[place[close].max(axis=1)] = True  # the lower of each two, by its rank
    return order[~beaten]
