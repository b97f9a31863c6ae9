"""RAP-MUSIC (Ewald, algorithm 2.1) and SC-MUSIC (3.1), for many subspaces at once.

Each step of SC-MUSIC lowers one misfit, the product of sin² over the principal angles
between the subspace and the span of the sources. So sweeps cannot go round in a cycle.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Array
from .music import scan
from .scanner import Scanner, Sweep
from .span import Span

_N_STARTS = 7  # further starts, which run as one batch and so cost little more than one


class MusicFit(NamedTuple):
    """The sources of each problem: voxels, unit topographies and cos²."""

    voxels: Array
    topographies: Array
    scores: Array
    n_iter: Array
    converged: Array

    @classmethod
    def empty(cls, n_dims: int) -> "MusicFit":
        """Return one problem with no sources."""
        none = np.zeros((1, 0), int)
        return cls(none, np.zeros((1, 0, n_dims)), none * 1.0, np.zeros(1), np.ones(1))


class Effort(NamedTuple):
    """When SC-MUSIC stops.

    ``tolerance`` is the angle in radians by which a topography may still turn in one
    sweep, and ``n_rounds`` limits the refinements of orientations between two sweeps.
    """

    tolerance: float
    n_sweeps: int
    n_rounds: int


def rap_music(
    scanner: Scanner, subspaces: Array, n_sources: int, forced: Array | None = None
) -> MusicFit:
    """Find sources one by one in (n_problems, P, n_dims) subspaces.

    ``forced`` sets the first voxel of each problem, unless it is negative.
    """
    n_problems, _, n_dims = subspaces.shape
    voxels = np.zeros((n_problems, n_sources), int)
    topographies = np.zeros((n_problems, n_sources, n_dims))
    scores = np.zeros((n_problems, n_sources))
    span = Span(subspaces, topographies)
    search = Sweep(scanner, span)
    gained = nothing = np.zeros((2, n_problems, n_dims))
    for k in range(n_sources):
        voxels[:, k] = search.best_voxels(gained, nothing)
        if k == 0 and forced is not None:
            voxels[:, 0] = np.where(forced < 0, voxels[:, 0], forced)
        bases = scanner.bases.swapaxes(0, 1)[voxels[:, k, None]]
        _, topographies[:, k], scores[:, k] = span.best_dipole(bases)
        gained = span.put_in(k, topographies[:, k])
    done = np.ones(n_problems, bool)
    return MusicFit(voxels, topographies, scores, done.astype(int), done)


def sc_music(
    scanner: Scanner, subspaces: Array, n_sources: int, effort: Effort
) -> MusicFit:
    """Rescan each source with all others projected out, until none moves.

    With more sources than dimensions, as for an odd number, RAP-MUSIC is a poor start
    and the sweeps can stop at a poor fit. Then further starts place the first source
    across the grid, and the best fit wins.
    """
    if n_sources <= subspaces.shape[1]:
        return _settle(scanner, subspaces, rap_music(scanner, subspaces, n_sources), effort)
    visible = scanner.visible
    spread = visible[np.linspace(0, len(visible) - 1, _N_STARTS + 2)[1:-1].astype(int)]
    forced = np.tile([-1, *spread], len(subspaces))
    subspaces = np.repeat(subspaces, _N_STARTS + 1, axis=0)
    fit = _settle(
        scanner, subspaces, rap_music(scanner, subspaces, n_sources, forced), effort
    )
    misfit = np.log(1 - fit.scores + 1e-12).sum(axis=1).reshape(-1, _N_STARTS + 1)
    best = np.arange(0, len(subspaces), _N_STARTS + 1) + misfit.argmin(axis=1)
    return MusicFit(*(part[best] for part in fit))


def _settle(
    scanner: Scanner, subspaces: Array, start: MusicFit, effort: Effort
) -> MusicFit:
    """Sweep from a start. A problem that runs out of sweeps is not ``converged``."""
    voxels, topographies, *_ = start
    n_iter, converged = np.zeros(len(voxels), int), np.zeros(len(voxels), bool)
    active = np.arange(len(voxels))
    while len(active) and n_iter.max() < effort.n_sweeps:
        before = voxels[active]
        turn = _sweep(scanner, subspaces, voxels, topographies, active, move=True)
        n_iter[active] += 1
        stayed = (voxels[active] == before).all(axis=1)
        converged[active] = stayed & (turn < effort.tolerance)
        going = ~converged[active]
        active, settling = active[going], active[going & stayed]
        _refine(scanner, subspaces, voxels, topographies, settling, effort)
    scores = Span(subspaces, topographies).scores()
    return MusicFit(voxels, topographies, scores, n_iter, converged)


def sc_maps(bases: Array, subspace: Array, topographies: Array) -> Array:
    """Scan for each source with all others projected out, as (n_voxels, n_sources)."""
    maps = np.zeros((bases.shape[1], len(topographies)))
    for k, column in enumerate(maps.T):
        column[:] = scan(bases, subspace, np.delete(topographies, k, axis=0))
    return maps


def _refine(
    scanner: Scanner,
    subspaces: Array,
    voxels: Array,
    topographies: Array,
    problems: Array,
    effort: Effort,
) -> None:
    """Turn the sources of these problems in place, until their orientations settle.

    Steps that keep their direction shrink geometrically, so their sum is taken at once.
    """
    last = np.zeros((len(problems), topographies[0].size))
    for _ in range(effort.n_rounds):
        if not len(problems):
            break
        before = topographies[problems]
        turn = _sweep(scanner, subspaces, voxels, topographies, problems, move=False)
        step = (topographies[problems] - before).reshape(last.shape)
        along, size = np.vecdot(step, last), np.vecdot(last, last)
        going = turn >= effort.tolerance
        leap = going & (along > 0.97 * np.sqrt(size * np.vecdot(step, step)))
        leap &= along < 0.9 * size
        if leap.any():
            gain = size[leap] / (size - along)[leap]
            ahead = before[leap] + (gain * step[leap].T).T.reshape(before[leap].shape)
            ahead /= np.linalg.norm(ahead, axis=-1, keepdims=True)
            topographies[problems[leap]], step[leap] = ahead, 0
        problems, last = problems[going], step[going]


def _sweep(
    scanner: Scanner,
    subspaces: Array,
    voxels: Array,
    topographies: Array,
    problems: Array,
    *,
    move: bool,
) -> Array:
    """Update each source in place. Return the largest turn."""
    before = topographies[problems]
    after, span = np.empty_like(before), Span(subspaces[problems], before)
    search = Sweep(scanner, span) if move else None
    gained = np.zeros_like(span.rows[:, :, 0])
    for k in range(before.shape[1]):
        lost = span.take_out(k)
        choices = voxels[problems, k, None]
        if search is not None:
            choices = np.c_[choices, search.best_voxels(gained, lost)]
        choice, after[:, k], _ = span.best_dipole(scanner.bases.swapaxes(0, 1)[choices])
        voxels[problems, k] = choices[np.arange(len(problems)), choice]
        gained = span.put_in(k, after[:, k])
    cosine = np.vecdot(after, before)
    topographies[problems] = after * np.copysign(1, cosine)[..., None]
    return np.arccos(np.minimum(np.abs(cosine).min(axis=1), 1))
