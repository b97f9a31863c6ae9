"""MUSIC scans (Ewald 2.3.3), with sources projected out.

``bases`` is (n_ori, n_voxels, n_dims), from ``voxels.orthonormalize``. The lead field is
never projected. With F an orthonormal basis of the found topographies and V one of the
projected subspace, a voxel's cos² is the top eigenvalue of VᵀV against I - FᵀF, where
both are taken in the voxel's own basis.
"""

import numpy as np

from .linalg import Array
from .voxels import cholesky, largest_eigenvalue, solve_lower

# The share of a direction's power below which a projection counts as having removed it.
_GONE = 1e-10


def project_out(subspace: Array, found: Array) -> Array:
    """Stack F and V as rows, for (..., P, n_dims) subspaces and (..., k, n_dims) sources.

    A direction of the subspace that the sources explain fully becomes a zero row.
    """
    if found.shape[-2] == 0:
        return subspace
    found = np.linalg.qr(found.mT)[0].mT
    rest = subspace - (subspace @ found.mT) @ found
    power, axes = np.linalg.eigh(rest @ rest.mT)
    scale = 1 / np.sqrt(np.where(power > _GONE, power, np.inf))
    return np.concatenate([found, (axes.mT * scale[..., None]) @ rest], axis=-2)


def scan(bases: Array, subspace: Array, found: Array | None = None) -> Array:
    """Return cos² at every voxel (2.14), after projecting out ``found`` (2.16)."""
    rows = subspace if found is None else project_out(subspace, found)
    return score(rows @ bases.mT, len(rows) - len(subspace))


def score(products: Array, n_found: int) -> Array:
    """Return cos² from the (n_ori, k + P, ...) products of voxel bases with F and V."""
    found, signal = products[:, :n_found], products[:, n_found:]
    if n_found:  # a Cholesky factor turns the generalised problem into an ordinary one
        metric = -np.einsum("ak...,bk...->ab...", found, found)
        np.einsum("aa...->a...", metric)[...] += 1
        signal = solve_lower(cholesky(metric, _GONE), signal)
    gram = np.einsum("ak...,bk...->ab...", signal, signal)
    return largest_eigenvalue(gram).clip(0, 1)


def orient(bases: Array, rows: Array, n_found: int) -> tuple[Array, Array]:
    """Return the best unit topography and its cos², at one voxel per problem.

    ``bases`` is (n_ori, n_problems, n_dims) and ``rows`` (n_problems, k + P, n_dims).
    """
    bases = bases.swapaxes(0, 1)
    products = rows @ bases.mT
    found = products[:, :n_found]
    lost, axes = np.linalg.eigh(found.mT @ found)
    axes /= np.sqrt(np.where(lost < 1 - _GONE, 1 - lost, np.inf))[:, None]
    signal = products[:, n_found:] @ axes
    values, vectors = np.linalg.eigh(signal.mT @ signal)
    topography = ((axes @ vectors[..., -1:]).mT @ bases)[:, 0]
    norm = np.sqrt(np.vecdot(topography, topography))[:, None]
    return topography / (norm + 1e-300), np.minimum(values[:, -1], 1)


class Scanner:
    """Find the best voxel of many scans at once, without scoring every voxel.

    A few voxels give a score s that the best one must reach. Where s (I - FᵀF) - VᵀV is
    positive definite, a voxel stays below s. That test is cheap and safe in single
    precision, and the voxels that are left are scored exactly.
    """

    _STRIDE = 32
    _MARGIN = 2e-5

    def __init__(self, bases: Array) -> None:
        self.bases = bases
        self._sample = np.ascontiguousarray(bases[:, :: self._STRIDE].mT)
        self._single = np.ascontiguousarray(bases.mT, np.float32)

    def best_voxels(self, rows: Array, n_found: int, guess: Array) -> Array:
        """Return the best voxel for each of the (n_problems, k + P, n_dims) ``rows``.

        A good ``guess`` of each only saves time.
        """
        n_problems, n_rows, n_dims = rows.shape
        n_ori, n_voxels, _ = self.bases.shape
        sample = rows.swapaxes(0, 1).reshape(-1, n_dims) @ self._sample
        guessed = (rows @ self.bases[:, guess].transpose(1, 2, 0)).T[..., None]
        sample = np.concatenate([sample.reshape(*guessed.shape[:3], -1), guessed], axis=3)
        at_least = score(sample, n_found).max(axis=-1)
        weighted = rows.astype(np.float32)
        weighted[:, :n_found] *= np.sqrt(at_least)[:, None, None]
        bound = (at_least - self._MARGIN).astype(np.float32)[:, None]
        step = max(4, 2**18 // (n_ori * n_rows * n_voxels))  # stay in the cache
        possible = np.concatenate(
            [
                self._may_reach(weighted[start : start + step], bound[start : start + step])
                for start in range(0, n_problems, step)
            ]
        )
        problem, voxel = np.nonzero(possible)
        if np.array_equal(problem, np.arange(n_problems)):  # no rival is left
            return voxel
        scores = np.full(possible.shape, -1.0)
        edges = np.searchsorted(problem, np.arange(n_problems + 1))
        products = np.empty((n_ori, n_rows, len(voxel)))
        for k, (start, stop) in enumerate(zip(edges, edges[1:], strict=False)):
            products[..., start:stop] = rows[k] @ self.bases[:, voxel[start:stop]].mT
        scores[problem, voxel] = score(products, n_found)
        return scores.argmax(axis=1)

    def _may_reach(self, rows: Array, bound: Array) -> Array:
        """Say where bound · I minus the Gram matrix is not positive definite."""
        n_problems, n_rows, n_dims = rows.shape
        products = rows.reshape(-1, n_dims) @ self._single
        products = products.reshape(len(products), n_problems, n_rows, -1)

        def gram(a: int, b: int) -> Array:
            return np.einsum("pkv,pkv->pv", products[a], products[b])

        first = bound - gram(0, 0)
        if len(products) == 1:
            return first <= 0
        # The pivots of Gaussian elimination, each times the ones before it.
        g01, g02 = gram(0, 1), gram(0, 2)
        second = first * (bound - gram(1, 1)) - g01 * g01
        mixed = first * gram(1, 2) + g01 * g02
        third = second * (first * (bound - gram(2, 2)) - g02 * g02) - mixed * mixed
        return (first <= 0) | (second <= 0) | (third <= 0)
