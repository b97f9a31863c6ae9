"""Tapers and wavelets as MNE's ``csd_*`` functions choose and scale them."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._checks import check_band, check_range
from ...core.linalg import Array
from ...core.quality.delays import align
from ...core.spectral.spectra import (
    count_independent,
    taper_transform,
    wavelet_coefficients,
)
from ..options import Options


@dataclass(frozen=True)
class Transform:
    """A way from epochs of one length to spectral coefficients.

    ``starts`` are the segments' first samples in the time window, and ``kernels`` the
    scaled tapers, or one wavelet for each frequency. ``bins`` is None for wavelets.
    """

    freqs: Array
    starts: Array
    length: int
    kernels: Array | list[Array]
    bins: Array | None
    decim: int
    detrend: bool = True

    def size(self, n_signals: int) -> int:
        """Return the number of coefficients per frequency, segment and signal."""
        if self.bins is None:
            return min(n_signals, -(-self.length // self.decim))
        return len(self.kernels)

    def chunks(
        self,
        data: Array,
        window: slice,
        subtract_evoked: bool,
        n_values: int = 2**18,
        anchors: Array | None = None,
        *,
        delays: Array | None = None,
        weights: Array | None = None,
    ) -> Iterator[Array]:
        """Yield the coefficients of a few epochs at a time, not divided by their count.

        A wavelet also sees the samples around the window, or around its ``anchors``.
        ``delays`` are the signals' in samples, and ``weights`` the epochs' in the evoked
        response.
        """
        n_epochs, n_signals, n_times = data.shape
        first, last = window.start, window.stop
        if self.bins is None:
            pad = len(self.kernels[0]) // 2
            first, last = (first, last) if anchors is None else anchors
            first, last = max(first - pad, 0), min(last + pad, n_times)
        data = data[..., first:last]
        evoked = None
        if subtract_evoked:
            shares = np.ones(n_epochs) if weights is None else weights
            evoked = np.einsum("e,ect->ct", shares / shares.sum(), data)
        if self.bins is not None:
            tapers = np.asarray(self.kernels)
            transform = taper_transform(tapers, self.bins, self.detrend, delays)
        width = len(self.kernels) * len(self.starts) * self.length * n_signals
        step = max(1, n_values // width)
        for start in range(0, n_epochs, step):
            part = data[start : start + step]
            part = part if evoked is None else part - evoked
            if self.bins is None:
                if delays is not None and delays.any():
                    part = align(part, delays)
                edges = (np.array([window.start, window.stop]) - first) // self.decim
                keep = slice(edges[0] * self.decim, edges[1] * self.decim, self.decim)
                yield wavelet_coefficients(part, list(self.kernels), keep, self.detrend)
                continue
            if part.shape[-1] > self.length:
                part = sliding_window_view(part, self.length, axis=-1)[:, :, self.starts]
                part = part.swapaxes(1, 2).reshape(-1, n_signals, self.length)
            yield transform(part)

    def count_independent(self, onsets: Array) -> Array:
        """Count the independent estimates at each frequency, for segments at ``onsets``."""
        if self.bins is not None:
            count = count_independent(np.asarray(self.kernels), onsets)
            return np.full(len(self.freqs), count)
        samples = (onsets[:, None] + np.arange(0, self.length, self.decim)).ravel()
        return np.array([count_independent(np.abs(k)[None], samples) for k in self.kernels])


def inside_band(freqs: Array, fmin: float, fmax: float) -> Array:
    """Say which frequencies lie in a band, edges included in spite of rounding."""
    return (freqs >= fmin * (1 - 1e-9)) & (freqs <= fmax * (1 + 1e-9))


def choose_segments(sfreq: float, n_times: int, band: tuple[float, float]) -> float | None:
    """Return the segment duration for a long window, or None to leave it whole.

    One bin of a long window has few estimates, and is narrower than any rhythm. A
    segment has 2 s, for bins 0.5 Hz apart, or else 8 cycles of the band's lower edge. Both
    are judgements. A window is cut only if it holds more than two segments.
    """
    seconds = max(2.0, 8 / max(band[0], 0.1)) if band[0] else 2.0
    has_bin = inside_band(
        np.fft.rfftfreq(round(seconds * sfreq), 1 / sfreq)[1:], *band
    ).any()
    return seconds if n_times - 1 > 2 * seconds * sfreq and has_bin else None


def make_transform(
    info: mne.Info,
    n_times: int,
    band: tuple[float, float],
    options: Options,
    margin: float = 0.0,
) -> Transform:
    """Plan the transform of windows of ``n_times``, with ``margin`` Hz around the band."""
    check_band(info, *band)
    sfreq = info["sfreq"]
    if options.mode == "morlet":
        return _wavelets(sfreq, n_times, band, options, margin)
    length = n_times
    if options.segment_duration not in (None, "auto"):
        seconds = check_range("segment_duration", options.segment_duration, 4 / sfreq)
        length = round(seconds * sfreq)
    if not 4 <= length <= n_times:
        raise ValueError(
            f"The time window has {n_times} samples ({n_times / sfreq:g} s), too few for "
            f"segments of {max(length, 4)}. Use a longer window or shorter segments."
        )
    hop = max(1, round(length * (1 - options.segment_overlap)))
    freqs = np.fft.rfftfreq(length, 1 / sfreq)
    wanted = inside_band(freqs, *band) & (freqs > 0)
    if not wanted.any():
        nearest = freqs[1:][np.abs(freqs[1:] - np.mean(band)).argmin()]
        raise ValueError(
            f"The band {band[0]:g}-{band[1]:g} Hz contains no frequency bin: windows of "
            f"{length / sfreq:g} s have one every {freqs[1]:.4g} Hz, the nearest at "
            f"{nearest:.6g} Hz. Widen the band, or use longer epochs."
        )
    if margin:
        reach = max(margin + freqs[1] / 2, freqs[1])
        around = inside_band(freqs, freqs[wanted][0] - reach, freqs[wanted][-1] + reach)
        wanted |= around & (freqs > 0) & (freqs < sfreq / 2)
    if options.mode == "fourier":
        # A one-sided density has the factor 2, and the window's mean square is 3/8.
        tapers = np.hanning(length)[None] * np.sqrt(2 * (8 / 3) / (length * sfreq))
    else:
        tapers = _slepians(length, sfreq, options.bandwidth)
    starts = np.arange(0, n_times - length + 1, hop)
    return Transform(freqs[wanted], starts, length, tapers, np.flatnonzero(wanted), 1)


def _slepians(length: int, sfreq: float, bandwidth: float | None) -> Array:
    half = 4.0  # MNE's default for the time-half-bandwidth product
    if bandwidth is not None:
        half = check_range("bandwidth", bandwidth, sfreq / length) * length / (2 * sfreq)
    tapers, shares = mne.time_frequency.dpss_windows(length, half, int(2 * half), sym=False)
    return tapers * np.sqrt(2 * shares / (sfreq * shares.sum()))[:, None]


def _wavelets(
    sfreq: float, n_times: int, band: tuple[float, float], options: Options, margin: float
) -> Transform:
    if options.segment_duration not in (None, "auto"):
        raise ValueError(
            "Wavelets slide along the epoch and need no segments. Leave out "
            "segment_duration, or use another mode."
        )
    if options.frequencies is not None:
        freqs = np.atleast_1d(np.asarray(options.frequencies, float))
    elif band[0] > 0 and band[1] <= sfreq / 2:
        freqs = np.linspace(*band, int(np.ceil(band[1] - band[0] - 1e-9)) + 1)
    else:
        raise ValueError("Wavelets need frequencies. Give fmin and fmax, or frequencies.")
    if np.size(options.n_cycles) not in (1, len(freqs)):
        raise ValueError(
            f"n_cycles has {np.size(options.n_cycles)} values for {len(freqs)} "
            "frequencies. Give one number, or one for each of frequencies."
        )
    order = np.argsort(freqs)
    known = freqs[order], np.broadcast_to(options.n_cycles, freqs.shape)[order]
    freqs = known[0][
        inside_band(known[0], *band) & (known[0] > 0) & (known[0] <= sfreq / 2)
    ]
    if not len(freqs):
        raise ValueError(
            f"The band {band[0]:g}-{band[1]:g} Hz contains no frequency bin of "
            "frequencies. Widen the band, or change frequencies."
        )

    def make(freqs: Array) -> list[Array]:
        wavelets = mne.time_frequency.morlet(sfreq, freqs, np.interp(freqs, *known))
        return [wavelet / np.sqrt(sfreq) for wavelet in wavelets]

    if (longest := max(map(len, make(freqs)))) > n_times:
        warnings.warn(
            f"A wavelet ({longest / sfreq:g} s) is longer than the time window "
            f"({n_times / sfreq:g} s), which blurs frequencies. Lower n_cycles.",
            RuntimeWarning,
            stacklevel=2,
        )
    beside = np.r_[freqs - margin, freqs + margin]
    beside = beside[~inside_band(beside, freqs[0], freqs[-1])]
    freqs = np.union1d(freqs, beside[(beside >= 1) & (beside < sfreq / 2)])
    return Transform(freqs, np.zeros(1, int), n_times, make(freqs), None, options.decim)
