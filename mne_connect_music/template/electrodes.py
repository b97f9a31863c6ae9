"""Where a recording's electrodes are."""

import mne
import numpy as np

from ..core.linalg import Array


def electrode_positions(info: mne.Info, names: list[str]) -> Array:
    """Return positions in metres, NaN where there is none. A wrong unit is an error."""
    locations = {ch["ch_name"]: ch["loc"][:3] for ch in info["chs"]}
    pos = np.array([locations[name] for name in names], float).reshape(-1, 3)
    pos[~pos.any(axis=1)] = np.nan
    known = pos[np.isfinite(pos).all(axis=1)]
    if len(known) and not 0.03 < (size := np.linalg.norm(known, axis=1).mean()) < 0.25:
        raise ValueError(
            f"The electrodes lie {size:.3g} m from the centre of the head, so their "
            "positions are in the wrong unit. Scale the montage to metres, and make "
            "the forward solution from that."
        )
    return pos
