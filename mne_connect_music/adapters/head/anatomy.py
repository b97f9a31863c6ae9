"""MNI coordinates and region names of voxels.

A region has FreeSurfer's name, as MNE's labels do: ``'cuneus-lh'`` on the cortex, and
``'ctx-lh-cuneus'`` or ``'Left-Hippocampus'`` in a volume. ``places`` puts them in words.
"""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import mne
import numpy as np
from numpy.typing import ArrayLike

from ...core.linalg import Array
from ...template.atlas import BRAINSTEM, CEREBELLUM, HEMIS, is_grey_matter
from ...template.subject import (
    ATLAS_VOLUME,
    SUBJECT,
    complete_template,
    has_outdated_atlas,
    make_template_subject,
)
from ...template.volumes import read_volume
from .grid import KeptAnatomy, SourceGrid
from .parcels import REACH, cortex_landmarks, read_segmentation, vertex_names

END_COLUMNS = [f"mni_{axis}_{end}_mm" for end in (0, 1) for axis in "xyz"]
TEMPLATES = ("fsaverage", SUBJECT)
SubjectsDir = str | PathLike[str] | None

# Metres from the white surface that still count as cortex: its thickness of up to 4 mm,
# and the mismatch between the template's surfaces and its MRI.
_CORTEX = 0.005


def find_subject(grid: SourceGrid, subjects_dir: SubjectsDir) -> Path | None:
    """Return the FreeSurfer folder of the grid's subject, or None if there is none.

    The argument goes before the folder that the grid has kept, and that before MNE's
    setting.
    """
    if subjects_dir is None and grid.anatomy and Path(grid.anatomy.folder).is_dir():
        return Path(grid.anatomy.folder)
    return None if grid.subject is None else subject_folder(grid.subject, subjects_dir)


def subject_folder(subject: str, subjects_dir: SubjectsDir) -> Path | None:
    """Return the subject's FreeSurfer folder, or None if no anatomy is to be had."""
    root = mne.get_config("SUBJECTS_DIR") if subjects_dir is None else subjects_dir
    if root is not None and Path(root, subject).expanduser().is_dir():
        folder = Path(root, subject).expanduser()
        if subject == SUBJECT:
            complete_template(folder)
        return folder
    # The bundled template serves beside any folder of people's own MRIs.
    if subjects_dir is not None and not (
        subject == SUBJECT and Path(subjects_dir).expanduser().is_dir()
    ):
        raise FileNotFoundError(
            f"{subjects_dir} has no subject {subject}. Give the subjects_dir that "
            "the forward solution was made with."
        )
    return make_template_subject() / SUBJECT if subject == SUBJECT else None


def keep_anatomy(grid: SourceGrid, subjects_dir: SubjectsDir) -> KeptAnatomy | None:
    """Read what names the grid's voxels; None if there is nothing worth keeping."""
    if subjects_dir is None and (grid.anatomy or grid.subject in TEMPLATES):
        return None
    try:
        if (folder := find_subject(grid, subjects_dir)) is None:
            return None
        names = region_names(grid, np.arange(len(grid.pos)), subjects_dir)
        regions = [None, *sorted({*filter(None, names), *_whole_atlas(grid, folder)})]
        mri_mni = _mri_to_mni(grid, subjects_dir)
    except (OSError, ValueError):
        if subjects_dir is not None:
            raise
        return None  # SUBJECTS_DIR may have another subject of this name
    index = {name: row for row, name in enumerate(regions)}
    rows = np.array([index[name] for name in names], np.int32)
    return KeptAnatomy(str(folder.resolve()), regions, rows, mri_mni)


def read_t1(grid: SourceGrid, subjects_dir: SubjectsDir) -> tuple[Array, Array] | None:
    """Return the T1 image, about 0 to 1, and the affine from head positions to indices."""
    folder = find_subject(grid, subjects_dir)
    if folder is None or not (folder / "mri/T1.mgz").exists():
        return None
    data, index_mri = read_volume(folder / "mri/T1.mgz")
    to_index = np.linalg.inv(grid.mri_head @ index_mri)
    sample = data[::3, ::3, ::3]
    return data.astype(np.float32) / np.float32(np.percentile(sample, 99.9) or 1), to_index


