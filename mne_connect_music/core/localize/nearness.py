"""How near two links are to each other, the two ends of one, and the surface."""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from ..linalg import Array

# Metres. With a template head, a patch is placed about 1 cm off and often 1.5 cm, so ends
# within twice that may be one patch.
LOCAL = 0.03
_UNDERSIDE = -0.7  # a face whose normal points down this steeply has no sensor above it


def is_local(links: Array, spreads: Array | float = 0.0) -> Array:
    """Say which of (..., 2, 3) links are short, or within their ends' summed spreads."""
    lengths = np.linalg.norm(links[..., 0, :] - links[..., 1, :], axis=-1)
    return lengths <= np.fmax(LOCAL, spreads)


def links_apart(first: Array, second: Array) -> Array:
    """Return how far (..., 2, 3) links lie apart at their worse end, either way round.

    ``stats.clusters`` has the same for all pairs of many links: faster, and less exact.
    """
    straight, crossed = (
        np.linalg.norm(first - ends, axis=-1).max(axis=-1)
        for ends in (second, second[..., ::-1, :])
    )
    return np.minimum(straight, crossed)


def depth_below(pos: Array, grid: Array, *, underside: bool = False) -> Array:
    """Return the distance below the grid's hull, by default without its ``underside``."""
    try:
        faces = ConvexHull(grid).equations
    except (QhullError, ValueError):  # a flat or tiny grid has no depth
        return np.zeros(pos.shape[:-1])
    faces = faces[underside | (faces[:, 2] > _UNDERSIDE)]
    points = pos.reshape(-1, 3)
    blocks = np.array_split(points, len(points) // 1000 + 1)
    heights = [(block @ faces[:, :3].T + faces[:, 3]).max(axis=1) for block in blocks]
    return -np.concatenate(heights).reshape(pos.shape[:-1])
