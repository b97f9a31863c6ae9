"""MNI coordinates and region names of voxels.

A region has FreeSurfer's name, as MNE's labels do: ``'cuneus-lh'`` on the cortex, and
``'ctx-lh-cuneus'`` or ``'Left-Hippocampus'`` in a volume. ``places`` puts them in words.
"""

import gzip
from functools import lru_cache
from os import PathLike
from pathlib import Path

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ...core.linalg import Array
from ...template.atlas import HEMIS, MEDIAL_WALL, read_annotation
from ...template.subject import SUBJECT, complete_template, make_template_subject
from .grid import SourceGrid

END_COLUMNS = [f"mni_{axis}_{end}_mm" for end in (0, 1) for axis in "xyz"]
TEMPLATES = ("fsaverage", SUBJECT)
SubjectsDir = str | PathLike[str] | None

_REACH = 0.01  # metres: a point between an atlas's regions is named after one this near


def find_subject(grid: SourceGrid, subjects_dir: SubjectsDir) -> Path | None:
    """Return the FreeSurfer folder of the grid's subject, or None if there is none."""
    return None if grid.subject is None else subject_folder(grid.subject, subjects_dir)


def subject_folder(subject: str, subjects_dir: SubjectsDir) -> Path | None:
    """Return the subject's FreeSurfer folder, or None if no anatomy is to be had."""
    root = mne.get_config("SUBJECTS_DIR") if subjects_dir is None else subjects_dir
    if root is not None and Path(root, subject).expanduser().is_dir():
        folder = Path(root, subject).expanduser()
        if subject == SUBJECT:
            complete_template(folder)
        return folder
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
    data, index_mri = _read_volume(folder / "mri/T1.mgz")
    to_index = np.linalg.inv(grid.mri_head @ index_mri)
    sample = data[::3, ::3, ::3]
    return data.astype(np.float32) / np.float32(np.percentile(sample, 99.9) or 1), to_index


def head_to_mni(grid: SourceGrid, subjects_dir: SubjectsDir = None) -> Array | None:
    """Return the affine from head to MNI305 coordinates; None without the anatomy."""
    head_mri = np.linalg.inv(grid.mri_head)
    if grid.subject in TEMPLATES:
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
    grid: SourceGrid, voxels: ArrayLike, subjects_dir: SubjectsDir = None
) -> list[str | None]:
    """Name each voxel's region in FreeSurfer's ``aparc`` or ``aseg``; None if unknown."""
    folder = find_subject(grid, subjects_dir)
    sizes = [len(space["vertno"]) for space in grid.spaces]
    voxels = np.asarray(voxels, int)
    owner = np.repeat(np.arange(len(sizes)), sizes)[voxels]
    vertices = np.concatenate([space["vertno"] for space in grid.spaces])[voxels]
    mri = grid.to_mri(grid.pos[voxels])
    names = np.full(len(voxels), None, object)
    for k in np.unique(owner):
        space, own = grid.spaces[k], owner == k
        if space["type"] == "surf":
            left = space["id"] == mne.io.constants.FIFF.FIFFV_MNE_SURF_LEFT_HEMI
            hemi = HEMIS[not left]
            if path := _first(folder, f"label/{hemi}.aparc.annot"):
                names[own] = _on_surface(path, space["np"])[vertices[own]]
            elif grid.subject in TEMPLATES:
                names[own] = regions_at_mni(mri[own], (hemi,))
        elif "+" not in space.get("seg_name", "+"):  # MNE names a union of regions "a+b"
            names[own] = space["seg_name"]
        elif path := _volume_atlas(grid.subject, folder):
            names[own] = _in_volume(path, mri[own])
    return list(names)


def regions_at_mni(mni: ArrayLike, hemis: tuple[str, ...] = HEMIS) -> list[str | None]:
    """Name the template's cortex nearest to (n, 3) MNI positions in metres, if near."""
    folder = make_template_subject() / SUBJECT
    white = [
        mne.read_surface(folder / f"surf/{h}.white", verbose="error")[0] for h in hemis
    ]
    names = [
        _on_surface(folder / f"label/{hemi}.aparc.annot", len(points))
        for hemi, points in zip(hemis, white, strict=True)
    ]
    regions = np.concatenate(names)
    cortex = regions.astype(bool)
    points = np.reshape(mni, (-1, 3))
    return _nearest(np.vstack(white)[cortex] / 1e3, regions[cortex], points, 2 * _REACH)


