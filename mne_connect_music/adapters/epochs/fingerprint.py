"""A small record of epochs, by which their samples are known again.

A checksum would miss a subset, other epochs of the same recording, or another filter or
reference. So the record holds short stretches of the rhythm itself, on a few channels.
"""

from dataclasses import dataclass

import mne
import numpy as np

from ..._stored import stored
from ...core.linalg import Array, whiten
from .samples import get_data

_N_CHANNELS = 12
_N_STRETCHES = 128
_N_CYCLES = 8  # the length of a stretch, with one coefficient for each cycle
_STEPS = 4  # coefficients per cycle when searching
_WIDTH = 0.8  # the wavelet's standard deviation, in cycles


@stored
@dataclass(frozen=True, eq=False)
class Fingerprint:
    """Wavelet coefficients at ``freq``, as (n_stretches, n_cycles, n_channels, 2) bytes."""

    ch_names: list[str]
    freq: float
    stretches: Array

    def matches(self, epochs: mne.BaseEpochs) -> bool | None:
        """Tell whether loaded epochs hold any of the stretches; None if that is unknown."""
        good = set(epochs.ch_names) - set(epochs.info["bads"])
        shared = [k for k, name in enumerate(self.ch_names) if name in good]
        if len(shared) < 4 or 2 * self.freq >= epochs.info["sfreq"]:
            return None
        new = _coefficients(epochs, [self.ch_names[k] for k in shared], self.freq)
        length = min(self.stretches.shape[1], -(-new.shape[1] // _STEPS))
        old = self.stretches[:, :length, shared] @ np.array([1, 1j])
        old -= old.mean(axis=-1, keepdims=True)
        # Whitened, no single loud source can make two stretches look alike.
        rows = old.reshape(-1, len(shared))
        cov = (rows.T @ rows.conj()).real
        white = whiten(cov + 1e-3 * np.trace(cov) / len(cov) * np.eye(len(cov)))[0]
        old, new = _unit((old @ white).reshape(len(old), -1)), new @ white
        starts = np.arange(new.shape[1] - (length - 1) * _STEPS)
        places = starts[:, None] + _STEPS * np.arange(length)
        best = max(
            np.abs(_unit(epoch[places].reshape(len(starts), -1)) @ old.conj().T).max()
            for epoch in new
        )
        # Unrelated stretches pass this once in 1e10, with one free value in three cycles.
        freedom = (len(shared) - 1) * max(length / 3, 1)
        return bool(best**2 > max(0.7, 1 - 1e-10 ** (1 / (freedom - 1))))


def make_fingerprint(
    epochs: mne.BaseEpochs, ch_names: list[str], freq: float
) -> Fingerprint:
    """Record loaded epochs, in which these channels were analysed at this frequency."""
    types = np.array(epochs.get_channel_types(ch_names))
    kinds, counts = np.unique(types, return_counts=True)
    names = np.array(ch_names)[types == kinds[counts.argmax()]]
    names = names[_spread(len(names), _N_CHANNELS)].tolist()
    z = _coefficients(epochs, names, freq)
    length = min(_N_CYCLES, -(-z.shape[1] // _STEPS))
    which = np.linspace(0, len(z), _N_STRETCHES, endpoint=False).astype(int)
    # Uneven starts, so that some stretches lie whole in epochs that are cut elsewhere.
    starts = np.arange(_N_STRETCHES) * (5**0.5 - 1) / 2 % 1
    starts = (starts * (z.shape[1] - (length - 1) * _STEPS)).astype(int)
    z = z[which[:, None], starts[:, None] + _STEPS * np.arange(length)]
    parts = np.stack([z.real, z.imag], axis=-1)
    peak = np.abs(parts).max(axis=(1, 2, 3), keepdims=True)
    coarse = np.round(127 * parts / np.where(peak > 0, peak, 1)).astype(np.int8)
    return Fingerprint(names, float(freq), coarse)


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


def _unit(rows: Array) -> Array:
    length = np.linalg.norm(rows, axis=-1, keepdims=True)
    return rows / np.where(length > 0, length, 1)
