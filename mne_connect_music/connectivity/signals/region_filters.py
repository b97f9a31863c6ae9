"""The few signals that stand for each region, from a beamformer or MNE's operators."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import mne
import numpy as np
from mne.utils import logger

from ..._checks import check_memory, check_range, check_type, list_names
from ..._words import count
from ...adapters.epochs.spectra import Spectra
from ...adapters.head.anatomy import SubjectsDir, atlas_regions, missing_regions
from ...adapters.head.grid import label_voxels
from ...adapters.head.leadfield import LeadField
from ...adapters.head.operators import Kernel
from ...adapters.head.regions import Region, find_regions
from ...core.filters.robust_filters import MISMATCH, RobustFilters
from ...core.linalg import Array, principal_axes
from ...core.spectral.spectra import cross_spectrum
from ...wording.analysis import describe_beamformer
from ...wording.head import describe_regions

Regions = Sequence[Region | int | Sequence[int]]
_DICS_REACH_HZ = 1.0  # filters serve this far from their own frequencies: a judgement
_OTHER_SRC = "src is not the operator's source space. Pass forward['src']."


@dataclass(frozen=True)
class RegionFilters:
    """Filters for all voxels, which lie at ``pos``, and the regions that they fall in.

    ``head`` and ``making`` are for the methods, and the rest for a result's ``attrs``.
    """

    kernel: Kernel
    names: list[str]
    voxels: list[Array]
    pos: Array
    head: str
    making: str
    notes: list[str] = field(default_factory=list)
    attrs: dict[str, float] = field(default_factory=dict)

    @property
    def centres(self) -> Array:
        """The mean position of each region's voxels."""
        return np.array([self.pos[own].mean(axis=0) for own in self.voxels])


def make_beamformer(
    spectra: Spectra,
    lead: LeadField,
    regions: Regions | None,
    reg: float,
    subjects_dir: SubjectsDir,
    mismatch: float = MISMATCH,
) -> RegionFilters:
    """Make filters for all voxels from the data themselves."""
    grid, notes = lead.grid, []
    if regions is None:
        atlas = atlas_regions(grid, subjects_dir)
        names, voxels = list(atlas), list(atlas.values())
        named = names
        if missing := missing_regions(grid, subjects_dir):
            notes.append(
                f"Left out {count(len(missing), 'region')} with no source in this source "
                f"space: {list_names(missing, 20)}."
            )
            logger.info(notes[0])
    else:
        regions = _as_list(regions)
        named = [region for region in regions if isinstance(region, str)]
        names, voxels = _resolve(
            regions, len(grid.pos), lambda given: find_regions(given, grid, subjects_dir)
        )
    reg = check_range("reg", reg, 0, 1e6)
    filters = RobustFilters.fit(spectra.mean_csd().real, reg, mismatch)
    return RegionFilters(
        Kernel(filters.vector(lead.bases)[None], spectra.space.ch_names, [], None),
        names,
        voxels,
        grid.pos,
        describe_regions(grid, named),
        f"Each position was read through a vector {describe_beamformer(reg, mismatch)}.",
        notes,
        {"noise": filters.noise_level(lead.gain)},
    )


def take_operator(
    kernel: Kernel, src: mne.SourceSpaces | None, regions: Regions | None, making: str
) -> RegionFilters:
    """Find the regions among the voxels of the user's own filters."""
    if not isinstance(src, mne.SourceSpaces) or regions is None:
        raise TypeError(
            "Your own filters need their source space as src, and regions. Or pass the "
            "forward solution in their place, and leave out both."
        )
    used = [
        part for part in kernel.vertices if len(part) or len(src) == len(kernel.vertices)
    ]
    subjects = {kernel.subject, src[0].get("subject_his_id")} - {None}
    if len(used) != len(src) or len(subjects) > 1:
        raise ValueError(_OTHER_SRC)
    spaces = [dict(space, vertno=part) for space, part in zip(src, used, strict=True)]

    def find(given: list[Region]) -> list[tuple[str, Array]]:
        return [(getattr(item, "name", item), label_voxels(spaces, item)) for item in given]

    if any(len(space["rr"]) <= space["vertno"].max(initial=0) for space in spaces):
        raise ValueError(_OTHER_SRC)
    pos = np.vstack([space["rr"][space["vertno"]] for space in spaces])
    return RegionFilters(kernel, *_resolve(regions, len(pos), find), pos, "", making)


