"""One data set, or the two that a contrast names, checked against each other."""

import re
import warnings
from collections.abc import Iterator
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from ..._checks import check_type, list_names
from ...core.quality.overlap import find_copies
from ..options import Options
from ..sensors.channels import BRAIN_TYPES, MAX_HEAD_SHIFT, check_same_sensors, sensor_shift
from .samples import load_epochs, select_epochs, time_window

# The share of samples that may be in both conditions: edges, which the taper hides.
_HARMLESS_SHARE = 0.05
UNNAMED = ("the first condition", "the second condition")
SEPARATE = (
    "Note that {} and {} are separate recordings. The test can show that they differ, but "
    "cannot tell the condition from whatever else changed between them, such as the "
    "sensors' places and contact, drowsiness or time. That takes alternating blocks, or a "
    "group."
)


class Conditions(NamedTuple):
    """Epochs and a time window for each condition. ``paired`` ones share their epochs."""

    epochs: list[mne.BaseEpochs]
    windows: list[slice]
    names: tuple[str, ...]
    paired: bool
    notes: list[str]


def split_conditions(epochs: mne.BaseEpochs, contrast: Any, options: Options) -> Conditions:
    """Resolve ``contrast``: nothing, other epochs, two selections, or a baseline."""
    epochs = load_epochs(epochs)
    if contrast is None:
        window = time_window(epochs.times, options.tmin, options.tmax)
        return Conditions([epochs], [window], (), False, [])
    is_pair = isinstance(contrast, tuple | list) and len(contrast) == 2
    if is_pair and all(edge is None or isinstance(edge, Real) for edge in contrast):
        return _against_baseline(epochs, contrast, options)
    if is_pair and all(isinstance(key, str) for key in contrast):
        both, names = [select_epochs(epochs, key) for key in contrast], tuple(contrast)
    else:
        check_type(
            "contrast",
            contrast,
            mne.BaseEpochs,
            "Epochs, two event names or metadata queries, or a baseline (tmin, tmax)",
        )
        both = [epochs, load_epochs(contrast, "contrast")]
        names = _own_names(both)
    windows = [time_window(part.times, options.tmin, options.tmax) for part in both]
    _check_comparable(both, windows)
    notes = [SEPARATE.format(*names)] if _recorded_separately(*both) else []
    return Conditions(both, windows, names, False, notes)


def shared_info(conditions: Conditions) -> mne.Info:
    """Return the first condition's info, with the bad channels and projectors of both."""
    info, other = conditions.epochs[0].info, conditions.epochs[-1].info
    if other is info:
        return info
    bads = [name for name in other["bads"] if name in info["ch_names"]]
    projs = [*info["projs"], *(p for p in other["projs"] if p not in info["projs"])]
    return mne.Info(dict(info.copy(), bads=sorted({*info["bads"], *bads}), projs=projs))


def _own_names(both: list[mne.BaseEpochs]) -> tuple[str, ...]:
    """Name two sets of epochs by the first thing that tells them apart."""
    for names in _possible_names(both):
        if all(names) and names[0] != names[1]:
            return tuple(names)
    return UNNAMED


def _possible_names(both: list[mne.BaseEpochs]) -> Iterator[list[str]]:
    """Yield their events, a column of their metadata, their descriptions, their files."""
    yield [
        "+".join(name for name, code in part.event_id.items() if code in part.events[:, 2])
        for part in both
    ]
    tables = [part.metadata for part in both]
    if tables[0] is not None and tables[1] is not None:
        for column in tables[0].columns.intersection(tables[1].columns):
            values = [table[column].astype(str).unique() for table in tables]
            if all(len(own) == 1 for own in values):
                yield [f"{column}={own[0]}" for own in values]
    descriptions = [part.info["description"] or "" for part in both]
    yield [text if len(text) <= 80 else "" for text in descriptions]
    files = [Path(getattr(part, "filename", None) or "").name for part in both]
    yield [re.sub(r"([-_]epo)?\.\w+(\.gz)?$", "", name) for name in files]


def _recorded_separately(first: mne.BaseEpochs, second: mne.BaseEpochs) -> bool:
    if any(first.info[key] != second.info[key] for key in ("meas_date", "description")):
        return True
    # Distinct epochs at one sample cannot be of one recording, unless events are made up.
    real = np.diff(first.events[:, 0]).max(initial=0) > 1
    return bool(real and np.isin(first.events[:, 0], second.events[:, 0]).any())