def regions_around(
    grid: SourceGrid, voxel: int, radius: float, subjects_dir: SubjectsDir = None
) -> list[str]:
    """Name a voxel's region, then each that holds 15% of the voxels within the radius."""
    distance = np.linalg.norm(grid.pos - grid.pos[voxel], axis=1)
    own, *near = region_names(
        grid, [voxel, *np.flatnonzero(distance <= radius)], subjects_dir
    )
    names, counts = np.unique([name for name in near if name], return_counts=True)
    order = np.argsort(-counts, kind="stable")
    large = [str(names[k]) for k in order if counts[k] >= 0.15 * len(near)]
    return [name for name in dict.fromkeys([own, *large]) if name]


def atlas_regions(grid: SourceGrid, subjects_dir: SubjectsDir = None) -> dict[str, Array]:
    """Return the voxels of each region that has any, by name, for any kind of grid."""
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


def atlas_labels(grid: SourceGrid, subjects_dir: SubjectsDir = None) -> list[mne.Label]:
    """Return the cortical regions that have voxels, as labels of just those vertices."""
    vertices = np.concatenate([space["vertno"] for space in grid.spaces])
    return [
        mne.Label(
            vertices[voxels],
            grid.to_mri(grid.pos[voxels]),
            hemi=name[-2:],
            name=name,
            subject=grid.subject,
        )
        for name, voxels in atlas_regions(grid, subjects_dir).items()
        if name.endswith(("-lh", "-rh"))
    ]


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


def _first(folder: Path | None, *names: str) -> Path | None:
    paths = [] if folder is None else [folder / name for name in names]
    return next((path for path in paths if path.exists()), None)


def _volume_atlas(subject: str | None, folder: Path | None) -> Path | None:
    best = "mri/aparc+aseg.mgz"
    if subject in TEMPLATES:
        return _first(folder, best) or make_template_subject() / SUBJECT / best
    return _first(folder, best, "mri/aseg.mgz")


def _on_surface(path: Path, n_vertices: int) -> Array:
    """Name every vertex of a hemisphere."""
    names = read_annotation(path)
    if len(names) != n_vertices:
        raise ValueError(
            f"{path} has {len(names)} vertices, and the source space's surface has "
            f"{n_vertices}. Give the subjects_dir that the forward solution was made with."
        )
    return np.where(names == "", None, np.char.add(names, f"-{path.name[:2]}"))  # type: ignore[call-overload]


def _in_volume(path: Path, mri: Array) -> list[str | None]:
    from scipy.ndimage import map_coordinates

    data, index_mri = _read_volume(path)
    index = mne.transforms.apply_trans(np.linalg.inv(index_mri), mri)
    numbers = list(map_coordinates(data, index.T, order=0))
    if path.name != "aseg.mgz" and not all(numbers):  # aseg has no cortical regions
        filled = np.argwhere(data)
        points = mne.transforms.apply_trans(index_mri, filled)
        near = _nearest(points, data[tuple(filled.T)], mri, _REACH)
        numbers = [own or other for own, other in zip(numbers, near, strict=True)]
    known = mne.read_freesurfer_lut()[0].items()
    names = {k: name for name, k in known if not name.lower().endswith(MEDIAL_WALL)}
    return [names.get(number) for number in numbers]


def _nearest(points: Array, values: Array, wanted: Array, reach: float) -> list:
    """Return the value at the point nearest to each wanted one; None beyond reach."""
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    rows = tree.query(wanted, distance_upper_bound=reach)[1]
    return [values[row] if row < len(values) else None for row in rows]


def _read_volume(path: Path) -> tuple[Array, Array]:
    """Return a FreeSurfer volume, and the affine from its indices to MRI positions."""
    return _decode_volume(path.read_bytes())


@lru_cache(maxsize=2)
def _decode_volume(packed: bytes) -> tuple[Array, Array]:
    import nibabel as nib

    # From bytes, because nibabel would leave the file open.
    image = nib.MGHImage.from_bytes(gzip.decompress(packed))
    index_mri = np.diag([1e-3, 1e-3, 1e-3, 1]) @ image.header.get_vox2ras_tkr()
    return np.asarray(image.dataobj), index_mri
