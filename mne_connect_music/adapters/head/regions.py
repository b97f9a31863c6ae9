"""The voxels of regions that a user names."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import TypeAlias

import mne

from ..._checks import list_names
from ...core.linalg import Array
from .anatomy import SubjectsDir, atlas_regions, missing_regions
from .grid import SourceGrid

Region: TypeAlias = str | mne.Label | mne.BiHemiLabel


def find_regions(
    regions: Sequence[Region], grid: SourceGrid, subjects_dir: SubjectsDir
) -> list[tuple[str, Array]]:
    """Name each label, volume or atlas region, and give its voxels."""
    volumes = {space.get("seg_name") for space in grid.spaces}
    atlas: dict[str, Array] = {}
    found = []
    for k, region in enumerate(regions):
        if not isinstance(region, str) or region in volumes:
            name = getattr(region, "name", region) or f"region {k}"
            found.append((name, grid.label_voxels(region)))
            continue
        atlas = atlas or atlas_regions(grid, subjects_dir)
        if region not in atlas:
            if region in missing_regions(grid, subjects_dir):
                raise ValueError(
                    f"The region {region!r} has no source in this source space. Use a "
                    "finer one, or a neighbouring region."
                )
            close = get_close_matches(region, atlas)
            raise ValueError(
                f"The atlas has no region {region!r} in this source space. "
                + (f"Did you mean {' or '.join(map(repr, close))}? " if close else "")
                + f"Its regions are {list_names(atlas, 6 if close else 200)}."
            )
        found.append((region, atlas[region]))
    return found
