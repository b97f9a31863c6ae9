"""The distance between links, and the links that many owners have in common.

Links are unordered pairs of positions, in arrays of shape (n_links, 2, 3). Two links are
as far apart as their worse matching ends, in the better of the two ways to match them.
``owner`` gives each link's subject or bootstrap sample, in rising order, and an owner
counts once in a cluster. As in Rodriguez and Laio (2014), a cluster is a peak of density.
It is found by mean shift.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Array

_N_SHIFTS = 3  # from a link to the middle of its cluster; further steps hardly move it
_BLOCK = 2**16  # distances at a time, which then stay in the processor's cache


class Clusters(NamedTuple):
    """Clusters, best first, with their scores and their numbers of owners.

    For each link, ``labels`` is its cluster or -1, ``swapped`` whether it matches the
    centre when turned round, and ``nearest`` whether it is its owner's nearest there.
    """

    centers: Array
    scores: Array
    counts: Array
    labels: Array
    swapped: Array
    nearest: Array


def link_distances(first: Array, second: Array) -> tuple[Array, Array]:
    """Return the (n, m) distances of links, and whether the second fits better turned."""
    squares, turned = _compare(first, second)
    return np.sqrt(np.maximum(squares, 0)), turned


def find_clusters(
    links: Array,
    owner: Array,
    radius: float,
    *,
    fewest: float = 2,
    seeds: Array | None = None,
) -> Clusters:
    """Take the densest place and its links, again and again, while ``fewest`` owners meet.

    The search starts from all links, or from those that ``seeds`` marks. The links of 30
    owners miss a cluster that a fifth of all have once in 800 times.
    """
    labels = np.full(len(links), -1)
    swapped, nearest = np.zeros((2, len(links)), bool)
    starts = np.arange(len(links))[slice(None) if seeds is None else seeds]
    peaks, scores, counts = _climb_from(links[starts], links, owner, radius)
    stale = np.zeros(len(starts), bool)
    found: list[tuple[Array, float, int]] = []
    while (waiting := (labels[starts] < 0) & (counts >= fewest)).any():
        best, free = np.where(waiting, scores, -1).argmax(), np.flatnonzero(labels < 0)
        # A peak that has lost links is climbed again only when it would be next.
        if stale[best]:
            again = np.flatnonzero(waiting & stale)
            peaks[again], scores[again], counts[again] = _climb_from(
                links[starts[again]], links[free], owner[free], radius
            )
            stale[again] = False
            continue
        center = peaks[best][np.lexsort(peaks[best].T[::-1])]  # the left end comes first
        (squares,), (turned,) = _compare(center[None], links[free])
        inside = np.flatnonzero(squares < radius**2)
        inside = inside[np.argsort(squares[inside], kind="stable")]
        own = free[inside]
        labels[own], swapped[own] = len(found), turned[inside]
        nearest[own[np.unique(owner[own], return_index=True)[1]]] = True
        found.append((center, scores[best], counts[best]))
        # Only the peaks that had some of these links can have lost height.
        stale |= _compare(center[None], peaks)[0][0] < (2 * radius) ** 2
    found_scores = np.array([score for _, score, _ in found], float)
    order = np.argsort(-found_scores, kind="stable")
    return Clusters(
        np.reshape([center for center, _, _ in found], (-1, 2, 3))[order],
        found_scores[order],
        np.array([count for _, _, count in found], int)[order],
        np.append(np.argsort(order), -1)[labels],
        swapped,
        nearest,
    )


def best_clusters(studies: Array, owner: Array, radius: float) -> tuple[Array, Array]:
    """Return the best score, and the most owners, in each of many sets of links."""
    _, scores, counts = _climb_from(studies, studies, owner, radius)
    return scores.max(axis=1), counts.max(axis=1)


def is_near(center: Array, links: Array, radius: float) -> Array:
    """Say which of (..., n_links, 2, 3) links lie within the radius of one centre."""
    return _compare(center[None], links)[0][..., 0, :] < radius**2


def _climb_from(
    starts: Array, links: Array, owner: Array, radius: float
) -> tuple[Array, Array, Array]:
    """Move a centre from each start to the mean of its neighbours, and score it there.

    An owner adds 1 - (d / radius)² for its nearest link, and so at most 1.
    """
    centers = starts.astype(float)
    scores, counts = np.zeros(starts.shape[:-2]), np.zeros(starts.shape[:-2], int)
    first = np.diff(owner, prepend=-1) > 0
    firsts, number = np.flatnonzero(first), np.cumsum(first) - 1
    flat, reverse = (x.reshape(*x.shape[:-2], 6) for x in (links, links[..., ::-1, :]))
    step = max(1, 6 * _BLOCK // max(links.size, 1))
    for start in range(0, starts.shape[-3], step):
        block = slice(start, start + step)
        own = centers[..., block, :, :]
        for shift in range(_N_SHIFTS + 1):
            squares, turned = _compare(own, links)
            least = (
                squares if first.all() else np.minimum.reduceat(squares, firsts, axis=-1)
            )
            if shift == _N_SHIFTS:
                break
            used = squares < radius**2
            if not first.all():  # an owner with several links pulls with its nearest
                used &= squares == least[..., number]
            total = (used & ~turned) @ flat + (used & turned) @ reverse
            total = total / np.maximum(used.sum(axis=-1, keepdims=True), 1)
            own[...] = total.reshape(own.shape)
        scores[..., block] = np.maximum(1 - least / radius**2, 0).sum(axis=-1)
        counts[..., block] = np.sum(least < radius**2, axis=-1)
    return centers, scores, counts


def _compare(first: Array, second: Array) -> tuple[Array, Array]:
    """Return the squared distances, and whether each link fits better turned round."""
    # |a - b|² is the product of (a, |a|², 1) and (-2 b, 1, |b|²), which BLAS does fastest.
    a, b = (np.sum(x**2, axis=-1, keepdims=True) for x in (first, second))
    left = np.concatenate([first, a, np.ones_like(a)], axis=-1)
    right = np.concatenate([-2 * second, np.ones_like(b), b], axis=-1)

    def between(i: int, j: int) -> Array:
        return left[..., i, :] @ right[..., j, :].mT

    straight = np.maximum(between(0, 0), between(1, 1))
    crossed = np.maximum(between(0, 1), between(1, 0))
    return np.minimum(straight, crossed), crossed < straight
