"""The patterns of blinks and eye movements."""

import mne
import numpy as np

from ..adapters.sensors.space import pick_info
from ..core.linalg import Array, regularize
from ..core.quality.artefacts import level, real_spectrum, share_inside, slow_patterns
from ..template.electrodes import electrode_positions, seat_cap
from .segments import Segments

SLOW, FAST = (1.0, 4.0), (8.0, 30.0)
_N_CANDIDATES, _MOST = 6, 3  # blinks, and movements along two axes
_SLOWER = 4.0  # times the median direction's ratio of slow to fast power
STEEP = 20.0  # and that ratio itself, which a rhythm or white noise does not reach
LIKE_EYES = 0.8  # the share of a pattern that dipoles in the eyes explain
# A pattern has this many times the power per bin in the first band as in the second.
# Those of 69 real recordings have over 4 times, and simulated rhythms of 2-7 Hz up to 1.
_SLOWEST, _THETA, _FALL = (1.0, 2.0), (4.0, 7.0), 1.2
EYES = np.array([[-0.032, 0.075, -0.012], [0.032, 0.075, -0.012]])  # head coordinates


def find_eye_patterns(segments: Segments) -> Array:
    """Return, as rows, the patterns that are slow and that the eyes could have made.

    The candidates are the directions with the most slow against fast power, by a
    generalised eigendecomposition. Slow sources in the brain are among them, so a pattern
    must also look like the field of dipoles in the eyes.

    The segments have sensors of one type. MNE's ``compute_proj_eog`` needs continuous
    data and an EOG channel, and finds a pattern whether or not anyone blinked.
    """
    slow, fast = (segments.projected(segments.within(*band)) for band in (SLOW, FAST))
    none = np.zeros((0, len(segments.names)))
    if len(segments.names) < 12 or not (slow.any() and fast.any()):
        return none
    patterns, ratios, typical = slow_patterns(slow, fast, _N_CANDIDATES)
    patterns = patterns[ratios > max(_SLOWER * typical, STEEP)]
    if not len(patterns) or (fields := _eye_fields(segments)) is None:
        return none
    if len(removed := segments.removed(active_only=False)):
        fields = fields - (fields @ np.linalg.pinv(removed, rtol=1e-4)) @ removed
    patterns = patterns[share_inside(patterns, fields) > LIKE_EYES]
    return patterns[~_are_rhythms(segments, patterns, fast)][:_MOST]


def _are_rhythms(segments: Segments, patterns: Array, fast: Array) -> Array:
    """Tell theta, whose field can be like the eyes', by its lack of slower waves."""
    bands = [segments.within(*band) for band in (_SLOWEST, _THETA)]
    if not (len(patterns) and all(band.any() for band in bands)):
        return np.zeros(len(patterns), bool)
    filters = np.linalg.solve(regularize(real_spectrum(level(fast)), 1e-3), patterns.T)
    slowest, theta = (
        np.mean(np.abs(segments.projected(band) @ filters) ** 2, axis=(0, 1))
        for band in bands
    )
    return slowest < _FALL * theta


def _eye_fields(segments: Segments) -> Array | None:
    """Return the fields of three dipoles in each eye, in a medium without borders."""
    info, moments = pick_info(segments.info, segments.names), np.eye(3)[:, None, None]
    if segments.of_type("eeg"):
        away = electrode_positions(seat_cap(info), segments.names) - EYES[:, None]
        fields = np.vecdot(moments, away) / np.linalg.norm(away, axis=-1) ** 3
    elif info["dev_head_t"] is None:
        return None
    else:
        loc = np.array([ch["loc"] for ch in info["chs"]]).reshape(-1, 4, 3)
        pos = mne.transforms.apply_trans(info["dev_head_t"], loc[:, 0])
        along, _, normal = (loc[:, 1:] @ info["dev_head_t"]["trans"][:3, :3].T).swapaxes(
            0, 1
        )

        def flux(at: Array) -> Array:
            away = at - EYES[:, None]
            field = np.vecdot(np.cross(moments, away), normal)
            return field / np.linalg.norm(away, axis=-1) ** 3

        fields = flux(pos)
        if segments.of_type("grad"):
            fields = flux(pos + 0.008 * along) - flux(pos - 0.008 * along)
    return fields.reshape(6, -1) if np.isfinite(fields).all() else None
