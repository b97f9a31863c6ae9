"""Choosing among the sources."""

from typing import Any

import mne
import numpy as np

from .._checks import check_count, list_names
from ..adapters.grid import SourceGrid
from ..core.labels import TERTILES
from ..core.linalg import Array


def parse_sources(sources: Any, grid: SourceGrid | None) -> list[Any]:
    """Return a list of source numbers, tertile names and arrays of regions' voxels."""
    single = isinstance(sources, str) or not np.iterable(sources)
    terms: list[Any] = []
    for term in [sources] if single else sources:
        if isinstance(term, str) and term in TERTILES:
            terms.append(term)
        elif isinstance(term, str | mne.Label | mne.BiHemiLabel):
            if grid is None:
                raise ValueError(
                    f"{getattr(term, 'name', term)!r} is not 'low', 'medium' or 'high', "
                    "and these sources have no positions to find in a region. Make them "
                    "with a forward solution to choose by anatomy."
                )
            terms.append(grid.label_voxels(term))
        else:
            terms.append(check_count("A source's number", term, 0))
    return terms


def choose_sources(
    terms: list[Any] | None,
    n_sources: int | None,
    seed: int,
    *,
    numbers: Array,
    tertiles: Array,
    voxels: Array | None,
) -> Array:
    """Return the rows of the sources that any term names, or a random few of these."""
    rows = np.arange(len(numbers))
    if terms is not None:
        row_of = {number: row for row, number in enumerate(numbers.tolist())}
        found = []
        for term in terms:
            if isinstance(term, str):
                found.extend(rows[tertiles == term])
            elif isinstance(term, np.ndarray):
                assert voxels is not None
                found.extend(rows[np.isin(voxels, term)])
            elif term in row_of:
                found.append(row_of[term])
            else:
                raise ValueError(
                    f"There is no source {term}. The sources are {list_names(numbers, 20)}."
                )
        rows = np.array(list(dict.fromkeys(found)), int)
    if not len(rows):
        raise ValueError("No source matches the choice in sources. Widen it.")
    if n_sources is None:
        return rows
    if check_count("n_sources", n_sources) > len(rows):
        raise ValueError(
            f"n_sources is {n_sources}, and there are {len(rows)} to draw from. Lower it."
        )
    return np.sort(np.random.default_rng(seed).choice(rows, n_sources, replace=False))


def take_rows(holder: Any, names: tuple[str, ...], rows: Array) -> dict[str, Any]:
    """Return these rows of each of the named arrays that is not None."""
    arrays = {name: getattr(holder, name) for name in names}
    return {name: array[rows] for name, array in arrays.items() if array is not None}
