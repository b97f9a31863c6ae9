"""The search for the best voxel in each step of a sweep, for many problems at once."""

import numpy as np

from ..linalg import Array
from .span import Span
from .voxels import largest_ratio

_RIDGE = 1e-11  # squared distances below this are rounding, as at another source's voxel


class Scanner:
    """A lead field's (n_ori, n_voxels, n_dims) ``bases``, prepared for sweeps."""

    def __init__(self, bases: Array) -> None:
        self.bases = bases
        self.visible = np.flatnonzero(bases[0].any(axis=1))
        self.columns = np.ascontiguousarray(bases[:, self.visible].mT, float)


class Sweep:
    """Follow a span through one sweep, with two small Gram matrices at each voxel.

    They hold the voxel's squared distances from the span in its two views, whose largest
    ratio is 1 / (1 - cos²). A step costs four products with the lead field, whatever the
    number of sources.
    """

    def __init__(self, scanner: Scanner, span: Span) -> None:
        self.scanner, self.span = scanner, span
        self.pairs = list(zip(*np.triu_indices(len(scanner.bases)), strict=True))
        rows = self._rows()
        size = max(1, 2**14 // len(scanner.visible))  # stay in the cache
        blocks = (slice(start, start + size) for start in range(0, len(rows), size))
        self.blocks = [
            (block, self._grams(self._products(rows[block]))) for block in blocks
        ]

    def best_voxels(self, gained: Array, lost: Array) -> Array:
        """Propose a voxel for each problem, after the span gained and lost a direction."""
        return self.scanner.visible[self._update(gained, lost).argmax(axis=1)]

    def _update(self, gained: Array, lost: Array) -> Array:
        """Update the voxels' Gram matrices by rank one, and return their ratios."""
        change = np.stack([*gained, *lost], axis=1)
        change[:, 1::2] = self.span.without_subspace(change[:, 1::2])
        ratios = []
        for block, grams in self.blocks:
            products = self._products(change[block])
            for gram, (a, b) in zip(grams, self.pairs, strict=True):
                both = products[a] * products[b]
                gram -= both[:2]
                gram += both[2:]
            ratios.append(self._ratios(grams))
        return np.concatenate(ratios)

    def _rows(self) -> Array:
        first, second = self.span.rows
        parts = [first, self.span.without_subspace(second), self.span.subspaces]
        return np.concatenate(parts, axis=1)

    def _products(self, rows: Array) -> Array:
        """Multiply with the lead field, to (n_ori, n_rows, n_problems, n_voxels)."""
        n_problems, n_rows, n_dims = rows.shape
        products = rows.swapaxes(0, 1).reshape(-1, n_dims) @ self.scanner.columns
        return products.reshape(len(products), n_rows, n_problems, -1)

    def _grams(self, products: Array) -> Array:
        """Return the upper triangles, as (n_pairs, 2, n_problems, n_voxels)."""
        n_sources = self.span.rows.shape[2]
        views = slice(n_sources), slice(n_sources, None)
        grams = np.empty((len(self.pairs), 2, *products.shape[2:]))
        for gram, (a, b) in zip(grams, self.pairs, strict=True):
            for out, part in zip(gram, views, strict=True):
                np.einsum("kpv,kpv->pv", products[a, part], products[b, part], out=out)
            np.subtract(int(a == b), gram, out=gram)
            if a == b:
                gram[1] += _RIDGE
        return grams

    def _ratios(self, grams: Array) -> Array:
        return largest_ratio(grams[:, 0], grams[:, 1], _RIDGE / 2)