def _check_comparable(both: list[mne.BaseEpochs], windows: list[slice]) -> None:
    first, second = both
    if not np.isclose(first.info["sfreq"], second.info["sfreq"], rtol=1e-6):
        raise ValueError(
            f"The conditions have different sampling rates, {first.info['sfreq']:g} and "
            f"{second.info['sfreq']:g} Hz. Resample one of them."
        )
    if different := sorted(set(first.ch_names) ^ set(second.ch_names)):
        raise ValueError(
            f"The conditions have different channels: only one has {list_names(different)}"
            ". Keep the shared ones with mne.channels.equalize_channels."
        )
    check_same_sensors(first.info, second.info, "the contrast")
    # A difference is more sensitive than a position, so the warning comes at 1 mm already.
    if (shift := sensor_shift(first.info, second.info)) > MAX_HEAD_SHIFT / 5:
        message = (
            f"The conditions' sensors lie {1e3 * shift:.0f} mm apart on the head, and that "
            "alone can pass for a difference in interaction. Compare conditions from one "
            "recording, or bring MEG to one head position with maxwell_filter."
        )
        if shift > MAX_HEAD_SHIFT:
            raise ValueError(message)
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    lengths = [window.stop - window.start for window in windows]
    if lengths[0] != lengths[1]:
        raise ValueError(
            f"The conditions have different lengths, {lengths[0]} and {lengths[1]} "
            "samples. Crop them alike, or give tmin and tmax."
        )
    _check_distinct(both, windows)


def _check_distinct(both: list[mne.BaseEpochs], windows: list[slice]) -> None:
    """Refuse epochs that are in both conditions, and warn of samples that are."""
    info = both[0].info
    kinds = zip(info["ch_names"], info.get_channel_types(), strict=True)
    bads = {*info["bads"], *both[1].info["bads"]}
    names = [name for name, kind in kinds if kind in BRAIN_TYPES and name not in bads]
    # Up to 16 channels are enough to know the same samples again.
    names = (names or info["ch_names"])[:: len(names) // 16 + 1]
    data = np.concatenate(
        [
            part.get_data(names, verbose="error")[..., window].real
            for part, window in zip(both, windows, strict=True)
        ]
    )
    length = data.shape[-1]
    onsets = find_copies(np.nan_to_num(data, posinf=0, neginf=0)).lay_out(
        np.arange(len(data)), length
    )
    sides = np.split(onsets, [len(both[0])])
    if count := len(np.intersect1d(sides[0], sides[1])):
        raise ValueError(
            f"The conditions overlap: {count} epochs are in both, and they must be "
            "distinct. Select conditions that share no epoch."
        )
    # The samples that each condition covers, and that the two cover together.
    first, second, either = (
        length + np.minimum(np.diff(np.sort(part)), length).sum()
        for part in (*sides, onsets)
    )
    if (share := (first + second - either) / min(first, second)) > _HARMLESS_SHARE:
        warnings.warn(
            f"The conditions overlap: {share:.0%} of the samples of one are in the other "
            "too, which hides differences. Use shorter epochs, or tmin and tmax.",
            RuntimeWarning,
            stacklevel=2,
        )


def _against_baseline(epochs: mne.BaseEpochs, edges: Any, options: Options) -> Conditions:
    times = epochs.times
    baseline = time_window(times, *edges)
    active = time_window(times, options.tmin, options.tmax)
    # An open end of the analysed window stops at the baseline.
    if options.tmin is None and active.stop > baseline.stop:
        active = slice(baseline.stop, active.stop)
    elif options.tmax is None and active.start < baseline.start:
        active = slice(active.start, baseline.start)
    # Windows such as (-1, 0) and (0, 1) may share their edge.
    if min(active.stop, baseline.stop) - max(active.start, baseline.start) > 1:
        raise ValueError(
            "The baseline and the analysed window overlap, and they must be distinct. "
            "Set tmin and tmax outside the baseline."
        )
    # Equal lengths give equal bins and equal noise.
    length = min(active.stop - active.start, baseline.stop - baseline.start)
    active = slice(active.start, active.start + length)
    baseline = slice(baseline.stop - length, baseline.stop)
    note = (
        "Compared windows of equal length: {:g} to {:g} s against the baseline {:g} to "
        "{:g} s."
    ).format(*times[[active.start, active.stop - 1, baseline.start, baseline.stop - 1]])
    return Conditions(
        [epochs] * 2, [active, baseline], ("active", "baseline"), True, [note]
    )
