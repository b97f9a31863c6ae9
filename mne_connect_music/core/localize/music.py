"""MUSIC scans (Ewald 2.3.3), with sources projected out.

``bases`` is (n_ori, n_voxels, n_dims), from ``voxels.orthonormalize``. The lead field is
never projected. With F an orthonormal basis of the found topographies and V one of the
projected subspace, a voxel's cos² is the top eigenvalue of VᵀV against I - FᵀF, where
both are taken in the voxel's own basis.
"""

import numpy as np

from ..linalg import Array
from .voxels import cholesky, largest_eigenvalue, solve_lower

# The share of a direction's power below which a projection counts as having removed it.
GONE = 1e-10


def scan(bases: Array, subspace: Array, found: Array | None = None) -> Array:
    """Return cos² at every voxel (2.14), after projecting out ``found`` (2.16)."""
    if found is None or not len(found):
        signal = subspace @ bases.mT
    else:
        found = np.linalg.qr(found.T)[0].T
        rest = subspace - (subspace @ found.T) @ found
        power, axes = np.linalg.eigh(rest @ rest.T)
        # A direction of the subspace that the sources explain fully becomes a zero row.
        rest = (axes / np.sqrt(np.where(power > GONE, power, np.inf))).T @ rest
        metric = np.eye(len(bases))[..., None] - _gram(found @ bases.mT)
        # A Cholesky factor turns the generalised problem into an ordinary one.
        signal = solve_lower(cholesky(metric, GONE), rest @ bases.mT)
    return largest_eigenvalue(_gram(signal)).clip(0, 1)


def _gram(products: Array) -> Array:
    return np.einsum("akv,bkv->abv", products, products)
