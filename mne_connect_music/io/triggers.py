"""The codes of a trigger channel, whether it pulses, holds each code, or rests high.

Every step to another value is a code, with two exceptions. A value may only be on its
way to the next, since a port's lines do not switch together. And where two pulses overlap,
as a button's and a stimulus's, the end of one uncovers the other, which has not begun anew.
"""

from typing import NamedTuple

import numpy as np

from ..core.linalg import Array

# Seconds. Both are conventions: lines switch in microseconds, and a pulse or a button's
# press is over within half a second.
_SETTLING = 0.001
_PULSE = 0.5


class Triggers(NamedTuple):
    """A channel's events, the value that it rests at, and the steps that are unclear.

    Returns to a ``rest`` other than 0 are among the events, as it may be a held code.
    ``unclear`` has the code that each step of overlapping pulses could also stand for, and
    ``initial`` the one, if any, that had begun at an unknown time before the first sample.
    """

    samples: Array
    codes: Array
    rest: int
    unclear: Array
    initial: int | None


def find_triggers(values: Array, sfreq: float, *, biosemi: bool = False) -> Triggers:
    """Read a trigger channel. At the first sample, only a whole pulse is an event."""
    values = np.nan_to_num(values).round().astype(np.int64)
    if biosemi:  # the upper bits are the amplifier's own, and open inputs stay high
        values &= 0xFFFF & ~(np.bitwise_and.reduce(values) & 0xFF00)
    values[values < 0] &= 0xFFFF  # Neuromag stores 16 lines as a signed number
    starts = _settled_steps(values, max(1, _SETTLING * sfreq))
    codes, seconds = values[starts], np.diff(starts, append=len(values)) / sfreq
    rest = _resting_value(codes, seconds)
    # On a port that rests high, a line is active when it is low.
    uncovered, added = _overlaps(codes ^ rest, seconds)
    real = ~uncovered & ((codes != 0) | (rest != 0))
    pulses = seconds[1:][(real & (codes != rest) & (seconds < _PULSE))[1:]]
    begun = codes[0] not in (0, rest)
    real[0] = (
        begun and len(pulses) > 0 and abs(seconds[0] - np.median(pulses)) < 0.75 / sfreq
    )
    initial = int(codes[0]) if begun and not real[0] else None
    unclear = np.r_[codes[uncovered], added ^ rest]
    return Triggers(starts[real], codes[real], rest, unclear, initial)


def _settled_steps(values: Array, settling: float) -> Array:
    """Return the sample at which each value begins, unless it is on its way to the next."""
    starts = np.r_[0, np.flatnonzero(np.diff(values)) + 1]
    codes = values[starts]
    before, now, after = codes[:-2], codes[1:-1], codes[2:]
    between = (now ^ before) & ~(after ^ before) == 0
    passing = between & (np.diff(starts)[1:] <= settling) & (now != 0)
    starts = np.delete(starts, np.flatnonzero(passing) + 1)
    return starts[np.r_[True, np.diff(values[starts]) != 0]]


def _resting_value(codes: Array, seconds: Array) -> int:
    """Return the value that fills most of the time and the gaps between codes, or 0."""
    known, which, visits = np.unique(codes, return_inverse=True, return_counts=True)
    time = np.bincount(which, seconds)
    top = time.argmax()
    # With all lines high it is a rest also where each trial has several steps.
    high = known[top] in (0xFF, 0xFFFF)
    usual = time[top] > time.sum() / 2 and (high or visits[top] > len(codes) / 3)
    if not usual or codes[0] == known[top]:
        return int(known[top]) * bool(usual)
    # Else the port was set after the start, or the value is a code for long blocks.
    pulses = seconds[1:][codes[1:] != known[top]]
    return int(known[top]) if len(pulses) and np.median(pulses) < _PULSE else 0


def _overlaps(active: Array, seconds: Array) -> tuple[Array, Array]:
    """Mark the steps that uncover a pulse, and give the lines that covered each."""
    uncovered = np.zeros(len(active), bool)
    before, now = active[:-1], active[1:]
    direct = (before != 0) & (now != 0)
    rises, falls = direct & (now & ~before != 0), direct & (before & ~now != 0)
    # Where lines often rise as others fall, or nothing rests, a code replaces the last.
    replacing = (rises & falls).sum() > 0.1 * direct.sum() or (active == 0).sum() <= 2
    brief = (seconds[:-1] < _PULSE) & (not replacing)
    # Neuromag and BioSemi keep buttons in the upper byte, which is a port of its own.
    ended = before ^ now
    other_port = (ended & 0xFF == 0) | (ended < 256) & (now & 0xFF == 0)
    # Only lines that came together one after the other can part again.
    stacked = rises & ~falls
    depth = np.cumsum(stacked)
    covered = depth > np.maximum.accumulate(np.where(direct, 0, depth))
    uncovered[1:] = falls & ~rises & covered & (brief | other_port & (before > 255))
    return uncovered, ended[:-1][stacked[:-1] & uncovered[2:]]
