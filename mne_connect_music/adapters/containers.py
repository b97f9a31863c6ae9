"""Arrays as mne-connectivity's containers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.linalg import Array

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity


def to_connectivity(
    data: Array, freqs: Any, names: list[str], method: str, **attributes: Any
) -> SpectralConnectivity:
    """Wrap (n_connections, ..., n_freqs) values; all n² connections unless ``indices``."""
    from mne_connectivity import SpectralConnectivity

    result = SpectralConnectivity(
        np.array(data),
        [float(freq) for freq in freqs],
        len(names),
        names=list(names),
        method=method,
        **attributes,
    )
    if "components" in attributes:  # read_connectivity finds this axis only here
        result.attrs["components"] = attributes["components"]
    return result


def between_sources(scores: Array, freq: float, **attributes: Any) -> SpectralConnectivity:
    """Wrap a matrix of scalar Wedge MUSIC scores."""
    names = [f"source {k}" for k in range(len(scores))]
    return to_connectivity(scores.reshape(-1, 1), [freq], names, "wedge", **attributes)
