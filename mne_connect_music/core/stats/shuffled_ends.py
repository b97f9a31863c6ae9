"""Links whose ends stay where they are, and are paired anew.

Two links trade ends if the new two are in the same classes of length as the old two. So
no link turns local, and short links, which meet more often, stay as many as they were.
Links of one length meet more often too, but narrower classes would leave hardly any trade.
So a trade is also accepted by how common its lengths are in the group, by the rule of
Metropolis.
"""

import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.stats import binom

from ..linalg import Array
from ..localize.nearness import LOCAL
from .clusters import is_near

_CLASSES = (LOCAL, 0.05)  # links within 5 cm can lie in one crowd of sources
_N_SWEEPS = 40  # fewer would cost power, and never validity
_LENGTHS = np.arange(0, 0.25, 0.002)  # metres, at which the preference is tabulated
# The preference is a mix of Gaussians on the links' lengths with no preference at all.
_WIDTHS, _SHARES = (0.005, 0.01, 0.02), (0.0, 0.5, 0.8, 0.95, 0.99)


def prefer_lengths(links: Array, typical: Array) -> Array:
    """Tabulate how much more common each length is than among all pairs of the ends.

    Only the ``typical`` links count: a shared link would make its own length the rule.
    The width and the share of the Gaussians are those that best predict each link from
    the others, so a few links of all lengths give no preference.
    """
    lengths = np.linalg.norm(np.subtract(*links[typical].swapaxes(0, 1)), axis=-1)
    best, preference = 0.0, np.ones(len(_LENGTHS))
    if len(lengths) < 2:
        return preference
    possible = pdist(links.reshape(-1, 3))
    counts = np.bincount(_bin(possible[possible > LOCAL]), minlength=len(_LENGTHS))
    own = _bin(lengths)
    for width in _WIDTHS:
        kernel = np.exp(-0.5 * ((_LENGTHS[:, None] - _LENGTHS) / width) ** 2)
        # Each link's Gaussian, over the density of that length among all pairs. The floor
        # keeps a length that hardly occurs from getting a huge weight.
        ratios = kernel[:, own] / np.maximum(kernel @ counts / counts.sum(), 1e-3)[:, None]
        total = ratios.sum(axis=1)
        others = (total[own] - np.diag(ratios[own])) / (len(own) - 1)
        for share in _SHARES:
            if (fit := np.log(1 - share + share * others).sum()) > best:
                best, preference = fit, 1 - share + share * total / len(own)
    return preference


def pair_anew(
    links: Array, n_draws: int, rng: np.random.Generator, preference: Array | None = None
) -> Array:
    """Return (n_draws, n_links, 2, 3) random pairings of the links' ends.

    One walk leads away from the data, and each draw is a walk from there. The data are
    then exchangeable with the draws, however slowly the walks mix: this is the parallel
    method of Besag and Clifford (1989).
    """
    ends = links.reshape(-1, 3)
    lengths = cdist(ends, ends)
    classes = np.digitize(lengths, _CLASSES, right=True)
    weights = np.ones(lengths.shape) if preference is None else preference[_bin(lengths)]
    start = _walk(np.arange(len(ends)).reshape(1, -1, 2), classes, weights, rng)
    return ends[_walk(start.repeat(n_draws, axis=0), classes, weights, rng)]


def _bin(lengths: Array) -> Array:
    return np.minimum(np.searchsorted(_LENGTHS, lengths), len(_LENGTHS) - 1)


def _walk(pairs: Array, classes: Array, weights: Array, rng: np.random.Generator) -> Array:
    """Let all links trade ends two by two, again and again, in place."""
    n_draws, n_links, _ = pairs.shape
    numbers = np.arange(n_draws * n_links).reshape(n_draws, n_links)
    ends, size = pairs.reshape(-1), len(classes)
    # With a digit for each class, equal sums of two links mean the same two classes.
    digits = (4**classes).astype(np.uint8)
    for _ in range(_N_SWEEPS * (1 if np.all(weights == 1) else 3)):  # a preference slows it
        order = rng.permuted(numbers, axis=1)[:, : n_links // 2 * 2]
        places = 2 * order + (rng.random(order.shape) >= 0.5)  # of either end, first
        # The links (a, b) and (c, d) become (a, c) and (b, d).
        first, second = ends.take(places), ends.take(places ^ 1)
        a, b, c, d = first[:, ::2], second[:, ::2], first[:, 1::2], second[:, 1::2]
        ab, cd, ac, bd = size * a + b, size * c + d, size * a + c, size * b + d
        had, gets = weights.take(ab) * weights.take(cd), weights.take(ac) * weights.take(bd)
        allowed = digits.take(ab) + digits.take(cd) == digits.take(ac) + digits.take(bd)
        allowed &= rng.random(had.shape) * had < gets  # Metropolis
        change = (c - b) * allowed  # swaps b and c, which are views of the two arrays
        b += change
        c -= change
        ends[2 * order], ends[2 * order + 1] = first, second
    return pairs


def stands_alone(
    center: Array, links: Array, owner: Array, drawn: Array, radius: float
) -> bool:
    """Tell whether a cluster is so dominant that pairing anew says nothing about it.

    It must dominate one of its ends among all ``links``, local ones included, and its ends
    must be two separate spots. The limits were set on the groups of the validation.
    """
    members = is_near(center, links, radius)
    near = np.linalg.norm(links[:, :, None] - center, axis=-1) < radius
    users = near.any(axis=1)
    share = members.sum() / users.sum(axis=0)  # of the links at each end
    # A lone link: the ``drawn`` pairings leave it standing, for want of other partners.
    kept = is_near(center, drawn, radius).sum(axis=-1).mean()
    lone = share.max() >= 3 / 4 and kept >= 2 / 3 * members.sum()
    # A link of a network, whose ends pair among themselves: all owners have it, or clearly
    # most of those who have its end.
    size = len(np.unique(owner[members]))
    owners = min(len(np.unique(owner[end])) for end in users.T)
    most = size == len(np.unique(owner)) or binom.sf(size - 1, owners, 0.5) <= 0.02
    if not (lone or (share.min() < 3 / 4 and most)):
        return False
    axis = center[1] - center[0]
    along = (links - center[0]) @ axis / (axis @ axis)  # 0 and 1 at the cluster's ends
    spread = np.sqrt(np.mean((along[..., None] - [0, 1])[near] ** 2))
    # Without its local links, a crowd shows two sides that scatter by 0.13 of the length.
    return bool(spread < (1 / 6 if np.linalg.norm(axis) > _CLASSES[1] else 1 / 10))
