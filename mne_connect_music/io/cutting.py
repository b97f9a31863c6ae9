"""Epochs from recordings that were just read: cut, rejected, joined and named."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._checks import check_range, list_names
from ..adapters.epochs.breaks import Interruption, find_interruptions, is_bad, spans_between
from ..adapters.epochs.samples import CutEpochs, recording_rate
from ..adapters.sensors.channels import MAX_HEAD_SHIFT, check_same_sensors, sensor_shift
from ..adapters.sensors.corrections import note_filters, noted_filters
from ..core.linalg import Array
from .events import select_events
from .loading import EpochLoader, check_same_rate, rebuild

if TYPE_CHECKING:
    import pandas as pd

# The unit in which amplitudes are told, and its size.
AMPLITUDE_UNITS = {"mag": ("fT", 1e-15), "grad": ("fT/cm", 1e-13)}
MICROVOLTS = ("µV", 1e-6)
_PAUSE = 20.0  # seconds between joined runs, by which later steps know a join


def cut_epochs(
    raw: mne.io.BaseRaw,
    *,
    duration: float,
    events: list[str] | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    loader: EpochLoader | None = None,
) -> mne.BaseEpochs:
    """Cut epochs at the named events, or else end to end, as ``cut_at`` does."""
    sfreq = raw.info["sfreq"]
    if events:
        import pandas as pd

        chosen = select_events(raw, list(events))
        start = 0.0 if tmin is None else tmin
        stop = start + duration - 1 / sfreq if tmax is None else tmax
        extras = [event.extras for event in chosen]
        return cut_at(
            raw,
            np.array([event.sample for event in chosen]),
            [event.name for event in chosen],
            (start, stop),
            metadata=pd.DataFrame(extras) if any(extras) else None,
            loader=loader,
        )
    if not 2 / sfreq <= duration <= raw.n_times / sfreq:
        raise ValueError(
            f"Epochs of {duration:g} s cannot be cut from {raw.times[-1]:g} s of "
            "data. Choose another duration."
        )
    length, interruptions = round(duration * sfreq), find_interruptions(raw)
    starts = np.arange(0, raw.n_times - length + 1, length)
    # One grid keeps the epochs' numbers, by which tables list them. Where that would
    # waste the data between frequent breaks, each stretch gets its own.
    spans = spans_between(interruptions, raw.n_times)
    packed = [np.arange(first, last - length + 1, length) for first, last in spans]
    kept = _reasons(interruptions, starts, length).count(None)
    if kept + 1 < 0.9 * sum(map(len, packed)):
        starts = np.concatenate(packed)
    window = (0.0, (length - 1) / sfreq)
    planned = _plan(
        raw, starts + raw.first_samp, ["1"] * len(starts), window, interruptions
    )
    return (loader or EpochLoader()).cut(raw, planned)


def cut_at(
    raw: mne.io.BaseRaw,
    samples: Array,
    names: list[str],
    window: tuple[float, float],
    *,
    metadata: pd.DataFrame | None = None,
    loader: EpochLoader | None = None,
) -> mne.BaseEpochs:
    """Cut epochs at distinct samples, and drop those that meet a bad span or a break.

    The drop log has the reasons. No epoch may be left.
    """
    if not window[0] < window[1] <= window[0] + raw.n_times / raw.info["sfreq"]:
        raise ValueError(
            f"Epochs from {window[0]:g} to {window[1]:g} s cannot be cut from "
            f"{raw.times[-1]:g} s of data. Choose another tmin, tmax or duration."
        )
    planned = _plan(raw, samples, names, window, find_interruptions(raw), metadata)
    return (loader or EpochLoader()).cut(raw, planned)


def drop_broken(epochs: mne.BaseEpochs) -> None:
    """Drop, in place, those of a file's epochs that were cut across a break."""
    if epochs.annotations is None or not any(map(is_bad, epochs.annotations.description)):
        return
    half = 0.25 / epochs.info["sfreq"]
    broken = [
        any(
            is_bad(text)
            and not text.lower().startswith("bad")  # those were the user's to keep
            and epochs.tmin + half < onset < epochs.tmax + half
            for onset, _, text in marks
        )
        for marks in epochs.get_annotations_per_epoch()
    ]
    epochs.drop(np.array(broken), "break", verbose="error")


