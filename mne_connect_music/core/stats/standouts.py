"""Pairs of regions that stand out from pairs as far apart.

In real recordings most pairs are coupled beyond chance, because filters leak, and near ones
most of all. So each pair is set beside the pairs of most similar length, and stands out if
it is "far out" among them in Tukey's sense: three interquartile ranges above their upper
quartile. That describes a matrix, and is no test.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Array
from ..localize.nearness import links_apart

FAR_OUT = 3.0  # interquartile ranges: Tukey's outer fence
LEAST_PEERS = 40  # fewer give no usable quartiles
_PEER_SHARE = 0.1  # of the atlas's pairs, these span about 1 cm in length
_MOST_CENTRES = 200  # quartiles change slowly with length, and are interpolated
# Metres. In the atlas, the best pair lay this far from a planted link in the median.
_SAME_BUNDLE = 0.04


class Peers(NamedTuple):
    """For each pair, the quartiles among the pairs that are as far apart."""

    lower: Array
    median: Array
    upper: Array

    def excess(self, values: Array) -> Array:
        """Give the height above the upper quartile, in interquartile ranges."""
        spread = self.upper - self.lower
        return (values - self.upper) / np.where(spread > 0, spread, np.nan)


def peer_quartiles(values: Array, lengths: Array) -> Peers:
    """Take running quartiles over the pairs' lengths; NaN if they cannot be had."""
    count = len(values)
    if count < LEAST_PEERS or not np.isfinite(lengths).all():
        return Peers(*np.full((3, count), np.nan))
    order = np.argsort(lengths, kind="stable")
    size = max(LEAST_PEERS, round(_PEER_SHARE * count))
    starts = np.unique(np.linspace(0, count - size, _MOST_CENTRES).round().astype(int))
    windows = values[order][starts[:, None] + np.arange(size)]
    first_peer = np.argsort(order) - size // 2
    quartiles = np.percentile(windows, [25, 50, 75], axis=1)
    return Peers(*(np.interp(first_peer, starts, curve) for curve in quartiles))


def bundle_heads(ends: Array) -> Array:
    """Give each of (n, 2, 3) pairs, best first, the best pair whose ends lie near its own.

    The neighbours of a true pair light up with it, and should be reported once.
    """
    heads = np.full(len(ends), -1)
    while len(free := np.flatnonzero(heads < 0)):
        apart = links_apart(ends[free], ends[free[0]])
        heads[free[apart <= _SAME_BUNDLE]] = heads[free[0]] = free[0]
    return heads
