"""What is done to a recording on its way into the sensor space."""

from dataclasses import dataclass, field

import mne
import numpy as np

from ...core.linalg import Array
from ...core.quality.delays import align
from .space import projector_vectors


@dataclass(frozen=True)
class Corrections:
    """Channels to leave out, delays in seconds by channel, and directions to remove."""

    left_out: list[str] = field(default_factory=list)
    delays: dict[str, float] = field(default_factory=dict)
    projs: list[mne.Projection] = field(default_factory=list)

    def keep(self, names: list[str]) -> list[str]:
        """Return the channels that stay."""
        return [name for name in names if name not in self.left_out]

    def delays_of(self, names: list[str]) -> Array:
        """Return each channel's delay, which is zero unless it was measured."""
        return np.array([self.delays.get(name, 0.0) for name in names])

    def projector(self, names: list[str]) -> Array:
        """Return the matrix that removes the directions from these channels."""
        rows = np.reshape(projector_vectors(self.projs, names), (-1, len(names)))
        return np.eye(len(names)) - (np.linalg.pinv(rows) @ rows if len(rows) else 0)

    def align(self, data: Array, names: list[str], sfreq: float) -> Array:
        """Put (n_epochs, n_channels, n_times) data on one clock, copying only if needed."""
        delays = self.delays_of(names) * sfreq
        if not len(rows := np.flatnonzero(delays)):
            return data
        out, step = data.copy(), max(1, 2**17 // data[0].size)
        for start in range(0, len(data), step):
            part = out[start : start + step]
            part[:, rows] = align(part[:, rows], delays[rows])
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
