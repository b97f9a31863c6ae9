"""The links that a user names, as places on the forward solution at hand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
from mne.transforms import apply_trans
from numpy.typing import ArrayLike

from ..._checks import check_option
from ...adapters.epochs.fingerprint import Fingerprint
from ...adapters.head.anatomy import SubjectsDir, head_to_mni
from ...adapters.head.grid import SourceGrid
from ...adapters.head.leadfield import LeadField
from ...adapters.head.regions import Region, find_regions
from ...core.filters.robust_filters import SAME_FIELD, RobustFilters
from ...core.linalg import Array
from ..localizers.sources import Sources
from ..networks.result import Networks

if TYPE_CHECKING:
    from pandas import DataFrame

ALPHA_BAND = (8.0, 13.0)
_LEAST_HZ = 2.0  # one bin holds a small share of a rhythm


@runtime_checkable
class SharedLinks(Protocol):
    """What is read of a ``GroupNetworks``, whose folder lies above this one."""

    subjects: list[str]
    pos: Array
    links: DataFrame

    @property
    def fingerprints(self) -> Sequence[Fingerprint | None]:
        """Those of the subjects' epochs; None where a result has none."""

    @property
    def significant(self) -> list[int]:
        """The clusters that count as links."""


LinksLike = Networks | SharedLinks | Sequence[Sequence[Region]] | ArrayLike


@dataclass(frozen=True)
class RequestedLinks:
    """Nodes, each at one of its ``candidates`` voxels, and (n_links, 2) pairs of them.

    ``fingerprints`` are of the data that chose the links; None if no data did.
    """

    candidates: list[Array]
    pairs: Array
    origin: str
    band: tuple[float, float] = ALPHA_BAND
    ori: Array | None = None
    regions: list[str] = field(default_factory=list)
    fingerprints: Sequence[Fingerprint | None] | None = None


@dataclass(frozen=True)
class Ends:
    """Each node's voxel and unit topography. ``apart`` links have two distinct ends."""

    voxels: Array
    topographies: Array
    pairs: Array
    apart: Array


def read_links(
    links: LinksLike, grid: SourceGrid, coord_frame: str, subjects_dir: SubjectsDir
) -> RequestedLinks:
    """Understand any of the ways to give links."""
    check_option("coord_frame", coord_frame, ("head", "mni"))
    if isinstance(links, Networks):
        return _from_networks(links, grid, subjects_dir)
    if isinstance(links, SharedLinks):
        pos = from_mni(links.pos[links.significant], grid, subjects_dir)
        members = links.links[links.links["cluster"].isin(links.significant)]
        # Each link's frequency is the middle of a bin, so the band reaches a little
        # further.
        freqs = members["freq_hz"].to_numpy(float)
        return replace(
            _from_positions(pos, grid),
            origin="group",
            band=_widen(freqs.min() - 0.5, freqs.max() + 0.5) if len(freqs) else ALPHA_BAND,
            fingerprints=links.fingerprints,
        )
    pairs = _as_pairs(links)
    if pairs and all(isinstance(end, Region) for pair in pairs for end in pair):
        return _from_regions(pairs, grid, subjects_dir)
    try:
        pos = np.array(pairs, float).reshape(len(pairs), 2, 3)
    except (TypeError, ValueError):
        raise ValueError(
            "The ends of links must all be regions, or all be positions of 3 numbers, "
            f"got {pairs[0]!r}. For voxels, pass forward['source_rr'][pairs]."
        ) from None
    return _from_positions(
        from_mni(pos, grid, subjects_dir) if coord_frame == "mni" else pos, grid
    )


def place_ends(requested: RequestedLinks, lead: LeadField, filters: RobustFilters) -> Ends:
    """Give each node the voxel and orientation of most power, unless these are known.

    Power is blind to lags, so this choice leaves the test exact.
    """
    voxels, ranked = [], []
    for k, candidates in enumerate(requested.candidates):
        fields, power = filters.orientations(lead.bases[:, candidates])
        best = power[:, 0].argmax()
        voxels.append(candidates[best])
        ranked.append(fields[best][power[best] > 0])
        if not len(ranked[-1]):
            raise ValueError(
                f"The sensors cannot see a link's end at {lead.grid.pos[voxels[-1]]} m. "
                "Give it another position."
            )
        if requested.ori is not None:
            known = lead.topographies(candidates, requested.ori[[k]])
            if known.any():
                ranked[-1] = known / np.linalg.norm(known)
    topographies, pairs = [fields[0] for fields in ranked], requested.pairs.copy()
    for pair in pairs:
        # A local link is a field that turns: its second end is the next orientation.
        first, second = topographies[pair[0]], ranked[pair[1]]
        if abs(first @ second[0]) > SAME_FIELD and len(second) > 1:
            voxels.append(voxels[pair[1]])
            topographies.append(second[1])
            pair[1] = len(voxels) - 1
    rows = np.reshape(topographies, (len(voxels), lead.gain.shape[-1]))
    apart = np.abs(np.vecdot(rows[pairs[:, 0]], rows[pairs[:, 1]])) <= SAME_FIELD
    return Ends(np.array(voxels, int), rows, pairs, apart)


