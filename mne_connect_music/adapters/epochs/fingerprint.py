"""A small record of epochs, by which their samples are known again.

A checksum would miss a subset, other epochs of the same recording, or another filter or
reference. So the record holds the rhythm itself on a few channels, with one coefficient
for each cycle of each epoch. A few cycles of other epochs that correlate with it almost
perfectly are the same samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._stored import stored
from ...core.linalg import Array, unit_rows
from .samples import get_data

_N_CHANNELS = 12  # enough to tell recordings apart, and few enough to save with a result
_MOST_CYCLES = 2**16  # 1.5 MB, or nearly two hours at 10 Hz
_MOST_PAIRS = 2**28  # of stretches that are compared: some seconds
_LONG, _SHORT = 8, 3  # cycles: a long stretch survives filters, a short one a small overlap
_STEPS = 4  # coefficients per cycle when searching
_WIDTH = 0.8  # the wavelet's standard deviation, in cycles
_FLOOR = 1e-3  # the share of the mean power below which a direction is not amplified
_ATTAINABLE = 0.97  # a squared correlation that samples cut elsewhere still reach


@stored
@dataclass(frozen=True, eq=False)
class Fingerprint:
    """Wavelet coefficients at ``freq``, as (n_stretches, n_cycles, n_channels, 2) bytes.

    Only a ``complete`` one holds every epoch, and so can tell that others are new.
    """

    ch_names: list[str]
    freq: float
    stretches: Array
    complete: bool = False

    def matches(self, epochs: mne.BaseEpochs) -> bool | None:
        """Tell whether loaded epochs hold any of these samples; None if that is unknown."""
        good = set(epochs.ch_names) - set(epochs.info["bads"])
        shared = [k for k, name in enumerate(self.ch_names) if name in good]
        # Less their mean, fewer channels leave at most two dimensions to compare.
        if len(shared) < 4 or 2 * self.freq >= epochs.info["sfreq"]:
            return None
        new = _coefficients(epochs, [self.ch_names[k] for k in shared], self.freq)
        old = self.stretches[:, :, shared] @ np.array([1, 1j])
        old -= old.mean(axis=-1, keepdims=True)
        # Whitened, no single loud source can make two stretches look alike.
        rows = old.reshape(-1, len(shared))
        power, axes = np.linalg.eigh((rows.T @ rows.conj()).real)
        loaded = power + _FLOOR * power.mean()
        old, new = (z @ (axes / np.sqrt(loaded)) for z in (old, new))
        # The effective number of dimensions, which sets how alike chance can make two.
        n_dims = np.sum(power / loaded) ** 2 / np.sum((power / loaded) ** 2)
        longest = min(_LONG, old.shape[1], -(-new.shape[1] // _STEPS))
        lengths = dict.fromkeys([longest, min(_SHORT, longest)])
        found = [_search(old, new, n, n_dims) for n in lengths]
        if any(found):
            return True
        return False if self.complete and found[0] is not None else None


def make_fingerprint(
    epochs: mne.BaseEpochs | Sequence[mne.BaseEpochs], ch_names: list[str], freq: float
) -> Fingerprint:
    """Record one or more sets of loaded epochs, analysed on these channels at ``freq``."""
    parts = [epochs] if isinstance(epochs, mne.BaseEpochs) else epochs
    types = np.array(parts[0].get_channel_types(ch_names))
    kinds, counts = np.unique(types, return_counts=True)
    names = np.array(ch_names)[types == kinds[counts.argmax()]]
    names = names[_spread(len(names), _N_CHANNELS)].tolist()
    each = [_coefficients(part, names, freq)[:, ::_STEPS] for part in parts]
    length = min(z.shape[1] for z in each)
    # A set with longer epochs is cut to the other's length, the last piece from its end.
    z = np.concatenate(
        [
            z[:, start : start + length]
            for z in each
            for start in {*range(0, z.shape[1] - length, length), z.shape[1] - length}
        ]
    )
    kept = z[_spread(len(z), max(_MOST_CYCLES // length, 1)), :_MOST_CYCLES]
    values = np.stack([kept.real, kept.imag], axis=-1)
    # An epoch's cycles share a scale, but for bursts, which would round the rest to zero.
    peak = np.abs(values).max(axis=(2, 3), keepdims=True)
    peak = np.maximum(peak, 4 * np.median(peak, axis=1, keepdims=True))
    coarse = np.round(127 * values / np.where(peak > 0, peak, 1)).astype(np.int8)
    return Fingerprint(names, float(freq), coarse, kept.size == z.size)


def _search(old: Array, new: Array, length: int, n_dims: float) -> bool | None:
    """Look for a stretch of ``length`` cycles in both. None if one may have been missed."""
    # Unrelated stretches pass this once in 1e12, with one free value in three cycles.
    freedom = max(n_dims * max(length / 3, 1), 1.01)
    # The squared correlation of complex noise exceeds x with (1 - x)^(freedom - 1). The
    # floor is a judgement, for rhythms that are more regular than noise.
    limit = max(0.7, 1 - 1e-12 ** (1 / (freedom - 1)))
    known = sliding_window_view(old, length, axis=1).swapaxes(2, 3)
    # What two epochs share holds an end of the new one, or else all of the old one.
    last = new.shape[1] - (length - 1) * _STEPS - 1
    anchors = np.r_[0 : last : known.shape[1] * _STEPS, last - _STEPS + 1]
    starts = np.unique(np.clip(anchors[:, None] + np.arange(_STEPS), 0, last))
    asked = new[:, starts[:, None] + _STEPS * np.arange(length)]
    known, asked = (
        unit_rows(z.reshape(-1, length * z.shape[-1])).astype(np.complex64)
        for z in (known, asked)
    )
    tried = asked[_spread(len(asked), max(_MOST_PAIRS // len(known), 1))].conj()
    for part in np.array_split(tried, 1 + len(tried) * len(known) // 2**21):
        if np.abs(part @ known.T).max(initial=0) ** 2 > min(limit, 0.999):
            return True
    return False if limit <= _ATTAINABLE and len(tried) == len(asked) else None


def _coefficients(epochs: mne.BaseEpochs, names: list[str], freq: float) -> Array:
    """Return (n_epochs, n_steps, n_channels) coefficients, whatever the reference."""
    data = get_data(epochs, names)
    data = data - data.mean(axis=1, keepdims=True)
    cycles = (epochs.times - epochs.times[0]) * freq
    margin = min(1.5 * _WIDTH, cycles[-1] / 2)
    centers = np.arange(margin, cycles[-1] - margin + 1e-9, 1 / _STEPS)
    out = []
    for part in np.array_split(centers, -(-len(centers) // 256)):  # long epochs in pieces
        near = np.abs(cycles - part.mean()) <= np.ptp(part) / 2 + 5 * _WIDTH
        lag = cycles[near, None] - part
        wavelets = np.exp(-0.5 * (lag / _WIDTH) ** 2 - 2j * np.pi * lag)
        wavelets -= wavelets.mean(axis=0)
        out.append((data[..., near] @ wavelets.view(float)).view(complex))
    return np.concatenate(out, axis=-1).mT


def _spread(total: int, most: int) -> Array:
    return np.linspace(0, total - 1, min(total, most)).round().astype(int)
