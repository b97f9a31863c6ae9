"""MUSIC scans (Ewald 2.3.3), with sources projected out.

``bases`` is (n_ori, n_voxels, n_dims), from ``voxels.orthonormalize``. The lead field is
never projected. With F an orthonormal basis of the found topographies and V one of the
projected subspace, a voxel's cos² is the top eigenvalue of VᵀV against I - FᵀF, where
both are taken in the voxel's own basis.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Array, unit_rows
from .voxels import cholesky, largest_eigenvalue, solve_lower

# The share of a direction's power below which a projection counts as having removed it.
# I - FᵀF is a difference with errors near 1e-16, so what is kept still has six digits.
GONE = 1e-10


class Remainder(NamedTuple):
    """What is left to explain: the rows of F, and those of V."""

    found: Array
    rest: Array

    @classmethod
    def of(cls, subspace: Array, found: Array | None = None) -> "Remainder":
        """Project the topographies ``found`` out of the subspace (2.16)."""
        if found is None or not len(found):
            return cls(subspace[:0], subspace)
        found = np.linalg.svd(found, full_matrices=False)[2]
        rest = subspace - (subspace @ found.T) @ found
        # A direction of the subspace that the sources explain fully becomes a zero row.
        return cls(found, _orthonormalizer(rest) @ rest)

    def scan(self, bases: Array) -> Array:
        """Return cos² at every voxel (2.14)."""
        # One product, filled up with zeros: BLAS takes longer for 7 rows than for 8.
        ends = np.cumsum([len(self.found), len(self.rest)])
        rows = np.vstack([*self, np.zeros((-ends[-1] % 4, bases.shape[-1]))])
        taken, signal, _ = np.split(rows @ bases.mT, ends, axis=1)
        if len(self.found):
            # I - FᵀF: what the found sources leave of the voxel's own fields.
            metric = np.eye(len(bases))[..., None] - _gram(taken)
            # A Cholesky factor turns the generalised problem into an ordinary one.
            signal = solve_lower(cholesky(metric, GONE), signal)
        return largest_eigenvalue(_gram(signal)).clip(0, 1)

    def best_dipoles(self, bases: Array) -> tuple[Array, Array]:
        """Return the best unit topography at each of a few voxels, and its cos².

        These voxels are really projected, which is exact also beside a found source.
        """
        rows = bases.swapaxes(0, 1)
        left = rows - (rows @ self.found.T) @ self.found
        mixing = _orthonormalizer(left)
        left = mixing @ left
        signal = left @ self.rest.T
        # The second term lifts each direction that is left by 1, above those that are gone.
        values, vectors = np.linalg.eigh(signal @ signal.mT + left @ left.mT)
        fields = (vectors[:, None, :, -1] @ mixing @ rows)[:, 0]
        return unit_rows(fields), np.minimum(np.maximum(values[:, -1] - 1, 0), 1)


def scan(bases: Array, subspace: Array, found: Array | None = None) -> Array:
    """Return cos² at every voxel, after projecting out ``found``."""
    return Remainder.of(subspace, found).scan(bases)


def _orthonormalizer(rows: Array) -> Array:
    """Return the matrix that makes these rows orthonormal, or zero where they are gone."""
    power, axes = np.linalg.eigh(rows @ rows.mT)
    return axes.mT / np.sqrt(np.where(power > GONE, power, np.inf))[..., None]


def _gram(products: Array) -> Array:
    return np.einsum("akv,bkv->abv", products, products)
