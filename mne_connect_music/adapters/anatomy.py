"""MNI coordinates and region names of voxels."""

from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..core.linalg import Array
from ..simulation.template import SUBJECT, make_template_subject
from .grid import SourceGrid

SubjectsDir = str | PathLike[str] | None


def find_subject(grid: SourceGrid, subjects_dir: SubjectsDir) -> Path | None:
    """Return the subject's FreeSurfer folder, or None if no anatomy is to be had."""
    if grid.subject is None:
        return None
    root = mne.get_config("SUBJECTS_DIR") if subjects_dir is None else subjects_dir
    if root is not None and Path(root, grid.subject).expanduser().is_dir():
        return Path(root, grid.subject).expanduser()
    if subjects_dir is not None:
        raise FileNotFoundError(
            f"{subjects_dir} has no subject {grid.subject}. Give the subjects_dir that "
            "the forward solution was made with."
        )
    return make_template_subject() / SUBJECT if grid.subject == SUBJECT else None


def head_to_mni(grid: SourceGrid, subjects_dir: SubjectsDir = None) -> Array | None:
    """Return the affine from head to MNI coordinates; None without the anatomy."""
    head_mri = np.linalg.inv(grid.mri_head)
    if grid.subject in ("fsaverage", SUBJECT):
        return head_mri
    folder = find_subject(grid, subjects_dir)
    if folder is None or not (folder / "mri/transforms/talairach.xfm").exists():
        return None
    mri_mni = mne.read_talxfm(grid.subject, folder.parent, verbose="error")
    return mri_mni["trans"] @ head_mri


def to_mni(grid: SourceGrid, pos: Array, subjects_dir: SubjectsDir = None) -> Array:
    """Take (n, 3) head positions to MNI, in metres; NaN without the subject's anatomy."""
    affine = head_to_mni(grid, subjects_dir)
    if affine is None:
        return np.full(np.shape(pos), np.nan)
    return mne.transforms.apply_trans(affine, pos)


def region_names(
    grid: SourceGrid, voxels: Array, subjects_dir: SubjectsDir = None
) -> list[Any]:
    """Name each voxel's region in FreeSurfer's ``aparc`` or ``aseg``; None if unknown."""
    folder = find_subject(grid, subjects_dir)
    sizes = [len(space["vertno"]) for space in grid.spaces]
    owner = np.repeat(np.arange(len(sizes)), sizes)
    vertices = np.concatenate([space["vertno"] for space in grid.spaces])
    names = []
    for voxel in voxels:
        space = grid.spaces[owner[voxel]]
        name = space.get("seg_name")
        if folder is not None and space["type"] == "surf":
            left = space["id"] == mne.io.constants.FIFF.FIFFV_MNE_SURF_LEFT_HEMI
            name = _on_surface(folder, "lh" if left else "rh", vertices[voxel])
        elif folder is not None and name is None:
            name = _in_volume(folder, grid.to_mri(grid.pos[voxel]))
        names.append(name)
    return names


def position_columns(
    grid: SourceGrid, voxels: Array, subjects_dir: SubjectsDir = None, suffix: str = ""
) -> dict[str, Any]:
    """Return a table's columns for voxels: head and MNI coordinates in mm, and region."""
    pos = grid.pos[voxels]
    columns: dict[str, Any] = {}
    for frame, values in (("head", pos), ("mni", to_mni(grid, pos, subjects_dir))):
        for axis, column in zip("xyz", 1e3 * values.T, strict=True):
            columns[f"{frame}_{axis}{suffix}_mm"] = column
    return columns | {f"region{suffix}": region_names(grid, voxels, subjects_dir)}


def describe_position(pos: Array) -> str:
    """Give a head position in millimetres, and roughly in words."""
    x, y, z = np.round(1e3 * pos).astype(int)
    side = "left" if x < -10 else "right" if x > 10 else "midline"
    depth = "posterior" if y < -10 else "anterior" if y > 45 else "central"
    return f"({x:4d}, {y:4d}, {z:4d}) mm, {side} {depth}"


def _on_surface(folder: Path, hemi: str, vertex: int) -> str | None:
    from nibabel.freesurfer import read_annot

    path = folder / "label" / f"{hemi}.aparc.annot"
    if not path.exists():
        return None
    labels, _, names = read_annot(path)
    return f"{names[labels[vertex]].decode()}-{hemi}" if labels[vertex] >= 0 else None


def _in_volume(folder: Path, pos: Array) -> str | None:
    import nibabel as nib

    for path in (folder / "mri/aparc+aseg.mgz", folder / "mri/aseg.mgz"):
        if path.exists():
            image = nib.load(path)
            to_index = np.linalg.inv(image.header.get_vox2ras_tkr())
            index = np.round(mne.transforms.apply_trans(to_index, 1e3 * pos)).astype(
                int
            )
            value = image.dataobj[tuple(np.clip(index, 0, np.array(image.shape) - 1))]
            names = {
                number: name for name, number in mne.read_freesurfer_lut()[0].items()
            }
            return names.get(int(value)) if value else None
    return None
