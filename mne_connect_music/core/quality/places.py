"""Whether an electrode's signal belongs where the electrode is.

Up to its own noise, a dead electrode repeats the amplifier's reference. After any
re-referencing it therefore looks like a good electrode at the old reference's place, and
only that place gives it away. Predict each electrode from the others, with weights that
sum to one, so that no reference matters. The weighted mean of their positions is where
its signal seems to come from: for a good electrode, close to its own.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Array

# The ridge, in the usual channel's power. A small one would follow the exact dependencies
# that ICA leaves. The values here were tuned on 18 resting recordings of 19 channels,
# and the multiples below also on motor imagery with 64.
_RIDGE = 0.7
# Shifts, in the cap's radius. A good electrode has about 0.35, and a dead one 1.1.
HOME, _AWAY, _FAR = 0.55, 0.65, 0.8
# In times the usual shift: the least that counts, and what needs no further evidence.
_TIMES, _PLAIN = 2.2, 7.0
# The shift must exceed the correlation with a spline through the others: by the first
# value if it leads to the lower half of the cap, as the ears' and the nose's signals do,
# and else by the second. A good electrode that ICA has left unlike its neighbours has 0.6.
_LOW, _HIGH = 0.3, 0.7
# The usual electrode's correlation, below which places say nothing. With the positions
# shuffled it stays under 0.3.
_SMOOTH = 0.4
# An electrode is remote if its three nearest are further off than this many radii, and
# than this many times the usual. What is beyond counts threefold against its shift.
# Tuned on 513 random subsets of real caps, which lose 1 good electrode, and else 25.
_NEAR, _TIMES_NEAR, _REMOTE = 0.6, 1.2, 3.0


class Shifts(NamedTuple):
    """For each block and electrode: how far off its signal seems, and if that is too far.

    ``excess`` is positive for an electrode whose signal belongs elsewhere in every band.
    Where places say nothing, ``shift`` is infinite and ``excess`` negative.
    """

    shift: Array
    excess: Array


def judge_places(reals: Array, pos: Array) -> Shifts:
    """Judge (n_blocks, n_bands, n_channels, n_channels) real cross-spectra."""
    pos = pos - pos.mean(axis=0)
    pos = pos / np.sqrt(np.sum(pos**2) / len(pos))
    reals, inverse = _regress(reals)
    shifts = inverse @ pos / np.einsum("...cc->...c", inverse)[..., None]
    shift = np.linalg.norm(shifts, axis=-1).min(axis=1)
    low = pos[:, 2] < shifts[..., 2].mean(axis=1)
    alike = _spline_correlation(reals, pos)
    smooth = np.median(alike, axis=-1).mean(axis=1)[:, None] > _SMOOTH
    smooth &= _are_many(inverse)[:, None]  # else any electrodes predict any other
    beyond = shift - alike.max(axis=1) - np.where(low, _LOW, _HIGH)
    usual = np.median(shift, axis=-1, keepdims=True)
    beyond = np.maximum(beyond, shift - np.maximum(_PLAIN * usual, _FAR))
    gaps = np.sort(np.linalg.norm(pos - pos[:, None], axis=-1))[:, 1:4].mean(axis=1)
    beyond -= _REMOTE * np.maximum(gaps - max(_NEAR, _TIMES_NEAR * np.median(gaps)), 0)
    away = smooth & (shift > np.maximum(_AWAY, _TIMES * usual))
    return Shifts(np.where(smooth, shift, np.inf), np.where(away, beyond, -np.inf))


def has_many_sources(reals: Array) -> bool:
    """Tell that no few sources drown the rest in any band of these real cross-spectra."""
    return bool(_are_many(_regress(reals)[1]))


def _regress(reals: Array) -> tuple[Array, Array]:
    """Return the spectra on the average reference in usual units, and their inverses."""
    count = reals.shape[-1]
    reals = reals - reals.mean(axis=-1, keepdims=True)
    reals = reals - reals.mean(axis=-2, keepdims=True)
    usual = np.median(np.einsum("...cc->...c", reals), axis=-1)[..., None, None]
    reals = reals / np.maximum(usual, 1e-300)
    # Without the common mode, a row of the inverse is an electrode less its prediction.
    return reals, np.linalg.inv(reals + _RIDGE * np.eye(count)) - 1 / (_RIDGE * count)


def _are_many(inverse: Array) -> Array:
    """Count the sources by the ridge's degrees of freedom, in the band with the fewest.

    Real EEG has over 1.2 times the root of the number of channels. Simulations in which
    good electrodes seemed misplaced had under 0.9 times.
    """
    count = inverse.shape[-1]
    n_free = count - 1 - _RIDGE * np.einsum("...cc->...", inverse)
    return n_free.min(axis=-1) > np.sqrt(count)


def _spline_correlation(reals: Array, pos: Array) -> Array:
    """Correlate each electrode with a spline through all others, against their average.

    With the kernel |r|, the rows of the inverse give all differences at once (Rippa 1999).
    """
    count = len(pos)
    kernel = np.pad(np.linalg.norm(pos - pos[:, None], axis=-1), (0, 1), constant_values=1)
    kernel[-1, -1] = 0
    miss = np.linalg.inv(kernel)[:count, :count]
    own = count / (count - 1)  # on the average reference, against the others' average
    spline = own * np.eye(count) - miss / np.diag(miss)[:, None]
    mixed = spline @ reals
    powers = np.einsum("...cc->...c", reals) * np.vecdot(mixed, spline)
    return np.einsum("...cc->...c", mixed) / np.sqrt(np.maximum(powers, 1e-300))
