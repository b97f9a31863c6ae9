"""Channels that are loose, or that carry no signal of the brain.

MNE's detectors take continuous data only, and the analyses start from epochs.
"""

import numpy as np

from ..core.linalg import Array, principal_axes
from ..core.quality.artefacts import level, own_noise, own_share, real_spectrum
from ..core.quality.places import HOME, Shifts, judge_places
from ..template.electrodes import is_made_up, stored_positions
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
# Of the usual power of the difference between neighbours: two electrodes with one signal,
# and two channels that lack even an amplifier's noise of their own.
_SAME, _IDENTICAL = 0.1, 1e-5
_ZERO = 5e-6  # volts: a file's rounding can leave the reference this far from zero
_FEWEST_LEFT = 3  # good channels, which outvote a fourth
# A cap with fewer electrodes has no neighbours to speak of, and below the second number
# a good electrode may be unrelated to all others.
_FEWEST_PLACED, _FEWEST_RELATED = 12, 8
_N_BLOCKS, _BLOCK_SECONDS = 4, 15.0  # for an electrode that fails on the way
# Blocks scatter more, so two must pass by this, or one by that. Good ones reach 0.2.
_MARGINS = (0.1, 0.3)


def find_faulty_channels(segments: Segments) -> dict[str, str]:
    """Return the channels to leave out, each with its fault: flat, loose or dead."""
    faults: dict[str, str] = {}
    for kind in SENSOR_TYPES:
        if len(names := segments.of_type(kind)) <= _FEWEST_LEFT or not segments.z.size:
            continue
        part = (
            segments.up_to(BANDS[-1][1]) if segments.within(*BANDS[-1]).any() else segments
        )
        part = part.pick(names)
        faults |= dict.fromkeys(_flat(part, kind), "flat")
        # The worst first: their noise hides that of the others.
        while len(names := [name for name in names if name not in faults]) > _FEWEST_LEFT:
            if not (worst := _loosest(part := part.pick(names))):
                break
            faults |= dict.fromkeys(worst, "loose")
        if kind == "eeg" and len(names) > _FEWEST_LEFT:
            dead, reference = _dead(part), find_reference(part)
            faults |= {name: "flat" if name in reference else "dead" for name in dead}
    return faults


def find_reference(eeg: Segments) -> list[str]:
    """Name the electrode that is zero throughout, if there is just one."""
    power = eeg.power(eeg.freqs > 0).mean(axis=0)
    still = np.flatnonzero(power < 1e-12 * np.quantile(power, 0.75))
    is_zero = len(still) == 1 and np.abs(eeg.levels[:, still]).max() < _ZERO
    return [eeg.names[still[0]]] if is_zero else []


