"""How strongly other places of the same recording seem to be coupled.

Real brains have lagged rhythms of their own, and some of that reaches any filter. So a
link can beat chance and still be no more than what is found everywhere.
"""

from dataclasses import dataclass

import numpy as np

from ...adapters.head.leadfield import LeadField
from ...core.filters.robust_filters import RobustFilters
from ...core.linalg import Array
from ...core.localize.nearness import LOCAL
from ...core.stats.link_strength import all_strengths
from .ends import Ends

# 80 places give each link about 470 pairs; under 20, a 95th percentile rests on one pair.
_N_CONTROLS, _FEWEST = 80, 20
_SIMILAR = 0.15  # the share of the control pairs whose lengths are nearest to a link's


@dataclass(frozen=True)
class Controls:
    """Filters at places away from the links, and each link's pairs of them."""

    weights: Array
    first: Array
    second: Array

    def background(self, z: Array) -> Array:
        """Return the strength that 95% of each link's control pairs stay below."""
        if not self.first.size:
            return np.full(len(self.first), np.nan)
        return np.quantile(all_strengths(z)[self.first, self.second], 0.95, axis=1)


def choose_controls(lead: LeadField, ends: Ends, filters: RobustFilters) -> Controls:
    """Spread filters that block the links' loudest ends over the rest of the brain."""
    pos, n_dims = lead.grid.pos, lead.gain.shape[-1]
    distance = np.linalg.norm(pos[:, None] - pos[ends.voxels], axis=-1)
    free = np.flatnonzero(np.all(distance > LOCAL, axis=1) & lead.bases[0].any(axis=1))
    if len(free) < _FEWEST or not len(ends.pairs):
        none = np.zeros((len(ends.pairs), 0), int)
        return Controls(np.zeros((1, n_dims)), none, none)
    voxels = free[np.linspace(0, len(free) - 1, min(len(free), _N_CONTROLS)).astype(int)]
    # As for the links' own filters, nulls take a quarter of the dimensions at most.
    loudest = np.argsort(-filters.power(ends.topographies))[: n_dims // 4]
    fields = filters.orientations(lead.bases[:, voxels])[0][:, 0]
    first, second = np.triu_indices(len(voxels), 1)
    lengths = np.linalg.norm(pos[voxels[first]] - pos[voxels[second]], axis=1)
    own = np.linalg.norm(np.diff(pos[ends.voxels[ends.pairs]], axis=1), axis=-1)
    nearest = np.argsort(np.abs(lengths - own), axis=1)[:, : int(_SIMILAR * len(lengths))]
    weights = filters.nulling(fields, ends.topographies[loudest])
    return Controls(weights, first[nearest], second[nearest])
