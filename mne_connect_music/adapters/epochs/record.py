"""What a result's methods say of its input, beyond the options that were given."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

from ..sensors.space import SensorSpace, projector_vectors
from .conditions import Conditions
from .transform import Transform, inside_band

if TYPE_CHECKING:
    from .selection import SelectedData


def record_channels(selected: SelectedData, space: SensorSpace) -> dict[str, Any]:
    """Count the channels of each type, and name the others of these types."""
    info, names = selected.info, space.ch_names
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    counts = dict(Counter(types[name] for name in names))
    unused = [name for name, kind in types.items() if kind in counts and name not in names]
    record = {"ch_types": counts, "unused": unused}
    if selected.as_recorded:
        return record
    # The average reference is taken in any case, and the methods name it by itself.
    projs = [proj for proj in info["projs"] if "Average EEG" not in proj["desc"]]
    n_projs = sum(bool(vector.any()) for vector in projector_vectors(projs, names))
    return record | {"n_projs": n_projs, "data_rank": int(space.rank)}


def record_epochs(
    conditions: Conditions, transform: Transform, band: tuple[float, float]
) -> dict[str, Any]:
    """Give each condition's epochs and time window, and the tapers or wavelets."""
    record: dict[str, Any] = {
        "condition_sizes": [len(epochs) for epochs in conditions.epochs],
        "time_windows": [
            epochs.times[window][[0, -1]].tolist()
            for epochs, window in zip(conditions.epochs, conditions.windows, strict=True)
        ],
    }
    if transform.bins is not None:
        return record | {"n_tapers": len(transform.kernels)}
    return record | {
        "wavelet_freqs": transform.freqs[inside_band(transform.freqs, *band)].tolist()
    }
