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
GONE = 1e-10


def project_out(subspace: Array, found: Array) -> Array:
    """Stack F and V as rows, for (..., P, n_dims) subspaces and (..., k, n_dims) sources.

    A direction of the subspace that the sources explain fully becomes a zero row.
    """
    if found.shape[-2] == 0:
        return subspace
    found = np.linalg.qr(found.mT)[0].mT
    rest = subspace - (subspace @ found.mT) @ found
    power, axes = np.linalg.eigh(rest @ rest.mT)
    scale = 1 / np.sqrt(np.where(power > GONE, power, np.inf))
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
        signal = solve_lower(cholesky(metric, GONE), signal)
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
    axes /= np.sqrt(np.where(lost < 1 - GONE, 1 - lost, np.inf))[:, None]
    signal = products[:, n_found:] @ axes
    values, vectors = np.linalg.eigh(signal.mT @ signal)
    topography = ((axes @ vectors[..., -1:]).mT @ bases)[:, 0]
    norm = np.sqrt(np.vecdot(topography, topography))[:, None]
    return topography / (norm + 1e-300), np.minimum(values[:, -1], 1)
