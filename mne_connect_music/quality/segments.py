"""The spectra of short, separate stretches, on which a recording is inspected."""

from dataclasses import dataclass, replace

import mne
import numpy as np
from scipy.signal.windows import tukey

from ..adapters.epochs.continuous import good_spans
from ..adapters.epochs.samples import event_samples, find_onsets, get_data
from ..adapters.sensors.space import pick_info, projector_vectors
from ..core.linalg import Array
from ..core.spectral.spectra import taper_coefficients

_SECONDS = 1.0
_MOST = 600  # ten minutes show what an hour shows
_HIGHEST_HZ = 55.0


@dataclass(frozen=True)
class Segments:
    """Coefficients (n_freqs, n_segments, n_channels) of the channels in ``info``."""

    z: Array
    freqs: Array
    info: mne.Info
    seconds: float

    @property
    def names(self) -> list[str]:
        """The names of the channels."""
        return self.info["ch_names"]

    def pick(self, names: list[str]) -> "Segments":
        """Keep these channels."""
        if names == self.names:
            return self
        columns = [self.names.index(name) for name in names]
        return replace(self, z=self.z[..., columns], info=pick_info(self.info, names))

    def of_type(self, *kinds: str) -> list[str]:
        """Name the channels of these types."""
        types = zip(self.names, self.info.get_channel_types(), strict=True)
        return [name for name, kind in types if kind in kinds]

    def flat(self) -> list[str]:
        """Name the channels that have no power, among channels of one type."""
        power = np.sum(np.abs(self.z) ** 2, axis=(0, 1))
        return [self.names[k] for k in np.flatnonzero(power < 1e-12 * np.median(power))]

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
        eeg = np.isin(self.names, self.of_type("eeg")).astype(float)
        rows = np.array([eeg, *projector_vectors(projs, self.names)])
        return rows[rows.any(axis=1)]

    def projected(self, bins: Array, *, active_only: bool = False) -> Array:
        """Return these bins on the average reference, after the projectors."""
        rows, z = self.removed(active_only=active_only), self.z[bins]
        return z - (z @ np.linalg.pinv(rows, rtol=1e-4)) @ rows if len(rows) else z


def eeg_potentials(info: mne.Info, *, with_bads: bool) -> list[str]:
    """Name the EEG channels, but no current source densities."""
    picks = mne.pick_types(info, eeg=True, exclude=() if with_bads else "bads")
    return [info["ch_names"][k] for k in picks]


def cut_segments(
    parts: list[mne.BaseEpochs] | mne.io.BaseRaw, info: mne.Info, names: list[str]
) -> Segments:
    """Transform a recording, or loaded epochs, in stretches that share no sample."""
    sfreq = info["sfreq"]
    if isinstance(parts, mne.io.BaseRaw):
        length = round(_SECONDS * sfreq)
        spans = [np.arange(a, b - length + 1, length) for a, b in good_spans(parts)]
        starts = _thin(np.concatenate([np.zeros(0, int), *spans]), _MOST)
        pieces = [parts.get_data(names, start, start + length) for start in starts]
    else:
        n_times = min(len(epochs.times) for epochs in parts)
        length = n_times // max(1, round(n_times / (_SECONDS * sfreq)))
        pieces = [
            piece
            for epochs in parts
            for piece in _separate(epochs, names, length, _MOST // len(parts))
        ]
    # Files are often filled up with zeros, and a stretch of NaN was never recorded.
    pieces = [
        piece
        for piece in pieces
        if np.isfinite(piece).all() and np.ptp(piece[:, -length // 4 :], 1).any()
    ]
    freqs = np.fft.rfftfreq(length, 1 / sfreq)
    bins = np.flatnonzero((freqs > 0) & (freqs <= _HIGHEST_HZ))
    z = np.zeros((len(bins), len(pieces), len(names)), complex)
    for start in range(0, len(pieces) * (len(bins) > 0), 32):
        chunk = np.array(pieces[start : start + 32])
        z[:, start : start + 32] = taper_coefficients(chunk, tukey(length)[None], bins)[
            :, :, 0
        ]
    return Segments(z, freqs[bins], pick_info(info, names), len(pieces) * length / sfreq)


def _separate(
    epochs: mne.BaseEpochs, names: list[str], length: int, most: int
) -> list[Array]:
    data = get_data(epochs, names)
    offsets = np.arange(0, data.shape[-1] - length + 1, length)
    onsets = (find_onsets(event_samples(epochs), data)[:, None] + offsets).ravel()
    kept, end = [], -np.inf
    for k in np.argsort(onsets, kind="stable"):
        if onsets[k] >= end:
            kept.append(k)
            end = onsets[k] + 0.9 * length  # the taper hides a little overlap
    epoch, place = np.divmod(_thin(np.array(kept), most), len(offsets))
    return [data[k, :, a : a + length] for k, a in zip(epoch, offsets[place], strict=True)]


def _thin(items: Array, most: int) -> Array:
    return items[np.linspace(0, len(items) - 1, min(most, len(items))).astype(int)]
