"""Where subjects' links would lie if they were unrelated.

Each link is drawn again in its own subject's source space. It keeps its length and the
depth of each end, since short links and shallow sources meet more often. Its ends follow
the group's regional preference, which is fitted to all ends and knows nothing of pairs.
An end at a hub stays, and only its partner is drawn.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from ..linalg import Array
from ..localize.nearness import depth_below

_SLACK = 0.005  # metres by which a length or a depth may change: half a coarse grid's step
_POOL = 400  # candidates for each end, whose pairs hold thousands of the right length
_N_STEPS = 100  # of the multiplicative fit; stopping early would only blur the preference


def draw_chance_links(
    spaces: Sequence[Array],
    voxels: Sequence[Array],
    width: float,
    n_draws: int,
    rng: np.random.Generator,
) -> Array:
    """Return (n_draws, n_links, 2, 3) positions.

    Each subject has its voxels' positions in ``spaces``, and its links as (n, 2) rows
    of them in ``voxels``. No preference is sharper than a Gaussian of s.d. ``width``.
    """
    # 1. Fit the group's preference: a Gaussian bump on each end, with a height of its own.
    ends = np.vstack([s[pairs.ravel()] for s, pairs in zip(spaces, voxels, strict=True)])
    # Subjects often share the template, whose depths and bumps are then made once.
    sharing: dict[bytes, list[int]] = {}
    for subject, space in enumerate(spaces):
        sharing.setdefault(space.tobytes(), []).append(subject)
    allowed, reach, preference = {}, {}, dict[int, Array]()
    for subjects in sharing.values():
        space = spaces[subjects[0]]
        depth, bumps = depth_below(space, space, underside=True), _bumps(space, ends, width)
        for k in subjects:
            allowed[k] = np.abs(depth - depth[voxels[k].ravel(), None]) <= _SLACK
            reach[k] = allowed[k] @ bumps
    heights = _fit_heights(
        _bumps(ends, ends, width), np.vstack([reach[k] for k in sorted(reach)])
    )
    for subjects in sharing.values():
        liking = _bumps(spaces[subjects[0]], ends, width) @ heights
        preference |= dict.fromkeys(subjects, liking)

    # 2. Draw each end by that preference among the voxels of its depth, but for hubs.
    sizes = [pairs.size for pairs in voxels]
    hubs = iter(_find_hubs(ends, np.cumsum(sizes) - sizes, width))
    drawn = []
    for k, (space, pairs) in enumerate(zip(spaces, voxels, strict=True)):
        chances = allowed[k] * preference[k]
        chances /= chances.sum(axis=1, keepdims=True)
        for pair, both in zip(pairs, chances.reshape(len(pairs), 2, -1), strict=True):
            stays = next(hubs)
            both[stays] = np.arange(len(space)) == pair[stays, None]
            drawn.append(_draw_link(space, pair, both, n_draws, rng))
    return np.stack(drawn, axis=1)


def _find_hubs(ends: Array, starts: Array, width: float) -> Array:
    """Mark each link's end that clearly more subjects have than have its other end.

    A source that all share, with any partner, is sharper than a regional preference.
    Two subjects meet by chance, so a hub needs 3, and half as many again as the other end.
    """
    crowd = np.logical_or.reduceat(cdist(ends, ends) < width, starts).sum(axis=0)
    crowd = crowd.reshape(-1, 2)
    return (crowd >= 3) & (crowd >= 1.5 * crowd[:, ::-1])


def _bumps(pos: Array, centers: Array, width: float) -> Array:
    return np.exp(-0.5 * cdist(pos, centers, "sqeuclidean") / width**2)


def _fit_heights(at_ends: Array, reach: Array) -> Array:
    """Fit the heights of a bump on each end by maximum likelihood.

    Equal heights would blur the preference, and make chance look too tame in a large
    group. ``reach`` sums each bump over the voxels that an end could have taken.
    """
    heights = np.ones(len(at_ends))
    for _ in range(_N_STEPS):
        # The two terms of the log likelihood's gradient, whose ratio is 1 at the maximum.
        heights *= (1 / (at_ends @ heights) @ at_ends) / (1 / (reach @ heights) @ reach)
    return heights


def _draw_link(
    space: Array, pair: Array, chances: Array, n_draws: int, rng: np.random.Generator
) -> Array:
    # The link itself joins the candidates, so that one pair always has the right length.
    first, second = (
        space[np.append(end, rng.choice(len(space), _POOL, p=p))]
        for end, p in zip(pair, chances, strict=True)
    )
    lengths = cdist(first, second)
    fitting = np.flatnonzero(np.abs(lengths - lengths[0, 0]) <= _SLACK)
    i, j = np.unravel_index(rng.choice(fitting, n_draws), lengths.shape)
    return np.stack([first[i], second[j]], axis=1)
