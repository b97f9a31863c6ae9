"""Fixed-length windows of a continuous recording, filtered before they are cut."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import mne
import numpy as np
from scipy import fft

from ..._checks import list_names
from ...core.linalg import Array
from ...core.spectral.spectra import remove_trend
from .breaks import good_spans

Band = tuple[float, float]
_ORDER = 5  # of the Butterworth filters (Castaño-Candamil 3.2.2)
_BLOCK = 2**21  # values that are filtered at once


@dataclass(frozen=True)
class Windows:
    """Windows that neither overlap nor touch a bad annotation, a break or padding.

    Attributes
    ----------
    raw : instance of Raw
        The recording, loaded or not.
    spans : array, shape (n_spans, 2)
        The first sample and the end of each unbroken stretch of good data.
    starts : array, shape (n_windows,)
        The first sample of each window, counted from the start of the data.
    n_times : int
        The samples in a window.
    """

    raw: mne.io.BaseRaw
    spans: Array
    starts: Array
    n_times: int

    @classmethod
    def from_raw(cls, raw: mne.io.BaseRaw, n_times: int) -> Windows:
        """Fill each good stretch with windows, from its start."""
        spans = good_spans(raw)
        starts = [np.arange(start, stop - n_times + 1, n_times) for start, stop in spans]
        return cls(raw, spans, np.concatenate([np.zeros(0, int), *starts]), n_times)

    def __len__(self) -> int:
        return len(self.starts)

    def keep(self, which: Array | slice) -> Windows:
        """Return some of the windows."""
        return replace(self, starts=self.starts[which])

    def read(self, names: list[str], band: Band | None = None) -> Array:
        """Return (windows, channels, times) data, band-passed with no phase shift."""
        data = np.empty((len(self), len(names), self.n_times))
        for where, samples, block in self._blocks(names, band):
            data[where] = block[:, samples].swapaxes(0, 1)
        return data

    def read_analytic(self, names: list[str], band: Band) -> tuple[Array, Array]:
        """Return the band-passed data and their Hilbert transform."""
        real, imag = (np.empty((len(self), len(names), self.n_times)) for _ in range(2))
        for where, samples, block in self._blocks(names, band):
            # The padding keeps the end of a stretch from wrapping round to its start.
            n_fft = fft.next_fast_len(block.shape[1] + self._settling(band), real=True)
            quadrature = fft.irfft(-1j * fft.rfft(block, n_fft), n_fft)
            real[where] = block[:, samples].swapaxes(0, 1)
            imag[where] = quadrature[:, samples].swapaxes(0, 1)
        return real, imag

    def _settling(self, band: Band) -> int:
        """Give the samples over which the filter rings."""
        # Four periods of the lower edge or of the width, whichever rings longer.
        return round(4 * self.raw.info["sfreq"] / min(band[0], band[1] - band[0]))

    def _blocks(
        self, names: list[str], band: Band | None
    ) -> Iterator[tuple[tuple[slice, slice], Array, Array]]:
        """Yield the place in the output, the windows' samples and a few filtered rows."""
        rows = [self.raw.ch_names.index(name) for name in names]
        for start, stop in self.spans:
            inside = slice(*np.searchsorted(self.starts, [start, stop]))
            samples = self.starts[inside, None] - start + np.arange(self.n_times)
            if not len(samples):
                continue
            data = self.raw.get_data(rows, start, stop, verbose="error")
            _check_samples(data, names, start, self.raw.info["sfreq"])
            step = max(1, _BLOCK // data.shape[1])
            for first in range(0, len(rows), step):
                channels = slice(first, first + step)
                block = np.asarray(data[channels], float)
                yield (inside, channels), samples, self._filter(block, band)

    def _filter(self, data: Array, band: Band | None) -> Array:
        from scipy import signal  # slow to import

        if band is None:
            return data
        sfreq = self.raw.info["sfreq"]
        edges, kind = (band, "bandpass") if band[1] < sfreq / 2 else (band[0], "highpass")
        sos = signal.butter(_ORDER, edges, kind, fs=sfreq, output="sos")
        padding = min(self._settling(band), data.shape[1] - 1)
        # A mirror keeps the level. The default, odd padding, steps by twice the end sample.
        return signal.sosfiltfilt(sos, remove_trend(data), padtype="even", padlen=padding)


def mix_in_place(matrix: Array, data: Array) -> Array:
    """Apply a square matrix to the channels of each window, with no second copy."""
    step = max(1, _BLOCK // data[0].size)
    for start in range(0, len(data), step):
        data[start : start + step] = matrix @ data[start : start + step]
    return data


def describe_cleaned(info: mne.Info) -> mne.Info:
    """Return the info of data after their projectors and the average reference."""
    dummy = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    dummy.apply_proj(verbose="error")
    if "eeg" in dummy and not any(map(_is_average_reference, info["projs"])):
        dummy.set_eeg_reference(ch_type="eeg", verbose="error")
    return dummy.info


def describe_filtered(info: mne.Info, band: Band) -> mne.Info:
    """Return the info of data after a band-pass filter."""
    edges = {
        "highpass": max(float(band[0]), info["highpass"]),
        "lowpass": min(float(band[1]), info["lowpass"]),
    }
    return mne.Info(dict(info.copy(), **edges))


def _is_average_reference(proj: mne.Projection) -> bool:
    return proj["kind"] == mne.io.constants.FIFF.FIFFV_PROJ_ITEM_EEG_AVREF


def _check_samples(data: Array, names: list[str], start: int, sfreq: float) -> None:
    if np.iscomplexobj(data):
        raise ValueError(
            "The recording holds complex values. Use the data from before apply_hilbert."
        )
    broken = ~np.isfinite(data.sum(axis=1))
    if broken.any():
        first = start + (~np.isfinite(data[broken])).any(axis=0).argmax()
        raise ValueError(
            f"The channels {list_names(np.array(names)[broken])} contain NaN or infinite "
            f"values, first at {first / sfreq:g} s. Mark these stretches with "
            "mne.preprocessing.annotate_nan, or add the channels to info['bads']."
        )
