"""Links that many subjects share, as density peaks among unordered pairs of positions.

Links are arrays of shape (n_links, 2, 3). Two links are as far apart as their worse
matching ends, in the better of the two ways to match them. ``owner`` gives each link's
subject, in rising order. As in Rodriguez and Laio (2014), a cluster is a peak of density.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Array

_N_SHIFTS = 3


class Clusters(NamedTuple):
    """Clusters, best first, and for each link its cluster (or -1) and its turn."""

    centers: Array
    scores: Array
    labels: Array
    swapped: Array


def find_clusters(links: Array, owner: Array, radius: float) -> Clusters:
    """Take the densest place and its links, again and again, while two subjects meet."""
    labels, swapped = np.full(len(links), -1), np.zeros(len(links), bool)
    centers: list[Array] = []
    scores: list[float] = []
    while len(free := np.flatnonzero(labels < 0)):
        peaks, score, count = _climb(links[None, free], owner[free], radius)
        best = np.where(count[0] > 1, score[0], -1).argmax()
        if count[0, best] < 2:
            break
        center = peaks[0, best]
        center = center[np.lexsort(center.T[::-1])]  # the left end comes first
        squares, turned = _compare(center[None, None], links[None, free])
        inside = squares[0, 0] < radius**2
        labels[free[inside]], swapped[free[inside]] = len(centers), turned[0, 0, inside]
        centers.append(center)
        scores.append(score[0, best])
    order = np.argsort(np.negative(scores), kind="stable")
    rank = np.append(np.argsort(order), -1)
    return Clusters(
        np.reshape(centers, (-1, 2, 3))[order],
        np.array(scores)[order],
        rank[labels],
        swapped,
    )


def best_clusters(studies: Array, owner: Array, radius: float) -> tuple[Array, Array]:
    """Return the best score, and the most subjects, in each of many sets of links."""
    _, scores, counts = _climb(studies, owner, radius)
    return scores.max(axis=1), counts.max(axis=1)


def is_near(center: Array, links: Array, radius: float) -> Array:
    """Say which of (..., n_links, 2, 3) links lie within the radius of one centre."""
    squares, _ = _compare(center[None, None], links.reshape(1, -1, 2, 3))
    return squares.reshape(links.shape[:-2]) < radius**2


def _climb(links: Array, owner: Array, radius: float) -> tuple[Array, Array, Array]:
    """Move a centre from each link to the mean of its neighbours, and score it there.

    A subject adds 1 - (d / radius)² for its nearest link, and so at most 1.
    """
    first = np.diff(owner, prepend=-1) > 0
    starts, subject = np.flatnonzero(first), np.cumsum(first) - 1
    flat = links.reshape(len(links), -1, 6)
    reverse = links[:, :, ::-1].reshape(flat.shape)
    centers = links
    for shift in range(_N_SHIFTS + 1):
        squares, turned = _compare(centers, links)
        nearest = np.minimum.reduceat(squares, starts, axis=-1)
        if shift == _N_SHIFTS:
            break
        used = (squares == nearest[..., subject]) & (squares < radius**2)
        total = (used & ~turned) @ flat + (used & turned) @ reverse
        count = used.sum(axis=-1, keepdims=True)
        centers = (total / np.maximum(count, 1)).reshape(links.shape)
    weights = np.maximum(1 - nearest / radius**2, 0)
    return centers, weights.sum(axis=-1), (nearest < radius**2).sum(axis=-1)


def _compare(centers: Array, links: Array) -> tuple[Array, Array]:
    """Return the squared distances, and whether each link fits better turned round."""

    def between(i: int, j: int) -> Array:
        steps = (centers[:, :, None, i, k] - links[:, None, :, j, k] for k in range(3))
        return np.asarray(sum(step**2 for step in steps))

    straight = np.maximum(between(0, 0), between(1, 1))
    crossed = np.maximum(between(0, 1), between(1, 0))
    return np.minimum(straight, crossed), crossed < straight
