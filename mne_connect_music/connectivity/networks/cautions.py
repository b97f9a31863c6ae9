"""Signs that a finding is not what it seems."""

import mne
import numpy as np

from ...adapters.sensors.space import SensorSpace
from ...core.linalg import Array

_POOR_FIT, _MISSED = 0.7, 0.5  # cos²
_CAUSES = "muscle, a faulty channel or a wide patch of cortex"


def mains_note(info: mne.Info, freqs: Array, step: float) -> list[str]:
    """Flag analysed frequencies that hold the mains, a harmonic, or an alias of one."""
    sfreq = info["sfreq"]
    for mains in [info["line_freq"]] if info["line_freq"] else [50.0, 60.0]:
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


def poor_source_note(scores: Array) -> list[str]:
    """Flag the reported sources that fit no dipole."""
    if not len(poor := np.flatnonzero(scores < _POOR_FIT)):
        return []
    many = len(poor) > 1
    return [
        f"Source{'s' * many} {', '.join(map(str, poor))} fit{'s' * (not many)} no dipole "
        f"well (cos² below {_POOR_FIT}). That may be {_CAUSES}."
    ]


def poor_plane_note(planes: Array, fitted: Array, space: SensorSpace) -> list[str]:
    """Flag a pattern of the significant (n, 2, n_dims) planes that the dipoles miss."""
    span = np.linalg.qr(fitted.T)[0]
    bases = np.linalg.qr(planes.mT)[0].mT
    turns, cosines, _ = np.linalg.svd(bases @ span, full_matrices=False)
    if not len(planes) or cosines[:, -1].min() ** 2 >= _MISSED:
        return []
    worst = cosines[:, -1].argmin()
    pattern = turns[worst, :, -1] @ bases[worst]
    # In units of each channel's own range, so that sensor types can be compared.
    size = np.abs(space.inverse @ pattern) / np.linalg.norm(space.inverse, axis=1)
    names = " and ".join(space.ch_names[k] for k in np.argsort(-size)[:2])
    return [
        f"Part of the interaction fits no dipole, and is largest at {names}. That may be "
        f"{_CAUSES}."
    ]
