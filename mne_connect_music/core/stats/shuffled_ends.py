"""Links whose ends stay where they are, and are paired anew.

Two links trade ends if the new two are in the same classes of length as the old two. So
no link turns local, and short links, which meet more often, stay as many as they were.
"""

import numpy as np

from ..linalg import Array
from ..localize.nearness import LOCAL
from .clusters import is_near

_CLASSES = (LOCAL, 0.05)
_N_SWEEPS = 40


def pair_anew(links: Array, n_draws: int, rng: np.random.Generator) -> Array:
    """Return (n_draws, n_links, 2, 3) random pairings of the links' ends.

    One walk leads away from the data, and each draw is a walk from there. The data are
    then exchangeable with the draws, however slowly the walks mix.
    """
    ends = links.reshape(-1, 3)
    classes = np.digitize(
        np.linalg.norm(ends[:, None] - ends, axis=-1), _CLASSES, right=True
    )
    start = _walk(np.arange(len(ends)).reshape(1, -1, 2), classes, rng)
    return ends[_walk(start.repeat(n_draws, axis=0), classes, rng)]


def _walk(pairs: Array, classes: Array, rng: np.random.Generator) -> Array:
    """Let all links trade ends two by two, again and again, in place."""
    n_draws, n_links, _ = pairs.shape
    rows, numbers = np.arange(n_draws)[:, None], np.tile(np.arange(n_links), (n_draws, 1))
    for _ in range(_N_SWEEPS):
        order = rng.permuted(numbers, axis=1)[:, : n_links // 2 * 2]
        chosen = pairs[rows, order]
        chosen = np.where(rng.random((*order.shape, 1)) < 0.5, chosen, chosen[..., ::-1])
        old = chosen.reshape(n_draws, -1, 2, 2)
        new = old.swapaxes(-1, -2)
        before, after = (np.sort(classes[x[..., 0], x[..., 1]]) for x in (old, new))
        allowed = (before == after).all(axis=-1)[..., None, None]
        pairs[rows, order] = np.where(allowed, new, old).reshape(chosen.shape)
    return pairs


def stands_alone(center: Array, links: Array, drawn: Array, radius: float) -> bool:
    """Tell whether a cluster is so dominant that pairing anew says nothing about it.

    That is so if the ``drawn`` pairings leave it standing for want of other partners, one
    of its ends hardly occurs in any other of the ``links``, local ones included, and its
    ends are two separate spots and not the two sides of one crowd.
    """
    size = is_near(center, links, radius).sum()
    kept = is_near(center, drawn, radius).sum(axis=-1).mean()
    near = np.linalg.norm(links[:, :, None] - center, axis=-1) < radius
    users = near.any(axis=1).sum(axis=0).min()
    axis = center[1] - center[0]
    along = (links - center[0]) @ axis / (axis @ axis)  # 0 and 1 at the cluster's ends
    spread = np.sqrt(np.mean((along[..., None] - [0, 1])[near] ** 2))
    return bool(kept >= 2 / 3 * size and size >= 3 / 4 * users and spread < 1 / 6)