def describe_dropped(epochs: mne.BaseEpochs) -> str:
    """Say how many epochs were left out and why, as a clause; empty if none was."""
    words = {"NO_DATA": "outside the data", "TOO_SHORT": "outside the data"}
    counts = Counter(
        words.get(reasons[0], reasons[0])
        for reasons in epochs.drop_log
        if reasons and "IGNORED" not in reasons
    )
    if not counts:
        return ""
    causes = list_names([f"{reason}: {count}" for reason, count in counts.most_common()], 5)
    verb = "was" if counts.total() == 1 else "were"
    return f", without {counts.total()} that {verb} left out ({causes})"


def reject_epochs(
    epochs: mne.BaseEpochs,
    limits: Mapping[str, float] | None,
    spreads: Mapping[str, Array] | None = None,
) -> list[str]:
    """Drop epochs in place by peak-to-peak limits in SI units, and say what went.

    ``spreads`` are those amplitudes by channel, if they were taken at a higher rate.
    """
    notes, total = [], len(epochs)
    over = np.zeros(total, bool)
    types = np.array(epochs.get_channel_types())
    good = ~np.isin(epochs.ch_names, epochs.info["bads"])
    for kind, limit in (limits or {}).items():
        check_range(f"The limit for {kind}", limit, 1e-300)
        if not (rows := np.flatnonzero(good & (types == kind))).size:
            raise ValueError(
                f"The rejection limit is for {kind} channels, and the good channels are of "
                f"the types {list_names(sorted(set(types[good])))}. Give it for those."
            )
        if spreads is None:
            spread = np.ptp(epochs.get_data(copy=False), axis=-1)[:, rows]
        else:
            spread = np.transpose([spreads[epochs.ch_names[k]] for k in rows])
        above, (unit, size) = spread > limit, AMPLITUDE_UNITS.get(kind, MICROVOLTS)
        counts = above.sum(axis=0)
        worst = [
            f"{epochs.ch_names[rows[k]]} in {counts[k]}"
            for k in np.argsort(-counts, kind="stable")[:3]
            if counts[k]
        ]
        where = f" ({list_names(worst)})" if worst else ""
        notes.append(
            f"Rejected {above.any(axis=1).sum()} of {total} epochs in which {kind} exceeds "
            f"{limit / size:g} {unit} peak to peak{where}."
        )
        if total and (over := over | above.any(axis=1)).all():
            raise ValueError(
                f"{notes[-1]} None is left. The median epoch reaches "
                f"{np.median(spread.max(axis=1)) / size:.0f} {unit}: raise the limit, or "
                "mark channels as bad."
            )
    if over.any():
        epochs.drop(over, "peak to peak", verbose="error")
    return notes


def match_runs(parts: list[mne.BaseEpochs]) -> list[str]:
    """Give runs the same channels in the same order, in place, and say what that cost.

    A channel that is bad in one is bad in all.
    """
    check_same_rate(part.info["sfreq"] for part in parts)
    shared = [name for name in parts[0].ch_names if all(name in p.ch_names for p in parts)]
    lost = sorted({name for part in parts for name in part.ch_names} - set(shared))
    if len(shared) < 0.5 * min(len(part.ch_names) for part in parts):
        raise ValueError(
            f"The recordings share only {len(shared)} channels, and differ in "
            f"{list_names(lost)}. Choose recordings that were made with one set of sensors."
        )
    bads = [name for name in shared if any(name in part.info["bads"] for part in parts)]
    seen: dict[bytes, int] = {}
    for number, part in enumerate(parts):
        if part.ch_names != shared:
            part.pick(shared)
        part.info["bads"] = list(bads)
        check_same_sensors(part.info, parts[0].info, "the first recording")
        ends = [row[:, -8:].tobytes() for row in part.get_data(copy=False) if np.ptp(row)]
        if any(seen.setdefault(end, number) != number for end in ends):
            raise ValueError(
                "Two of the recordings hold the same data, which would count twice. Give "
                "each only once."
            )
    return [f"Dropped channels that some recordings lack: {list_names(lost)}."] * bool(lost)


