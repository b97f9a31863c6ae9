"""Recordings in any of MNE's formats, with the breaks that their files mark."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..adapters.breaks import is_bad, is_break
from ..adapters.edf import Records
from ..core.linalg import Array

Recording: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs

# What MNE says of file names, and of breaks, which are taken care of.
_NO_NEWS = ".*(does not conform to MNE naming|contains 'boundary' events)"
_CROPPED = r"(Omitted|Limited) \d+ annotation"


def read_recording(path: Path) -> Recording:
    """Load a continuous recording or epochs, whichever the file holds."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}. Check the name.")
    readers: list[Callable[[], Recording]] = [lambda: _read_raw(path, preload=True)]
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
            reasons.append(str(error).splitlines()[0] if str(error) else repr(error))
    raise ValueError(
        f"MNE cannot read {path} as a recording or as epochs ({'; '.join(reasons)}). "
        "Check that the file is whole, and in a format that mne.io.read_raw or "
        "mne.read_epochs opens."
    )


def mark_breaks(raw: mne.io.BaseRaw, path: Path) -> None:
    """Put the file's own breaks back into annotations that were replaced, in place."""
    if not path.suffix:  # BTi's folders, which mark none
        return
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")  # the first reading has given these
        marks = _read_raw(path, preload=False).annotations
    present = set(zip(raw.annotations.onset, raw.annotations.description, strict=True))
    for onset, duration, text in zip(
        marks.onset, marks.duration, marks.description, strict=True
    ):
        joins = text.lower().startswith(("edge", "bad boundary", "bad_acq_skip"))
        if (joins or is_break(text)) and (onset, text) not in present:
            raw.annotations.append(onset, duration if joins else 0.0, text)


def stored_times(path: Path, onsets: ArrayLike) -> Array:
    """Return times on the clock as times in the stored data, NaN within a gap of EDF+D."""
    times = np.asarray(onsets, float)
    if (records := Records.read(path)) is None:
        return times
    stored, missed = records.to_stored(times)
    return np.where(missed, np.nan, stored)


def _read_raw(path: Path, *, preload: bool) -> mne.io.BaseRaw:
    records = Records.read(path)
    with warnings.catch_warnings():
        if records is not None or path.suffix.lower() == ".set":
            warnings.filterwarnings("ignore", _CROPPED)
        raw = mne.io.read_raw(path, preload=preload)
    if records is not None and records.annotations:
        # MNE leaves the annotations on the clock, so after a gap they come too late.
        onset, duration, texts = map(np.array, zip(*records.annotations, strict=True))
        (start, missed), (stop, _) = map(records.to_stored, (onset, onset + duration))
        kept = ~missed | [is_bad(text) for text in texts]
        marks = mne.Annotations(start[kept], (stop - start)[kept], texts[kept])
        raw.set_annotations(marks, emit_warning=False)
    return raw
