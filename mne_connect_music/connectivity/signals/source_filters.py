"""One filter for each source that a user asks for, with its name, sign and unit."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..._checks import list_names
from ..._words import count
from ...adapters.epochs.spectra import Spectra
from ...adapters.head.anatomy import SubjectsDir, head_to_mni
from ...adapters.head.grid import SourceGrid
from ...adapters.head.leadfield import LeadField
from ...adapters.head.places import places
from ...adapters.head.regions import Region
from ...core.filters.robust_filters import RobustFilters, source_filters
from ...core.linalg import Array
from ...wording.analysis import describe_beamformer
from ...wording.head import describe_head, describe_naming
from ..links import ends
from ..links.ends import RequestedLinks, SharedLinks
from ..links.result import LinkMeasures
from ..localizers.sources import Sources
from ..networks.result import Networks
from .region_filters import make_beamformer, principal_filters

Where = (
    Networks
    | Sources
    | LinkMeasures
    | SharedLinks
    | Region
    | Sequence[Region]
    | ArrayLike
    | None
)
# Off the cortex, a signal is positive along this direction. It is oblique to every axis and
# diagonal, so that no source that is likely to be asked for lies at right angles to it.
_OBLIQUE = np.array([0.28, 0.49, 0.826])


@dataclass(frozen=True)
class SourceFilters:
    """(n, n_dims) filters that give moments in A·m, and what is said about them."""

    weights: Array
    names: list[str]
    pos: Array
    head: str
    making: str
    notes: list[str] = field(default_factory=list)


def read_where(
    where: Where, grid: SourceGrid, coord_frame: str, subjects_dir: SubjectsDir
) -> RequestedLinks | list[Region] | None:
    """Understand ``where`` as places, or as regions; None is the whole atlas."""
    if where is None or isinstance(where, Region):
        return None if where is None else [where]
    listed = list(where) if isinstance(where, list | tuple | np.ndarray) else []
    if listed and all(isinstance(item, Region) for item in listed):
        return listed
    if isinstance(where, Networks | SharedLinks):
        requested = ends.read_links(where, grid, coord_frame, subjects_dir)
    elif isinstance(where, Sources):
        requested = ends.read_sources(where, grid, subjects_dir)
    elif isinstance(where, LinkMeasures):
        in_mni = (
            np.isfinite(where.mni).all() and head_to_mni(grid, subjects_dir) is not None
        )
        pos, frame = (where.mni, "mni") if in_mni else (where.pos, "head")
        requested = replace(
            ends.read_links(pos, grid, frame, subjects_dir), band=where.band
        )
    else:
        pos = _as_positions(where)
        pos = ends.from_mni(pos, grid, subjects_dir) if coord_frame == "mni" else pos
        no_pairs = np.zeros((0, 2), int)
        requested = RequestedLinks(list(grid.nearest(pos)[:, None]), no_pairs, "positions")
    if not requested.candidates:
        raise ValueError(
            "The result has no source to extract. Give positions or regions, or leave out "
            "where for the whole atlas."
        )
    return requested


def filter_places(
    spectra: Spectra,
    lead: LeadField,
    requested: RequestedLinks,
    normals: Array,
    reg: float,
    mismatch: float,
    subjects_dir: SubjectsDir,
) -> SourceFilters:
    """Read each place as ``measure_links`` reads a link's end."""
    filters = RobustFilters.fit(spectra.mean_csd().real, reg, mismatch)
    filters = filters.sparing_loud(lead.bases)
    found = ends.place_ends(requested, lead, filters)
    weights = source_filters(filters, found.topographies, found.pairs[found.apart])
    moments = _moments(lead, found.voxels, found.topographies)
    reference = normals[found.voxels]
    if requested.ori is not None:
        reference[: len(requested.ori)] = requested.ori
    weights *= _signed_size(moments, np.vecdot(moments, reference))[:, None]

    named = places(lead.grid, found.voxels, subjects_dir)
    names = [f"{place.name} ({k})" for k, place in enumerate(named)]
    copies = np.triu(np.abs(found.topographies @ found.topographies.T) > 1 - 1e-9, 1)
    if copies.any():
        warnings.warn(
            f"The places {list_names(np.flatnonzero(copies.any(axis=0)))} fall on the same "
            "source position as an earlier one, and repeat its signal. Leave them out, or "
            "use a finer source space.",
            RuntimeWarning,
            stacklevel=2,
        )
    orientation = "of most power" if requested.ori is None else "with which it was found"
    making = (
        f"Each of {count(len(names), 'source')} was read, in the orientation "
        f"{orientation}, through a scalar {describe_beamformer(reg, mismatch)}."
        + " It blocked other sources as far as their fields differed from its own."
        * (len(names) > 1)
    )
    head = " ".join([describe_head(lead.grid), *describe_naming(named)])
    return SourceFilters(weights, names, lead.grid.pos[found.voxels], head, making)


