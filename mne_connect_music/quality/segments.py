"""The spectra of short, separate stretches, on which a recording is inspected."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import mne
import numpy as np
from scipy.signal.windows import tukey

from ..adapters.epochs.continuous import good_spans
from ..adapters.epochs.placed import PlacedEpochs, order_in_time
from ..adapters.sensors.space import projector_vectors
from ..core.linalg import Array
from ..core.spectral.spectra import taper_transform

_SECONDS = 1.0  # gives bins of 1 Hz, and a burst spoils little
_MOST = 600  # ten minutes show what an hour shows
HIGHEST_HZ = 55.0  # below the mains at 60 Hz
_HIGHEST_MEG_HZ = 30.0  # only the timing of EEG needs more
# A burst has this many times the median segment's power: above 8 Hz, or in all. Blinks
# must stay, and are loud only below.
_BURST_FAST, _BURST_WHOLE = 50.0, 1000.0
_CHUNK = 2**19  # values that are transformed at once
SENSOR_TYPES = ("eeg", "mag", "grad")


@dataclass(frozen=True)
class Segments:
    """Coefficients (n_freqs, n_segments, n_channels) of the channels ``names``.

    Attributes
    ----------
    info : instance of Info
        The recording's, which may have further channels.
    levels : array, shape (n_segments, n_channels)
        A sample of each, for the offset that the coefficients lack.
    duration : float
        Of one segment, in seconds.
    places, stretches : array, shape (n_segments,)
        Rising: each segment's place in time, as its epoch's rank or its first sample in
        continuous data, and the number of the unbroken stretch that it lies in.
    """

    z: Array
    freqs: Array
    info: mne.Info
    names: list[str]
    types: Array
    levels: Array
    duration: float
    places: Array
    stretches: Array

    @property
    def seconds(self) -> float:
        """The length of all segments together."""
        return self.duration * len(self.places)

    def pick(self, names: list[str]) -> "Segments":
        """Keep these channels."""
        if names == self.names:
            return self
        index = {name: k for k, name in enumerate(self.names)}
        columns = np.array([index[name] for name in names], int)
        return replace(
            self,
            z=self.z.take(columns, axis=-1),
            names=names,
            types=self.types[columns],
            levels=self.levels[:, columns],
        )

    def up_to(self, fmax: float) -> "Segments":
        """Keep the lower bins, with no copy."""
        count = np.searchsorted(self.freqs, fmax, "right")
        return replace(self, z=self.z[:count], freqs=self.freqs[:count])

    def keep(self, which: Array) -> "Segments":
        """Keep the segments of this mask."""
        if which.all():
            return self
        return replace(
            self,
            z=self.z.compress(which, axis=1),
            levels=self.levels[which],
            places=self.places[which],
            stretches=self.stretches[which],
        )

    def of_type(self, *kinds: str) -> list[str]:
        """Name the channels of these types."""
        return [self.names[k] for k in np.flatnonzero(np.isin(self.types, kinds))]

    def power(self, bins: Array) -> Array:
        """Return (n_segments, n_channels) power in the bins of this mask."""
        total = np.zeros((len(self.places), 2 * len(self.names)))
        for k in np.flatnonzero(bins):
            total += self.z[k].view(float) ** 2
        return total[:, ::2] + total[:, 1::2]

    def without_bursts(self, over_channels: Callable[..., Array]) -> "Segments":
        """Leave out segments that are very loud, by a mean or median ``over_channels``.

        One of them can hold more power than all others, and would decide every check.
        """
        fast = self.power(self.freqs >= 8)
        whole, calm = fast + self.power(self.freqs < 8), np.ones(len(fast), bool)
        for kind in np.unique(self.types) if len(fast) else ():
            for power, limit in ((fast, _BURST_FAST), (whole, _BURST_WHOLE)):
                loudness = over_channels(power[:, self.types == kind], axis=1)
                if typical := np.median(loudness):
                    calm &= loudness <= limit * typical
        return self.keep(calm)

    def within(self, fmin: float, fmax: float) -> Array:
        """Say which bins lie in a band and in the filter's, and away from the mains."""
        freqs, info = self.freqs, self.info
        inside = (freqs >= max(fmin, info["highpass"])) & (
            freqs <= min(fmax, info["lowpass"])
        )
        return inside & (np.abs(freqs - 50) > 2.5) & (freqs < 0.45 * info["sfreq"])

    def removed(self, *, active_only: bool) -> Array:
        """Return, as rows, the EEG's common mode and the vectors of the projectors."""
        projs = [p for p in self.info["projs"] if p["active"] or not active_only]
        rows = np.array([self.types == "eeg", *projector_vectors(projs, self.names)], float)
        return rows[rows.any(axis=1)]

    def projected(self, bins: Array, *, active_only: bool = False) -> Array:
        """Return these bins on the average reference, after the projectors."""
        rows, z = self.removed(active_only=active_only), self.z[bins]
        if len(rows):
            flat = z.reshape(-1, z.shape[-1])
            flat -= (flat @ np.linalg.pinv(rows, rtol=1e-4)) @ rows
        return z