def head_to_mni(grid: SourceGrid, subjects_dir: SubjectsDir = None) -> Array | None:
    """Return the affine from head to MNI305 coordinates; None without the anatomy."""
    mri_mni = _mri_to_mni(grid, subjects_dir)
    return None if mri_mni is None else mri_mni @ np.linalg.inv(grid.mri_head)


def to_mni(grid: SourceGrid, pos: Array, subjects_dir: SubjectsDir = None) -> Array:
    """Take (n, 3) head positions to MNI, in metres; NaN without the subject's anatomy."""
    affine = head_to_mni(grid, subjects_dir)
    if affine is None:
        return np.full(np.shape(pos), np.nan)
    return mne.transforms.apply_trans(affine, pos)


def region_names(
    grid: SourceGrid, voxels: ArrayLike, subjects_dir: SubjectsDir = None
) -> list[str | None]:
    """Name each voxel's region in FreeSurfer's ``aparc`` or ``aseg``; None if unknown."""
    voxels = np.asarray(voxels, int)
    if kept := _kept_names(grid, subjects_dir):
        return [kept.regions[row] for row in kept.rows[voxels]]
    folder = find_subject(grid, subjects_dir)
    sizes = [len(space["vertno"]) for space in grid.spaces]
    owner = np.repeat(np.arange(len(sizes)), sizes)[voxels]
    vertices = np.concatenate([space["vertno"] for space in grid.spaces])[voxels]
    mri = grid.to_mri(grid.pos[voxels])
    names = np.full(len(voxels), None, object)
    for k in np.unique(owner):
        space, own = grid.spaces[k], owner == k
        if space["type"] == "surf":
            if path := _annotation(space, folder):
                names[own] = vertex_names(path, space["np"])[vertices[own]]
            elif grid.subject in TEMPLATES:
                cortex = cortex_landmarks(_template(), (_hemi(space),))
                names[own] = cortex.nearest(mri[own], 2 * REACH)[1]
        elif _is_one_region(space):
            names[own] = space["seg_name"]
        elif path := _volume_atlas(grid.subject, folder):
            names[own] = read_segmentation(path).near(mri[own])
    return list(names)


def regions_at_mni(mni: ArrayLike) -> list[str | None]:
    """Name the template's cortex nearest to (n, 3) MNI positions in metres, if near.

    The reach is doubled, as the mean of places on the cortex lies below it. A position
    in the cerebellum or the brainstem belongs to no cortex, however near.
    """
    points, folder = np.reshape(mni, (-1, 3)), _template()
    distance, names = cortex_landmarks(folder, HEMIS).nearest(points, 2 * REACH)
    inside = read_segmentation(folder / ATLAS_VOLUME).at(points)
    below = np.array([name in (*CEREBELLUM, BRAINSTEM) for name in inside], bool)
    names[below & (distance > _CORTEX)] = None
    return list(names)


def regions_around(
    grid: SourceGrid, voxel: int, radius: float, subjects_dir: SubjectsDir = None
) -> list[str]:
    """Name a voxel's region, then each that holds 15% of the voxels within the radius.

    The share is a convention, which keeps a list to the few regions that matter.
    """
    distance = np.linalg.norm(grid.pos - grid.pos[voxel], axis=1)
    own, *near = region_names(
        grid, [voxel, *np.flatnonzero(distance <= radius)], subjects_dir
    )
    names, counts = np.unique([name for name in near if name], return_counts=True)
    order = np.argsort(-counts, kind="stable")
    large = [str(names[k]) for k in order if counts[k] >= 0.15 * len(near)]
    return [name for name in dict.fromkeys([own, *large]) if name]


def atlas_regions(grid: SourceGrid, subjects_dir: SubjectsDir = None) -> dict[str, Array]:
    """Return the voxels of each region that has any; ``missing_regions`` are the rest."""
    names = np.array(region_names(grid, np.arange(len(grid.pos)), subjects_dir), object)
    if not names.astype(bool).any():
        raise ValueError(
            f"No atlas was found for the source space's subject ({grid.subject}). Give the "
            "subjects_dir that has its label/lh.aparc.annot or mri/aparc+aseg.mgz, or use "
            "a forward solution from make_template_forward."
        )
    return {
        name: np.flatnonzero(names == name) for name in sorted(filter(None, set(names)))
    }


