"""Where simulated sources lie and point, and which of them are coupled."""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_count
from .._words import count
from ..adapters.head.grid import SourceGrid
from ..core.linalg import Array, unit_rows

_APART = 0.04  # metres between drawn sources: beyond the 3 cm at which a link is local
# A wave is cut into strips, so that it does not depend on the grid's density. At 10 Hz and
# 2 m/s, neighbouring strips differ by 9 degrees.
_STRIP = 0.005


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


def place_wave(
    forward: mne.Forward,
    dipoles: Dipoles,
    source: int,
    radius: float,
    generator: np.random.Generator,
) -> tuple[Array, Array]:
    """Cut the voxels around a source into strips, across a direction drawn for a wave.

    Return the (n_channels, n_strips) fields, which sum to that of a unit moment spread
    over the voxels, and how far each strip lies ahead of the source, in metres.
    """
    pos, center = SourceGrid.from_forward(forward).pos, dipoles.pos[source]
    inside = np.flatnonzero(np.linalg.norm(pos - center, axis=1) <= radius)
    # It runs along the surface of the head, not into its depth.
    outward, direction = center - pos.mean(axis=0), generator.standard_normal(3)
    direction = np.cross(outward, direction) if outward.any() else direction
    ahead = (pos[inside] - center) @ direction / np.linalg.norm(direction)
    steps, strip = np.unique(np.round(ahead / _STRIP), return_inverse=True)
    if len(steps) < 2:
        raise ValueError(
            f"The wave at source {source} has no room to travel: its {1e3 * radius:g} mm "
            f"hold {count(len(inside), 'voxel')}. Widen it, or use a finer source space."
        )
    axes = forward["source_nn"].reshape(len(pos), -1, 3)[inside]
    moments = axes @ dipoles.ori[source] if axes.shape[1] > 1 else np.ones((len(axes), 1))
    fields = np.einsum("cvo,vo->cv", dipoles.gain[:, inside], moments) / len(inside)
    return dipoles.unit[:, None] * fields @ np.eye(len(steps))[strip], _STRIP * steps


def check_pairs(pairs: Sequence[tuple[int, int]], n_sources: int) -> list[tuple[int, int]]:
    """Require (driver, follower) pairs in which each follower has one driver."""
    ends = np.array(list(pairs), object)
    if len(ends) and (ends.shape[1:] != (2,) or set(ends.flat) - set(range(n_sources))):
        raise ValueError(
            f"pairs must hold (driver, follower) indices below {n_sources}, the number of "
            f"sources, such as [(0, 1), (1, 2)]; got {pairs}."
        )
    checked = [(int(driver), int(follower)) for driver, follower in ends]
    if len({follower for _, follower in checked}) < len(checked):
        raise ValueError(
            f"In pairs, a follower can have one driver only; got {pairs}. Each pair names "
            "the driver first."
        )
    drivers_first(checked)
    return checked


def drivers_first(pairs: Sequence[tuple[int, int]]) -> list[int]:
    """Order the pairs' places so that a source has followed before it drives."""
    place = {follower: k for k, (_, follower) in enumerate(pairs)}
    graph = TopologicalSorter({follower: [driver] for driver, follower in pairs})
    try:
        return [place[source] for source in graph.static_order() if source in place]
    except CycleError:
        raise ValueError(
            f"pairs must form no loop, since a rhythm has to start somewhere; got {pairs}. "
            "Leave out one link of the loop."
        ) from None


def _draw_voxels(
    number: int, pos: Array, gain: Array, generator: np.random.Generator
) -> Array:
    strength = np.linalg.norm(gain, axis=(0, 2))
    chosen: list[int] = []
    for voxel in generator.permutation(np.flatnonzero(strength >= np.median(strength))):
        if np.all(np.linalg.norm(pos[chosen] - pos[voxel], axis=1) >= _APART):
            chosen.append(voxel)
            if len(chosen) == number:
                return np.array(chosen)
    raise ValueError(
        f"Only {len(chosen)} sources fit 4 cm apart, not {number}. Give their positions."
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
    return unit_rows(moments)
