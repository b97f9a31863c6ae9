"""Delays in data whose channels were mixed before they were aligned.

Interpolation and the removal of ICA components each subtract a signal wᵀx, and leave data
with no power along w. If the channels were out of step, that signal held iω wᵀT x too: a
late copy of the activity whose pattern is R T w. Removing that pattern removes the lag.
"""

import mne
import numpy as np
from scipy.linalg import null_space

from ..adapters.sensors.corrections import make_projection
from ..core.linalg import Array, principal_axes
from ..core.quality.artefacts import level, real_spectrum
from .segments import Segments

MOST_MIXED = 1 / 3  # of the channels: each lost dimension costs a further one


def find_mixing(segments: Segments) -> Array:
    """Return each w as a row, but for those of the reference and the projectors."""
    n_channels = len(segments.names)
    if segments.z[..., 0].size < 2 * n_channels:
        return np.zeros((0, n_channels))
    step = max(1, segments.z[..., 0].size // (80 * n_channels))  # enough to show the rank
    present = principal_axes(real_spectrum(segments.z[:, ::step]))[1].T
    missing = null_space(present).T
    # A reference leaves a w that sees the common mode, and likewise a projector.
    known = segments.removed(active_only=True)
    if len(missing) and not (
        segments.info["custom_ref_applied"] or _sees(missing, known[0])
    ):
        known = known[1:]
    if not (len(known) and len(missing)):
        return missing
    _, values, axes = np.linalg.svd(known @ missing.T)
    return axes[np.sum(values > 1e-3) :] @ missing


def late_copies(
    segments: Segments, mixing: Array, delays: Array, band: tuple[float, float]
) -> list[mne.Projection]:
    """Return projectors for the patterns R T w, with R of the analysed band."""
    bins = (segments.freqs >= band[0] - 1) & (segments.freqs <= band[1] + 1)
    real = real_spectrum(level(segments.z[bins if bins.any() else slice(None)]))
    timings = np.unique(np.atleast_2d(delays), axis=0)
    patterns = np.vstack(
        [mixing * (own - own.mean()) @ real for own in timings if own.any()]
    )
    rows = np.linalg.svd(patterns, full_matrices=False)[2]
    return [make_projection(row, segments.names, "Mixed delays") for row in rows]


def _sees(missing: Array, common: Array) -> bool:
    """Tell the average reference, or a flat reference electrode, from the data."""
    share = np.sum(missing**2, axis=0).max(), np.sum((missing @ common) ** 2) / len(common)
    return bool(max(share) > 0.999)
