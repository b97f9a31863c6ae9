"""MNI coordinates and region names of voxels."""

import gzip
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..core.linalg import Array
from ..template.subject import SUBJECT, make_template_subject
from .grid import SourceGrid

END_COLUMNS = [f"mni_{axis}_{end}_mm" for end in (0, 1) for axis in "xyz"]
SubjectsDir = str | PathLike[str] | None


def find_subject(grid: SourceGrid, subjects_dir: SubjectsDir) -> Path | None:
    """Return the FreeSurfer folder of the grid's subject, or None if there is none."""
    return None if grid.subject is None else subject_folder(grid.subject, subjects_dir)


def subject_folder(subject: str, subjects_dir: SubjectsDir) -> Path | None:
    """Return the subject's FreeSurfer folder, or None if no anatomy is to be had."""
    root = mne.get_config("SUBJECTS_DIR") if subjects_dir is None else subjects_dir
    if root is not None and Path(root, subject).expanduser().is_dir():
        return Path(root, subject).expanduser()
    if subjects_dir is not None:
        raise FileNotFoundError(
            f"{subjects_dir} has no subject {subject}. Give the subjects_dir that "
            "the forward solution was made with."
        )
    return make_template_subject() / SUBJECT if subject == SUBJECT else None


def read_t1(grid: SourceGrid, subjects_dir: SubjectsDir) -> tuple[Array, Array] | None:
    """Return the T1 image, about 0 to 1, and the affine from head positions to indices."""
    folder = find_subject(grid, subjects_dir)
    if folder is None or not (folder / "mri/T1.mgz").exists():
        return None
    data, to_index = _read_volume(folder / "mri/T1.mgz", grid)
    sample = data[::3, ::3, ::3]
    return data.astype(np.float32) / np.float32(np.percentile(sample, 99.9) or 1), to_index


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
    voxels = np.asarray(voxels, int)
    names = np.full(len(voxels), None, object)
    in_volume = np.array([space["type"] != "surf" for space in grid.spaces])[owner[voxels]]
    if folder is not None and in_volume.any():
        names[in_volume] = _in_volume(folder, grid, voxels[in_volume])
    for k in np.unique(owner[voxels]):
        space, own = grid.spaces[k], owner[voxels] == k
        if space["type"] == "surf" and folder is not None:
            names[own] = _on_surface(folder, space, vertices[voxels[own]])
        elif "+" not in space.get("seg_name", "+"):  # MNE names a union of regions "a+b"
            names[own] = space["seg_name"]
    return list(names)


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


def _on_surface(folder: Path, space: dict[str, Any], vertices: Array) -> list[Any]:
    from nibabel.freesurfer import read_annot

    left = space["id"] == mne.io.constants.FIFF.FIFFV_MNE_SURF_LEFT_HEMI
    hemi = "lh" if left else "rh"
    path = folder / "label" / f"{hemi}.aparc.annot"
    if not path.exists():
        return [None] * len(vertices)
    labels, _, names = read_annot(path)
    if len(labels) != space["np"]:
        raise ValueError(
            f"{path} has {len(labels)} vertices, and the source space's surface has "
            f"{space['np']}. Give the subjects_dir that the forward solution was made with."
        )
    found = [names[k].decode() if k >= 0 else "unknown" for k in labels[vertices]]
    return [None if name == "unknown" else f"{name}-{hemi}" for name in found]


def _in_volume(folder: Path, grid: SourceGrid, voxels: Array) -> list[Any]:
    from scipy.ndimage import map_coordinates

    for path in (folder / "mri/aparc+aseg.mgz", folder / "mri/aseg.mgz"):
        if path.exists():
            data, to_index = _read_volume(path, grid)
            index = mne.transforms.apply_trans(to_index, grid.pos[voxels])
            names = {k: name for name, k in mne.read_freesurfer_lut()[0].items() if k}
            return [names.get(k) for k in map_coordinates(data, index.T, order=0)]
    return [None] * len(voxels)


def _read_volume(path: Path, grid: SourceGrid) -> tuple[Array, Array]:
    """Return a FreeSurfer volume, and the affine from head positions to its indices."""
    import nibabel as nib

    # From bytes, because nibabel would leave the file open.
    image = nib.MGHImage.from_bytes(gzip.decompress(path.read_bytes()))
    index_mri = np.diag([1e-3, 1e-3, 1e-3, 1]) @ image.header.get_vox2ras_tkr()
    return np.asarray(image.dataobj), np.linalg.inv(grid.mri_head @ index_mri)
