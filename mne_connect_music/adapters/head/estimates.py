"""Source estimates as arrays."""

from typing import Any

import mne
import numpy as np

from ..._checks import check_type
from ...core.linalg import Array


def estimate_values(stc: Any) -> Array:
    """Return the (n_voxels, n_times) size of the activity."""
    values = np.abs(stc.data) if stc.data.ndim == 2 else np.linalg.norm(stc.data, axis=1)
    if not np.isfinite(values).all():
        raise ValueError(
            "The source estimate contains NaN or infinite values. Set them to 0."
        )
    return values


def estimate_positions(stc: Any, src: mne.SourceSpaces) -> Array:
    """Return the position of each row of the estimate, in the frame of ``src``."""
    check_type("src", src, mne.SourceSpaces, "source spaces, such as forward['src']")
    vertices = stc.vertices
    if len(src) < len(vertices):  # a source space of one hemisphere
        vertices = [part for part in vertices if len(part)]
    if len(vertices) != len(src) or not all(
        np.isin(part, space["vertno"]).all()
        for part, space in zip(vertices, src, strict=True)
    ):
        raise ValueError(
            "The source estimate has vertices that src lacks. Pass the source space that "
            "it was made on, such as forward['src']."
        )
    return np.vstack([space["rr"][part] for part, space in zip(vertices, src, strict=True)])