def _as_pairs(links: object) -> list[Sequence]:
    listed = Sequence | np.ndarray
    if isinstance(links, str) or not isinstance(links, listed):
        raise TypeError(
            "links must be Networks, GroupNetworks, or a list of pairs of regions or "
            f"positions, got {type(links).__name__}."
        )
    for pair in links:
        if isinstance(pair, str) or not isinstance(pair, listed) or len(pair) != 2:
            raise ValueError(
                f"Each link must be a pair of regions or positions, got {pair!r}. Put a "
                "single link in a list too, as in [('cuneus-lh', 'cuneus-rh')]."
            )
    return list(links)


def _from_networks(
    net: Networks, grid: SourceGrid, subjects_dir: SubjectsDir
) -> RequestedLinks:
    return replace(
        read_sources(net.sources, grid, subjects_dir),
        pairs=np.array(net.pairs, int).reshape(-1, 2),
        fingerprints=[] if net.fingerprint is None else [net.fingerprint],
    )


def read_sources(
    sources: Sources, grid: SourceGrid, subjects_dir: SubjectsDir
) -> RequestedLinks:
    """Take found sources to this grid, as nodes without links."""
    ori = None
    if sources.grid.subject == grid.subject or None in (sources.grid.subject, grid.subject):
        # The head's frame changes from one session to the next, and the MRI's does not.
        move = np.eye(4)
        if sources.grid.subject and grid.subject:
            move = grid.mri_head @ np.linalg.inv(sources.grid.mri_head)
        pos, ori = apply_trans(move, sources.pos), sources.ori @ move[:3, :3].T
        ori /= np.cbrt(np.linalg.det(move))  # templates can differ in scale
    else:
        mni = apply_trans(_to_mni(sources.grid, subjects_dir), sources.pos)
        pos = from_mni(mni, grid, subjects_dir)
    return RequestedLinks(
        list(grid.nearest(pos)[:, None]) if len(pos) else [],
        np.zeros((0, 2), int),
        "networks",
        _widen(sources.parameters["fmin"], sources.parameters["fmax"]),
        ori,
    )


def _from_positions(pos: Array, grid: SourceGrid) -> RequestedLinks:
    voxels = grid.nearest(pos.reshape(-1, 3)) if len(pos) else np.zeros(0, int)
    nodes = list(dict.fromkeys(voxels))
    pairs = np.array([nodes.index(voxel) for voxel in voxels], int).reshape(-1, 2)
    return RequestedLinks([np.array([voxel]) for voxel in nodes], pairs, "positions")


def _from_regions(
    pairs: list[Sequence], grid: SourceGrid, subjects_dir: SubjectsDir
) -> RequestedLinks:
    found = find_regions([end for pair in pairs for end in pair], grid, subjects_dir)
    keys = [(name, voxels.tobytes()) for name, voxels in found]
    nodes = dict(zip(keys, found, strict=True))
    numbers = np.array([list(nodes).index(key) for key in keys]).reshape(-1, 2)
    names, candidates = map(list, zip(*nodes.values(), strict=True))
    return RequestedLinks(candidates, numbers, "regions", regions=names)


def _widen(low: float, high: float) -> tuple[float, float]:
    missing = max(_LEAST_HZ - (high - low), 0) / 2
    return float(max(low - missing, low / 2)), float(high + missing)


def _to_mni(grid: SourceGrid, subjects_dir: SubjectsDir) -> Array:
    if (affine := head_to_mni(grid, subjects_dir)) is None:
        raise ValueError(
            f"These links go through MNI space, and the subject {grid.subject} has no "
            "known transform to it. Give the subjects_dir that has its mri/transforms/"
            "talairach.xfm, or give positions in head coordinates."
        )
    return affine


def from_mni(pos: Array, grid: SourceGrid, subjects_dir: SubjectsDir) -> Array:
    """Take MNI positions to the grid's head coordinates."""
    return apply_trans(np.linalg.inv(_to_mni(grid, subjects_dir)), pos)
