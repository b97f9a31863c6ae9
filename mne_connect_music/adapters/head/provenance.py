"""Which conductor a forward solution was made with, as far as it still tells."""

import re

import mne
import numpy as np
from mne.io.constants import FIFF

from ...core.linalg import Array
from ...template.conductor import recorded_conductor

# A sphere misses by 1e-7, the rounding of a file, and the template's BEM by over 1e-2.
_SPHERICAL = 1e-4
_N_PROBED = 12  # voxels; each gives an equation or more for the centre's three unknowns


def describe_conductor(forward: mne.Forward) -> str:
    """Name the conductor, in words that follow "computed in"."""
    call = forward["info"].get("command_line") or ""
    if recorded := recorded_conductor(call):
        return recorded
    # MNE keeps the model's file name in the call, and nothing of a model in memory.
    if files := re.findall(r"[^\s,/\\]*bem[^\s,/\\]*\.(?:fif|h5)", call):
        meshes = re.search(r"((?:-\d{3,5})+)-bem", files[-1])
        layers = {1: "one-layer ", 3: "three-layer "}.get(
            meshes[1].count("-") if meshes else 0, ""
        )
        return f"the {layers}boundary element model {files[-1]}"
    unrecorded = "that the forward solution does not record"
    if (spherical := _is_spherical(forward)) is None:
        return f"a conductor {unrecorded}"
    shape = "spherical" if spherical else "non-spherical"
    return f"a {shape} conductor, with layers and conductivities {unrecorded}"


def _is_spherical(forward: mne.Forward) -> bool | None:
    """Look for a centre about which the lead field has a sphere's symmetry.

    In a sphere, MEG is blind to a dipole along its radius, and an electrode to one that
    is normal to the plane through it, the dipole and the centre. Both conditions are
    linear in the centre. None if there are too few voxels or orientations to tell.
    """
    pos, data = forward["source_rr"], forward["sol"].get("data")
    if data is None or len(pos) < _N_PROBED or data.shape[1] != 3 * len(pos):
        return None
    voxels = np.linspace(0, len(pos) - 1, _N_PROBED).astype(int)
    channels = {ch["ch_name"]: ch for ch in forward["info"]["chs"]}
    sensors = [channels[name] for name in forward["sol"]["row_names"]]
    axes = forward["source_nn"].reshape(-1, 3, 3)[voxels]
    gain = np.einsum("cvo,vox->cvx", data[:, 3 * voxels[:, None] + range(3)], axes)
    meg, pos = np.array([ch["kind"] == FIFF.FIFFV_MEG_CH for ch in sensors]), pos[voxels]
    if meg.any():
        return _has_solution(gain[meg], np.sum(gain[meg] * pos, axis=-1))
    sites = np.array([ch["loc"][:3] for ch in sensors])[:, None]
    normals = np.cross(pos - sites, gain)
    return _has_solution(normals, np.sum(normals * pos, axis=-1))


def _has_solution(normals: Array, offsets: Array) -> bool | None:
    """Tell whether these planes meet in one point, to a share of a head's radius."""
    valid = np.isfinite(offsets)
    normals, offsets = normals[valid], offsets[valid]
    if not normals.any():
        return None
    centre = np.linalg.lstsq(normals, offsets)[0]
    miss = np.linalg.norm(normals @ centre - offsets) / np.linalg.norm(normals)
    return bool(miss < _SPHERICAL * 0.1)
