"""Samples, time windows and overlap of epochs."""

import mne
import numpy as np

from ..._checks import check_memory, check_range, check_type, list_names
from ...core.linalg import Array
from ...core.quality.overlap import place_epochs


class CutEpochs(mne.EpochsArray):
    """Epochs that the package has cut itself, so that their events tell any overlap."""


def load_epochs(epochs: mne.BaseEpochs, name: str = "epochs") -> mne.BaseEpochs:
    """Return loaded epochs whose events and metadata match their data.

    Loading drops rejected epochs in place, so lazy epochs are copied first.
    """
    check_type(name, epochs, mne.BaseEpochs, "Epochs")
    if not epochs.preload:
        check_memory(
            8.0 * len(epochs.events) * len(epochs.ch_names) * len(epochs.times),
            "Loading the epochs",
            "Decimate them, or select fewer epochs or channels.",
        )
        epochs = epochs.copy().load_data()
    if len(epochs) == 0:
        raise ValueError(
            f"There are no epochs in {name}. See its drop_log, and relax the rejection "
            "or the selection."
        )
    return epochs


def get_data(epochs: mne.BaseEpochs, names: list[str]) -> Array:
    """Return the finite samples of loaded epochs, read-only and if possible uncopied."""
    index = {name: i for i, name in enumerate(epochs.ch_names)}
    rows = np.array([index[name] for name in names])
    data = epochs.get_data(copy=False, verbose="error")
    if np.iscomplexobj(data):
        raise ValueError(
            "The epochs hold complex values. Use the data from before apply_hilbert."
        )
    in_order = np.array_equal(rows, np.arange(rows[0], rows[-1] + 1))
    data = data[:, rows[0] : rows[-1] + 1] if in_order else data[:, rows]
    data = np.asarray(data, float)
    data.flags.writeable = False
    broken = ~np.isfinite(_sums(data))
    if broken.any():
        raise ValueError(
            "The data contain NaN or infinite values, in the channels "
            f"{list_names(np.array(names)[broken.any(axis=0)])} of the epochs "
            f"{list_names(np.flatnonzero(broken.any(axis=1)))}. Drop these epochs, or "
            "add the channels to info['bads']."
        )
    return data


def _sums(data: Array) -> Array:
    """Sum over time, by a product, which takes a third as long as ``sum``."""
    with np.errstate(invalid="ignore", over="ignore"):
        return data @ np.ones(data.shape[-1])


def time_window(times: Array, tmin: float | None, tmax: float | None) -> slice:
    """Return the samples from ``tmin`` to ``tmax``, both included."""
    step = times[1] - times[0] if len(times) > 1 else 0.0
    low = times[0] if tmin is None else check_range("tmin", tmin, -np.inf)
    high = times[-1] if tmax is None else check_range("tmax", tmax, -np.inf)
    start, stop = np.searchsorted(times, [low - 1e-10, high + 1e-10])
    # One sample of grace, as for tmax=2 in epochs that end at 1.99 s.
    if low < times[0] - 1.01 * step or high > times[-1] + 1.01 * step or stop <= start:
        raise ValueError(
            f"The time window {low:g} to {high:g} s is empty or reaches outside the "
            f"epochs, which run from {times[0]:g} to {times[-1]:g} s. Choose a window "
            "inside them."
        )
    return slice(int(start), int(stop))


def recording_rate(epochs: mne.BaseEpochs) -> float:
    """Return the sampling rate that the events count in, from before any decimation."""
    return getattr(epochs, "_raw_sfreq", None) or epochs.info["sfreq"]  # no public name


def event_samples(epochs: mne.BaseEpochs) -> Array:
    """Return the events' times in samples of the epochs' present sampling rate."""
    return epochs.events[:, 0] * (epochs.info["sfreq"] / recording_rate(epochs))


def find_onsets(samples: Array, data: Array) -> Array:
    """Return onsets that are closer than an epoch only where epochs share samples.

    Events can be made up, as an ``EpochsArray``'s are, so overlap is found in the data.
    The events' ``samples`` give the order of what does not overlap, and no gap is kept.
    """
    return place_epochs(data, np.asarray(samples, float))


def select_epochs(epochs: mne.BaseEpochs, key: str | list[str]) -> mne.BaseEpochs:
    """Return the epochs of these event names, or of a metadata query."""
    try:
        chosen = epochs[key]
    except KeyError as error:
        columns = [] if epochs.metadata is None else list(epochs.metadata.columns)
        raise ValueError(
            f"{key!r} is neither an event name nor a metadata query. The events are: "
            f"{list_names(epochs.event_id, 20)}. The metadata columns are: "
            f"{list_names(columns, 20) or 'none'}."
        ) from error
    return load_epochs(chosen, f"epochs[{key!r}]")
