"""The samples of epochs, read once, and where each epoch lies in its recording."""

from __future__ import annotations

from dataclasses import dataclass, field

import mne
import numpy as np

from ...core.linalg import Array
from .breaks import is_break
from .samples import CutEpochs, event_samples, find_onsets, get_data, recording_rate

_JOIN_SECONDS = 10.0  # mne.concatenate_epochs leaves at least this between its parts


@dataclass(eq=False)
class PlacedEpochs:
    """The read-only (n_epochs, n_channels, n_times) ``data`` of the channels ``names``."""

    epochs: mne.BaseEpochs
    names: list[str]
    data: Array
    _onsets: Array | None = field(default=None, repr=False)

    @classmethod
    def read(cls, source: mne.BaseEpochs | PlacedEpochs, names: list[str]) -> PlacedEpochs:
        """Read loaded epochs, unless these channels have been read already."""
        if not isinstance(source, PlacedEpochs):
            return cls(source, names, get_data(source, names))
        known = set(names) <= set(source.names)
        return source if known else cls.read(source.epochs, names)

    def rows(self, names: list[str]) -> Array:
        """Return the places of these channels in ``data``."""
        index = {name: k for k, name in enumerate(self.names)}
        return np.array([index[name] for name in names], int)

    def onsets(self) -> Array:
        """Return first samples that are closer than an epoch only where epochs overlap."""
        if self._onsets is None:
            events = event_samples(self.epochs)
            if isinstance(self.epochs, CutEpochs):
                order, n_times = np.argsort(events, kind="stable"), self.data.shape[-1]
                steps = np.minimum(np.diff(events[order]), n_times)
                self._onsets = np.r_[0, np.cumsum(steps)][order.argsort()]
            else:
                self._onsets = find_onsets(events, self.data)
        return self._onsets


def order_in_time(parts: list[PlacedEpochs]) -> tuple[Array, Array]:
    """Return the rank in time of all parts' epochs, and the number of their stretch.

    A stretch ends where recordings may have been joined: at a mark, at a long pause in
    the events, or with its part, unless the parts' epochs alternate in one recording.
    """
    times = [part.epochs.events[:, 0] / recording_rate(part.epochs) for part in parts]
    seconds, source = (
        np.concatenate(times),
        np.repeat(range(len(parts)), [*map(len, times)]),
    )
    # Events that repeat are of several recordings, so the stored order is all there is.
    distinct = len(np.unique(seconds)) == len(seconds)
    first, last = parts[0].epochs, parts[-1].epochs
    if distinct and _are_selections(first, last):
        source[:] = 0
    order = np.lexsort((seconds, source)) if distinct else np.arange(len(seconds))
    steps = np.diff(seconds[order])
    usual = np.median(steps) if len(steps) else 0.0
    ends = (
        (steps < 0) | (steps > max(_JOIN_SECONDS, 2 * usual)) | (np.diff(source[order]) > 0)
    )
    joins = np.concatenate(
        [
            np.searchsorted(_joins(p.epochs), t, "right")
            for p, t in zip(parts, times, strict=True)
        ]
    )
    rank = order.argsort()
    return rank, np.r_[0, np.cumsum(ends | (np.diff(joins[order]) != 0))][rank]


def _are_selections(first: mne.BaseEpochs, second: mne.BaseEpochs) -> bool:
    """Tell two sets that were selected from the same epochs."""
    shared = np.intersect1d(first.selection, second.selection)
    return len(first.drop_log) == len(second.drop_log) and not len(shared)


def _joins(epochs: mne.BaseEpochs) -> Array:
    """Return the times of the joins that the annotations mark, on the events' clock."""
    if (marks := epochs.annotations) is None:
        return np.zeros(0)
    joins = [
        text.lower().startswith("edge") or is_break(text) for text in marks.description
    ]
    return np.sort(marks.onset[np.array(joins, bool)]) - 0.5 / recording_rate(epochs)
