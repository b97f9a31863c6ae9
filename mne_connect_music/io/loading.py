"""Loading epochs from a recording in pieces, with no more of it than the analysis uses."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._checks import list_names
from ..adapters.epochs.samples import CutEpochs, event_samples, recording_rate
from ..core.linalg import Array
from ..core.quality.overlap import place_epochs
from .channel_filters import even_out_filters

_LARGE = 50e6  # bytes on disk, which take up to four times as much in memory
_PIECE = 2**21  # values that are read at once
# In Hz. The checks of the recording use up to 55, and the search looks beside its band.
_LEAST_KEPT, _BESIDE = 55.0, 5.0
# The new rate over the highest frequency kept. The wide transition keeps the filter short.
_OVERSAMPLING = 3.6
_BLOCK = 25  # new samples
_STOP_DB = 80.0  # a harmonic of the mains is folded back at 1e-4 of its amplitude


@dataclass
class EpochLoader:
    """Loads the epochs of each run alike, and collects ``notes`` on what it did.

    Attributes
    ----------
    highest : float | None
        Only frequencies up to this are kept, at a lower rate. None keeps the samples.
    correct_filters : bool | None
        Whether channels with different filters are corrected or only warned of. None is
        for an analysis to which phases do not matter.
    """

    highest: float | None = None
    correct_filters: bool | None = None
    notes: list[str] = field(default_factory=list)
    _spreads: list[dict[str, Array]] = field(default_factory=list)
    _rates: list[float] = field(default_factory=list)

    @classmethod
    def for_lags(
        cls, paths: Iterable[Path], fmax: float | None, *, align: bool
    ) -> EpochLoader:
        """Plan an analysis of lags up to ``fmax``. Small recordings keep their rate."""
        if fmax is None or sum(map(_stored_bytes, paths)) < _LARGE:
            return cls(None, align)
        return cls(max(_LEAST_KEPT, fmax + _BESIDE), align)

    @property
    def in_pieces(self) -> bool:
        """Whether recordings should be opened without being loaded."""
        return self.highest is not None

    def cut(self, raw: mne.io.BaseRaw, planned: mne.BaseEpochs) -> mne.BaseEpochs:
        """Load epochs that lie inside the recording."""
        if not len(planned.events):
            return planned.load_data()
        self._note_rate(planned)
        start = round(planned.tmin * raw.info["sfreq"]) - raw.first_samp
        pieces = _read_pieces(raw, planned.events[:, 0] + start, len(planned.times))
        epochs = self._collect(planned, pieces, CutEpochs)
        return self._even_out(epochs, raw.filenames[0])

    def adopt(self, epochs: mne.BaseEpochs, path: Path | None = None) -> mne.BaseEpochs:
        """Treat epochs that were stored as such, in ``path``, like those that are cut."""
        if not len(epochs):
            return epochs
        self._note_rate(epochs)
        if self._factor(epochs.info["sfreq"]) == 1:
            return self._even_out(epochs, path)
        data = epochs.get_data(copy=False)
        _let_events_tell_overlap(epochs, data)
        pieces = np.array_split(data, min(len(data), -(-data.size // _PIECE)))
        return self._even_out(self._collect(epochs, pieces, mne.EpochsArray), path)

    def take_spreads(self) -> dict[str, Array] | None:
        """Return each channel's peak-to-peak amplitudes from before the rate was lowered.

        They are those of all epochs since the last call, in the order of loading.
        """
        runs, self._spreads = self._spreads, []
        if not runs:
            return None
        shared = [name for name in runs[0] if all(name in run for run in runs)]
        return {name: np.concatenate([run[name] for run in runs]) for name in shared}

    def _even_out(self, epochs: mne.BaseEpochs, path: Path | None) -> mne.BaseEpochs:
        if self.correct_filters is not None and path is not None:
            self.notes += even_out_filters(epochs, Path(path), correct=self.correct_filters)
        return epochs

    def _note_rate(self, epochs: mne.BaseEpochs) -> None:
        """Compare the rates as recorded, which the events go on counting in."""
        if self.in_pieces:
            self._rates.append(epochs.info["sfreq"])
            check_same_rate(self._rates)

    def _factor(self, sfreq: float) -> int:
        """Choose the decimation, if possible such that a second has whole samples."""
        most = 1 if self.highest is None else int(sfreq / (_OVERSAMPLING * self.highest))
        even = [k for k in range(most, most // 2, -1) if round(sfreq) % k == 0]
        return even[0] if even else max(most, 1)

    def _collect(
        self, like: mne.BaseEpochs, pieces: Iterable[Array], kind: type[mne.EpochsArray]
    ) -> mne.BaseEpochs:
        info, sfreq = like.info, like.info["sfreq"]
        factor = self._factor(sfreq)
        skip = -round(like.tmin * sfreq) % factor  # the event stays on a sample
        data, spreads, done = np.zeros(0), [], 0
        for piece in pieces:
            if factor > 1:
                spreads.append(np.ptp(piece, axis=-1))
                piece = _decimate(piece[..., skip:], factor)
            if not done:
                data = np.empty((len(like.events), *piece.shape[1:]), piece.dtype)
            data[done : (done := done + len(piece))] = piece
        if factor > 1:
            self._spreads.append(
                dict(zip(like.ch_names, np.vstack(spreads).T, strict=True))
            )
            lowpass = min(info["lowpass"], sfreq / factor / _OVERSAMPLING)
            info = mne.Info(dict(info.copy(), sfreq=sfreq / factor, lowpass=lowpass))
            self.notes.append(
                f"Only frequencies up to {lowpass:.3g} Hz were read, which lowered the "
                f"sampling rate from {sfreq:.6g} to {sfreq / factor:.6g} Hz."
            )
        return rebuild(like, kind, data, info, like.times[skip])


def check_same_rate(sfreqs: Iterable[float]) -> None:
    """Refuse recordings that are to be joined or contrasted, if their rates differ."""
    if len(rates := {round(sfreq, 4) for sfreq in sfreqs}) > 1:
        raise ValueError(
            f"The recordings have different sampling rates ({list_names(sorted(rates))} "
            "Hz). Choose ones with the same rate, or resample them in MNE-Python."
        )


def rebuild(
    like: mne.BaseEpochs,
    kind: type[mne.EpochsArray],
    data: Array,
    info: mne.Info,
    tmin: float,
) -> mne.BaseEpochs:
    """Give data, uncopied, the events and the history of other epochs."""
    epochs = kind(
        data,
        info,
        like.events,
        tmin,
        like.event_id,
        proj=False,
        on_missing="ignore",
        metadata=like.metadata,
        selection=like.selection,
        drop_log=like.drop_log,
        raw_sfreq=recording_rate(like),
        verbose="error",
    )
    return epochs.set_annotations(like.annotations, on_missing="ignore", verbose="error")


def _let_events_tell_overlap(epochs: mne.BaseEpochs, data: Array) -> None:
    """Replace, in place, made-up events of epochs that share samples, as EEGLAB's can.

    At a lower rate such epochs keep different samples, and only events can tie them.
    """
    if not np.isfinite(data.sum()):
        data = np.nan_to_num(data, posinf=0, neginf=0)
    events = event_samples(epochs)
    onsets = place_epochs(data, events)
    order = np.argsort(onsets, kind="stable")
    steps = np.diff(onsets[order])
    untold = (steps < data.shape[-1]) & (np.abs(np.diff(events[order]) - steps) > 1)
    if untold.any():
        steps = np.round(steps * recording_rate(epochs) / epochs.info["sfreq"])
        # MNE takes no two events at one sample.
        epochs.events[order, 0] = np.r_[0, np.cumsum(np.maximum(steps, 1))]


def _read_pieces(raw: mne.io.BaseRaw, starts: Array, length: int) -> Iterator[Array]:
    """Yield the epochs at these samples a few at a time, after the projectors."""
    most = max(_PIECE // raw.info["nchan"], length)
    # A reader resamples an EDF's slower channels, which rings at the ends of what it reads.
    margin, done = 0 if raw.preload else round(raw.info["sfreq"]), 0
    while done < len(starts):
        own = starts[done : done + most // length]
        near = (own >= own[0]) & (own + length <= own[0] + most)
        own = own[: len(own) if near.all() else near.argmin()]
        first, last = max(own[0] - margin, 0), min(own.max() + length + margin, raw.n_times)
        block = raw.get_data(start=int(first), stop=int(last), verbose="error")
        piece = np.array([block[:, start : start + length] for start in own - first])
        if raw.info["projs"]:
            piece = mne.EpochsArray(piece, raw.info, verbose="error").get_data(copy=False)
        done += len(own)
        yield piece


def _decimate(data: Array, factor: int) -> Array:
    """Low-pass each epoch by itself, so that no break beside it gets in, and thin it."""
    from scipy import linalg, signal

    half = signal.kaiserord(_STOP_DB, 2 * (1 - 2 / _OVERSAMPLING) / factor)[0] // 2
    window = ("kaiser", signal.kaiser_beta(_STOP_DB))
    taps = signal.firwin(2 * half + 1, 1 / factor, window=window)
    # As a matrix product on blocks, this is faster than resample_poly.
    step = _BLOCK * factor
    matrix = linalg.convolution_matrix(taps, step)[:, ::factor].copy()
    # Without its first sample, a constant channel stays exactly constant.
    level, n_times = data[..., :1], data.shape[-1]
    ends = [(0, 0), (0, 0), (half, half + -n_times % step)]
    padded = np.pad(data - level, ends, "reflect", reflect_type="odd")
    blocks = sliding_window_view(padded, len(matrix), axis=-1)[:, :, ::step]
    thinned = (blocks.reshape(-1, len(matrix)) @ matrix).reshape(*data.shape[:2], -1)
    return thinned[..., : -(-n_times // factor)] + level


def _stored_bytes(path: Path) -> int:
    """Give a recording's size, with the files beside it that a header may point to."""
    if not path.parent.is_dir():
        return 0
    files = path.rglob("*") if path.is_dir() else path.parent.iterdir()
    own = (file for file in files if path.is_dir() or file.stem == path.stem)
    return sum(file.stat().st_size for file in own if file.is_file())