def filter_regions(
    spectra: Spectra,
    lead: LeadField,
    regions: list[Region] | None,
    normals: Array,
    reg: float,
    mismatch: float,
    subjects_dir: SubjectsDir,
) -> SourceFilters:
    """Read the first of the principal components that a region has in the region matrix.

    It is scaled to the moment that it explains at the voxel where it is strongest.
    """
    found = make_beamformer(spectra, lead, regions, reg, subjects_dir, mismatch)
    if repeated := sorted({name for name in found.names if found.names.count(name) > 1}):
        raise ValueError(
            f"Several regions are called {list_names(repeated)}, and channels need names "
            "of their own. Give each region once, and each label its own name."
        )
    vector, real = found.kernel.weights[0], spectra.mean_csd().real
    weights = principal_filters(vector, found.voxels, spectra.z[spectra.inside], 1)
    for name, own, row in zip(found.names, found.voxels, weights, strict=True):
        if not row.any():
            raise ValueError(f"The sensors cannot see the region {name}. Leave it out.")
        # Regress each voxel's signals on the component. Its sign is that of their moments
        # along the region's normal, with the strong voxels counting most.
        loadings = vector[own] @ (real @ row) / (row @ real @ row)
        moments = _moments(lead, own, np.einsum("vo,ovd->vd", loadings, lead.bases[:, own]))
        strength = np.linalg.norm(loadings, axis=1)
        along = strength**2 @ moments @ _main_direction(normals[own])
        row *= _signed_size(moments[strength.argmax()], along)
    making = (
        f"{found.making} Each of {count(len(weights), 'region')} was represented by the "
        "first principal component of its positions' signals in that band."
    )
    return SourceFilters(
        weights, found.names, found.centres, found.head, making, found.notes
    )


def outward_normals(forward: mne.Forward) -> Array:
    """Give each voxel the direction in which its signal counts as positive."""
    if len(axes := forward["source_nn"]) == len(forward["source_rr"]):
        return np.array(axes, float)  # fixed orientations
    normals = []
    for space in forward["src"]:
        own = space["nn"][space["vertno"]]
        normals.append(own if space["type"] == "surf" else np.tile(_OBLIQUE, (len(own), 1)))
    return np.vstack(normals, dtype=float)


def _as_positions(where: object) -> Array:
    expected = (
        "where must be the result of find_networks, measure_links, cluster_networks or a "
        "localiser, positions of shape (n, 3), or a list of region names or labels"
    )
    if not isinstance(where, list | tuple | np.ndarray):
        raise TypeError(f"{expected}, got {type(where).__name__}.")
    try:
        pos = np.atleast_2d(np.array(where, float))
    except (TypeError, ValueError):
        raise ValueError(f"{expected}, and not a mixture or pairs of them.") from None
    if pos.ndim != 2 or pos.shape[1] != 3 or not len(pos):
        raise ValueError(
            f"{expected}, got the shape {np.shape(where)}. For voxels, pass "
            "forward['source_rr'][voxels]."
        )
    return pos


def _moments(lead: LeadField, voxels: Array, fields: Array) -> Array:
    """Return the (n, 3) dipole moments that give these fields at these voxels."""
    # As in ``orthonormalize``, an axis with under 1e-10 of the power is silent.
    inverse = np.linalg.pinv(lead.gain[:, voxels].swapaxes(0, 1), rtol=1e-5)
    return (fields[:, None] @ inverse @ lead.axes[voxels])[:, 0]


def _signed_size(moments: Array, along: Array) -> Array:
    return np.linalg.norm(moments, axis=-1) * np.where(along < 0, -1, 1)


def _main_direction(normals: Array) -> Array:
    """Return the outward axis of a region's normals, as MNE's ``label_sign_flip``."""
    axis = np.linalg.svd(normals, full_matrices=False)[2][0]
    return axis if np.sum(normals @ axis) > 0 else -axis
