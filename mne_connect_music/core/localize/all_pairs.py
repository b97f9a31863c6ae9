"""The search over all pairs of voxels: blocks, best partners and distinct pairs."""

import numpy as np

from ..linalg import Array
from .nearness import links_apart
from .peaks import local_maxima
from .wedge_complete import PairFit, PairProblem

# The pairs that each method takes at once, so that its arrays stay in the cache.
_CHUNKS = {"screen": 3000, "refine": 1500, "solve": 150}
# The cosine between two pairs' cross-spectra above which they count as one interaction.
# It is a judgement: at 0.9, one explains 81% of the other.
SAME_INTERACTION = 0.9


def score_block(task: tuple[PairProblem, str], rows: range) -> Array:
    """Score ``rows`` with all voxels from its start on; 0 below the diagonal."""
    bases = task[0].bases
    overlap = bases[:, None, rows.start : rows.stop] @ bases[None, :, rows.start :].mT
    i, j = np.triu_indices(len(rows), 0, overlap.shape[-1])
    scores = np.zeros(overlap.shape[2:])
    scores[i, j] = _fit(*task, i + rows.start, j + rows.start, overlap[..., i, j]).scores
    return scores


def fit_pairs(task: tuple[PairProblem, str], pairs: Array) -> PairFit:
    """Fit a (n_pairs, 2) list of pairs."""
    bases, (first, second) = task[0].bases, pairs.T
    return _fit(
        *task, first, second, np.vecdot(bases[:, None, first], bases[None, :, second])
    )


def _fit(problem: PairProblem, method: str, *arrays: Array) -> PairFit:
    # Fixed orientations have a ninth of the overlaps and no starts, so more pairs fit.
    size = _CHUNKS[method] if len(problem.bases) > 1 else 12000
    fits = [
        getattr(problem, method)(
            *(part[..., start : start + size].copy() for part in arrays)
        )
        for start in range(0, len(arrays[0]), size)
    ]
    return PairFit(*(np.concatenate(part, axis=-1) for part in zip(*fits, strict=True)))


class Partners:
    """The best few partners of each voxel, best first."""

    def __init__(self, n_voxels: int, size: int) -> None:
        self.voxels = np.zeros((n_voxels, min(size, n_voxels - 1)), int)
        self.scores = np.zeros(self.voxels.shape)

    def add_block(self, rows: range, scores: Array) -> None:
        """Take in the output of :func:`score_block`."""
        scores = np.triu(scores, 1)
        columns = np.arange(rows.start, len(self.voxels))
        self._merge(slice(rows.start, rows.stop), columns, scores)
        self._merge(slice(rows.start, None), np.array(rows), scores.T)

    def pairs(self, size: int) -> Array:
        """Keep ``size`` partners of each voxel, and list them as (n_pairs, 2)."""
        self.voxels, self.scores = self.voxels[:, :size], self.scores[:, :size]
        own = np.repeat(np.arange(len(self.voxels)), self.voxels.shape[1])
        return np.column_stack([own, self.voxels.ravel()])

    def improve(self, scores: Array) -> None:
        """Take in new scores for the list that :meth:`pairs` gave."""
        self.scores = np.maximum(self.scores, scores.reshape(self.scores.shape))
        # Merging with nothing sorts them again.
        self._merge(slice(None), np.zeros(0, int), np.zeros((len(self.voxels), 0)))

    def _merge(self, own: slice, others: Array, scores: Array) -> None:
        size = self.voxels.shape[1]
        voxels = np.hstack([self.voxels[own], np.broadcast_to(others, scores.shape)])
        scores = np.hstack([self.scores[own], scores])
        best = np.argpartition(-scores, size - 1, axis=1)[:, :size]
        best = np.take_along_axis(best, np.argsort(-np.take_along_axis(scores, best, 1)), 1)
        self.voxels[own] = np.take_along_axis(voxels, best, axis=1)
        self.scores[own] = np.take_along_axis(scores, best, axis=1)


def distinct_pairs(
    problem: PairProblem,
    pos: Array,
    partner: Array,
    best: Array,
    count: int,
    apart: float,
) -> tuple[Array, Array]:
    """Return up to ``count`` pairs and their scores, with each peak only once (4.9).

    A pair repeats a better one if both its ends lie within ``apart`` of the other's, or if
    it explains the same part of the cross-spectrum.
    """
    # Many peaks repeat a better one. That 20 for each pair are enough is a judgement.
    peaks = local_maxima(best, pos)[: 20 * count]
    pairs = np.column_stack([peaks, partner[peaks]])
    fit = fit_pairs((problem, "solve"), pairs)
    # The two dipoles' fields, named as in ``wedge``.
    t = np.einsum("an,and->nd", fit.first, problem.bases[:, pairs[:, 0]])
    b = np.einsum("an,and->nd", fit.second, problem.bases[:, pairs[:, 1]])
    inner = (t @ t.T) * (b @ b.T) - (t @ b.T) * (b @ t.T)  # between the products t∧b
    same = inner**2 > SAME_INTERACTION**2 * np.outer(np.diag(inner), np.diag(inner))
    same |= links_apart(pos[pairs][:, None], pos[pairs]) <= apart
    kept: list[int] = []
    for k in range(len(pairs)):
        if len(kept) < count and not same[k, kept].any():
            kept.append(k)
    return np.sort(pairs[kept], axis=1), best[peaks[kept]]
