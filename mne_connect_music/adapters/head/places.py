"""Positions in words: the region first, then coordinates, and which space they are in."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._references import cite
from ..._words import join_words
from ...core.linalg import Array
from ...template.atlas import CEREBELLUM, in_words, is_freesurfer_s, lobe_of
from .anatomy import TEMPLATES, SubjectsDir, region_names, regions_at_mni, to_mni
from .grid import SourceGrid

# Where a name can come from, with the work to cite.
_DESIKAN, _ASEG = "the Desikan-Killiany atlas", "FreeSurfer's segmentation"
_WORKS = {_DESIKAN: "atlas", _ASEG: "aseg"}


@dataclass(frozen=True, eq=False)
class Place:
    """A position in metres. As text: ``left cuneus, MNI (-8, -80, 25) mm``."""

    region: str | None
    frame: str  # "MNI", or "head" without the anatomy
    pos: Array
    on_template: bool = False

    @property
    def name(self) -> str:
        """The region in words, or the coordinates where it is unknown."""
        return in_words(self.region) if self.region else f"{self.frame} {self.numbers} mm"

    @property
    def numbers(self) -> str:
        """The coordinates in whole millimetres."""
        return "({}, {}, {})".format(*np.round(1e3 * self.pos).astype(int))

    def __str__(self) -> str:
        return f"{self.name}, {self.frame} {self.numbers} mm" if self.region else self.name


def places(
    grid: SourceGrid, voxels: ArrayLike, subjects_dir: SubjectsDir = None
) -> list[Place]:
    """Describe voxels as well as the anatomy at hand allows."""
    pos = grid.pos[np.asarray(voxels, int)]
    try:
        mni = to_mni(grid, pos, subjects_dir)
        regions = region_names(grid, voxels, subjects_dir)
    except (OSError, ValueError):
        if subjects_dir is not None:
            raise
        # Printing must work though SUBJECTS_DIR has another subject of this name.
        mni, regions = np.full(pos.shape, np.nan), [None] * len(pos)
    frame, pos = ("MNI", mni) if np.isfinite(mni).all() else ("head", pos)
    return [
        Place(name, frame, point, grid.subject in TEMPLATES)
        for name, point in zip(regions, pos, strict=True)
    ]


def places_at_mni(mni: ArrayLike) -> list[Place]:
    """Describe (n, 3) MNI positions in metres by the template's nearest cortex."""
    pos = np.reshape(mni, (-1, 3))
    return [Place(name, "MNI", p) for name, p in zip(regions_at_mni(pos), pos, strict=True)]


def explain_places(found: Iterable[Place]) -> list[str]:
    """Say which space and atlas these places are in; nothing if there are none."""
    found = list(found)
    if not found:
        return []
    atlases = join_words(_atlases((p.region for p in found), found[0].on_template))
    named = f", and regions are named by {atlases}" if atlases else ""
    if found[0].frame == "MNI":
        return [f"Coordinates are in MNI305, the space of fsaverage{named}."]
    remedy = "" if named else " Regions and MNI coordinates need the MRI, as subjects_dir."
    return [f"Coordinates are in the head's frame{named}.{remedy}"]


def cite_atlases(regions: Iterable[str | None], on_template: bool) -> str:
    """Name and cite just the atlases that these regions are from; empty for none."""
    return join_words(
        f"{atlas} {cite(_WORKS[atlas])}" if atlas in _WORKS else atlas
        for atlas in _atlases(regions, on_template)
    )


def _atlases(regions: Iterable[str | None], on_template: bool) -> list[str]:
    """Go by the names, because a file called aparc can hold any parcellation."""
    names = set(filter(None, regions))
    cortical = {n for n in names if n.endswith(("-lh", "-rh")) or n.startswith("ctx")}
    outlined = names & CEREBELLUM.keys() if on_template else set()
    deep = names - cortical - outlined
    standard = all(map(lobe_of, cortical))
    used = {
        _DESIKAN: cortical and standard,
        "the subject's own parcellation": not standard,
        _ASEG: any(map(is_freesurfer_s, deep)),
        "the source space's own labels": not all(map(is_freesurfer_s, deep)),
        "an outline of the cerebellum on the template's MRI": outlined,
    }
    return [atlas for atlas, applies in used.items() if applies]