def eeg_potentials(info: mne.Info, *, with_bads: bool) -> list[str]:
    """Name the EEG channels, but no current source densities."""
    picks = mne.pick_types(info, eeg=True, exclude=() if with_bads else "bads")
    return [info["ch_names"][k] for k in picks]


def cut_segments(
    source: list[PlacedEpochs] | mne.io.BaseRaw, info: mne.Info, names: list[str]
) -> Segments:
    """Transform a recording, or epochs, in stretches that share no sample."""
    sfreq = info["sfreq"]
    if isinstance(source, mne.io.BaseRaw):
        length, places, stretches, read = _of_recording(source, names)
    else:
        length, places, stretches, read = _of_epochs(source, names, sfreq)
    types = np.array(info.get_channel_types())[[info["ch_names"].index(n) for n in names]]
    freqs = np.fft.rfftfreq(length, 1 / sfreq)
    highest = HIGHEST_HZ if "eeg" in types or info["highpass"] > 20 else _HIGHEST_MEG_HZ
    bins = np.flatnonzero((freqs > 0) & (freqs <= highest))
    z = np.zeros((len(bins), len(places), len(names)), complex)
    levels, recorded = np.zeros(z.shape[1:]), np.zeros(len(places), bool)
    transform = taper_transform(tukey(length)[None], bins) if len(bins) else None
    step = max(1, _CHUNK // (length * len(names)))
    for start in range(0, len(places), step):
        part = slice(start, start + step)
        chunk = np.array([read(k) for k in range(len(places))[part]])
        # Files are often filled up with zeros, and a stretch of NaN was never recorded.
        moves = (chunk[..., -length // 4 :] != chunk[..., -1:]).any(axis=(1, 2))
        recorded[part] = moves & np.isfinite(chunk.sum(axis=(1, 2)))
        chunk[~recorded[part]] = 0
        levels[part] = chunk[..., 0]
        if transform:
            z[:, part] = transform(chunk)[:, :, 0]
    segments = Segments(
        z, freqs[bins], info, names, types, levels, length / sfreq, places, stretches
    )
    return segments.keep(recorded).without_bursts(np.median)


_Plan = tuple[int, Array, Array, Callable[[int], Array]]


def _of_recording(raw: mne.io.BaseRaw, names: list[str]) -> _Plan:
    """Return the segments' length, places and stretches, and what reads one of them."""
    length, spans = round(_SECONDS * raw.info["sfreq"]), good_spans(raw)
    each = [np.arange(first, last - length + 1, length) for first, last in spans]
    starts = _thin(np.concatenate([np.zeros(0, int), *each]), _MOST)

    def read(k: int) -> Array:
        return raw.get_data(names, starts[k], starts[k] + length)

    return length, starts, np.searchsorted(spans[:, 0], starts, "right"), read


def _of_epochs(parts: list[PlacedEpochs], names: list[str], sfreq: float) -> _Plan:
    """Do as ``_of_recording``."""
    n_times = min(part.data.shape[-1] for part in parts)
    length = n_times // max(1, round(n_times / (_SECONDS * sfreq)))
    rank, stretch = order_in_time(parts)
    pieces, numbers, first = [], [], 0
    for part in parts:
        rows = slice(None) if names == part.names else part.rows(names)
        for epoch, start in zip(*_separate(part, length, _MOST // len(parts)), strict=True):
            pieces.append((part.data[epoch, :, start : start + length], rows))
            numbers.append(first + epoch)
        first += len(part.data)
    order = np.argsort(rank[numbers], kind="stable")

    def read(k: int) -> Array:
        samples, rows = pieces[order[k]]
        return samples[rows]

    return length, rank[numbers][order], stretch[numbers][order], read


def _separate(part: PlacedEpochs, length: int, most: int) -> tuple[Array, Array]:
    """Return the epochs and the first samples of segments that do not overlap."""
    offsets = np.arange(0, part.data.shape[-1] - length + 1, length)
    onsets = (part.onsets()[:, None] + offsets).ravel()
    kept, end = [], -np.inf
    for k in np.argsort(onsets, kind="stable"):
        if onsets[k] >= end:
            kept.append(k)
            end = onsets[k] + 0.9 * length  # the taper hides a little overlap
    epoch, place = np.divmod(_thin(np.array(kept), most), len(offsets))
    return epoch, offsets[place]


def _thin(items: Array, most: int) -> Array:
    return items[np.linspace(0, len(items) - 1, min(most, len(items))).astype(int)]
