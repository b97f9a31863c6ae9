"""A forward solution as arrays in the sensor space."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from ..._checks import check_type
from ...core.linalg import Array
from ...core.localize.voxels import orthonormalize
from ..sensors.space import SensorSpace
from .anatomy import SubjectsDir
from .grid import SourceGrid


@dataclass(frozen=True)
class LeadField:
    """The topographies of all voxels.

    Attributes
    ----------
    gain : array, shape (n_ori, n_voxels, n_dims)
        The field of each unit dipole in the sensor space; ``n_ori`` is 1 or 3.
    axes : array, shape (n_voxels, n_ori, 3)
        The directions of those dipoles, in head coordinates.
    grid : SourceGrid
        The voxels.
    """

    gain: Array
    axes: Array
    grid: SourceGrid

    @cached_property
    def bases(self) -> Array:
        """Each voxel's orthonormal basis, shaped as ``gain``, with zeros to fill."""
        return orthonormalize(self.gain)

    def require_voxels(self, n_sources: int) -> None:
        """Require at least one voxel with a field for each source."""
        if (count := np.sum(self.bases[0].any(axis=1))) < n_sources:
            raise ValueError(
                f"The forward solution has {count} voxels that the sensors can see, too "
                f"few for {n_sources} sources. Use a larger source space."
            )

    def dipoles(self, voxels: Array, topographies: Array) -> tuple[Array, Array]:
        """Return unit orientations and unit dipoles' fields for (n, n_dims) patterns."""
        gain = self.gain[:, voxels].swapaxes(0, 1)
        # The tolerance drops the radial dipole, to which MEG in a sphere is blind.
        moment = (topographies[:, None] @ np.linalg.pinv(gain, rtol=1e-5))[:, 0]
        moment /= np.linalg.norm(moment, axis=1, keepdims=True)
        ori = np.einsum("no,nox->nx", moment, self.axes[voxels])
        # The sign is arbitrary: keep a fixed normal, or make the largest part positive.
        largest = np.take_along_axis(ori, np.abs(ori).argmax(axis=1)[:, None], axis=1)
        sign = np.sign(moment if len(self.gain) == 1 else largest)
        return sign * ori, np.einsum("no,nod->nd", sign * moment, gain)

    def topographies(self, voxels: Array, ori: Array) -> Array:
        """Return the (n, n_dims) fields of dipoles with these (n, 3) moments."""
        moment = np.einsum("nox,nx->no", self.axes[voxels], ori)
        return np.einsum("no,ond->nd", moment, self.gain[:, voxels])


def check_forward(forward: mne.Forward) -> None:
    """Require a forward solution in head coordinates."""
    check_type("forward", forward, mne.Forward, "a forward solution")
    if forward["coord_frame"] != mne.io.constants.FIFF.FIFFV_COORD_HEAD:
        raise ValueError(
            "The forward solution is not in head coordinates. Make it with "
            "mne.make_forward_solution."
        )


def make_lead_field(
    forward: mne.Forward, space: SensorSpace, subjects_dir: SubjectsDir = None
) -> LeadField:
    """Take a forward solution into the sensor space. Its grid keeps the anatomy."""
    check_forward(forward)
    grid = SourceGrid.from_forward(forward).with_anatomy(subjects_dir)
    index = {name: i for i, name in enumerate(forward["sol"]["row_names"])}
    rows, n_voxels = [index[name] for name in space.ch_names], len(forward["source_rr"])
    # As (n_ori, n_voxels, n_channels), so that each later step reads memory in order.
    raw = forward["sol"]["data"].T.reshape(n_voxels, -1, len(index)).swapaxes(0, 1)
    raw = np.array(
        raw if rows == [*range(len(index))] else raw[..., rows], float, order="C"
    )
    broken = ~np.isfinite(np.einsum("ovc->v", raw))
    if broken.all():
        raise ValueError(
            "The forward solution contains NaN at every voxel. Check that all channels "
            "have positions, and make it again."
        )
    if broken.any():
        warnings.warn(
            f"The forward solution contains NaN at {broken.sum()} voxels, which are "
            "left out. A sphere model does that at its centre.",
            RuntimeWarning,
            stacklevel=2,
        )
        raw[:, broken] = 0
    gain = raw @ space.matrix.T
    axes = np.array(forward["source_nn"], float).reshape(n_voxels, -1, 3)
    return LeadField(gain, axes, grid)
