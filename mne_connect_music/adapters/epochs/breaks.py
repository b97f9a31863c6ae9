"""Where a continuous recording is not continuous: bad spans, joins, pauses and padding."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from ...core.linalg import Array
from .edf import Records

# EEGLAB's cut, by name or number; BrainVision's pause and offset reset; GDF's new segment.
_BREAK = re.compile(
    r"([^/]*/)?boundary|-99(\.0)?|(new segment|dc correction)(/.*)?|32766", re.IGNORECASE
)
_NEW_EPOCH = 1 << 16  # the bit of BioSemi's Status channel that rises after a pause
_STILL = 0.05  # seconds for which no living signal stands still on all channels
_BLOCK = 2**22  # values that are read at once


class Interruption(NamedTuple):
    """The samples from ``start`` to before ``stop``. A break has none: they are equal."""

    start: int
    stop: int
    reason: str


def is_break(description: str) -> bool:
    """Tell whether an annotation is a format's mark for a join or a pause."""
    return _BREAK.fullmatch(description.strip()) is not None


def is_bad(description: str) -> bool:
    """Tell whether an annotation marks a span to leave out or a break, and so no event."""
    return description.lower().startswith(("bad", "edge")) or is_break(description)


def find_interruptions(raw: mne.io.BaseRaw) -> list[Interruption]:
    """List all that an epoch or a filter must not reach across."""
    marks, sfreq = raw.annotations, raw.info["sfreq"]
    onsets = marks.onset - raw.first_time
    found = []
    for onset, duration, text in zip(
        onsets, marks.duration, marks.description, strict=True
    ):
        if is_break(text):
            # EEGLAB puts a cut between two samples, and its duration is what was removed.
            # Less a quarter, both that half sample and a rounded whole one land right.
            sample = int(np.ceil(onset * sfreq - 0.25))
            found.append((sample, sample, str(text)))
        elif is_bad(text):
            end = onset + np.nan_to_num(duration)
            found.append((round(onset * sfreq), round(end * sfreq), str(text)))
    pauses = [*_pauses_in_files(raw), *_pauses_in_status(raw)]
    found += [(sample, sample, "pause") for sample in pauses]
    found += [(start, stop, "padding") for start, stop in _still_spans(raw)]
    edges = np.clip([item[:2] for item in found], 0, raw.n_times).tolist()
    return [Interruption(a, b, item[2]) for (a, b), item in zip(edges, found, strict=True)]


def good_spans(raw: mne.io.BaseRaw) -> Array:
    """Return the (start, stop) samples of each unbroken stretch of good data."""
    return spans_between(find_interruptions(raw), raw.n_times)


def spans_between(interruptions: list[Interruption], n_times: int) -> Array:
    """Return the (start, stop) samples that these interruptions leave."""
    first, last = (
        np.array([item[:2] for item in sorted(interruptions)], int).reshape(-1, 2).T
    )
    starts, stops = np.r_[0, np.maximum.accumulate(last)], np.r_[first, n_times]
    return np.column_stack([starts, stops])[stops > starts]


def _pauses_in_files(raw: mne.io.BaseRaw) -> list[int]:
    """Find the pauses that MNE's readers leave out of the annotations."""
    sfreq, marks = raw.info["sfreq"], raw.annotations
    joins = marks.onset[marks.description == "EDGE boundary"] - raw.first_time
    # Joined files each begin at an EDGE mark. If those do not match, take the first only.
    starts = [-raw.first_time, *(joins if len(joins) == len(raw.filenames) - 1 else ())]
    pauses = []
    for start, name in zip(starts, raw.filenames, strict=False):
        if name is not None:
            records = Records.read(Path(name))
            times = _segments(Path(name)) if records is None else records.gaps(sfreq)
            pauses += [round((start + time) * sfreq) for time in times]
    return pauses


def _segments(path: Path) -> list[float]:
    """Read BrainVision's "New Segment" times. MNE drops the first, wherever it is."""
    files = [path.with_suffix(suffix) for suffix in (".vhdr", ".vmrk")]
    if path.suffix.lower() not in (".eeg", ".dat") or not all(f.is_file() for f in files):
        return []
    header, markers = (file.read_text("latin-1") for file in files)
    step = re.search(r"^SamplingInterval=([\d.]+)", header, re.MULTILINE | re.IGNORECASE)
    places = re.findall(r"^Mk\d+=New Segment,[^,]*,(\d+)", markers, re.MULTILINE)
    return [(int(place) - 1) * float(step[1]) / 1e6 for place in places if step]


def _pauses_in_status(raw: mne.io.BaseRaw) -> Array:
    if "Status" not in raw.ch_names or raw.get_channel_types("Status") != ["stim"]:
        return np.zeros(0, int)
    status = np.nan_to_num(raw.get_data("Status", verbose="error")[0].real).astype(np.int64)
    return np.flatnonzero(np.diff(status & _NEW_EPOCH) > 0) + 1


def _still_spans(raw: mne.io.BaseRaw) -> Array:
    """Find where all sensors hold their value: zeros that fill a record, or a dropout."""
    kinds = dict.fromkeys(("meg", "eeg", "csd", "seeg", "ecog", "dbs"), True)
    rows = mne.pick_types(raw.info, **kinds, ref_meg=False)
    if len(rows) < 2:
        return np.zeros((0, 2), int)
    step, held = max(2, _BLOCK // len(rows)), [np.zeros(0, bool)]
    for start in range(0, raw.n_times - 1, step):
        stop = min(start + step + 1, raw.n_times)
        # A few channels rule out nearly all of a recording, and are quicker to read.
        for picks in (rows[:: -(-len(rows) // 4)], rows):
            data = raw.get_data(picks, start, stop, verbose="error")
            same = (data[:, 1:] == data[:, :-1]).all(axis=0)
            if not (same[1:] & same[:-1]).any() and not same[[0, -1]].any():
                break  # single equal samples make no span
        held.append(same)
    spans = np.flatnonzero(np.diff(np.r_[False, np.concatenate(held), False])).reshape(
        -1, 2
    )
    spans[:, 1] += 1
    length = spans[:, 1] - spans[:, 0]
    # Padding at the very end counts however short it is.
    long = (length >= max(4, _STILL * raw.info["sfreq"])) | (spans[:, 1] == raw.n_times)
    return spans[long & (length < raw.n_times)]  # flat data have an error of their own
