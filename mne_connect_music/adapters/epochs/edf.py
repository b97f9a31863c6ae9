"""The clock of a discontinuous EDF+ or BDF+ file, whose records MNE lays end to end."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.linalg import Array

# A time-stamped annotation list: onset, duration, texts (Kemp and Olivan 2003).
_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)\x00")


@dataclass(frozen=True)
class Records:
    """When each data record starts, how long one lasts, and the file's annotations.

    Times are on the clock, in seconds from the first sample.
    """

    starts: Array
    duration: float
    annotations: list[tuple[float, float, str]]

    @classmethod
    def read(cls, path: Path) -> Records | None:
        """Read a file's time stamps, or return None if it is not marked discontinuous."""
        if path.suffix.lower() not in (".edf", ".bdf") or not path.is_file():
            return None
        with open(path, "rb") as file:
            header = file.read(256)
            if header[192:197] not in (b"EDF+D", b"BDF+D"):
                return None
            count = int(header[252:256])
            fields = file.read(256 * count)
        labels = np.frombuffer(fields, "S16", count)
        # Of each signal's 256 bytes, 216 come before its samples per record. BDF, whose
        # first byte is 255, has 3 bytes to a sample.
        samples = np.frombuffer(fields, "S8", count, 216 * count).astype(int)
        edges = np.r_[0, np.cumsum(samples)] * (3 if header[0] == 255 else 2)
        own = [k for k, label in enumerate(labels) if b"DF Annotations" in label]
        if not own:
            return None
        flat = np.memmap(path, np.uint8, "r", 256 * (count + 1))
        body = flat[: len(flat) // edges[-1] * edges[-1]].reshape(-1, edges[-1])
        text = np.hstack([body[:, edges[k] : edges[k + 1]] for k in own])
        lists = [_LIST.findall(record.tobytes()) for record in text]
        if not all(lists):
            raise ValueError(
                f"{path.name} is discontinuous, and some of its records have no time "
                "stamp, so its gaps cannot be found. Export it again."
            )
        starts = np.array([float(record[0][0]) for record in lists])
        # As for a continuous file: UTF-8, which the standard asks for, or else Latin-1.
        words = b"".join(item[2] for record in lists for item in record)
        encoding = "utf-8" if words.decode(errors="ignore").encode() == words else "latin-1"
        annotations = [
            (float(onset) - starts[0], float(length or 0), word.decode(encoding))
            for record in lists
            for onset, length, words in record
            for word in words.split(b"\x14")
            if word
        ]
        return cls(starts - starts[0], float(header[244:252]), annotations)

    def marks(self, ch_names: Collection[str]) -> list[tuple[float, float, str, list[str]]]:
        """Return the annotations with their channels, which MNE writes as ``text@@Cz``."""
        marks: dict[object, tuple[float, float, str, list[str]]] = {}
        for k, (onset, length, whole) in enumerate(self.annotations):
            text, _, channel = whole.partition("@@")
            if channel in ch_names:
                mark = marks.setdefault((onset, length, text), (onset, length, text, []))
                mark[3].append(channel)
            else:
                marks[k] = onset, length, whole, []
        return list(marks.values())

    def gaps(self, sfreq: float) -> Array:
        """Return the times in the stored data at which the clock jumps."""
        jumps = np.abs(np.diff(self.starts) - self.duration) > 0.5 / sfreq
        return (np.flatnonzero(jumps) + 1) * self.duration

    def to_stored(self, times: Array) -> tuple[Array, Array]:
        """Return clock times as times in the stored data, and which were not recorded.

        A time within a gap goes to that gap's place.
        """
        record = np.maximum(np.searchsorted(self.starts, times + 1e-9) - 1, 0)
        within = times - self.starts[record]
        stored = record * self.duration + np.minimum(within, self.duration)
        return stored, within >= self.duration
