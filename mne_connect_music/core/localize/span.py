"""The span of a fit's sources, from which one source at a time is taken out and replaced.

A dipole's 1 - cos² is a ratio of two squared distances: from the span of the other sources
and the subspace, and from the span of the other sources alone. So the sources are held in
two views: as they are, and with the subspace removed. Replacing a source changes each
view's projector by rank one, and no matrix has to be factored for it.
"""

import numpy as np

from ..linalg import Array
from .music import GONE
from .voxels import cholesky, largest_eigenvalue, solve_lower, solve_upper

# The second view keeps this much of the subspace, so that a source which lies inside it,
# as in data without noise, still has a direction.
_TRACE = 1e-6
_NOTHING = 1e-13  # the length of a unit vector's rounding errors


class Span:
    """The (n_problems, n, n_dims) topographies of many problems. Zero rows are unplaced.

    ``rows`` is (2, n_problems, n, n_dims), and rowsᵀ rows is each view's projector. Row k
    of ``duals`` mixes them into the direction that source k alone contributes.
    """

    def __init__(self, subspaces: Array, topographies: Array) -> None:
        self.subspaces = subspaces
        columns, triangle = np.linalg.qr(self._views(topographies).mT)
        diagonal = np.einsum("...kk->...k", triangle)
        placed = np.abs(diagonal) > _NOTHING
        diagonal[~placed] = 1
        self.rows = np.ascontiguousarray(columns.mT) * placed[..., None]
        self.duals = np.linalg.inv(triangle)

    def scores(self) -> Array:
        """Return each source's cos², with all others projected out."""
        sizes = np.vecdot(self.duals, self.duals)
        return np.clip(1 - sizes[0] / sizes[1], 0, 1)

    def take_out(self, k: int) -> Array:
        """Remove source k, and return the direction that each view loses."""
        dual = self.duals[:, :, k]
        slot = dual / np.sqrt(np.vecdot(dual, dual))[..., None]
        lost = slot[:, :, None] @ self.rows
        self.rows -= _outer(slot, lost[:, :, 0])
        self.duals -= _outer(np.vecdot(self.duals, slot[:, :, None]), slot)
        self.duals[:, :, k] = slot
        return lost[:, :, 0]

    def put_in(self, k: int, topography: Array) -> Array:
        """Place source k after ``take_out``. Return the direction that each view gains."""
        rest = self._views(topography[:, None])
        inside = rest @ self.rows.mT
        rest -= inside @ self.rows
        rest -= (rest @ self.rows.mT) @ self.rows  # once more, or rounding would grow
        length = np.sqrt(np.vecdot(rest, rest))
        new = length > _NOTHING
        scale = 1 / np.where(new, length, np.inf)
        gained, slot = rest[:, :, 0] * scale, self.duals[:, :, k].copy()
        self.rows += _outer(slot, gained)
        self.duals -= _outer(np.vecdot(self.duals, inside), slot * scale)
        self.duals[:, :, k] = slot * np.where(new, scale, 1)
        return gained

    def best_dipole(self, bases: Array) -> tuple[Array, Array, Array]:
        """Choose among each problem's (n_problems, n_choices, n_ori, n_dims) voxels.

        Returns the choice, its unit topography and its cos². Ties go to the first.
        """
        n_problems, n_choices, n_ori, n_dims = bases.shape
        rest = self._views(bases.reshape(n_problems, -1, n_dims))
        rest -= (rest @ self.rows.mT) @ self.rows
        rest = rest.reshape(2, *bases.shape)
        grams = np.vecdot(rest[..., None, :], rest[..., None, :, :])
        metric, misfit = np.ascontiguousarray(grams.transpose(0, 3, 4, 2, 1))
        lower = cholesky(metric, GONE)
        # Twice the metric lifts every direction that is left above those that are gone.
        half = solve_lower(lower, 2 * metric - misfit)
        matrix = solve_lower(lower, half.swapaxes(0, 1))
        problems, choice = np.arange(n_problems), np.zeros(n_problems, int)
        if n_choices > 1:
            choice = largest_eigenvalue(matrix).argmax(axis=0)
        values, vectors = np.linalg.eigh(matrix[:, :, choice, problems].T)
        moment = solve_upper(lower[:, :, choice, problems], vectors[..., -1].T).T
        moment /= np.sqrt(np.vecdot(moment, moment))[:, None] + 1e-300
        topography = (moment[:, None] @ bases[problems, choice])[:, 0]
        return choice, topography, np.clip(values[:, -1] - 1, 0, 1)

    def without_subspace(self, vectors: Array) -> Array:
        """Return the second view of (n_problems, n, n_dims) vectors."""
        return vectors - ((1 - _TRACE) * (vectors @ self.subspaces.mT)) @ self.subspaces

    def _views(self, vectors: Array) -> Array:
        return np.stack([vectors, self.without_subspace(vectors)])


def _outer(left: Array, right: Array) -> Array:
    return np.einsum("...a,...b->...ab", left, right)
