"""Signs that a finding is not what it seems."""

import mne
import numpy as np
from scipy.spatial.distance import cdist

from ...adapters.sensors.space import SensorSpace
from ...core.linalg import Array
from ...core.localize.nearness import depth_below
from ...quality.eyes import EYES
from ..localizers.sources import Sources

_NEAR_EYES = 0.055  # metres: the orbital cortex and the frontal and temporal poles
# Metres. A wide patch's field is that of one dipole in the depth, and no cap tells the two
# apart. Sulci reach about this deep.
_DEEP = 0.03
_POOR_FIT = 0.5  # cos²: patches of another head reach 0.6 to 0.9 on the template
_UNSTABLE = 0.02  # metres of spread, at which a source covers several regions


def mains_note(info: mne.Info, freqs: Array, step: float) -> list[str]:
    """Flag analysed frequencies that hold the mains, a harmonic, or an alias of one."""
    sfreq = info["sfreq"]
    for mains in [info["line_freq"]] if info["line_freq"] else [50.0, 60.0]:
        # The first three harmonics, folded at the Nyquist frequency.
        lines = np.abs((mains * np.arange(1, 4) + sfreq / 2) % sfreq - sfreq / 2)
        # An alias is only a suspect where the peak is as narrow as a line.
        narrow = np.ptp(freqs) <= 2 * step
        for k, line in enumerate(lines):
            folded = line != mains * (k + 1)
            if np.abs(freqs - line).min() <= step / 2 and (narrow or not folded):
                what = "an alias of a harmonic" if folded else "a harmonic" if k else "that"
                return [
                    f"The analysed frequencies include {line:g} Hz, {what} of the mains "
                    f"({mains:g} Hz). Line noise has lags of its own, so this may not be "
                    "the brain: choose a band without it."
                ]
    return []


def source_doubts(
    sources: Sources, spread: Array, lifted: Array, local: Array
) -> list[str]:
    """Give each source the first reason to doubt it, or an empty text.

    ``local`` marks those with a local link. One that only some samples lifted has none.
    """
    pos = sources.pos.reshape(-1, 3)
    tests = {
        "may be what is left of the eyes": cdist(pos, EYES).min(axis=1) < _NEAR_EYES,
        "stands for a wide field around its partner, or for a deep source": lifted & local,
        "may stand for a wide field, and be no source of its own": lifted,
        "lies deep, and may stand for a wide field": depth_below(pos, sources.grid.pos)
        > _DEEP,
        "fits a dipole poorly": sources.scores < _POOR_FIT,
        "could lie centimetres away": spread > _UNSTABLE,
    }
    return [next((why for why in tests if tests[why][k]), "") for k in range(len(pos))]


def unexplained_note(field: Array | None, space: SensorSpace) -> list[str]:
    """Say where a field of the interaction that no dipole explains is largest."""
    if field is None:
        return []
    # In units of each channel's own range, so that sensor types can be compared.
    size = np.abs(space.inverse @ field) / np.linalg.norm(space.inverse, axis=1)
    names = " and ".join(space.ch_names[k] for k in np.argsort(-size)[:2])
    return [
        f"Part of the interaction fits no dipole, and is largest at {names}. That may be "
        "muscle, a faulty channel or a wide patch of cortex."
    ]
