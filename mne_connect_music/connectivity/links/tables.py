"""Measured links as tidy tables, and as mne-connectivity's containers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ...adapters.containers import to_connectivity
from ...core.linalg import Array
from ...core.stats.link_strength import coupling, lag_scale
from .course import Cluster

if TYPE_CHECKING:
    from mne_connectivity import BaseConnectivity
    from pandas import DataFrame

    from .result import LinkMeasures


def by_link(measures: LinkMeasures) -> DataFrame:
    """Give one row to each link."""
    import pandas as pd

    columns = {
        "strength": measures.strength,
        "strength_low": measures.interval[:, 0],
        "strength_high": measures.interval[:, 1],
        "p_value": measures.p_values,
        "significant": measures.significant,
        **_contrast_columns(measures),
        "floor": measures.floor,
        "background": measures.background,
        "phase_lag_rad": measures.phase_lag,
        "phase_lag_low_rad": measures.phase_interval[:, 0],
        "phase_lag_high_rad": measures.phase_interval[:, 1],
        "driver": pd.array(measures.drivers, dtype="Int64"),
        "lagged_coherence": measures.lagged_coherence,
        "n_units": measures.n_units,
    }
    return _long(measures, 1, {}).assign(**columns)


def _contrast_columns(measures: LinkMeasures) -> dict[str, Array | None]:
    if measures.difference is None:
        return {}
    return {
        "difference": measures.difference,
        "difference_p_value": measures.difference_p_values,
    }


def by_freq(measures: LinkMeasures) -> DataFrame:
    """Give one row to each link and frequency."""
    columns = {
        "freq_hz": measures.freqs,
        "strength": measures.spectrum,
        "floor": measures.spectrum_floor,
        "p_value": measures.spectrum_p_values,
    }
    return _long(measures, len(measures.freqs), columns)


def by_time(measures: LinkMeasures) -> DataFrame:
    """Give one row to each link and time."""
    course = measures.require_course()
    changed = np.zeros(course.coupling.shape, bool)
    for cluster in course.clusters:
        changed[cluster.link] |= (course.times >= cluster.tmin) & (
            course.times <= cluster.tmax
        )
    columns = {
        "time_s": course.times,
        "coupling": measures.time_course,
        "standard_error": course.errors,
        "in_cluster": changed,
    }
    return _long(measures, len(course.times), columns)


def by_cluster(measures: LinkMeasures, clusters: list[Cluster]) -> DataFrame:
    """Give one row to each time in which a link differs."""
    import pandas as pd

    table = pd.DataFrame(clusters, columns=Cluster._fields)
    table.insert(1, "name", [measures.names[k] for k in table["link"]])
    direction = measures.direction[table["link"].to_numpy(int)]
    return table.assign(
        coupling=direction * table["coupling"], baseline=direction * table["baseline"]
    ).rename(columns={"tmin": "tmin_s", "tmax": "tmax_s"})


def by_epoch(measures: LinkMeasures, sums: Array, epochs: DataFrame) -> DataFrame:
    """Give one row to each link and epoch, from (4, n_epochs, n_links) products."""
    sums = np.where(np.isnan(measures.strength), np.nan, sums)
    mean = np.average(sums, axis=1, weights=epochs["weight"])
    columns = {
        "coupling": (measures.direction * coupling(sums)).T,
        "lagged_power": (measures.direction * sums[3] / lag_scale(mean)).T,
        "phase_lag_rad": np.arctan2(sums[3], sums[2]).T,
        "power_0": (sums[0] / mean[0]).T,
        "power_1": (sums[1] / mean[1]).T,
    }
    table = _long(measures, len(epochs), columns)
    about = epochs.iloc[np.tile(np.arange(len(epochs)), len(measures))]
    about = about.rename(columns={name: f"{name}_metadata" for name in table})
    table = table.join(about.reset_index(drop=True))
    return table[["epoch", "condition", *table.columns.drop(["epoch", "condition"])]]


def as_connectivity(measures: LinkMeasures, by: str) -> BaseConnectivity:
    """Wrap the values by ``'link'``, ``'freq'``, ``'time'`` or ``'epoch'``."""
    from mne_connectivity import EpochSpectralConnectivity, TemporalConnectivity

    names = [f"{k}: {name}" for k, name in enumerate(measures.nodes)]
    shared: dict[str, Any] = {"indices": tuple(np.array(measures.pairs).T)}
    center = [float(np.mean(measures.band))]
    if by in ("link", "freq"):
        data, freqs, p_values = (
            (measures.strength[:, None], center, measures.p_values)
            if by == "link"
            else (measures.spectrum, measures.freqs, measures.spectrum_p_values)
        )
        return to_connectivity(data, freqs, names, "cimcoh", p_values=p_values, **shared)
    shared |= {"names": names, "method": "cimcoh"}
    if by == "time":
        times = measures.require_course().times.tolist()
        return TemporalConnectivity(measures.time_course, times, len(names), **shared)
    values = measures.to_data_frame("epoch")["coupling"].to_numpy()
    data = values.reshape(len(measures), -1).T[..., None].copy()
    return EpochSpectralConnectivity(data, center, len(names), **shared)


def _long(measures: LinkMeasures, size: int, columns: dict[str, Array]) -> DataFrame:
    """Lay out values that broadcast to (n_links, size), one link after another."""
    import pandas as pd

    first = {
        "link": np.arange(len(measures))[:, None],
        "name": np.array(measures.names, object)[:, None],
    }
    return pd.DataFrame(
        {
            name: np.broadcast_to(values, (len(measures), size)).ravel()
            for name, values in (first | columns).items()
        }
    )
