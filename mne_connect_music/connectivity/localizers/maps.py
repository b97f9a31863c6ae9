"""Measures on source estimates, which become their methods."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..._checks import check_count, check_range
from ...adapters.head.estimates import estimate_positions, estimate_values
from ...core.localize.peaks import local_maxima

if TYPE_CHECKING:
    from pandas import DataFrame


def find_peaks(
    stc: Any,
    src: mne.SourceSpaces,
    *,
    n_peaks: int | None = 5,
    min_distance: float = 0.02,
    threshold: float | None = None,
) -> DataFrame:
    """Find the local maxima of each map in a source estimate.

    Parameters
    ----------
    stc : instance of SourceEstimate | VolSourceEstimate | MixedSourceEstimate
        The maps, one at each time point. Signs are ignored, and vectors give their length.
    src : instance of SourceSpaces
        The source space. Positions are in its frame: head coordinates for
        ``forward['src']``.
    n_peaks : int | None
        The most peaks for each map. ``None`` gives all.
    min_distance : float
        A peak is the largest value within this distance in metres, and among its
        neighbours on the grid.
    threshold : float | None
        The smallest value that counts.

    Returns
    -------
    peaks : instance of DataFrame
        One row for each peak, largest first within each map. The columns are ``time``,
        ``index`` (the row of ``stc.data``), ``vertex``, ``value``, and ``x``, ``y`` and
        ``z`` in metres.

    Examples
    --------
    >>> net.partner_stc.find_peaks(forward["src"], n_peaks=1)
    """
    import pandas as pd

    pos, values = estimate_positions(stc, src), estimate_values(stc)
    n_peaks = None if n_peaks is None else check_count("n_peaks", n_peaks)
    min_distance = check_range("min_distance, in metres,", min_distance, 0, 0.2)
    floor = 0.0 if threshold is None else check_range("threshold", threshold, 0)
    found = []
    for column in values.T:
        peaks = local_maxima(column, pos, min_distance)
        found.append(peaks[(column[peaks] >= floor) & (column[peaks] > 0)][:n_peaks])
    rows = np.concatenate(found)
    times = np.repeat(np.arange(len(found)), list(map(len, found)))
    columns = {
        "time": stc.times[times],
        "index": rows,
        "vertex": np.concatenate(stc.vertices)[rows],
        "value": values[rows, times],
    }
    return pd.DataFrame(columns | dict(zip("xyz", pos[rows].T, strict=True)))


def earth_movers_distance(stc: Any, src: mne.SourceSpaces, pos: ArrayLike) -> np.ndarray:
    """Measure how far each map's mass lies from a point, on average (Ewald 2014, 2.34).

    Unlike the distance of the peak, this grows when a map is blurred.

    Parameters
    ----------
    stc : instance of SourceEstimate | VolSourceEstimate | MixedSourceEstimate
        The maps, one at each time point. Signs are ignored, and vectors give their length.
    src : instance of SourceSpaces
        The source space.
    pos : array, shape (3,) | array, shape (n_times, 3)
        One point, or one for each map, in metres and in the frame of ``src``: head
        coordinates for ``forward['src']``.

    Returns
    -------
    distance : array, shape (n_times,)
        The distances in metres.

    Examples
    --------
    >>> sources.stc.earth_movers_distance(forward["src"], truth.pos)
    """
    voxels, values = estimate_positions(stc, src), estimate_values(stc)
    points = np.atleast_2d(np.asarray(pos, float))
    if points.shape not in ((1, 3), (values.shape[1], 3)):
        raise ValueError(
            f"pos must be one point or one for each of the {values.shape[1]} maps, with 3 "
            f"coordinates, got the shape {np.shape(pos)}."
        )
    distance = np.linalg.norm(voxels[:, None] - points, axis=-1)
    if not distance.min(axis=0).max() < 0.3:  # over a head's length from all voxels
        raise ValueError("pos lies far outside the head. Give it in metres.")
    if not values.any(axis=0).all():
        raise ValueError("A map is zero everywhere, so it has no mass. Crop it away.")
    return np.sum(values * distance, axis=0) / values.sum(axis=0)
