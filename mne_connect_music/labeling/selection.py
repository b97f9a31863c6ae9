"""Choosing among the sources."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import mne
import numpy as np

from .._checks import check_count, list_names
from ..adapters.head.grid import SourceGrid
from ..core.linalg import Array
from ..core.power.labels import TERTILES

SourceTerms: TypeAlias = int | str | mne.Label | Iterable[int | str | mne.Label] | None


class SourceChoice:
    """The sources that any term names, or a random few of these."""

    def __init__(
        self,
        sources: SourceTerms,
        n_sources: int | None,
        grid: SourceGrid | None,
        seed: int,
    ) -> None:
        terms = TERTILES if sources is None else sources
        if isinstance(terms, str) or not isinstance(terms, Iterable):
            terms = [terms]
        self.terms = [_parse(term, grid) for term in terms]
        self.ordered, self.seed = sources is not None, seed
        self.count = None if n_sources is None else check_count("n_sources", n_sources)

    def rows(self, numbers: Array, tertiles: Array, voxels: Array | None) -> Array:
        """Return the rows of the chosen ones among these sources."""
        row_of = {number: row for row, number in enumerate(numbers.tolist())}
        found: list[int] = []
        for term in self.terms:
            if isinstance(term, str):
                found.extend(np.flatnonzero(tertiles == term))
            elif isinstance(term, np.ndarray):
                found.extend(np.flatnonzero(np.isin(np.asarray(voxels), term)))
            elif term in row_of:
                found.append(row_of[term])
            else:
                raise ValueError(
                    f"There is no source {term}. The sources are {list_names(numbers, 20)}."
                )
        rows = np.array(list(dict.fromkeys(found)) if self.ordered else sorted(found), int)
        if not len(rows):
            raise ValueError("No source matches the choice in sources. Widen it.")
        if self.count is None:
            return rows
        if self.count > len(rows):
            raise ValueError(
                f"n_sources is {self.count}, and there are {len(rows)} to draw from. "
                "Lower it."
            )
        return np.sort(np.random.default_rng(self.seed).choice(rows, self.count, False))


def _parse(term: object, grid: SourceGrid | None) -> int | str | Array:
    """Return a source's number, a tertile's name, or a region's voxels."""
    if isinstance(term, str) and term in TERTILES:
        return term
    if not isinstance(term, str | mne.Label | mne.BiHemiLabel):
        return check_count("A source's number", term, 0)
    if grid is None:
        raise ValueError(
            f"{getattr(term, 'name', term)!r} is not 'low', 'medium' or 'high', and these "
            "sources have no positions to find in a region. Make them with a forward "
            "solution to choose by anatomy."
        )
    return grid.label_voxels(term)


def take_rows(holder: object, names: tuple[str, ...], rows: Array) -> dict[str, Any]:
    """Return these rows of each of the named arrays that is not None."""
    arrays = {name: getattr(holder, name) for name in names}
    return {name: array[rows] for name, array in arrays.items() if array is not None}
