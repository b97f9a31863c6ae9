"""Dipoles whose span holds the planes of interaction, however many share a plane.

A rhythm that any number of sources share gives one plane of Im S. That plane holds none
of their fields, but it lies in their span. So SC-MUSIC is generalised: each source is
still rescanned with the others taken out, but it is scored by how much of the weighted
planes T it adds to the span (weighted subspace fitting), and there may be more sources than
dimensions.

The others are taken out softly, by K = I - Aᵀ (A Aᵀ + Λ)⁻¹ A with their unit fields as the
rows of A. A field a scores |T K a|² / aᵀ K a. Each source's λ is its noise over its power,
and a source that adds no more than noise is dropped, as in sparse Bayesian learning. So
the data decide the number, and two weak neighbours cannot cancel each other to imitate some
third field.

A single channel competes with the dipoles as a source. An electrode with a lag of its own
would otherwise draw one dipole under itself and one into the depth, and link them.

The constants were tuned on planted and on recurring links in real EEG: see "Networks in
real recordings" in doc/validation.md.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..linalg import Array, unit_rows
from .voxels import largest_ratio

# Added to aᵀ K a. Without it, the sliver by which a neighbour's field differs from a fitted
# one scores as high as a whole new field, and that sliver is the head model's error.
_SLIVER = 0.01
LEAST_RIDGE = 0.003  # the least λ, which keeps A Aᵀ + Λ well conditioned
N_SWEEPS = 2  # more changed no rate
_NEAR = 32  # so many voxels are scored around the coarse peak, and around the source
_REACH = 0.016  # a cell's largest radius in metres: a sharp peak is not seen from further
_FEW_VOXELS = 400  # up to here, scoring all is as quick
# Voxels times problems that are scored at once. Fewer are no faster, and their many short
# steps keep threads queueing for the interpreter.
_BLOCK = 2**15


class Dictionary:
    """The fields that a source can have: a dipole's, or that of one channel alone.

    ``bases`` is (n_ori, n_voxels, n_dims) from ``voxels.orthonormalize``, ``pos`` is in
    metres, and ``channels`` has a row for each channel. A search scores a coarse grid, and
    then the voxels around its peak. Single precision is enough for that.
    """

    def __init__(self, bases: Array, pos: Array, channels: Array) -> None:
        self.bases, self.pos, self.visible = bases, pos, bases[0].any(axis=1)
        self.coarse = visible = np.flatnonzero(self.visible)
        self.near = np.arange(len(pos))[:, None]
        # With fixed orientations neighbours are not alike, and a full scan is cheap.
        if len(bases) > 1 and len(visible) > _FEW_VOXELS:
            distance, index = KDTree(pos[visible]).query(pos, _NEAR)
            # A voxel's cell is its neighbours within reach. The others repeat the first.
            self.coarse = _cover(
                visible, visible[np.where(distance < _REACH, index, index[:, :1])]
            )
            # On a grid that is coarse already, half as many reach the next cells.
            wide = np.median(distance[:, _NEAR // 2]) > 0.8 * _REACH
            self.near = visible[index[:, : _NEAR // 2 if wide else _NEAR]]
        self.single = np.ascontiguousarray(bases, np.float32)
        self.coarse_bases = np.ascontiguousarray(self.single[:, self.coarse].mT)
        lengths = np.linalg.norm(channels, axis=1)
        # A channel that the projectors have removed has only rounding left.
        seen = lengths > 1e-6 * lengths.max(initial=0)
        self.channels = (channels[seen] / lengths[seen, None]).astype(np.float32)

    def nearest_fields(self, voxels: Array, fields: Array) -> Array:
        """Return the unit field of each voxel that is most like the given one."""
        bases = self.bases[:, voxels]
        return unit_rows(np.sum(np.vecdot(bases, fields)[..., None] * bases, axis=0))


class NetworkFit(NamedTuple):
    """Each problem's (n_problems, n_slots, ...) sources: voxels, unit fields and λ.

    The voxel is -1 for a channel, and for an empty slot, whose field is zero.
    """

    voxels: Array
    topographies: Array
    ridges: Array


class Shares(NamedTuple):
    """How the planes divide among the sources.

    ``filters`` read each source's amplitude off a field. ``unique`` is the length of the
    part of its field that no other source has. ``patterns`` are the fields as the data
    have them, and ``scores`` their cos² with the fitted ones, the others taken out.
    """

    filters: Array
    unique: Array
    patterns: Array
    scores: Array


def fit_sources(
    dictionary: Dictionary,
    targets: Array,
    noise: Array,
    n_slots: int,
    *,
    fill: bool,
    jump: bool,
    least_gain: float,
) -> NetworkFit:
    """Add sources to (n_problems, n_axes, n_dims) ``targets`` one by one, then sweep.

    ``noise`` is what a source adds to each problem by chance, and it must add
    ``least_gain`` times that. With ``fill`` every slot gets a dipole in any case. With
    ``jump`` a rescan covers the whole head, as it must if no spare slot can mend a poor
    start.
    """
    n_problems, _, n_dims = targets.shape
    size = np.linalg.norm(targets, axis=(1, 2)) + 1e-300  # any unit fits single precision
    targets, noise = (targets / size[:, None, None]).astype(np.float32), noise / size**2
    voxels = np.zeros((n_problems, n_slots), int)
    fields = np.zeros((n_problems, n_slots, n_dims), np.float32)
    ridges, is_dipole = np.ones(voxels.shape, np.float32), np.zeros(voxels.shape, bool)
    for sweep in range(N_SWEEPS + 1):  # sweep 0 adds the sources, and the others move them
        for k in range(n_slots):
            # A problem gets no further source after one that added too little.
            slot = k if sweep else k - 1
            own = np.flatnonzero(fields[:, slot].any(axis=1) | (slot < 0))
            if not len(own):
                continue
            # Take source k out, and find what adds most to the others.
            fields[:, k] = 0
            used = np.flatnonzero(fields[own].any(axis=(0, 2)))
            rows = _rows(fields[own][:, used], ridges[own][:, used], targets[own])
            present = voxels[own, k] if sweep else None
            wide = jump or not sweep
            voxels[own, k] = _best_voxels(dictionary, rows, len(used), present, wide)
            field, gain, left = _best_dipoles(dictionary, rows, len(used), voxels[own, k])
            dipole = np.ones(len(own), bool)
            if not fill:
                channel, rival = _best_channels(dictionary, rows, len(used))
                dipole, stays = gain >= rival, gain > least_gain * noise[own]
                field = np.where(dipole[:, None], field, channel) * stays[:, None]
                dipole &= stays
            fields[own, k], is_dipole[own, k] = field, dipole
            # λ is noise over power, and the source's power is its gain over aᵀ K a.
            ridge = left * noise[own] / np.maximum(gain, 1e-12)
            ridges[own, k] = ridge.clip(LEAST_RIDGE, 1)
    exact = dictionary.nearest_fields(voxels, fields)  # back to double precision
    fields = np.where(is_dipole[..., None], exact, fields)
    return NetworkFit(np.where(is_dipole, voxels, -1), fields, ridges)


def share_out(targets: Array, topographies: Array, ridges: Array) -> Shares:
    """Regress the (..., n_axes, n_dims) targets on the sources' fields."""
    inverse = np.linalg.inv(_gram(topographies, ridges))
    filters = inverse @ topographies
    unique = 1 / np.sqrt(np.einsum("...kk->...k", inverse))
    loadings = filters @ targets.mT
    power = np.vecdot(loadings, loadings)
    # What the fit misses, as far as it rises and falls with each source.
    missed = loadings @ (targets - loadings.mT @ topographies)
    missed /= np.where(power > 0, power, np.inf)[..., None]
    # A pattern is its own part plus what is missed, so this is their cos².
    scores = (power > 0) * unique**2 / (unique**2 + np.vecdot(missed, missed))
    return Shares(filters, unique, topographies + missed, scores)


