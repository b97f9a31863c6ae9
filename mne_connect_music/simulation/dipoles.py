"""Where simulated sources lie and point, and which of them are coupled."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_count
from ..adapters.head.grid import SourceGrid
from ..core.linalg import Array


class Dipoles(NamedTuple):
    """Positions, orientations, and the (n_channels, n_sources) fields of unit moments.

    ``gain`` is the whole lead field, with each channel divided by its ``unit``.
    """

    pos: Array
    ori: Array
    fields: Array
    gain: Array
    unit: Array


def place_dipoles(
    info: mne.Info,
    forward: mne.Forward,
    pos: int | ArrayLike,
    ori: ArrayLike | None,
    generator: np.random.Generator,
) -> Dipoles:
    """Put dipoles on voxels, drawing what is not given."""
    names = info["ch_names"]
    rows = [forward["sol"]["row_names"].index(name) for name in names]
    grid = SourceGrid.from_forward(forward)
    gain = forward["sol"]["data"][rows].astype(float)
    gain = gain.reshape(len(rows), len(grid.pos), -1)
    # In these units all sensor types count alike.
    types = np.array(info.get_channel_types())
    unit = np.array([np.linalg.norm(gain[types == kind]) for kind in types])
    gain /= unit[:, None, None]

    if isinstance(pos, int | np.integer):
        voxels = _draw_voxels(check_count("pos", pos), grid.pos, gain, generator)
    else:
        voxels = grid.nearest(np.asarray(pos))
    axes = forward["source_nn"].reshape(len(grid.pos), -1, 3)[voxels]
    moments = _choose_moments(gain[:, voxels], axes, ori, generator)
    patterns = np.einsum("cso,so->cs", gain[:, voxels], moments)
    turned = np.einsum("so,sox->sx", moments, axes)
    return Dipoles(grid.pos[voxels], turned, patterns * unit[:, None], gain, unit)


def check_pairs(pairs: Sequence[tuple[int, int]], n_sources: int) -> list[tuple[int, int]]:
    """Require (driver, receiver) pairs that form no chain."""
    receivers = [receiver for _, receiver in pairs]
    if len(set(receivers)) < len(pairs) or any(
        driver in receivers or not {driver, receiver} <= set(range(n_sources))
        for driver, receiver in pairs
    ):
        raise ValueError(
            f"pairs must hold indices below {n_sources}, in which a receiver has one "
            f"driver and drives nothing itself; got {pairs}."
        )
    return [(int(i), int(j)) for i, j in pairs]


def _draw_voxels(
    count: int, pos: Array, gain: Array, generator: np.random.Generator
) -> Array:
    strength = np.linalg.norm(gain, axis=(0, 2))
    chosen: list[int] = []
    for voxel in generator.permutation(np.flatnonzero(strength >= np.median(strength))):
        if np.all(np.linalg.norm(pos[chosen] - pos[voxel], axis=1) >= 0.04):
            chosen.append(voxel)
            if len(chosen) == count:
                return np.array(chosen)
    raise ValueError(
        f"Only {len(chosen)} sources fit 4 cm apart, not {count}. Give their positions."
    )


def _choose_moments(
    gain: Array, axes: Array, ori: ArrayLike | None, generator: np.random.Generator
) -> Array:
    """Return unit moments along each voxel's own axes."""
    if gain.shape[-1] == 1:
        return np.ones((len(axes), 1))
    if ori is None:
        # Leave out a direction that is nearly silent, as the radial one is in MEG.
        _, values, directions = np.linalg.svd(gain.swapaxes(0, 1), full_matrices=False)
        weights = generator.standard_normal(values.shape) * (values > 0.2 * values[:, :1])
        moments = np.einsum("sk,sko->so", weights, directions)
    else:
        moments = np.einsum("sox,sx->so", axes, np.asarray(ori, float))
    return moments / np.linalg.norm(moments, axis=1, keepdims=True)
