"""Deep dipoles that stand for a wide field around a superficial one.

Where the middle of a patch lags its rim, one plane holds a narrow and a wide field at the
same place. The wide one is fitted by a dipole far below, often in the midline, and the two
look like a distant link. In real EEG such links hardly come back, while planted links
seldom look like that. So on the cortex the deep end is lifted to its partner, and the link
is a local one. Patches among the dipoles, or a prior against depth, did not help.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Array, unit_rows
from .nearness import depth_below
from .network_fit import NetworkFit
from .voxels import orthonormalize

# These lie between planted links and real ones that did not come back.
DEPTH = 0.018  # metres below the outer cortex
BELOW = 0.008  # metres deeper than the partner
ALIKE = 0.6  # the share of the deep field that a dipole at the partner's place explains
FARTHEST = 0.08  # metres from the partner
LIFTED = 0.02  # metres from the partner, after the lift


class Lifted(NamedTuple):
    """Each sample's positions, which sources were lifted, and the pairs that may link."""

    pos: Array
    lifted: Array
    allowed: Array


def lift_wide_fields(
    fit: NetworkFit, weight: Array, bases: Array, plain: Array, grid: Array
) -> Lifted:
    """Judge each source by its strongest partner. A lifted one keeps that link alone.

    ``plain`` takes the fields and the voxels' ``bases`` out of the search's metric.
    """
    samples = np.arange(len(weight))[:, None]
    partner = weight.argmax(axis=-1)
    pos, above = grid[fit.voxels], fit.voxels[samples, partner]
    depth, away = depth_below(pos, grid), pos - grid[above]
    length = np.linalg.norm(away, axis=-1)
    # First by place: a dipole well below its partner. Then by the likeness of its field.
    lifted = (fit.voxels >= 0) & (above >= 0) & (length > LIFTED) & (length < FARTHEST)
    lifted &= depth > np.maximum(DEPTH, depth[samples, partner] + BELOW)
    if lifted.any():
        fields = unit_rows(fit.topographies[lifted] @ plain)
        near = orthonormalize(bases[:, above[lifted]] @ plain)
        lifted[lifted] = np.sum(np.vecdot(near, fields) ** 2, axis=0) > ALIKE
    pos[lifted] = grid[above[lifted]] + LIFTED * unit_rows(away[lifted])
    free = ~lifted[..., None] | (partner[..., None] == np.arange(weight.shape[-1]))
    return Lifted(pos, lifted, free & free.mT)
