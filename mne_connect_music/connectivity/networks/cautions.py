"""Signs that a finding is not what it seems."""

import mne
import numpy as np

from ...core.linalg import Array

_POOR_FIT = 0.8  # cos²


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


def misfit_note(scores: Array, fitted: Array) -> list[str]:
    """Flag reported sources that fit no dipole, or else a whole fit that is poor."""
    causes = "muscle, a faulty channel or a wide patch of cortex"
    if len(poor := np.flatnonzero(scores < _POOR_FIT)):
        many = len(poor) > 1
        return [
            f"Source{'s' * many} {', '.join(map(str, poor))} fit{'s' * (not many)} no "
            f"dipole well (cos² below {_POOR_FIT}). That may be {causes}."
        ]
    if not len(scores) and len(fitted) and np.median(fitted) < _POOR_FIT:
        return [f"The interaction fits no dipoles well. It may come from {causes}."]
    return []
