"""RAP-MUSIC (Ewald, algorithm 2.1) and SC-MUSIC (3.1).

Each step of SC-MUSIC lowers one misfit, the product of sin² over the principal angles
between the subspace and the span of the sources. So sweeps cannot go round in a cycle.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Array, unit_rows
from .music import GONE, Remainder

_N_STARTS = 7  # further ones, spread over the grid, where RAP-MUSIC is a poor start
_MEMORY = 4  # earlier rounds that a leap of the orientations is worked out from


class MusicFit(NamedTuple):
    """The sources' voxels, unit topographies and cos², and the sweeps that they took.

    ``maps`` is (n_voxels, n_sources): the scan in which each source was found.
    """

    voxels: Array
    topographies: Array
    scores: Array
    maps: Array
    n_iter: int = 1
    converged: bool = True

    @classmethod
    def empty(cls, n_voxels: int, n_dims: int) -> "MusicFit":
        """Return a fit with no sources."""
        none = np.zeros(0)
        return cls(
            none.astype(int), np.zeros((0, n_dims)), none, np.zeros((n_voxels, 0)), 0
        )


class Effort(NamedTuple):
    """When SC-MUSIC stops.

    ``tolerance`` is the angle in radians by which a topography may still turn in one
    sweep, and ``n_rounds`` limits the refinements of orientations between two sweeps.
    """

    tolerance: float
    n_sweeps: int
    n_rounds: int


def rap_music(
    bases: Array, subspace: Array, n_sources: int, first: int | None = None
) -> MusicFit:
    """Find sources one by one. ``first`` sets the voxel of the first."""
    voxels, scores = np.zeros(n_sources, int), np.zeros(n_sources)
    topographies = np.zeros((n_sources, subspace.shape[1]))
    maps = np.zeros((n_sources, bases.shape[1]))
    for k in range(n_sources):
        left = Remainder.of(subspace, topographies[:k])
        maps[k] = left.scan(bases)
        voxels[k] = _peak(maps[k], bases, voxels[:k]) if k or first is None else first
        (topographies[k],), (scores[k],) = left.best_dipoles(bases[:, voxels[k : k + 1]])
    return MusicFit(voxels, topographies, scores, maps.T)


def sc_music(bases: Array, subspace: Array, n_sources: int, effort: Effort) -> MusicFit:
    """Rescan each source with all others projected out, until none moves.

    With more sources than dimensions, as for an odd number, RAP-MUSIC is a poor start
    and the sweeps can stop at a poor fit. Then further starts place the first source
    across the grid, and the best fit wins.
    """
    starts = [None]
    if n_sources > len(subspace):
        visible = np.flatnonzero(bases[0].any(axis=1))
        places = np.linspace(0, len(visible) - 1, _N_STARTS + 2)[1:-1].astype(int)
        starts += visible[places].tolist()
    fits = (
        _settle(bases, subspace, rap_music(bases, subspace, n_sources, first), effort)
        for first in starts
    )
    # The floor makes all perfect scores equal, so that rounding does not rank them.
    return min(fits, key=lambda fit: np.log(1 - fit.scores + 1e-12).sum())


def _peak(values: Array, bases: Array, taken: Array) -> int:
    if values.max() <= GONE:  # all is explained: any voxel will do that is free and seen
        values = bases[0].any(axis=1) * 1.0
        # A taken voxel comes after all free ones, and before a silent one.
        values[taken] /= 2
    return int(values.argmax())


def _settle(bases: Array, subspace: Array, start: MusicFit, effort: Effort) -> MusicFit:
    """Sweep from a start. A fit that runs out of sweeps is not ``converged``."""
    voxels, topographies = start.voxels.copy(), start.topographies
    for n_iter in range(1, effort.n_sweeps + 1):
        before = voxels.copy()
        topographies, turn = _sweep(bases, subspace, voxels, topographies, move=True)
        if not np.array_equal(voxels, before):
            continue
        # The voxels have stayed. What may be left is turning, which needs no scan.
        if turn < effort.tolerance:
            return _describe(bases, subspace, voxels, topographies, n_iter)
        topographies, settled = _refine(bases, subspace, voxels, topographies, effort)
        if settled and n_iter < effort.n_sweeps:
            # The final maps are a sweep too, and the last if each peaks at its source.
            fit = _describe(bases, subspace, voxels, topographies, n_iter + 1)
            if np.array_equal(fit.maps.argmax(axis=0), voxels):
                return fit
    fit = _describe(bases, subspace, voxels, topographies, effort.n_sweeps)
    return fit._replace(converged=False)


def _describe(
    bases: Array, subspace: Array, voxels: Array, topographies: Array, n_iter: int
) -> MusicFit:
    """Score and map each source with all others projected out."""
    scores, maps = np.zeros(len(voxels)), np.zeros((len(voxels), bases.shape[1]))
    for k, field in enumerate(topographies):
        left = Remainder.of(subspace, np.delete(topographies, k, axis=0))
        maps[k], (scores[k],) = left.scan(bases), left.best_dipoles(field[None, None])[1]
    return MusicFit(voxels, topographies, scores, maps.T, n_iter)


def _refine(
    bases: Array, subspace: Array, voxels: Array, topographies: Array, effort: Effort
) -> tuple[Array, bool]:
    """Turn the sources in their places, and say whether their orientations settled.

    The rounds converge geometrically. So each starts from the mix of the last ones' results
    that would have moved least (Anderson 1965), unless that fits worse.
    """
    results: list[Array] = []
    steps: list[Array] = []
    for _ in range(effort.n_rounds):
        before = topographies
        topographies, turn = _sweep(bases, subspace, voxels, before, move=False)
        if turn < effort.tolerance:
            return topographies, True
        results = [*results[-_MEMORY:], topographies]
        steps = [*steps[-_MEMORY:], (topographies - before).ravel()]
        if len(steps) > 1:
            mix = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1], rcond=1e-8)[0]
            leap = unit_rows(topographies - np.tensordot(mix, np.diff(results, axis=0), 1))
            misfits = _misfit(subspace, np.array([leap, topographies]))
            topographies = leap if misfits[0] < misfits[1] else topographies
    return topographies, False


def _misfit(subspace: Array, topographies: Array) -> Array:
    """Return the log of the product of sin², for each of (n_fits, n_sources, n_dims)."""
    cosines = np.linalg.svdvals(subspace @ np.linalg.qr(topographies.mT)[0])
    return np.log(np.maximum(1 - cosines**2, 1e-16)).sum(axis=-1)


def _sweep(
    bases: Array, subspace: Array, voxels: Array, before: Array, *, move: bool
) -> tuple[Array, float]:
    """Update each source, its voxel in place. Return the fields and the largest turn."""
    after, numbers = before.copy(), np.arange(len(before))
    for k in numbers:
        left, choices = Remainder.of(subspace, after[numbers != k]), [voxels[k]]
        if move:
            choices.append(_peak(left.scan(bases), bases, voxels[numbers != k]))
        fields, scores = left.best_dipoles(bases[:, choices])
        best = int(scores[-1] > scores[0] + 1e-14)  # a source stays if there is a tie
        # With nothing left to explain, rounding would turn the source for ever.
        if scores[best] > GONE:
            voxels[k], after[k] = choices[best], fields[best]
    cosine = np.vecdot(after, before)
    # A field's sign is arbitrary. Keeping it lets ``_refine`` take differences.
    after *= np.copysign(1, cosine)[:, None]
    return after, float(np.arccos(min(np.abs(cosine).min(), 1)))
