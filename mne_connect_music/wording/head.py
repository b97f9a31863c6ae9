"""The sentences on the head model, and on the names of its places."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.spatial import KDTree

from ..adapters.head.anatomy import TEMPLATES
from ..adapters.head.grid import SourceGrid
from ..adapters.head.places import Place, cite_atlases, places
from ..template.atlas import lobe_of
from ..template.scalp import Placement


def describe_head(grid: SourceGrid) -> str:
    """Say what the source space and the conductor were, and how they met the sensors."""
    where = {
        "surface": "on the cortex",
        "volume": f"on a volume grid{_step(grid)}",
        "mixed": "on the cortex and in deeper structures",
    }.get(grid.kind, "in the head")
    if grid.subject in TEMPLATES:
        where += f" of the template {grid.subject}"
    elif grid.subject:
        where += f" of the subject {grid.subject}"
    if grid.kind != "volume" and len(grid.pos) > 1:
        apart = np.median(KDTree(grid.pos).query(grid.pos, 2)[0][:, 1])
        where += f", a median of {1e3 * apart:.0f} mm from their nearest neighbours"
    if grid.fixed is not None:
        where += f", with {'fixed' if grid.fixed else 'free'} orientations"
    sentences = [
        f"The forward model had {len(grid.pos)} source positions {where}.",
        *_placement(grid),
        f"It was computed in {grid.conductor}."
        if grid.conductor
        else "The release that saved this result did not record the conductor.",
        "Data and lead field had the same projectors and, for any EEG, the average "
        "reference.",
    ]
    return " ".join(sentences)


def _step(grid: SourceGrid) -> str:
    if (to_mri := grid.spaces[0].get("src_mri_t")) is None:
        return ""
    return f" with steps of {1e3 * np.linalg.norm(to_mri[:3, 0]):.3g} mm"


def _placement(grid: SourceGrid) -> list[str]:
    if grid.subject not in TEMPLATES:
        return []
    return Placement.from_transform(grid.mri_head).describe()


def describe_naming(found: Sequence[Place]) -> list[str]:
    """Say which space the positions are given in, and which atlas names them."""
    parts = []
    if found and found[0].frame == "MNI":
        parts.append("given in MNI305 coordinates")
    regions = [place.region for place in found]
    if any(regions):
        parts.append(f"named by {cite_atlases(regions, found[0].on_template)}")
    return [f"Positions are {' and '.join(parts)}."] if parts else []


def describe_peak(grid: SourceGrid, voxel: int) -> str:
    """Say where a map of interaction peaks, with its preposition."""
    (place,) = places(grid, [voxel])
    if not place.region:
        return f"at {place.name}"
    # A deep dipole has the widest field, so it fits whatever is spread over the scalp.
    deep = lobe_of(place.region) in ("cingulate", "insular")
    return f"in the {place.name}" + " (deep, which may only mean widespread)" * deep


def describe_regions(grid: SourceGrid, named: Iterable[str]) -> str:
    """Describe the head model, and the atlas of the regions that were given by name."""
    atlases = cite_atlases(named, grid.subject in TEMPLATES)
    return describe_head(grid) + f" Regions were taken from {atlases}." * bool(atlases)
