"""What is done to a recording on its way into the sensor space."""

from dataclasses import dataclass, field

import mne
import numpy as np

from ...core.linalg import Array
from ...core.quality.delays import align
from .space import projector_vectors


@dataclass(frozen=True)
class Corrections:
    """Channels to leave out, delays in seconds by channel, and directions to remove.

    Where recordings with different timing were joined, a delay is an array with a value
    for each epoch.
    """

    left_out: list[str] = field(default_factory=list)
    delays: dict[str, float | Array] = field(default_factory=dict)
    projs: list[mne.Projection] = field(default_factory=list)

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

    def align(self, data: Array, names: list[str], sfreq: float) -> Array:
        """Put (n_epochs, n_channels, n_times) data on one clock, copying only if needed."""
        delays = self.delays_of(names) * sfreq
        if not len(rows := np.flatnonzero(np.atleast_2d(delays).any(axis=0))):
            return data
        assert delays.ndim == 1 or len(delays) == len(data), "other epochs were inspected"
        out, step = data.copy(), max(1, 2**17 // data[0].size)
        for start in range(0, len(data), step):
            part = slice(start, start + step)
            own = delays if delays.ndim == 1 else delays[part]
            out[part, rows] = align(out[part, rows], own[..., rows])
        return out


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
