"""RAP-MUSIC (Ewald, algorithm 2.1) and SC-MUSIC (3.1), for many subspaces at once."""

from typing import NamedTuple

import numpy as np

from .linalg import Array
from .music import Scanner, orient, project_out, scan

_N_STARTS = 7


class Fit(NamedTuple):
    """The sources of each problem: voxels, unit topographies and cos²."""

    voxels: Array
    topographies: Array
    scores: Array
    n_iter: Array
    converged: Array

    @classmethod
    def empty(cls, n_dims: int) -> "Fit":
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
) -> Fit:
    """Find sources one by one in (n_problems, P, n_dims) subspaces.

    ``forced`` sets the first voxel of each problem, unless it is negative.
    """
    n_problems, _, n_dims = subspaces.shape
    voxels = np.zeros((n_problems, n_sources), int)
    topographies = np.zeros((n_problems, n_sources, n_dims))
    scores = np.zeros((n_problems, n_sources))
    for k in range(n_sources):
        rows = project_out(subspaces, topographies[:, :k])
        voxels[:, k] = scanner.best_voxels(rows, k, voxels[:, k])
        if k == 0 and forced is not None:
            voxels[:, 0] = np.where(forced < 0, voxels[:, 0], forced)
        topographies[:, k], scores[:, k] = orient(scanner.bases[:, voxels[:, k]], rows, k)
    done = np.ones(n_problems, bool)
    return Fit(voxels, topographies, scores, done.astype(int), done)


def sc_music(scanner: Scanner, subspaces: Array, n_sources: int, effort: Effort) -> Fit:
    """Rescan each source with all others projected out, until none moves.

    With more sources than dimensions, as for an odd number, RAP-MUSIC is a poor start
    and the sweeps can stop at a poor fit. Then further starts place the first source
    across the grid, and the best fit wins.
    """
    if n_sources <= subspaces.shape[1]:
        return _settle(scanner, subspaces, rap_music(scanner, subspaces, n_sources), effort)
    visible = np.flatnonzero(scanner.bases[0].any(axis=1))
    spread = visible[np.linspace(0, len(visible) - 1, _N_STARTS + 2)[1:-1].astype(int)]
    forced = np.tile([-1, *spread], len(subspaces))
    subspaces = np.repeat(subspaces, _N_STARTS + 1, axis=0)
    fit = _settle(
        scanner, subspaces, rap_music(scanner, subspaces, n_sources, forced), effort
    )
    misfit = np.log(1 - fit.scores + 1e-12).sum(axis=1).reshape(-1, _N_STARTS + 1)
    best = np.arange(0, len(subspaces), _N_STARTS + 1) + misfit.argmin(axis=1)
    return Fit(*(part[best] for part in fit))


def _settle(scanner: Scanner, subspaces: Array, start: Fit, effort: Effort) -> Fit:
    """Sweep from a start.

    A problem whose voxels go round in a cycle, or that runs out of sweeps, keeps the
    best state that it has seen and is not ``converged``.
    """
    voxels, topographies, *_ = start
    n_sources = voxels.shape[1]
    n_problems = len(voxels)
    best_voxels, best_topographies = voxels.copy(), topographies.copy()
    best_quality = np.full(n_problems, -np.inf)
    n_iter, converged = np.zeros(n_problems, int), np.zeros(n_problems, bool)
    n_returns = np.zeros(n_problems, int)
    history = [voxels.copy()]
    active = np.arange(n_problems)
    while len(active) and len(history) <= effort.n_sweeps:
        turn, scores = _sweep(scanner, subspaces, voxels, topographies, active, True)
        n_iter[active] += 1
        seen = (np.array(history)[:, active] == voxels[active]).all(axis=-1)
        history.append(voxels.copy())
        stayed = seen[-1]
        converged[active] = stayed & (turn < effort.tolerance)
        n_returns[active] += seen.any(axis=0) & ~stayed

        quality = scores.sum(axis=1)
        keep = stayed | (quality > best_quality[active])
        kept = active[keep]
        best_voxels[kept], best_topographies[kept] = voxels[kept], topographies[kept]
        best_quality[kept] = quality[keep]

        going = ~converged[active] & (n_returns[active] < 3)
        active, settling = active[going], active[going & stayed]
        _refine(scanner, subspaces, voxels, topographies, settling, effort)

    others = np.nonzero(~np.eye(n_sources, dtype=bool))[1].reshape(n_sources, -1)
    rows = project_out(
        np.repeat(subspaces, n_sources, axis=0),
        np.concatenate(best_topographies[:, others]),
    )
    scores = orient(scanner.bases[:, best_voxels.ravel()], rows, n_sources - 1)[1]
    scores = scores.reshape(voxels.shape)
    return Fit(best_voxels, best_topographies, scores, n_iter, converged)


def sc_maps(bases: Array, subspace: Array, topographies: Array) -> Array:
    """Scan for each source with all others projected out, as (n_voxels, n_sources)."""
    others = (np.delete(topographies, k, axis=0) for k in range(len(topographies)))
    return np.array([scan(bases, subspace, found) for found in others]).T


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
        turn, _ = _sweep(scanner, subspaces, voxels, topographies, problems, False)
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
    rescan: bool,
) -> tuple[Array, Array]:
    """Update each source in place. Return the largest turn, and the scores."""
    subspaces, current = subspaces[problems], topographies[problems]
    n_sources = current.shape[1]
    scores = np.empty((len(problems), n_sources))
    for k in range(n_sources):
        rows = project_out(subspaces, current[:, np.arange(n_sources) != k])
        if rescan:
            guess = voxels[problems, k]
            voxels[problems, k] = scanner.best_voxels(rows, n_sources - 1, guess)
        bases = scanner.bases[:, voxels[problems, k]]
        current[:, k], scores[:, k] = orient(bases, rows, n_sources - 1)
    cosine = np.vecdot(current, topographies[problems])
    topographies[problems] = current * np.copysign(1, cosine)[..., None]
    return np.arccos(np.minimum(np.abs(cosine).min(axis=1), 1)), scores
