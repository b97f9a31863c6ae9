"""The held-out scores of SPoC λ for a great many surrogates, of which few matter.

Unless a component clearly holds up, a target's score is that of each fold's leading
eigenvectors, in order of rank. That needs neither the training epochs' power nor the other
eigenvectors, and single precision serves. A surrogate whose score comes near to holding up
goes through the whole analysis.
"""

import numpy as np

from ..linalg import Array
from .spoc import standardize
from .spoc_fits import Fitter, largest_eigenvectors, triangle, unpack
from .spoc_scores import CLEAR, Scoring, best_scores, correlate_folds

_MARGIN = 0.1  # standard errors of a score, beyond what this estimate is usually off by
_SMALL = 16  # dimensions, up to which LAPACK's whole decomposition is as fast
_EXTRA = 3  # vectors beyond the wanted ones, which speed up their convergence
_WIDEST = 2.5  # a ratio of eigenvalues whose 16th power single precision still resolves
_CHUNK = 2**18  # numbers in a stack of matrices that stays in the cache


def screen_scores(scoring: Scoring, targets: Array) -> Array:
    """Return what ``best_scores`` does, to within the eigenvectors' convergence."""
    fitter, z = scoring.fitter, standardize(targets.T).T
    weighted = (z * fitter.weights).astype(np.float32)
    totals = {size: weighted @ packed for size, packed in fitter.single.items()}
    signed = [
        _test_power(fitter, z, totals, fold, scoring.n_components) for fold in scoring.folds
    ]
    scores = correlate_folds(scoring, targets, signed)[0].max(axis=1)
    close = np.flatnonzero(scores * np.sqrt(scoring.n_tested) > CLEAR - _MARGIN)
    for rows in _chunks(close, scoring.fitter.covs[0].size):
        scores[rows] = best_scores(scoring, targets[rows])
    return scores


def is_iterated(size: int, count: int) -> bool:
    """Say whether iteration is the faster way to so many eigenvectors."""
    return bool(size > max(_SMALL, 2 * (count + _EXTRA)))


def leading_eigenvectors(matrices: Array, count: int) -> tuple[Array, Array]:
    """Return each symmetric matrix's eigenvalues of largest size, and vectors as rows.

    This is subspace iteration with the 24th power, which leaves 2% of a vector whose
    eigenvalue is 15% smaller, and then a Rayleigh-Ritz step.
    """
    size = matrices.shape[-1]
    if not is_iterated(size, count):
        return largest_eigenvectors(matrices, count)
    flat = matrices.reshape(len(matrices), -1)
    power = matrices / np.sqrt(np.vecdot(flat, flat) + 1e-30)[:, None, None]
    for _ in range(3):
        power = power @ power.mT
    # A fixed start that favours no dimension.
    start = np.random.default_rng(0).standard_normal((size, count + _EXTRA), np.float32)
    basis = np.linalg.qr(power @ np.linalg.qr(power @ (power @ start))[0])[0]
    values, mix = largest_eigenvectors(basis.mT @ (matrices @ basis), count)
    vectors = mix @ basis.mT
    if (wide := np.abs(values[:, 0]) > _WIDEST * np.abs(values[:, -1])).any():
        values[wide], vectors[wide] = largest_eigenvectors(matrices[wide], count)
    return values, vectors


def _test_power(
    fitter: Fitter, z: Array, totals: dict[int, Array], fold: tuple[Array, Array], n: int
) -> Array:
    """Return n components' (targets, n, test) power less its mean, signed as λ is.

    The training epochs' C_z is that of all epochs, ``totals``, less that of the few others
    and the part that is due to the target's mean.
    """
    (train, test), weights = fold, fitter.weights
    n_dims = fitter.choose_size(fitter.centre(z, train), train)
    others = 1 - np.bincount(train, minlength=len(weights))
    rest = np.flatnonzero(others)
    excess = np.column_stack(
        [z[:, rest] * (others * weights)[rest], z[:, train] @ weights[train]]
    )
    excess = excess.astype(np.float32)
    signed = np.zeros((len(z), n, len(test)))
    for size in np.unique(n_dims):
        packed, (i, j, _) = fitter.single[size], triangle(size)
        white = (fitter.whitener(train, size) * np.sqrt(fitter.scale)).astype(np.float32)
        mean = (fitter.mean(train)[i, j] / fitter.scale).astype(np.float32)
        # The mean goes last, where it also gives each filter's unit of power.
        left_out, tested = np.vstack([packed[rest], mean]), np.vstack([packed[test], mean])
        tested[:, i != j] *= 2
        for rows in _chunks(np.flatnonzero(n_dims == size), size**2):
            sums = unpack(totals[size][rows] - excess[rows] @ left_out, size)
            values, vectors = leading_eigenvectors(white @ sums @ white.T.copy(), n)
            filters = white.T @ vectors.reshape(-1, len(white)).T
            outer = filters[i]
            outer *= filters[j]
            power = (outer.T @ tested.T).reshape(*values.shape, -1)
            relative = power[..., :-1] / power[..., -1:] - 1
            signed[rows, : values.shape[1]] = np.sign(values)[..., None] * relative
    return signed


def _chunks(rows: Array, size: int) -> list[Array]:
    """Divide rows that each need a matrix of this size."""
    step = max(8, _CHUNK // size)
    return [rows[start : start + step] for start in range(0, len(rows), step)]