def join_epochs(parts: list[mne.BaseEpochs]) -> tuple[mne.BaseEpochs, list[str]]:
    """Join runs as they are, with no filter and no resampling. The parts are used up."""
    if len(parts) == 1:
        return parts[0], []
    notes = match_runs(parts)
    shift = max(sensor_shift(part.info, parts[0].info) for part in parts)
    apart = f"The runs' sensors lie up to {1e3 * shift:.0f} mm from those of the first"
    if shift > MAX_HEAD_SHIFT:
        raise ValueError(
            f"{apart}, so one head model cannot serve them. Analyse them one by one, or "
            "bring MEG to one head position first, with MNE-Python's maxwell_filter."
        )
    notes += [f"{apart}, whose positions are used."] * bool(shift > 5e-4)
    names = sorted({name for part in parts for name in part.event_id})
    start = parts[0].events[:, 0].min()
    for part in parts:
        _recode(part, {code: name for name, code in part.event_id.items()}, names)
        part.set_annotations(None)
        part.events[:, 0] += start - part.events[:, 0].min()
        pause = (_PAUSE + np.ptp(part.times)) * recording_rate(part)
        start = part.events[:, 0].max() + round(pause)
    if any(part.metadata is not None for part in parts):
        import pandas as pd

        for part in parts:
            if part.metadata is None:
                part.metadata = pd.DataFrame(index=range(len(part)))
    try:
        joined = mne.concatenate_epochs(
            parts, add_offset=False, on_mismatch="ignore", verbose="error"
        )
    except (ValueError, RuntimeError) as error:
        raise ValueError(
            f"The runs cannot be joined ({str(error).splitlines()[0]}). Choose runs whose "
            "epochs, baseline and projectors are the same."
        ) from error
    if all(isinstance(part, CutEpochs) for part in parts):
        data = joined.get_data(copy=False)
        joined = rebuild(joined, CutEpochs, data, joined.info, joined.tmin)
    note_filters(joined.info, noted_filters(part.info for part in parts))
    return joined, notes


def name_condition(epochs: mne.BaseEpochs, name: str) -> None:
    """Name, in place, epochs that are contrasted with those of another recording."""
    _recode(epochs, dict.fromkeys(epochs.event_id.values(), name), [name])
    epochs.info["description"] = name


def _recode(epochs: mne.BaseEpochs, own: dict[int, str], names: list[str]) -> None:
    """Give the events of each code its name in ``own``, numbered as in ``names``."""
    epochs.events[:, 2] = [names.index(own[code]) + 1 for code in epochs.events[:, 2]]
    epochs.event_id = {name: names.index(name) + 1 for name in own.values()}


def _plan(
    raw: mne.io.BaseRaw,
    samples: Array,
    names: list[str],
    window: tuple[float, float],
    interruptions: list[Interruption],
    metadata: pd.DataFrame | None = None,
) -> mne.Epochs:
    """Return the epochs that can be cut, not yet loaded."""
    known, codes = np.unique(names, return_inverse=True)
    events = np.column_stack([samples, np.zeros_like(samples), codes + 1])
    event_id = {str(name): code for code, name in enumerate(known, 1)}
    epochs = mne.Epochs(
        raw,
        events,
        event_id,
        *window,
        baseline=None,
        reject_by_annotation=False,
        metadata=metadata,
        verbose="error",
    )
    first = samples - raw.first_samp + round(epochs.tmin * raw.info["sfreq"])
    outside = [
        Interruption(min(first.min(initial=0), 0), 0, "NO_DATA"),
        Interruption(raw.n_times, max(first.max(initial=0), raw.n_times) + 1, "TOO_SHORT"),
    ]
    reasons = _reasons(interruptions + outside, first, len(epochs.times))
    with mne.use_log_level("error"):
        for reason in dict.fromkeys(filter(None, reasons)):
            epochs.drop(np.array([reasons[k] == reason for k in epochs.selection]), reason)
    return epochs


def _reasons(
    interruptions: list[Interruption], starts: Array, length: int
) -> list[str | None]:
    """Give for each window the reason of an interruption that it meets, or None."""
    reasons = np.full(len(starts), None, object)
    for start, stop, reason in reversed(interruptions):
        reasons[(start < starts + length) & (stop > starts)] = reason
    return list(reasons)
