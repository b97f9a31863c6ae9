"""Arrays and Epochs as the input of estimators and of channel-wise measures."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import mne
import numpy as np
from mne.defaults import DEFAULTS
from numpy.typing import ArrayLike

from ..._checks import check_band, check_range, list_names
from ...core.filters.tdsep import peak_signs
from ...core.linalg import Array
from ...core.power.labels import activation_patterns
from ..epochs.samples import get_data, load_epochs
from ..epochs.values import as_numbers, as_series, check_length, check_varies
from ..options import Picks, Rank
from .channels import BRAIN_TYPES, check_same_sensors, resolve_picks
from .space import SensorSpace, make_sensor_space

Signals: TypeAlias = mne.BaseEpochs | Sequence[mne.BaseEpochs] | ArrayLike
Indices = int | Sequence[int] | Array | None

# Channels whose powers differ by more than this are taken to have different units.
# That is 1000 in amplitude, while volts and teslas lie some 1e7 apart.
_MIXED_UNITS = 1e6


def pick_signals(info: mne.Info, picks: Picks = None) -> list[str]:
    """Return the good channels among ``picks``; by default, the brain sensors if any."""
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    names = [name for name in resolve_picks(info, picks) if name not in info["bads"]]
    if picks is None:
        kinds = BRAIN_TYPES if set(types.values()) & set(BRAIN_TYPES) else ("misc",)
        names = [name for name in names if types[name] in kinds]
    if not names:
        raise ValueError(
            "No good channel is left to analyse. Check picks, info['bads'] and the "
            "channel types (set_channel_types)."
        )
    return names


def read_signals(
    epochs: mne.BaseEpochs, names: list[str], fitted: mne.Info | None = None
) -> Array:
    """Return these channels of loaded epochs, in their own reference, with projectors.

    ``fitted`` is the info of the data that filters for them were fitted on.
    """
    if fitted is not None:
        check_same_sensors(epochs.info, fitted, "the filters' data")
    if missing := [name for name in names if name not in epochs.ch_names]:
        raise ValueError(
            f"The epochs lack the channels {list_names(missing)}, which the filters were "
            "fitted on. Fit them on these epochs' channels."
        )
    if bad := [name for name in names if name in epochs.info["bads"]]:
        raise ValueError(
            f"The channels {list_names(bad)} are marked as bad, and the filters use "
            "them. Mark them before fitting, or interpolate them."
        )
    if not all(proj["active"] for proj in epochs.info["projs"]):
        epochs = epochs.copy().apply_proj(verbose="error")
    return get_data(epochs, names)


def as_epochs(X: Signals) -> list[mne.BaseEpochs]:
    """Return loaded Epochs, or nothing for an array. Splitters make lists of Epochs."""
    parts = X if isinstance(X, list | tuple) else [X]
    if parts and isinstance(parts[0], mne.BaseEpochs):
        return [load_epochs(part, "X") for part in parts]
    return []


def as_array(X: Signals) -> Array:
    """Return a real (epochs, channels, times) array."""
    if isinstance(X, mne.io.BaseRaw | mne.Evoked):
        raise TypeError(
            f"X must be Epochs or an array, got {type(X).__name__}. Cut a recording "
            "with mne.make_fixed_length_epochs."
        )
    data = np.asarray(X)
    if data.dtype.kind not in "fiu":
        raise TypeError(f"X must be Epochs or real numbers, got values of {data.dtype}.")
    if data.ndim != 3 or 0 in data.shape or data.shape[-1] < 2:
        raise ValueError(
            f"X must have the shape (n_epochs, n_channels, n_times), got {data.shape}. "
            "For a single epoch, pass X[None]."
        )
    return data.astype(float, copy=False)


def are_covariances(data: Array) -> bool:
    """Tell covariance matrices from time series, which are never symmetric."""
    if data.shape[1] != data.shape[2]:
        return False
    sample = data[:: max(1, len(data) // 4)]
    size = np.sqrt(np.abs(np.diagonal(sample, axis1=1, axis2=2)))
    limit = 1e-4 * size[:, :, None] * size[:, None]
    return bool(np.all(np.abs(sample - sample.mT) <= limit))


def read_target(y: ArrayLike | None, n_epochs: int) -> Array:
    """Return an estimator's target as floats. Two named classes become 0 and 1."""
    values = as_series(y, "target")
    check_length(values, n_epochs, "target")
    if values.nunique() == 2 and all(isinstance(value, str) for value in values):
        values = values == max(values)
    target = as_numbers(values, "target")
    if missing := int(np.isnan(target).sum()):
        raise ValueError(
            f"The target is missing (NaN) in {missing} epochs. Leave them out of X and "
            "y, or use apply_spoc, which does."
        )
    check_varies(target, "target")
    return target


def check_pass_band(
    info: mne.Info, fmin: float | None, fmax: float | None, n_times: int
) -> None:
    """Require a band, open on one side at most, that epochs this long can resolve."""
    low = 0.0 if fmin is None else fmin
    high = info["sfreq"] / 2 if fmax is None else fmax
    check_band(info, low, check_range("fmax", high, 0, info["sfreq"] / 2))
    duration = n_times / info["sfreq"]
    if high * duration < 1:
        raise ValueError(
            f"Epochs of {duration:g} s hold less than one cycle of the band {low:g}-"
            f"{high:g} Hz. Use longer epochs, or a higher band."
        )


def own_reference_space(
    info: mne.Info | None, cov: Array, offset: Array | float, rank: Rank
) -> SensorSpace:
    """Make a sensor space that leaves the EEG's reference as it is, as MNE's CSP does."""
    power = np.diag(cov)
    # Rounding leaves about 1e-32 of an offset's power in a constant channel.
    live = power > 1e-24 * offset
    if not live.any():
        raise ValueError("The data are flat. Check how they were read.")
    scale = np.ones(len(cov))
    if info is None:
        if isinstance(rank, dict) or rank == "info":
            raise ValueError(f"rank={rank!r} needs Epochs or info. Give a number instead.")
        if power.max() > _MIXED_UNITS * power[live].min():
            scale = 1 / np.sqrt(np.where(live, power, power.max()))
        info = mne.create_info(len(cov), 1.0, "misc")
    space = make_sensor_space(
        info,
        info["ch_names"],
        cov * np.outer(scale, scale),
        offset=offset * scale**2,
        rank=rank,
        keep_reference=True,
    )
    return replace(
        space, matrix=space.matrix * scale, inverse=space.inverse / scale[:, None]
    )


def orient_components(
    filters: Array, cov: Array, space: SensorSpace
) -> tuple[Array, Array]:
    """Return filters and their patterns (Dähne 12), each with a positive peak."""
    patterns = (space.inverse @ space.matrix @ activation_patterns(filters, cov)).T
    sign = peak_signs(patterns)
    return sign * filters, sign * patterns


def pick_components(components: Indices, count: int) -> list[int]:
    """Return valid indices. ``None`` stands for the first six at most."""
    if components is None:
        return list(range(min(count, 6)))
    chosen = np.atleast_1d(components)
    if (
        chosen.dtype.kind not in "iu"
        or chosen.ndim > 1
        or not np.isin(chosen, range(count)).all()
    ):
        raise ValueError(f"Components are numbered 0 to {count - 1}, got {components!r}.")
    return chosen.tolist()


def usual_unit(kind: str) -> tuple[float, str]:
    """Return the factor to the unit in which MNE shows a channel type, and its name."""
    return DEFAULTS["scalings"].get(kind, 1.0), DEFAULTS["units"].get(kind, "AU")
