"""Channels that are loose, or that carry no signal of the brain.

MNE's detectors take continuous data only, and the analyses start from epochs.
"""

import numpy as np

from ..core.linalg import Array, principal_axes
from ..core.quality.artefacts import (
    fit_to_neighbours,
    level,
    own_noise,
    own_share,
    real_spectrum,
)
from ..template.electrodes import electrode_positions
from .segments import SENSOR_TYPES, Segments

BANDS = ((1.0, 7.0), (7.0, 14.0), (14.0, 30.0))
# A loose channel has this many times the median channel's noise of its own, in
# amplitude, and that noise is most of its power. A brain source reaches its neighbours.
LOOSE, _OWN_SHARE = 5.0, 0.5
# A flat channel has less than this share of the usual power in every band. An electrode
# beside the reference keeps several times as much. A coil far from a loud source may not.
_QUIET = {"eeg": 2e-2, "mag": 1e-3, "grad": 1e-3}
_PART = 0.1  # of the time: a briefer fault is its epochs', and not the channel's
# The others predict less than the first share of a dead electrode's power in every band,
# and more than the second of the usual electrode's.
UNRELATED, _RELATED = 0.08, 0.6
_SAME = 0.1  # of the usual power of the difference between neighbours
# In every band, a dead electrode on the average reference correlates with its neighbours
# below the first value where the usual one is above the second, and they miss it by the
# third times the usual power. No electrode of 36 clinical recordings does.
UNLIKE, _LIKE, _MISSED = 0.2, 0.4, 2.0
_ZERO = 5e-6  # volts: a file's rounding can leave the reference this far from zero
_MIN_CHANNELS = 12  # fewer predict each other too poorly
_FEWEST_LEFT = 6


def find_faulty_channels(segments: Segments) -> dict[str, str]:
    """Return the channels to leave out, each with its fault: flat, loose or dead."""
    faults: dict[str, str] = {}
    for kind in SENSOR_TYPES:
        if len(names := segments.of_type(kind)) < _MIN_CHANNELS or not segments.z.size:
            continue
        part = (
            segments.up_to(BANDS[-1][1]) if segments.within(*BANDS[-1]).any() else segments
        )
        part = part.pick(names)
        averaged = kind == "eeg" and _is_averaged(part)
        faults |= dict.fromkeys(_flat(part, kind), "flat")
        # The worst first: their noise hides that of the others.
        while len(names := [name for name in names if name not in faults]) > _FEWEST_LEFT:
            if not (worst := _loosest(part := part.pick(names))):
                break
            faults |= dict.fromkeys(worst, "loose")
        if kind == "eeg" and len(names) > _FEWEST_LEFT:
            dead = _dead(part) or (_unlike_neighbours(part) if averaged else [])
            faults |= dict.fromkeys(dead, "dead")
    return faults


def find_reference(eeg: Segments) -> list[str]:
    """Name the electrode that is zero throughout, if there is just one."""
    power = eeg.power(eeg.freqs > 0).mean(axis=0)
    still = np.flatnonzero(power < 1e-12 * np.quantile(power, 0.75))
    is_zero = len(still) == 1 and np.abs(eeg.levels[:, still]).max() < _ZERO
    return [eeg.names[still[0]]] if is_zero else []


def _bands(segments: Segments) -> list[Array]:
    masks = [segments.within(*band) for band in BANDS]
    return [mask for mask in masks if mask.any()] or [segments.freqs > 0]


def _flat(segments: Segments, kind: str) -> list[str]:
    """Name channels that stand still, or hold only the amplifier's faint noise."""
    quiet = np.ones(segments.levels.shape, bool)
    # Beside a majority of loose electrodes, the good ones would be the quiet ones.
    normal = _related(segments) if kind == "eeg" else slice(None)
    for bins in _bands(segments):
        power = segments.power(bins)
        usual = np.median(power[:, normal], axis=1)
        # Where most channels are flat, the median one is too.
        usual = np.maximum(usual, 0.1 * np.quantile(power[:, normal], 0.75, axis=1))
        quiet &= power < _QUIET[kind] * usual[:, None]
    reference = find_reference(segments) if kind == "eeg" else []
    found = [segments.names[k] for k in np.flatnonzero(quiet.mean(axis=0) > _PART)]
    return [name for name in found if name not in reference]


