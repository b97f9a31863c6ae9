"""Subjects' maps on one source space, and which of its positions are neighbours."""

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.spatial import KDTree

from ...core.linalg import Array
from ...template.atlas import HEMIS, read_annotation
from ...template.subject import SUBJECT, make_template_subject
from .anatomy import TEMPLATES, SubjectsDir, find_subject, head_to_mni
from .grid import SourceGrid

_FIFF = mne.io.constants.FIFF
_HEMI_IDS = (_FIFF.FIFFV_MNE_SURF_LEFT_HEMI, _FIFF.FIFFV_MNE_SURF_RIGHT_HEMI)
_N_VERTICES = 642  # ico3: 10 mm apart, which is finer than these maps' blur
_N_NEIGHBOURS = 6  # as on a triangulated surface, and across the faces of a cubic grid
_FURTHEST = 0.03  # metres: beyond, a source space does not cover the place


def common_space(
    subjects: Sequence[str], grids: Sequence[SourceGrid], subjects_dir: SubjectsDir
) -> tuple[SourceGrid, list[csr_array], str]:
    """Choose a source space for all subjects, and give the matrix that takes each there.

    It is the first one's if all are of one anatomy, and else the template's cortex. The
    text says for the methods how maps got there.
    """
    target = grids[0]
    if len({_anatomy(grid) for grid in grids}) > 1:
        target = _template_cortex()
    matrices = []
    ways: dict[str, None] = {}
    for name, grid in zip(subjects, grids, strict=True):
        own, wanted, way = _coordinates(name, grid, target, subjects_dir)
        if own.shape == wanted.shape and np.allclose(own, wanted, atol=1e-5):
            matrices.append(eye_array(len(own), format="csr"))
            continue
        distance, nearest = KDTree(own).query(wanted, range(1, min(3, len(own)) + 1))
        if (gap := np.quantile(distance[:, 0], 0.9)) > _FURTHEST:
            raise ValueError(
                f"The source space of the subject {name} misses parts of the common one, "
                f"by {1e3 * gap:.0f} mm or more. Compute all maps for the whole brain, or "
                "all with the same source space."
            )
        weights = 1 / np.maximum(distance, 1e-9) ** 2
        matrices.append(_rows(weights / weights.sum(axis=1)[:, None], nearest, len(own)))
        ways[way] = None
    if not ways:
        return target, matrices, ""
    where = "the template's cortex" if target.subject in TEMPLATES else "one source space"
    text = (
        f"The maps were morphed to {len(target.pos)} positions of {where}, by "
        f"interpolating between the three nearest {' or '.join(ways)}."
    )
    return target, matrices, text


def find_neighbours(grid: SourceGrid) -> csr_array:
    """Join each position to its nearest ones in space.

    Maps are smooth in space, not along the folds: they run across sulci and the midline.
    """
    count = min(_N_NEIGHBOURS + 1, len(grid.pos))
    nearest = KDTree(grid.pos).query(grid.pos, range(1, count + 1))[1]
    joined = _rows(np.ones(nearest.shape), nearest, len(nearest))
    return joined + joined.T


def _rows(values: Array, columns: Array, width: int) -> csr_array:
    starts = columns.shape[1] * np.arange(len(columns) + 1)
    return csr_array((values.ravel(), columns.ravel(), starts), (len(columns), width))


def _anatomy(grid: SourceGrid) -> str | None:
    return SUBJECT if grid.subject in TEMPLATES else grid.subject


def _coordinates(
    name: str, grid: SourceGrid, target: SourceGrid, subjects_dir: SubjectsDir
) -> tuple[Array, Array, str]:
    """Place both grids' voxels in the best frame that they share, and name it."""
    wanted = target.to_mri(target.pos)
    if _anatomy(grid) == _anatomy(target):
        return grid.to_mri(grid.pos), wanted, "in space"
    folder = find_subject(grid, subjects_dir)
    if grid.kind == "surface" and folder and (folder / "surf/lh.sphere.reg").exists():
        there = _on_spheres(target, make_template_subject() / SUBJECT)
        return _on_spheres(grid, folder), there, "on FreeSurfer's registered spheres"
    if (affine := head_to_mni(grid, subjects_dir)) is None:
        raise ValueError(
            f"The map of the subject {name} cannot be morphed to the template: neither "
            "surf/lh.sphere.reg nor mri/transforms/talairach.xfm was found for the anatomy "
            f"{grid.subject}. Give the subjects_dir that its forward solution was made "
            "with, or use make_template_forward for everyone."
        )
    return mne.transforms.apply_trans(affine, grid.pos), wanted, "in MNI space"


def _on_spheres(grid: SourceGrid, folder: Path) -> Array:
    """Return places on spheres of about a brain's size, the hemispheres far apart."""
    parts = []
    for space in grid.spaces:
        side = _HEMI_IDS.index(space["id"])
        path = folder / f"surf/{HEMIS[side]}.sphere.reg"
        points = mne.read_surface(path, verbose="error")[0]
        if len(points) != space["np"]:
            raise ValueError(
                f"{path} is not of the source space's surface. Give the subjects_dir that "
                "the forward solution was made with."
            )
        points = points[space["vertno"]]
        parts.append(0.07 * points / np.linalg.norm(points, axis=1)[:, None] + side)
    return np.vstack(parts)


def _template_cortex() -> SourceGrid:
    folder, pos, spaces = make_template_subject() / SUBJECT, [], []
    for hemi, number in zip(HEMIS, _HEMI_IDS, strict=True):
        white = mne.read_surface(folder / f"surf/{hemi}.white", verbose="error")[0]
        names = read_annotation(folder / f"label/{hemi}.aparc.annot")
        used = np.flatnonzero(names[:_N_VERTICES] != "")
        pos.append(white[used] / 1e3)
        spaces.append(
            dict(id=number, np=len(white), subject_his_id=SUBJECT, type="surf", vertno=used)
        )
    head_mri = mne.read_trans(folder / f"bem/{SUBJECT}-trans.fif")["trans"]
    mri_head = np.linalg.inv(head_mri)
    return SourceGrid(
        mne.transforms.apply_trans(mri_head, np.vstack(pos)), mri_head, spaces
    )