def is_averaged(eeg: Segments) -> bool:
    """Tell the average reference, also after a file has rounded the samples."""
    some = eeg.z[:: max(1, len(eeg.z) // 4)]
    return bool(np.linalg.norm(some.sum(axis=-1)) < 0.05 * np.linalg.norm(some))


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
    each = np.zeros((len(BANDS), len(segments.names)))
    for k, band in enumerate(BANDS):
        z = segments.projected(segments.within(*band))
        if len(z) * z.shape[1] < 2 * z.shape[2] or not z.any():
            continue  # with few estimates, any channel can be predicted
        own, whole = own_noise(z, _PART)
        # Where most channels are loose, the median one is too. Where the others predict
        # it perfectly, there is no scale.
        typical = min(np.median(own), 16 * np.quantile(own, 0.2))
        typical = max(typical, 1e-3 * np.quantile(whole, 0.5), 1e-300)
        each[k] = own / typical * (own > _OWN_SHARE * whole)
    # Without neighbours, a rhythm or the blinks are an electrode's own too, in one band.
    excess = np.sort(each, axis=0)[-2 if len(segments.names) < _FEWEST_PLACED else -1]
    worst = excess > max(LOOSE**2, excess.max() / 2)
    return [segments.names[k] for k in np.flatnonzero(worst)]


def _dead(eeg: Segments) -> list[str]:
    """Name electrodes that move, but not with the brain below them.

    Off the scalp, an electrode shares nothing with the others. Once the data are
    re-referenced, it holds the new reference, and so does any other such electrode.
    """
    count = len(eeg.names)
    n_blocks = int(np.clip(eeg.seconds // _BLOCK_SECONDS, 1, _N_BLOCKS))
    dead, unlike = np.ones(count, bool), np.zeros((count, count))
    reals, related = [], False
    for bins in _bands(eeg):
        # The taper makes neighbouring bins alike, which costs about a quarter of them.
        if (n_free := 1.5 * bins.sum() * len(eeg.places)) < 4 * count:
            continue
        blocks = np.array_split(level(eeg.z[bins]), n_blocks, axis=1)
        reals.append([real_spectrum(block) for block in blocks])
        real = np.sum(reals[-1], axis=0)
        predicted = 1 - own_share(real) * n_free / (n_free - count)
        related |= bool(np.quantile(predicted, 0.6) > _RELATED)
        dead &= predicted < UNRELATED
        unlike = np.maximum(unlike, _differences(real))
    if not reals:
        return []
    sparse = count < _FEWEST_PLACED
    # The average of a few electrodes takes from one what it shares with the others.
    dead &= related and count >= _FEWEST_RELATED and not (sparse and is_averaged(eeg))
    pos = stored_positions(eeg.info, eeg.names)  # in any unit
    pos[:] = np.nan if is_made_up(pos) else pos
    apart = np.linalg.norm(pos - pos[:, None], axis=-1)
    # Neighbours may be bridged, which does no harm.
    near = sparse | (apart < 1.5 * np.median(np.sort(apart)[:, 1]))
    copies = np.any(unlike < np.where(near, _IDENTICAL, _SAME), axis=1)
    reference = np.isin(eeg.names, find_reference(eeg))
    dead, copies = dead & ~reference, copies & ~reference
    # In one band, a source right below an electrode sets it apart too.
    if len(reals) > 1 and np.count_nonzero(apart > 0) == count * (count - 1):
        dead |= _misplaced(np.swapaxes(reals, 0, 1), pos, dead, unlike < _SAME, copies)
    else:
        dead |= copies
    return [eeg.names[k] for k in np.flatnonzero(dead)]


def _misplaced(reals: Array, pos: Array, dead: Array, twins: Array, copies: Array) -> Array:
    """Mark the electrodes whose signal belongs elsewhere, in any block of time.

    ``reals`` is (n_blocks, n_bands, n_channels, n_channels). ``twins`` marks the pairs
    with one signal. Of its ``copies``, only the one that it clearly belongs to stays.
    """

    def judge(real: Array, rows: Array) -> Shifts:
        return judge_places(real[..., rows, :][..., rows], pos[rows])

    whole, found = reals.sum(axis=0, keepdims=True), dead | copies
    if len(single := np.flatnonzero(~dead & ~twins.any(axis=1))) < _FEWEST_PLACED:
        return found
    shift = np.full(len(pos), np.inf)
    for k in np.flatnonzero(twins.any(axis=1) & ~dead):  # each would vouch for the other
        own = judge(whole, np.r_[k, single])
        shift[k], found[k] = own.shift[0, 0], copies[k] or own.excess[0, 0] > 0
    found &= ~(copies & (shift < np.where(twins, shift, HOME).min(axis=1, initial=HOME)))
    reals = np.concatenate([whole, reals]) if len(reals) > 1 else whole
    # The worst first: it spoils the spline at its neighbours.
    while len(rows := np.flatnonzero(~found)) >= _FEWEST_PLACED:
        excess, *blocks = judge(reals, rows).excess
        if blocks:
            *_, second, first = np.sort(blocks, axis=0)
            excess = np.max([excess, second - _MARGINS[0], first - _MARGINS[1]], axis=0)
        if excess.max() <= 0:
            break
        found[rows[excess.argmax()]] = True
    return found


def _differences(real: Array) -> Array:
    """Give each pair's difference, over that of the usual channel from the nearest."""
    difference = np.diag(real) + np.diag(real)[:, None] - 2 * real
    np.fill_diagonal(difference, np.inf)
    # A few sources without noise can give any two channels the same signal.
    rich = len(principal_axes(real)[0]) > len(real) / 2
    usual = np.quantile(difference.min(axis=1), 0.6)
    return difference / usual if rich and usual > 0 else np.full_like(real, np.inf)
