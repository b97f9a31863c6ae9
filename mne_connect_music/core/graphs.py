"""Sources and their links, as a graph."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components


def connected_sets(pairs: Sequence[tuple[int, int]]) -> list[list[int]]:
    """Group the nodes that pairs join, in the order of each group's first pair."""
    if not len(pairs):
        return []
    linked = np.zeros((np.max(pairs) + 1,) * 2, bool)
    linked[tuple(np.transpose(pairs))] = True
    labels = connected_components(linked, directed=False)[1]
    order = dict.fromkeys(labels[first] for first, _ in pairs)
    return [np.flatnonzero(labels == label).tolist() for label in order]
