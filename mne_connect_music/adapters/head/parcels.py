"""FreeSurfer's atlas files as names of regions: for each vertex, and for any point.

Each file is read once, and again only when it has changed.
"""

from __future__ import annotations

from functools import cache, cached_property, lru_cache
from pathlib import Path

import mne
import numpy as np
from scipy.spatial import KDTree

from ...core.linalg import Array
from ...template.atlas import is_grey_matter, read_annotation
from ...template.volumes import Stamp, read_volume, stamp

# Metres. A point off the grey matter is named after grey matter this near, as sources are
# misplaced by about as much.
REACH = 0.01


class Landmarks:
    """Named points, which lend their names to what lies near them."""

    def __init__(self, points: Array, names: Array) -> None:
        self._tree = KDTree(points, balanced_tree=False, compact_nodes=False)
        self._names = np.append(names, np.array(None))  # KDTree's answer beyond reach

    @property
    def regions(self) -> set[str]:
        """All the names."""
        return set(self._names[:-1])

    def nearest(self, points: Array, reach: float) -> tuple[Array, Array]:
        """Return the distance and the name of each nearest one; None beyond reach."""
        distance, rows = self._tree.query(points, distance_upper_bound=reach)
        return distance, self._names[rows]


class Segmentation:
    """The grey matter of a volume such as ``aparc+aseg.mgz``."""

    def __init__(self, path: Path) -> None:
        self._numbers, self._index_mri = read_volume(path)
        self._has_cortex = path.name != "aseg.mgz"

    @cached_property
    def regions(self) -> list[str]:
        """All regions that the volume holds."""
        return sorted(set(_grey_names(np.unique(self._numbers))) - {None})

    def at(self, mri: Array) -> Array:
        """Name the region that each point lies in; None in white matter or fluid."""
        from scipy.ndimage import map_coordinates

        index = mne.transforms.apply_trans(np.linalg.inv(self._index_mri), mri)
        return _grey_names(map_coordinates(self._numbers, index.T, order=0))

    def near(self, mri: Array) -> Array:
        """Do as ``at``, and name the other points after the grey matter within reach."""
        names = self.at(mri)
        between = ~names.astype(bool)
        # Without cortical regions, the nearest name would be that of a deep nucleus.
        if self._has_cortex and between.any():
            names[between] = self._borders.nearest(mri[between], REACH)[1]
        return names

    @cached_property
    def _borders(self) -> Landmarks:
        from scipy.ndimage import binary_erosion

        grey = np.isin(self._numbers, list(_grey_table()))
        border = np.argwhere(grey & ~binary_erosion(grey))  # no inner voxel is nearest
        points = mne.transforms.apply_trans(self._index_mri, border)
        return Landmarks(points, _grey_names(self._numbers[tuple(border.T)]))


def read_segmentation(path: Path) -> Segmentation:
    """Read a volume of FreeSurfer's region numbers."""
    return _segmentation(stamp(path))


def vertex_names(path: Path, n_vertices: int) -> Array:
    """Name each vertex of a hemisphere, None on the medial wall. Do not modify this."""
    names = _vertex_names(stamp(path))
    if len(names) != n_vertices:
        raise ValueError(
            f"{path} has {len(names)} vertices, and the source space's surface has "
            f"{n_vertices}. Give the subjects_dir that the forward solution was made with."
        )
    return names


@lru_cache(maxsize=3)
def cortex_landmarks(folder: Path, hemis: tuple[str, ...]) -> Landmarks:
    """Return the named vertices of the template's white surface, in metres."""
    points, names = [], []
    for hemi in hemis:
        white = mne.read_surface(folder / f"surf/{hemi}.white", verbose="error")[0]
        regions = vertex_names(folder / f"label/{hemi}.aparc.annot", len(white))
        points.append(white[regions.astype(bool)] / 1e3)
        names.append(regions[regions.astype(bool)])
    return Landmarks(np.vstack(points), np.concatenate(names))


@lru_cache(maxsize=2)
def _segmentation(file: Stamp) -> Segmentation:
    return Segmentation(file.path)


@lru_cache(maxsize=4)
def _vertex_names(file: Stamp) -> Array:
    regions, rows = read_annotation(file.path)
    names = [name and f"{name}-{file.path.name[:2]}" for name in regions]
    return np.array(names, object)[rows]


@cache
def _grey_table() -> dict[int, str]:
    known = mne.read_freesurfer_lut()[0]
    return {number: name for name, number in known.items() if is_grey_matter(name)}


def _grey_names(numbers: Array) -> Array:
    kinds, rows = np.unique(numbers, return_inverse=True)
    return np.array([_grey_table().get(number) for number in kinds], object)[rows]
