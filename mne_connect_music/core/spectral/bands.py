"""The choice of the bins to analyse, made anew in each data set.

A window is a row (first bin, last bin + 1). Each way of choosing also gives a window's
``precision``: by what factor averaging its bins lowers the noise of Im S.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..linalg import Array
from ..localize.subspace import leading_axes, roots
from ..stats.resampling import Observed, Resamples, spare_numbers
from .gim import gim, neighbours, prominence

GIM_DIMS = 10  # the reduction under which the GIM shows peaks in a minute of real EEG
_CHOICE_DIMS = 48  # the choice of bins looks at so many: its cost grows with their square
# To either side of a bin; and the width of the alpha band, as of one rhythm.
_SMOOTH_HZ, _RHYTHM_HZ = 1.0, 5.0
_CALIBRATION = spare_numbers(24)  # they only set scales, which the null then shares
# The share of the best window's evidence that a wider one must keep. It is a judgement,
# and has no bearing on false alarms, since each resample chooses by the same rule.
LEAST_EVIDENCE = 0.6


class WindowChoice(Protocol):
    """A way to choose a window."""

    def choose(self, data: Resamples, choices: Array) -> Array:
        """Return the window of each data set that ``choices`` describes."""

    def precision(self, windows: Array) -> Array:
        """Return the factor that makes statistics of different windows comparable."""


@dataclass(frozen=True)
class WholeBand:
    """Average all the bins ``candidates``."""

    candidates: Array

    def choose(self, data: Resamples, choices: Array) -> Array:
        """Return the band, for each data set."""
        return np.tile(self.candidates[[0, -1]] + [0, 1], (len(choices), 1))

    def precision(self, windows: Array) -> Array:
        """Return 1, as all windows have one width."""
        return np.ones(len(windows))


@dataclass(frozen=True)
class Peak(WholeBand):
    """Take the bin at which the GIM stands out most from its ``neighbours`` (4.2)."""

    neighbours: Array

    def choose(self, data: Resamples, choices: Array) -> Array:
        """Return a window of one bin, for each data set."""
        weights = self.neighbours[self.candidates]
        values = np.zeros((len(choices), weights.shape[1]))
        for k in np.union1d(self.candidates, np.flatnonzero(weights.any(axis=0))):
            values[:, k] = gim(*data.spectra([k], choices), GIM_DIMS)
        height = prominence(values, self.neighbours)[:, self.candidates]
        return self.candidates[height.argmax(axis=1), None] + [0, 1]


@dataclass(frozen=True)
class RhythmWindow:
    """Take the run of bins that carries the interaction.

    A window's evidence is |Σ W|² over its value by chance, less 1, where W is each bin's
    whitened Im S. Bins that hold noise, or a lag of the opposite sign, lower it. The best
    window fits the strongest pair alone, so the widest that is nearly as good is taken.

    In a band that is wider than a rhythm, the many faint lags of real data would outweigh
    any peak. There the window must hold the peak: the place of W's strongest plane.
    """

    candidates: Array
    freqs: Array
    filters: Array
    chance: Array
    chance_height: Array

    @classmethod
    def prepare(
        cls, data: Observed, null: Resamples, candidates: Array, freqs: Array, reg: float
    ) -> "RhythmWindow":
        """Whiten each bin, and measure on the null what each window has by chance."""
        ones, freqs = data.draw([0]), freqs[candidates]
        real = np.array([data.spectra([k], ones)[0] for k in candidates])
        power = np.trace(real, axis1=1, axis2=2)
        # All bins share the leading axes, in which a loud bin counts like a quiet one.
        real /= np.maximum(power, 1e-300)[:, None, None]
        axes = leading_axes(real.sum(axis=0), min(_CHOICE_DIMS, real.shape[-1]))
        # One bin's Re S is noisy, so each is whitened by the mean of those around it.
        smooth = np.tensordot(_smoothing(freqs) * power, axes @ real @ axes.T, 1)
        filters = roots(smooth, max(reg, 1e-3) * real.shape[-1] / len(axes))[1] @ axes
        whitened = _whitened(null, candidates, filters, null.draw(_CALIBRATION))
        chance = np.maximum(_window_sums(whitened).mean(axis=0), 1e-300)
        height = _heights(whitened, freqs, len(axes)).mean(axis=0)
        return cls(candidates, freqs, filters, chance, height)

    def choose(self, data: Resamples, choices: Array) -> Array:
        """Return the widest good window of each data set."""
        first, last = np.triu_indices(len(self.candidates))
        whitened = _whitened(data, self.candidates, self.filters, choices)
        evidence = (_window_sums(whitened) / self.chance - data.noise)[:, first, last]
        if len(self.chance_height):  # the band is wider than a rhythm
            height = _heights(whitened, self.freqs, self.filters.shape[1])
            places = _places(self.freqs)
            height -= data.noise * self.chance_height
            # A plateau counts half, so that a narrow peak is not lost beside it.
            height -= 0.5 * height @ neighbours(self.freqs[places]).T
            peak = places[height.argmax(axis=1), None]
            # Faster rhythms are wider, so above 10 Hz the limit grows with the peak.
            widest = np.maximum(_RHYTHM_HZ, self.freqs[peak] / 2) + 1e-9
            allowed = self.freqs[last] - self.freqs[first] <= widest
            evidence[~(allowed & (first <= peak) & (peak <= last))] = -np.inf
        best = evidence.max(axis=1, keepdims=True)
        width = np.where(
            evidence >= best - (1 - LEAST_EVIDENCE) * np.abs(best), last - first, -1
        )
        rivals = width == width.max(axis=1, keepdims=True)
        chosen = np.where(rivals, evidence, -np.inf).argmax(axis=1)
        return self.candidates[0] + np.column_stack([first[chosen], last[chosen] + 1])

    def precision(self, windows: Array) -> Array:
        """Return the root of the number of independent bins in each window."""
        first, last = (windows - self.candidates[0] - [0, 1]).T
        single = np.r_[0, np.cumsum(np.diag(self.chance))]
        total = (last + 1 - first) * (single[last + 1] - single[first])
        return np.sqrt(total / self.chance[first, last])


def _whitened(data: Resamples, bins: Array, filters: Array, choices: Array) -> Array:
    """Return the upper triangle of W as (n_data_sets, n_bins, n_entries)."""
    parts = [data.lagged(k, rows, choices) for k, rows in zip(bins, filters, strict=True)]
    return np.stack(parts, axis=1, dtype=np.float32)


def _window_sums(whitened: Array) -> Array:
    """Return |Σ W|² from each bin (row) to each later one (column), for each data set."""
    # A summed-area table of the bins' inner products gives all windows at once.
    table = (whitened @ whitened.mT).astype(float).cumsum(axis=1).cumsum(axis=2)
    table = np.pad(table, ((0, 0), (1, 0), (1, 0)))
    corner = np.diagonal(table, axis1=1, axis2=2)
    return corner[:, :-1, None] + corner[:, None, 1:] - 2 * table[:, :-1, 1:]


def _heights(whitened: Array, freqs: Array, n_dims: int) -> Array:
    """Return about the largest squared singular value of W, smoothed, at each place."""
    rows = _smoothing(freqs)[_places(freqs)].astype(np.float32)
    heights = np.zeros((len(whitened), len(rows)))
    half = np.zeros((len(whitened), n_dims, n_dims), np.float32)
    first, second = np.triu_indices(n_dims, 1)
    for column, weights in zip(heights.T, rows, strict=True):
        half[:, first, second] = weights[weights > 0] @ whitened[:, weights > 0]
        # (Σ σ⁸)^¼ is led by the largest σ², and costs two products in place of an SVD.
        power = np.linalg.matrix_power(half - half.mT, 4)
        column[:] = np.sum(np.square(power, dtype=float), axis=(1, 2)) ** 0.25
    return heights


def _places(freqs: Array) -> Array:
    """Return the bins, about 1 Hz apart, at which a peak is sought in a wide band."""
    if np.ptp(freqs) <= _RHYTHM_HZ + 1e-9:
        return np.zeros(0, int)
    return np.unique(np.floor(freqs / _SMOOTH_HZ + 1e-9), return_index=True)[1]


def _smoothing(freqs: Array) -> Array:
    near = np.abs(freqs - freqs[:, None]) <= _SMOOTH_HZ + 1e-9
    return near / near.sum(axis=1, keepdims=True)
