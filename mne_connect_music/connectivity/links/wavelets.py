"""The wavelets with which links are followed over time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from ...adapters.epochs.samples import time_window
from ...core.linalg import Array
from ...core.spectral.spectra import remove_trend

Baseline = tuple[float | None, float | None]
N_CYCLES = 5.0  # at 10 Hz, standard deviations of 80 ms and 2 Hz
_EDGE = 2.0  # standard deviations of the longest wavelet that are left out at each end
_REACH = 3.0  # standard deviations in frequency, beyond which a wavelet passes no power


@dataclass(frozen=True)
class Wavelets:
    """The wavelets of a band. ``keep`` picks samples, and ``baseline`` is among those.

    ``around_baseline`` are those of the ``n_samples`` that the baseline's wavelets see.
    """

    sfreq: float
    freqs: Array
    n_cycles: Array
    keep: slice
    times: Array
    baseline: Array
    around_baseline: slice
    n_samples: int

    @property
    def resolution(self) -> float:
        """The full width at half maximum of the longest wavelet, in seconds."""
        return float(np.max(mne.time_frequency.fwhm(self.freqs, self.n_cycles)))

    def transform(self, signals: Array) -> Array:
        """Take (n_epochs, n_signals, n_samples) to (..., n_freqs, n_times)."""
        from scipy.signal import detrend, fftconvolve

        signals = detrend(signals)  # an offset would be a step at the epoch's ends
        return np.stack(
            [
                fftconvolve(signals, wavelet[None, None], "same", axes=-1)[..., self.keep]
                for wavelet in mne.time_frequency.morlet(
                    self.sfreq, self.freqs, self.n_cycles, zero_mean=True
                )
            ],
            axis=-2,
        )

    @cached_property
    def tones(self) -> Array:
        """The (n_bins, n_freqs, n_times) coefficients of a steady tone at each bin."""
        turns = np.outer(self._bins, np.arange(self.n_samples)) / self.n_samples
        return self.transform(np.exp(2j * np.pi * turns)[:, None])[:, 0]

    def baseline_tones(self, signals: Array) -> Array:
        """Return the (..., n_bins) amplitudes of ``tones`` with the baseline's spectrum."""
        part = remove_trend(signals[..., self.around_baseline])
        # Of all tapers, the sine blurs a spectrum least (Riedel and Sidorenko 1995).
        taper = np.sin(np.linspace(0, np.pi, part.shape[-1] + 2)[1:-1])
        taper /= np.linalg.norm(taper) * np.sqrt(self.n_samples)
        return np.fft.rfft(part * taper, self.n_samples)[..., self._bins]

    @property
    def _bins(self) -> Array:
        freqs = np.fft.rfftfreq(self.n_samples, 1 / self.sfreq)[:, None]
        near = np.abs(freqs - self.freqs) <= _REACH * self.freqs / self.n_cycles
        return np.flatnonzero(near.any(axis=1))


def plan_wavelets(
    epochs: mne.BaseEpochs, band: tuple[float, float], baseline: Baseline, n_cycles: float
) -> Wavelets:
    """Check that the epochs hold a baseline and more, away from their ends."""
    if not isinstance(baseline, tuple | list) or len(baseline) != 2:
        raise ValueError(f"baseline must be (tmin, tmax) in seconds, got {baseline!r}.")
    sfreq, window = epochs.info["sfreq"], time_window(epochs.times, *baseline)
    # A wavelet is a band too, so its middle keeps below the Nyquist frequency.
    low, high = band[0], min(band[1], 0.45 * sfreq)
    if not 0 < low <= high:
        raise ValueError("A time course needs a band above 0 Hz and below the Nyquist's.")
    # Neighbours lie a standard deviation apart, in frequency and in time.
    freqs = np.geomspace(low, high, int(np.ceil(n_cycles * np.log(high / low))) + 1)
    widths = sfreq * n_cycles / (2 * np.pi * freqs)
    edge = int(np.ceil(_EDGE * widths[0]))
    keep = slice(edge, max(len(epochs.times) - edge, 0), max(1, int(widths[-1] / 2)))
    samples = np.arange(len(epochs.times))[keep]
    inside = (samples >= window.start) & (samples < window.stop)
    if inside.all() or not inside.any():
        raise ValueError(
            f"The wavelets need {edge / sfreq:.2g} s at each end of the epochs, which "
            f"leaves no time {'outside' if inside.any() else 'of'} the baseline "
            f"{tuple(baseline)}. Use longer epochs, another baseline, or a lower n_cycles."
        )
    cycles = np.full(len(freqs), n_cycles)
    around = slice(max(window.start - edge, 0), window.stop + edge)
    times = epochs.times
    return Wavelets(sfreq, freqs, cycles, keep, times[keep], inside, around, len(times))
