"""The search for the best voxel in each step of a sweep, for many problems at once."""

import numpy as np
from scipy.spatial import KDTree

from ..linalg import Array
from .span import Span
from .voxels import largest_ratio

_NEAR = 32  # so many voxels are scored around the coarse peak, and around the source
_CELL = 16  # a voxel of the coarse grid stands for at most so many
_REACH = 0.015  # a cell's largest radius in metres: a sharp peak is not seen from further
_FEW_VOXELS = 700  # up to here, scoring all is as quick


class Scanner:
    """A lead field's (n_ori, n_voxels, n_dims) ``bases``, prepared for sweeps.

    Without ``pos``, each step scores every voxel. With positions in metres, the search is
    the quick one that resampling needs: in single precision, on a coarse grid, and then
    around that grid's peak and around the source's present place.
    """

    def __init__(self, bases: Array, pos: Array | None = None) -> None:
        self.bases = bases
        self.visible = self.coarse = np.flatnonzero(bases[0].any(axis=1))
        self.working = np.ascontiguousarray(bases, float if pos is None else np.float32)
        self.near: Array | None = None
        # With fixed orientations neighbours are not alike, and a full scan is cheap.
        if pos is not None and len(bases) > 1 and len(self.visible) > _FEW_VOXELS:
            distance, index = KDTree(pos[self.visible]).query(pos, _NEAR)
            self.near = self.visible[index]
            cells = np.where(distance < _REACH, self.near, self.near[:, :1])
            self.coarse = _cover(self.visible, cells[:, :_CELL])
        self.column = np.full(bases.shape[1], -1)  # each voxel's place in the coarse grid
        self.column[self.coarse] = np.arange(len(self.coarse))
        self.coarse_bases = np.ascontiguousarray(self.working[:, self.coarse].mT)


class Search:
    """Follow a span through one sweep, with two small Gram matrices at each voxel.

    They hold the voxel's squared distances from the span in its two views, whose largest
    ratio is 1 / (1 - cos²). A step costs four products with the coarse grid, whatever the
    number of sources. Unless it is ``wide``, a quick search stays near each source.
    """

    def __init__(self, scanner: Scanner, span: Span, wide: bool = True) -> None:
        self.scanner, self.span = scanner, span
        self.dtype = scanner.working.dtype
        # Squared distances below this are rounding, as at another source's voxel.
        self.ridge = 4e-6 if self.dtype == np.float32 else 1e-11
        self.pairs = list(zip(*np.triu_indices(len(scanner.bases)), strict=True))
        self.blocks: list[tuple[slice, Array]] = []
        if wide or scanner.near is None:
            rows = self._rows()
            size = max(1, 2**14 // len(scanner.coarse))  # stay in the cache
            for start in range(0, len(rows), size):
                block = slice(start, start + size)
                self.blocks.append((block, self._grams(self._products(rows[block]))))

    def best_voxels(self, gained: Array, lost: Array, present: Array | None) -> Array:
        """Propose a voxel for each problem, after the span gained and lost a direction."""
        coarse, near = self.scanner.coarse, self.scanner.near
        if near is None:
            return coarse[self._update(gained, lost).argmax(axis=1)]
        problems = np.arange(gained.shape[1])
        voxels = np.zeros((len(problems), 0), int) if present is None else near[present]
        if self.blocks:
            ratios = self._update(gained, lost)
            # The source's surroundings are scored anyway, so look for a peak elsewhere.
            problem, place = np.nonzero((column := self.scanner.column[voxels]) >= 0)
            ratios[problem, column[problem, place]] = 0
            voxels = np.hstack([voxels, near[coarse[ratios.argmax(axis=1)]]])
        rows, working = self._rows(), self.scanner.working
        products = np.empty((len(working), rows.shape[1], *voxels.shape), self.dtype)
        for basis, out in zip(working, products, strict=True):
            np.matmul(rows, basis.take(voxels, axis=0).mT, out=out.swapaxes(0, 1))
        return voxels[problems, self._ratios(self._grams(products)).argmax(axis=1)]

    def _update(self, gained: Array, lost: Array) -> Array:
        """Update the coarse grid's Gram matrices by rank one, and return their ratios."""
        change = np.stack([*gained, *lost], axis=1)
        change[:, 1::2] = self.span.without_subspace(change[:, 1::2])
        change = change.astype(self.dtype)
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
        return np.concatenate(parts, axis=1, dtype=self.dtype)

    def _products(self, rows: Array) -> Array:
        """Multiply with the coarse grid, to (n_ori, n_rows, n_problems, n_voxels)."""
        n_problems, n_rows, n_dims = rows.shape
        products = rows.swapaxes(0, 1).reshape(-1, n_dims) @ self.scanner.coarse_bases
        return products.reshape(len(products), n_rows, n_problems, -1)

    def _grams(self, products: Array) -> Array:
        """Return the upper triangles, as (n_pairs, 2, n_problems, n_voxels)."""
        n_sources = self.span.rows.shape[2]
        views = slice(n_sources), slice(n_sources, None)
        grams = np.empty((len(self.pairs), 2, *products.shape[2:]), self.dtype)
        for gram, (a, b) in zip(grams, self.pairs, strict=True):
            for out, part in zip(gram, views, strict=True):
                np.einsum("kpv,kpv->pv", products[a, part], products[b, part], out=out)
            np.subtract(int(a == b), gram, out=gram)
            if a == b:
                gram[1] += self.ridge
        return grams

    def _ratios(self, grams: Array) -> Array:
        return largest_ratio(grams[:, 0], grams[:, 1], self.ridge / 2)


def _cover(voxels: Array, cells: Array) -> Array:
    """Choose evenly spread voxels, such that each voxel is in the cell of one."""
    covered, chosen = np.zeros(len(cells), bool), []
    for voxel in voxels.tolist():
        if not covered[voxel]:
            covered[cells[voxel]] = True
            chosen.append(voxel)
    return np.array(chosen)