def region_signals(
    spectra: Spectra, regions: RegionFilters, n_signals: int, pool: bool
) -> Array:
    """Return the regions' coefficients; to ``pool`` them, frequencies count as tapers."""
    size = len(regions.names) * n_signals
    check_memory(
        16.0 * size * (8 * size + spectra.z[..., 0].size)
        + 24.0 * len(regions.names) ** 2 * len(spectra.z),
        "The coupling of all pairs of regions",
        "Use fewer regions, or a narrower band.",
    )
    z = np.empty((*spectra.z.shape[:-1], size), complex)
    which = _filter_sets(regions.kernel, spectra)
    for k in np.unique(which):
        rows, weights = spectra.z[which == k], regions.kernel.weights[k]
        filters = principal_filters(weights, regions.voxels, rows, n_signals)
        z[which == k] = np.tensordot(rows, filters.T, 1)
    return np.concatenate(z, axis=1)[None] / np.sqrt(len(z)) if pool else z


def _as_list(regions: Regions) -> list:
    kinds = (mne.Label, mne.BiHemiLabel, Iterable)
    check_type("regions", regions, kinds, "a list of labels, names or voxels")
    listed = [regions] if isinstance(regions, Region) else list(regions)
    if not listed:
        raise ValueError("regions is empty. Give at least 2 of them.")
    return listed


def _resolve(
    regions: Regions, n_voxels: int, find: Callable[[list[Region]], list[tuple[str, Array]]]
) -> tuple[list[str], list[Array]]:
    """Name the regions and give their voxels; ``find`` does so for labels and names."""
    regions = _as_list(regions)
    named = iter(find([region for region in regions if isinstance(region, Region)]))
    names, voxels = [], []
    for k, region in enumerate(regions):
        if isinstance(region, Region):
            name, own = next(named)
            names.append(name or f"region {k}")
            voxels.append(own)
            continue
        listed = np.atleast_1d(region)
        whole = listed.dtype.kind in "iu" and listed.size
        if not whole or not np.all((listed >= 0) & (listed < n_voxels)):
            raise ValueError(
                f"Region {k} must be a label, or indices of the operator's {n_voxels} "
                f"voxels, got {region!r}."
            )
        names.append(f"voxel {region}" if np.ndim(region) == 0 else f"region {k}")
        voxels.append(np.unique(listed))
    return names, voxels


def require_distinct(filters: RegionFilters) -> None:
    """Require regions that can be paired: several, and with no voxel in common."""
    if len(filters.voxels) < 2:
        raise ValueError("Coupling needs at least 2 regions. Give a list of them.")
    owners = np.bincount(np.concatenate(filters.voxels))
    if owners.max() > 1:
        both = [
            name
            for name, own in zip(filters.names, filters.voxels, strict=True)
            if owners.argmax() in own
        ]
        raise ValueError(
            f"The regions {' and '.join(both)} overlap, and they must be distinct. Give "
            "each voxel to one of them."
        )


def _filter_sets(kernel: Kernel, spectra: Spectra) -> Array:
    """Say which set of filters serves each frequency."""
    if kernel.freqs is None:
        return np.zeros(len(spectra.freqs), int)
    low, high = np.array([[np.min(entry), np.max(entry)] for entry in kernel.freqs]).T
    miss = np.maximum(low - spectra.freqs[:, None], spectra.freqs[:, None] - high)
    if miss.min(axis=1).max() > _DICS_REACH_HZ:
        raise ValueError(
            f"The DICS filters cover {low.min():g}-{high.max():g} Hz, and not all of "
            f"{spectra.freqs[0]:g}-{spectra.freqs[-1]:g} Hz. Set fmin and fmax to match."
        )
    return miss.argmin(axis=1)


def principal_filters(
    weights: Array, voxels: list[Array], z: Array, n_signals: int
) -> Array:
    """Stack the filters of each region's strongest signals, padded with zeros."""
    real = cross_spectrum(z).real
    # A square root of Re S, taken at unit power so that volts do not drown teslas.
    size = np.sqrt(np.maximum(np.diag(real), 1e-300))
    values, vectors = np.linalg.eigh(real / np.outer(size, size))
    root = size[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    filters = np.zeros((len(voxels), n_signals, weights.shape[-1]))
    for out, own in zip(filters, voxels, strict=True):
        rows = weights[own].reshape(-1, weights.shape[-1])
        signals = rows @ root
        power, axes = principal_axes(signals.T @ signals)
        rank = min(n_signals, np.sum(power > 1e-10 * power[:1]))
        # The eigenvectors are found among the sensors, which are fewer than the rows.
        out[:rank] = (signals @ axes[:, :rank] / np.sqrt(power[:rank])).T @ rows
    return filters.reshape(-1, weights.shape[-1])
