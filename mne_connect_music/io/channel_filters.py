"""Channels whose filters differ, as a recording's header states them.

A causal filter shifts the phase. Where only some channels have it, every source lags
itself between the two sets, as it does with a sampling delay.
"""

import csv
import re
import warnings
from pathlib import Path

import mne
import numpy as np

from .._checks import list_names
from ..adapters.sensors.corrections import note_filters
from ..core.linalg import Array
from ..core.quality.filters import equalize, likeliest_order

_NUMBER = r"[:=\s]*(dc|off|none|\d*[.,]?\d+)\s*(khz|hz|s)?"
_LABELS = ("hpf?|tc", "lpf?", "n|nf|rf|notch")
_KINDS = ("high-pass", "low-pass", "notch")


def even_out_filters(epochs: mne.BaseEpochs, path: Path, *, correct: bool) -> list[str]:
    """Give the good EEG the narrowest of its filters, in place. Warn, and return notes."""
    rows, stated = mne.pick_types(epochs.info, eeg=True), read_filters(path)
    if len(stated) != len(epochs.ch_names):
        return []
    data, sfreq, notes = epochs.get_data(copy=False), epochs.info["sfreq"], []
    for kind, cutoffs in zip(_KINDS, stated[rows].T, strict=True):
        values, counts = np.unique(cutoffs[~np.isnan(cutoffs)], return_counts=True)
        if len(values) < 2:
            continue
        usual = values[counts.argmax()]
        cutoffs = np.where(np.isnan(cutoffs), usual, cutoffs)
        odd = list_names([epochs.ch_names[k] for k in rows[cutoffs != usual]])
        settings = list_names([f"{value:g} Hz" if value else "none" for value in values])
        text = (
            f"The {kind} filters differ between channels ({settings}), and the phase of "
            f"those on {odd} would pass for a lag."
        )
        if kind == "notch":
            text += " Do not analyse a band near the mains."
        elif not correct:
            text += " Leave these channels out, or let the channels be aligned."
        elif order := likeliest_order(data, rows, sfreq, cutoffs, kind):
            for epoch in data:
                epoch[rows] = equalize(epoch[rows], sfreq, cutoffs, kind, order)
            text += (
                f" All were given the same filter, taken to be Butterworth's of order "
                f"{order}, which suits the data best. If it was not, some lag remains."
            )
        else:
            text += " The data show no such phase, and were left as they are."
        warnings.warn(text, RuntimeWarning, stacklevel=2)
        notes.append(text)
    note_filters(epochs.info, notes)
    return notes


def read_filters(path: Path) -> Array:
    """Return (n_channels, 3) high-pass, low-pass and notch in Hz: 0 is none, NaN unknown.

    The recording's own header counts, unless it has the same for all channels and a BIDS
    table beside it does not. There are no rows if neither says anything.
    """
    readers = {".edf": _of_edf, ".bdf": _of_edf, ".eeg": _of_vhdr, ".dat": _of_vhdr}
    own = readers.get(path.suffix.lower(), lambda _: [])(path)
    if len({str(row) for row in own}) <= 1:
        own = _of_channels_table(path) or own
    return np.reshape(own, (-1, len(_KINDS)))


def _hertz(value: str, unit: str | None = None) -> float:
    """Read a frequency, or a time constant in seconds."""
    if value.lower() in ("dc", "off", "none"):
        return 0.0
    try:
        number = float(value.replace(",", "."))
    except ValueError:
        return np.nan
    if unit == "s":
        return round(1 / (2 * np.pi * number), 3) if number else 0.0
    return number * (1e3 if unit == "khz" else 1)


def _of_edf(path: Path) -> list[list[float]]:
    """Read the prefiltering fields, such as "HP:0.1Hz LP:75Hz N:50Hz"."""
    with open(path, "rb") as file:
        count = int(file.read(256)[252:])
        fields = file.read(256 * count)
    labels = np.frombuffer(fields, "S16", count)
    texts = np.frombuffer(fields, "S80", count, 136 * count)
    rows = []
    for label, text in zip(labels, texts, strict=True):
        if b"DF Annotations" not in label:
            line = text.decode("latin-1").lower()
            found = [re.search(rf"\b({key}){_NUMBER}", line) for key in _LABELS]
            row = [
                _hertz(m[2], "s" if m[1] == "tc" else m[3]) if m else np.nan for m in found
            ]
            if not found[2] and (found[0] or found[1]):
                row[2] = 0.0  # a notch is named only where it is on
            rows.append(row)
    return rows


def _of_vhdr(path: Path) -> list[list[float]]:
    """Read the amplifier's table from the comment of BrainVision Recorder's header."""
    header = path.with_suffix(".vhdr")
    text = header.read_text("latin-1") if header.is_file() else ""
    table = re.search(r"Resolution.*Low Cutoff \[(s|Hz)\].*\n((?:\d+\s.*\n?)+)", text)
    if table is None:
        return []
    cells = re.findall(r"\d\s*\S{0,2}V\s+(\S+)\s+(\S+)\s+(\S+)", table[2])
    return [
        [_hertz(high, table[1]), _hertz(low), _hertz(notch)] for high, low, notch in cells
    ]


def _of_channels_table(path: Path) -> list[list[float]]:
    table = path.with_name(f"{path.name.rpartition('_')[0]}_channels.tsv")
    if not table.is_file():
        return []
    lines = table.read_text("utf-8-sig", "replace").splitlines()
    columns = ("low_cutoff", "high_cutoff", "notch")
    rows = csv.DictReader(lines, delimiter="\t")
    return [[_hertz(row.get(name) or "") for name in columns] for row in rows]