def _related(eeg: Segments) -> Array | slice:
    """Choose the electrodes that the others predict well, or all if there are few."""
    real = real_spectrum(level(eeg.z[_bands(eeg)[0]]))
    related = (own_share(real) < 1 - _RELATED) & (np.diag(real) > 1e-12 * np.trace(real))
    return related if related.sum() >= 3 else slice(None)


def _loosest(segments: Segments) -> list[str]:
    excess = np.zeros(len(segments.names))
    for band in BANDS:
        z = segments.projected(segments.within(*band))
        if len(z) * z.shape[1] < 2 * z.shape[2] or not z.any():
            continue  # with few estimates, any channel can be predicted
        own, whole = own_noise(z, _PART)
        # Where most channels are loose, the median one is too. Where the others predict
        # it perfectly, there is no scale.
        typical = min(np.median(own), 16 * np.quantile(own, 0.2))
        typical = max(typical, 1e-3 * np.quantile(whole, 0.5), 1e-300)
        excess = np.maximum(excess, own / typical * (own > _OWN_SHARE * whole))
    worst = excess > max(LOOSE**2, excess.max() / 2)
    return [segments.names[k] for k in np.flatnonzero(worst)]


def _dead(eeg: Segments) -> list[str]:
    """Name electrodes that move, but not with the brain.

    Off the scalp, an electrode shares nothing with the others. Once the data are
    re-referenced, it holds the new reference, and so does any other such electrode.
    """
    dead, twins = np.ones(len(eeg.names), bool), np.ones((len(eeg.names),) * 2, bool)
    tested = related = False
    for bins in _bands(eeg):
        # The taper makes neighbouring bins alike, which costs about a quarter of them.
        if (n_free := 1.5 * bins.sum() * len(eeg.places)) < 4 * len(eeg.names):
            continue
        real, tested = real_spectrum(level(eeg.z[bins])), True
        predicted = 1 - own_share(real) * n_free / (n_free - len(real))
        related |= bool(np.quantile(predicted, 0.6) > _RELATED)
        dead &= predicted < UNRELATED
        twins &= _are_same(real)
    if not tested:
        return []
    dead &= related
    if twins.any():  # neighbours may be bridged, which does no harm
        pos = electrode_positions(eeg.info, eeg.names)
        apart = np.linalg.norm(pos - pos[:, None], axis=-1)
        dead |= (twins & ~(apart < 1.5 * np.median(np.sort(apart)[:, 1]))).any(axis=1)
    reference = find_reference(eeg)
    return [eeg.names[k] for k in np.flatnonzero(dead) if eeg.names[k] not in reference]


def _is_averaged(eeg: Segments) -> bool:
    """Tell the average reference, also after a file has rounded the samples."""
    some = eeg.z[:: max(1, len(eeg.z) // 4)]
    return bool(np.linalg.norm(some.sum(axis=-1)) < 0.05 * np.linalg.norm(some))


def _unlike_neighbours(eeg: Segments) -> list[str]:
    """Name the electrode, if any, that was dead before the average was subtracted.

    It holds that average, which the others predict, and only its place gives it away.
    One near the old reference is missed, as it would have recorded about the same.
    """
    pos = electrode_positions(eeg.info, eeg.names)
    if np.isnan(pos).any() or len(np.unique(pos, axis=0)) < max(len(pos), _MIN_CHANNELS):
        return []
    reals = (real_spectrum(level(eeg.z[bins])) for bins in _bands(eeg))
    alike, error = np.stack([fit_to_neighbours(real, pos) for real in reals], axis=1)
    if len(alike) < len(BANDS) or np.median(alike, axis=1).min() < _LIKE:
        return []  # in one band, a source right below an electrode can do the same
    missed = np.min(error / np.median(error, axis=1, keepdims=True), axis=0)
    # Only the worst: it spoils the spline at its neighbours.
    missed *= alike.max(axis=0) < UNLIKE
    return [eeg.names[missed.argmax()]] if missed.max() > _MISSED else []


def _are_same(real: Array) -> Array:
    """Say which pairs differ far less than a channel usually does from the nearest."""
    difference = np.diag(real) + np.diag(real)[:, None] - 2 * real
    np.fill_diagonal(difference, np.inf)
    # A few sources without noise can give any two channels the same signal.
    rich = len(principal_axes(real)[0]) > len(real) / 2
    return rich & (difference < _SAME * np.quantile(difference.min(axis=1), 0.6))