def missing_regions(grid: SourceGrid, subjects_dir: SubjectsDir = None) -> list[str]:
    """Name the regions of the grid's atlas in which it has no voxel."""
    kept = _kept_names(grid, subjects_dir)
    whole = kept.regions if kept else _whole_atlas(grid, find_subject(grid, subjects_dir))
    used = region_names(grid, np.arange(len(grid.pos)), subjects_dir)
    return sorted(filter(None, {*whole} - {*used}))


def position_columns(
    grid: SourceGrid, voxels: Array, subjects_dir: SubjectsDir = None, suffix: str = ""
) -> dict[str, ArrayLike]:
    """Return a table's columns for voxels: region, and MNI and head coordinates in mm."""
    pos, names = grid.pos[voxels], region_names(grid, voxels, subjects_dir)
    columns: dict[str, ArrayLike] = {f"region{suffix}": np.array(names, object)}
    for frame, values in (("mni", to_mni(grid, pos, subjects_dir)), ("head", pos)):
        for axis, column in zip("xyz", 1e3 * values.T, strict=True):
            columns[f"{frame}_{axis}{suffix}_mm"] = column
    known = np.isfinite(columns[f"mni_x{suffix}_mm"])
    return columns | {"coordinate_space": np.where(known, "MNI305", np.array(None))}


def _kept_names(grid: SourceGrid, subjects_dir: SubjectsDir) -> KeptAnatomy | None:
    kept = grid.anatomy
    return kept if subjects_dir is None and kept and any(kept.regions) else None


def _mri_to_mni(grid: SourceGrid, subjects_dir: SubjectsDir) -> Array | None:
    if grid.subject in TEMPLATES:
        return np.eye(4)
    if subjects_dir is None and grid.anatomy and grid.anatomy.mri_mni is not None:
        return grid.anatomy.mri_mni
    folder = find_subject(grid, subjects_dir)
    if folder is None or not (folder / "mri/transforms/talairach.xfm").exists():
        return None
    return mne.read_talxfm(folder.name, folder.parent, verbose="error")["trans"]


def _whole_atlas(grid: SourceGrid, folder: Path | None) -> Iterator[str]:
    """Name all regions that a finer source space of this kind could have voxels in."""
    for space in grid.spaces:
        if space["type"] == "surf":
            if path := _annotation(space, folder):
                yield from filter(None, set(vertex_names(path, space["np"])))
            elif grid.subject in TEMPLATES:
                yield from cortex_landmarks(_template(), (_hemi(space),)).regions
        elif "seg_name" not in space and (path := _volume_atlas(grid.subject, folder)):
            yield from read_segmentation(path).regions


def _is_one_region(space: dict) -> bool:
    """Tell whether a volume was cut from a single region. MNE names a union "a+b"."""
    name = space.get("seg_name", "+")
    return "+" not in name and is_grey_matter(name)


def _hemi(space: dict) -> str:
    return HEMIS[int(space["id"] != mne.io.constants.FIFF.FIFFV_MNE_SURF_LEFT_HEMI)]


def _template() -> Path:
    return make_template_subject() / SUBJECT


def _first(folder: Path | None, *names: str) -> Path | None:
    paths = [] if folder is None else [folder / name for name in names]
    return next((path for path in paths if path.exists()), None)


def _annotation(space: dict, folder: Path | None) -> Path | None:
    return _first(folder, f"label/{_hemi(space)}.aparc.annot")


def _volume_atlas(subject: str | None, folder: Path | None) -> Path | None:
    if subject not in TEMPLATES:
        return _first(folder, ATLAS_VOLUME, "mri/aseg.mgz")
    if folder and (path := _first(folder, ATLAS_VOLUME)) and not has_outdated_atlas(folder):
        return path
    return _template() / ATLAS_VOLUME
