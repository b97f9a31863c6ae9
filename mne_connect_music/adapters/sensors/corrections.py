"""What is done to a recording on its way into the sensor space."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import mne
import numpy as np

from ...core.linalg import Array
from ...core.quality.delays import align
from ...core.quality.filters import equalize, to_narrowest
from .space import projector_vectors

_FILTERS = "mne_connect_music.filters"


@dataclass(frozen=True)
class Corrections:
    """Channels to leave out, delays in seconds by channel, and directions to remove.

    Where recordings with different timing were joined, a delay is an array with a value
    for each epoch. ``highpass`` has the cutoff in Hz of a first-order filter that only
    some channels have, and that the others are to get too.
    """

    left_out: list[str] = field(default_factory=list)
    delays: dict[str, float | Array] = field(default_factory=dict)
    projs: list[mne.Projection] = field(default_factory=list)
    highpass: dict[str, float] = field(default_factory=dict)

    def keep(self, names: list[str]) -> list[str]:
        """Return the channels that stay."""
        return [name for name in names if name not in self.left_out]

    def delays_of(self, names: list[str]) -> Array:
        """Return ([n_epochs,] n_channels) delays, which are zero unless measured."""
        each = [self.delays.get(name, 0.0) for name in names]
        return np.array(np.broadcast_arrays(*each)).T

    def timings(self, names: list[str], epochs: Array) -> list[tuple[Array | slice, Array]]:
        """Return which of these epochs share their delays, and those delays."""
        if (delays := self.delays_of(names)).ndim == 1:
            return [(slice(None), delays)]
        distinct, labels = np.unique(delays[epochs], axis=0, return_inverse=True)
        return [(np.flatnonzero(labels == k), row) for k, row in enumerate(distinct)]

    def projector(self, names: list[str]) -> Array:
        """Return the matrix that removes the directions from these channels."""
        rows = np.reshape(projector_vectors(self.projs, names), (-1, len(names)))
        return np.eye(len(names)) - (np.linalg.pinv(rows) @ rows if len(rows) else 0)

    def response(self, names: list[str], freqs: Array) -> Array:
        """Return the (n_freqs, n_channels) factors by which ``align`` changes spectra."""
        turn = np.exp(-2j * np.pi * freqs[:, None] * self.delays_of(names))
        if not np.ptp(cutoffs := self._cutoffs(names)):
            return turn
        return turn * to_narrowest(freqs, cutoffs, "high-pass", 1).T

    def equalize(self, data: Array, names: list[str], sfreq: float) -> Array:
        """Give (n, n_channels, n_times) data one high-pass, copying only if needed."""
        if not np.ptp(cutoffs := self._cutoffs(names)):
            return data
        return np.array([equalize(part, sfreq, cutoffs, "high-pass", 1) for part in data])

    def _cutoffs(self, names: list[str]) -> Array:
        # Sensors of other types stay as they are, as do those that have the filter.
        highest = max(self.highpass.values(), default=0.0)
        return np.array([self.highpass.get(name, highest) for name in names])

    def align(self, data: Array, names: list[str], sfreq: float) -> Array:
        """Put (n_epochs, n_channels, n_times) data on one clock, copying only if needed."""
        data, delays = self.equalize(data, names, sfreq), self.delays_of(names) * sfreq
        if not len(rows := np.flatnonzero(np.atleast_2d(delays).any(axis=0))):
            return data
        assert delays.ndim == 1 or len(delays) == len(data), "other epochs were inspected"
        out, step = data.copy(), max(1, 2**17 // data[0].size)
        for start in range(0, len(data), step):
            part = slice(start, start + step)
            own = delays if delays.ndim == 1 else delays[part]
            out[part, rows] = align(out[part, rows], own[..., rows])
        return out


def noted_filters(infos: Iterable[mne.Info]) -> list[str]:
    """Return what the readers of these recordings did about their channels' filters."""
    temps = [info["temp"] for info in infos if isinstance(info.get("temp"), dict)]
    return list(dict.fromkeys(note for temp in temps for note in temp.get(_FILTERS, ())))


def note_filters(info: mne.Info, notes: list[str]) -> None:
    """Let such notes travel with the data, in place, so that the result can give them."""
    if notes:
        info["temp"] = {_FILTERS: notes}


def make_projection(vector: Array, names: list[str], description: str) -> mne.Projection:
    """Wrap a direction on these channels as MNE's projector."""
    data = {
        "nrow": 1,
        "ncol": len(names),
        "row_names": None,
        "col_names": list(names),
        "data": vector[None] / np.linalg.norm(vector),
    }
    return mne.Projection(data=data, desc=description)
