"""One value for each epoch: from an array, a metadata column or a channel."""

from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._checks import check_option, list_names
from ...core.linalg import Array
from ...core.spectral.spectra import remove_trend
from ..sensors.channels import BRAIN_TYPES
from .samples import select_epochs


class Target(NamedTuple):
    """A number for each epoch, NaN where it is missing, and the channel it came from."""

    values: Array
    name: str
    channel: str | None


def get_values(
    given: mne.BaseEpochs, loaded: mne.BaseEpochs, source: str | ArrayLike, what: str
) -> pd.Series:
    """Return a value for each loaded epoch, named after its column or else ``what``.

    Loading can reject epochs, so an array may also match the epochs as ``given``.
    """
    if isinstance(source, str):
        columns = [] if loaded.metadata is None else list(loaded.metadata.columns)
        if source not in columns:
            raise ValueError(
                f"The {what} {source!r} is not a column of the epochs' metadata. The "
                f"columns are: {list_names(columns, 50) or 'none'}. Name one of them, "
                "or give an array."
            )
        return loaded.metadata[source].reset_index(drop=True)
    values = as_series(source, what)
    if len(values) == len(given.events) != len(loaded):
        values = values[np.isin(given.selection, loaded.selection)]
    check_length(values, len(loaded), what)
    return values.reset_index(drop=True)


def get_target(
    given: mne.BaseEpochs,
    loaded: mne.BaseEpochs,
    target: str | ArrayLike,
    summary: str,
    window: slice,
) -> Target:
    """Read a target from an array, a metadata column or a channel."""
    check_option("target_summary", summary, ("auto", "power", "mean"))
    columns = list(getattr(loaded.metadata, "columns", []))
    if not isinstance(target, str) or target in columns or target not in loaded.ch_names:
        try:
            values = get_values(given, loaded, target, "target")
        except ValueError as error:
            if not isinstance(target, str):
                raise
            kinds = zip(loaded.ch_names, loaded.get_channel_types(), strict=True)
            others = [name for name, kind in kinds if kind not in BRAIN_TYPES]
            raise ValueError(
                f"{error} Nor is it a channel; those besides the brain sensors are: "
                f"{list_names(others, 20) or 'none'}."
            ) from None
        return Target(as_numbers(values, "target"), str(values.name), None)
    row = loaded.ch_names.index(target)
    samples = loaded.get_data(copy=False, verbose="error")[:, row, window]
    if summary == "auto":
        kind = loaded.get_channel_types()[row]
        summary = "power" if kind in ("emg", "eog", "ecg", *BRAIN_TYPES) else "mean"
    reduced = (
        remove_trend(samples).var(axis=1) if summary == "power" else samples.mean(axis=1)
    )
    return Target(reduced, f"{summary} of {target}", target)


def get_mask(
    given: mne.BaseEpochs, loaded: mne.BaseEpochs, key: str | ArrayLike, what: str
) -> Array:
    """Return which epochs a mask, event names or a metadata query select."""
    items = [key] if isinstance(key, str) else key
    if isinstance(items, list | tuple) and {type(item) for item in items} == {str}:
        try:
            chosen = select_epochs(loaded, key if isinstance(key, str) else list(items))
        except ValueError as error:
            raise ValueError(f"There are no {what} trials. {error}") from error
        return np.isin(loaded.selection, chosen.selection)
    values = get_values(given, loaded, key, what)
    if not values.isin([0, 1]).all():
        raise ValueError(
            f"{what} must hold True or False for each epoch, or be an event name or a "
            "metadata query."
        )
    return values.to_numpy(bool)


def as_series(values: ArrayLike | None, what: str) -> pd.Series:
    """Wrap a vector or a single column, with masked entries as missing."""
    if isinstance(values, pd.Series):
        return values.rename(what) if values.name is None else values
    if isinstance(values, pd.Categorical):
        return pd.Series(values, name=what)
    array: Array = np.ma.asarray(values)
    if array.ndim == 0 or array.size != len(array):
        raise ValueError(
            f"The {what} must have one value for each epoch, got "
            f"{'None' if values is None else f'shape {array.shape}'}."
        )
    return pd.Series(array.ravel().tolist(), name=what)


def mask_missing(values: pd.Series) -> pd.Series:
    """Turn the ways in which tables write a missing value into NaN."""
    return values.astype(object).mask(values.isin(["", "n/a"]))


def as_numbers(values: pd.Series, what: str) -> Array:
    """Return floats, with NaN for what is missing."""
    text = mask_missing(values)
    numbers = pd.to_numeric(text, errors="coerce")
    if (wrong := numbers.isna() & text.notna()).any():
        raise ValueError(
            f"The {what} must be numbers, and has {list_names(text[wrong].unique(), 4)}. "
            "Code categories as numbers, and missing values as NaN."
        )
    array = numbers.to_numpy(float, copy=True)
    if np.isinf(array).any():
        raise ValueError(f"The {what} has infinite values. Set them to NaN to skip them.")
    return array


def check_length(values: pd.Series, n_epochs: int, what: str) -> None:
    """Require one value for each epoch."""
    if len(values) != n_epochs:
        raise ValueError(
            f"The {what} has {len(values)} values for {n_epochs} epochs: the lengths "
            "must be equal. If epochs were dropped, index it with epochs.selection, or "
            "keep it in epochs.metadata."
        )


def check_varies(values: Array, what: str) -> None:
    """Require values that differ by more than rounding."""
    if len(values) == 0:
        raise ValueError(f"The {what} is missing in every epoch. Check how it was read.")
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise ValueError(
            f"The {what} is constant ({values[0]:g}), so nothing can depend on it. Give "
            "one that varies between epochs."
        )
