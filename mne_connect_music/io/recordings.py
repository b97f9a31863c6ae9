"""Recordings in any of MNE's formats, with their annotations in the right places."""

import re
import warnings
from collections.abc import Callable
from itertools import compress
from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..adapters.epochs.breaks import is_bad
from ..adapters.epochs.edf import Records
from ..core.linalg import Array

Recording: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs

# What MNE says of file names, breaks and mixed rates, which are taken care of.
_NO_NEWS = (
    ".*(does not conform to MNE naming|contains 'boundary' events"
    "|mixed sampling frequencies)"
)
_CROPPED = r"(Omitted|Limited) \d+ annotation"


def read_recording(path: Path, *, preload: bool = True) -> Recording:
    """Load epochs or a continuous recording, which without ``preload`` is only opened."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}. Check the name.")
    readers: list[Callable[[], Recording]] = [lambda: _read_raw(path, preload)]
    if path.name.lower().endswith((".fif", ".fif.gz")):
        readers.append(lambda: mne.read_epochs(path))
    elif path.suffix.lower() == ".set":
        readers.append(lambda: mne.read_epochs_eeglab(path))
    reasons = []
    for reader in readers:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", _NO_NEWS)
                return reader()
        except MemoryError:
            raise
        except Exception as error:  # MNE's readers fail in many ways on a wrong file
            reasons.append(_without_keywords(str(error) or repr(error)))
    raise ValueError(
        f"MNE cannot read {path} as a recording or as epochs ({'; '.join(reasons)}). "
        "Check that the file is whole, and in a format that mne.io.read_raw or "
        "mne.read_epochs opens."
    )


def mend_annotations(raw: mne.io.BaseRaw, path: Path) -> None:
    """Move the annotations of EDF+D from the clock to the stored data, in place.

    MNE lays the records end to end, so after a gap its annotations come too late.
    """
    records = Records.read(path)
    if records is not None and records.annotations:
        *columns, channels = zip(*records.marks(raw.ch_names), strict=True)
        onset, duration, texts = map(np.array, columns)
        (start, missed), (stop, _) = map(records.to_stored, (onset, onset + duration))
        kept = ~missed | [is_bad(text) for text in texts]
        marks = mne.Annotations(
            start[kept],
            (stop - start)[kept],
            texts[kept],
            ch_names=list(compress(channels, kept)),
        )
        raw.set_annotations(marks, emit_warning=False)


def stored_times(path: Path, onsets: ArrayLike) -> Array:
    """Return times on the clock as times in the stored data, NaN within a gap of EDF+D."""
    times = np.asarray(onsets, float)
    if (records := Records.read(path)) is None:
        return times
    stored, missed = records.to_stored(times)
    return np.where(missed, np.nan, stored)


def _read_raw(path: Path, preload: bool) -> mne.io.BaseRaw:
    with warnings.catch_warnings():
        if path.suffix.lower() == ".set" or Records.read(path) is not None:
            warnings.filterwarnings("ignore", _CROPPED)
        try:
            raw = mne.io.read_raw(path, preload=preload)
        except Exception as error:  # MNE raises a bare one
            if "encoding='latin1'" not in str(error):
                raise
            raw = mne.io.read_raw(path, preload=preload, encoding="latin1")
    raw.get_data(start=raw.n_times - 1, verbose="error")  # fails if the file is cut short
    mend_annotations(raw, path)
    return raw


def _without_keywords(message: str) -> str:
    """Keep a reader's reason, but not its advice on keywords that nobody here can pass."""
    first, *rest = re.split(r"(?<=\.) ", message.splitlines()[0])
    return " ".join([first, *(sentence for sentence in rest if "=" not in sentence)])
