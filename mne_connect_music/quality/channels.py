"""Channels that are loose or dead."""

import numpy as np

from ..core.quality.artefacts import own_noise
from .segments import Segments

# A loose channel has this many times the median channel's noise of its own, in
# amplitude, and that noise is most of its power. A brain source reaches its neighbours.
_LOOSE, _OWN_SHARE = 5.0, 0.5
_BANDS = ((1.0, 7.0), (7.0, 14.0), (14.0, 30.0))
_MIN_CHANNELS, _MOST = 12, 0.15


def find_faulty_channels(segments: Segments) -> dict[str, str]:
    """Return the channels to leave out, each with its fault: "flat" or "loose".

    MNE's detectors take continuous data only, and the analyses start from epochs.
    """
    faults: dict[str, str] = {}
    for kind in ("eeg", "mag", "grad"):
        if len(names := segments.of_type(kind)) < _MIN_CHANNELS or not segments.seconds:
            continue
        part = segments.pick(names)
        flat = part.flat()
        # One flat electrode is the reference.
        found = dict.fromkeys(flat if len(flat) > (kind == "eeg") else (), "flat")
        # One at a time: through the average reference, the worst one spoils the others.
        while len(found) < _MOST * len(names):
            part = part.pick([name for name in part.names if name not in found])
            if not (worst := _loosest(part)):
                break
            found[worst] = "loose"
        faults |= found
    return faults


def _loosest(segments: Segments) -> str | None:
    excess = np.zeros(len(segments.names))
    for band in _BANDS:
        z = segments.projected(segments.within(*band))
        if len(z) * z.shape[1] < 2 * z.shape[2] or not z.any():
            continue  # with few estimates, any channel can be predicted
        own, whole = own_noise(z)
        # Where the others predict the median channel perfectly, there is no scale.
        typical = max(np.median(own), 1e-3 * np.median(whole), 1e-300)
        excess = np.maximum(excess, own / typical * (own > _OWN_SHARE * whole))
    return segments.names[excess.argmax()] if excess.max() > _LOOSE**2 else None
