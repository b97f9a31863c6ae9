"""Spatial filters applied to Raw, Epochs or Evoked, with the same kind of result."""

import warnings
from typing import Any

import mne
import numpy as np

from ..._checks import check_type, list_names
from ...core.linalg import Array
from ..epochs.samples import get_data, load_epochs, recording_rate
from .channels import MAX_HEAD_SHIFT, check_same_sensors, sensor_shift
from .space import projector_vectors


def apply_filters(
    inst: Any, weights: Array, fitted: mne.Info, names: list[str], ch_type: str
) -> Any:
    """Return the outputs of (n, n_channels) filters, made for ``fitted``, as ``names``."""
    check_type(
        "inst",
        inst,
        (mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked),
        "Raw, Epochs or Evoked",
    )
    ch_names = fitted["ch_names"]
    _check_same_channels(inst.info, weights, fitted)
    made = mne.create_info(names, inst.info["sfreq"], ch_type)
    kept = {
        key: inst.info[key] for key in ("highpass", "lowpass", "meas_date", "line_freq")
    }
    info = mne.Info(dict(made, **kept))
    if isinstance(inst, mne.Evoked):
        data = weights @ inst.get_data(ch_names)
        return mne.EvokedArray(
            data, info, inst.tmin, inst.comment, inst.nave, verbose="error"
        )
    if isinstance(inst, mne.io.BaseRaw):
        # A long recording need not be loaded whole.
        step = max(1, 2**23 // len(ch_names))
        starts = range(0, inst.n_times, step)
        data = np.hstack([weights @ inst.get_data(ch_names, k, k + step) for k in starts])
        raw = mne.io.RawArray(data, info, inst.first_samp, verbose="error")
        annotations = inst.annotations.copy()
        annotations.ch_names[:] = [()] * len(annotations)
        if annotations.orig_time is None:  # then set_annotations adds first_time again
            annotations.onset -= inst.first_time
        return raw.set_annotations(annotations)
    epochs = load_epochs(inst)
    return like_epochs(weights @ get_data(epochs, ch_names), info, epochs)


def like_epochs(data: Array, info: mne.Info, epochs: mne.BaseEpochs) -> mne.EpochsArray:
    """Wrap new channels with the times, events, metadata and history of ``epochs``."""
    return mne.EpochsArray(
        data,
        info,
        epochs.events.copy(),
        epochs.tmin,
        dict(epochs.event_id),
        metadata=None if epochs.metadata is None else epochs.metadata.copy(),
        selection=np.array(epochs.selection),
        drop_log=epochs.drop_log,
        raw_sfreq=recording_rate(epochs),
        on_missing="ignore",
        verbose="error",
    )


def _check_same_channels(info: mne.Info, weights: Array, fitted: mne.Info) -> None:
    ch_names = fitted["ch_names"]
    good = set(info["ch_names"]) - set(info["bads"])
    if missing := [name for name in ch_names if name not in good]:
        raise ValueError(
            f"The filters use the channels {list_names(missing)}, which these data lack or "
            "mark as bad. Make the filters again without them."
        )
    check_same_sensors(info, fitted, "the filters' data")
    if (shift := sensor_shift(info, fitted)) > MAX_HEAD_SHIFT:
        warnings.warn(
            f"These sensors lie {1e3 * shift:.0f} mm from those that the filters were made "
            "for, so the sources leak into each other. Make filters for this recording.",
            RuntimeWarning,
            stacklevel=2,
        )
    # Filters that were made with a projector are blind to its vector, up to rounding.
    for vector in projector_vectors([p for p in info["projs"] if p["active"]], ch_names):
        if np.any(np.abs(weights @ vector) > 1e-3 * (np.abs(weights) @ np.abs(vector))):
            raise ValueError(
                "These data have a projector applied that the filters were made without. "
                "Make the filters from data with the same projectors."
            )
