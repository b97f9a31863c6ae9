"""Source estimates of (n_patterns, n_dims) patterns in a sensor space."""

from typing import Any

import mne
import numpy as np

from .._checks import check_range
from ..adapters.head.grid import SourceGrid
from ..adapters.head.leadfield import make_lead_field
from ..adapters.sensors.space import SensorSpace
from ..core.linalg import Array, unit_rows
from ..core.localize.music import scan


def music_map(patterns: Array, forward: mne.Forward, space: SensorSpace) -> Any:
    """Map 1 / (1 - cos²) between each pattern and each voxel's lead field."""
    lead = make_lead_field(forward, space)
    units = unit_rows(patterns)
    cos2 = np.column_stack([scan(lead.bases, unit[None]) for unit in units])
    return lead.grid.to_stc(1 / np.maximum(1 - cos2, 1e-12))


def eloreta_map(
    patterns: Array, forward: mne.Forward, space: SensorSpace, lambda2: float
) -> Any:
    """Map the amplitude of MNE's eLORETA solution."""
    lambda2 = check_range("lambda2", lambda2, 1e-12)
    evoked = space.to_evoked(patterns.T, "patterns")
    types = np.array(evoked.get_channel_types())
    if "eeg" in types:
        evoked.set_eeg_reference(projection=True, verbose="error")
    # With this as the noise, MNE's whitener is the sensor space's own map.
    noise = space.inverse @ space.inverse.T
    cov = mne.Covariance(noise, space.ch_names, [], [], 1, verbose="error")
    shares = np.vecdot(space.inverse, space.matrix.T)
    if {"mag", "grad"} <= set(types):
        types = np.where(np.isin(types, ("mag", "grad")), "meg", types)
    rank = {str(kind): round(shares[types == kind].sum()) for kind in np.unique(types)}
    fixed = forward["sol"]["ncol"] == forward["nsource"]
    inverse = mne.minimum_norm.make_inverse_operator(
        evoked.info,
        forward,
        cov,
        loose=0.0 if fixed else 1.0,
        depth=None,
        rank=rank,
        verbose="error",
    )
    stc = mne.minimum_norm.apply_inverse(evoked, inverse, lambda2, "eLORETA")
    return SourceGrid.from_forward(forward).to_stc(np.abs(stc.data))