def _gram(fields: Array, ridges: Array) -> Array:
    return fields @ fields.mT + ridges[..., None] * np.eye(ridges.shape[-1], dtype="f4")


def _rows(others: Array, ridges: Array, targets: Array) -> Array:
    """Stack U, with K = I - Uᵀ U, on T K: a field's score needs its products with both."""
    taken = np.linalg.inv(np.linalg.cholesky(_gram(others, ridges))) @ others
    return np.concatenate([taken, targets - (targets @ taken.mT) @ taken], axis=1)


def _best_voxels(
    dictionary: Dictionary, rows: Array, n_others: int, present: Array | None, wide: bool
) -> Array:
    """Search around each ``present`` voxel and, if ``wide``, around the coarse peak."""
    coarse, near = dictionary.coarse, dictionary.near
    starts = [] if present is None else [present]
    if wide or near.shape[1] == 1:
        peaks, step = [], max(1, _BLOCK // len(coarse))
        for block in np.split(rows, range(step, len(rows), step)):
            products = block.reshape(-1, rows.shape[-1]) @ dictionary.coarse_bases
            products = products.reshape(len(products), *block.shape[:2], -1)
            peaks.append(_gains(products, n_others).argmax(axis=1))
        starts.append(coarse[np.concatenate(peaks)])
    voxels = np.hstack([near[start] for start in starts])
    products = rows @ dictionary.single.take(voxels, axis=1).mT
    return voxels[np.arange(len(rows)), _gains(products, n_others).argmax(axis=1)]


def _gains(products: Array, n_others: int) -> Array:
    """Score each voxel's best orientation, from (n_ori, n_problems, n_rows, n_voxels)."""
    # Upper triangles, over the orientations, of |U a|² and of |T K a|².
    pairs = list(zip(*np.triu_indices(len(products)), strict=True))
    taken, added = (
        np.array([np.einsum("prv,prv->pv", part[a], part[b]) for a, b in pairs])
        for part in np.split(products, [n_others], axis=2)
    )
    whole = np.array([(1 + _SLIVER) * (a == b) for a, b in pairs], np.float32)
    return largest_ratio(added, whole[:, None, None] - taken, _SLIVER / 2)


def _best_dipoles(
    dictionary: Dictionary, rows: Array, n_others: int, voxels: Array
) -> tuple[Array, Array, Array]:
    """Return the best unit field at each voxel, its score, and its aᵀ K a."""
    bases = dictionary.single[:, voxels].swapaxes(0, 1)
    taken, added = np.split((bases @ rows.mT).astype(float), [n_others], axis=2)
    left = (1 + _SLIVER) * np.eye(bases.shape[1]) - taken @ taken.mT
    whitener = np.linalg.inv(np.linalg.cholesky(left))
    added = whitener @ added
    values, vectors = np.linalg.eigh(added @ added.mT)
    field = (vectors[:, None, :, -1] @ whitener @ bases)[:, 0]
    power = np.vecdot(field, field) + 1e-30
    return field / np.sqrt(power)[:, None], values[:, -1], 1 / power


def _best_channels(
    dictionary: Dictionary, rows: Array, n_others: int
) -> tuple[Array, Array]:
    """Return the field of each problem's best single channel, and its score."""
    gains = _gains((rows @ dictionary.channels.T)[None], n_others)
    return dictionary.channels[gains.argmax(axis=1)], gains.max(axis=1)


def _cover(voxels: Array, cells: Array) -> Array:
    """Choose evenly spread voxels, such that each voxel is in the cell of one."""
    covered, chosen = np.zeros(len(cells), bool), []
    for voxel in voxels.tolist():
        if not covered[voxel]:
            covered[cells[voxel]] = True
            chosen.append(voxel)
    return np.array(chosen)
