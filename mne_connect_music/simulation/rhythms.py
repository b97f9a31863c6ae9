"""The time series of planted sources: rhythms that follow one another, or travel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.linalg import Array
from .dipoles import drivers_first

# Real rhythms wax and wane over seconds, and together, which misleads some null
# distributions. These are the spread of the envelope's logarithm, and its pace.
_ENVELOPE, _ENVELOPE_HZ = 0.35, 0.2
# The coherence of each part of a wave with its common rhythm, as in the validation.
_WAVE_SHARE = 0.85


@dataclass(frozen=True)
class NarrowBandNoise:
    """Noise of ``length`` samples whose power halves 1 Hz to either side of ``freq``."""

    length: int
    sfreq: float
    freq: float
    generator: np.random.Generator

    @property
    def freqs(self) -> Array:
        """The frequencies of its spectra."""
        return np.fft.rfftfreq(self.length, 1 / self.sfreq)

    def couple(
        self, count: int, pairs: Sequence[tuple[int, int]], coupling: Array, lag: Array
    ) -> tuple[Array, Array]:
        """Return the sources' spectra, and the envelopes that each network shares."""
        spectra = self._draw(count)
        slow = self._white(count) * (self.freqs <= max(_ENVELOPE_HZ, self.freqs[1]))
        slow = np.fft.irfft(slow, self.length)
        envelopes = np.exp(_ENVELOPE * slow / slow.std(axis=1, keepdims=True))
        for k in drivers_first(pairs):
            driver, follower = pairs[k]
            own = spectra[follower]
            spectra[follower] = self._follow(spectra[driver], own, coupling[k], lag[k])
            envelopes[follower] = envelopes[driver]
        return spectra, envelopes

    def travel(self, spectrum: Array, lags: Array) -> Array:
        """Return the spectra of a wave's parts, which it reaches so many seconds later."""
        return self._follow(spectrum, self._draw(len(lags)), _WAVE_SHARE, lags[:, None])

    def series(self, spectra: Array, envelopes: Array) -> Array:
        """Return time series of unit variance."""
        series = np.fft.irfft(spectra, self.length) * envelopes
        return series / series.std(axis=1, keepdims=True)

    def _white(self, count: int) -> Array:
        return np.fft.rfft(self.generator.standard_normal((count, self.length)))

    def _draw(self, count: int) -> Array:
        return self._white(count) / np.sqrt(1 + (self.freqs - self.freq) ** 4)

    def _follow(self, lead: Array, own: Array, share: float, lag: float | Array) -> Array:
        # Both have the same power spectrum, so ``share`` is the coherence at every
        # frequency, and a follower can drive the next in the same way.
        late = lead * np.exp(-2j * np.pi * self.freqs * lag)
        return share * late + np.sqrt(1 - share**2) * own
