"""Links over time around an event, tested against a baseline."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np
from scipy import stats

from ..._stored import stored
from ...adapters.epochs.independence import MIN_UNITS
from ...adapters.epochs.samples import time_window
from ...core.linalg import Array
from ...core.spectral.evoked import remove_evoked
from ...core.stats.link_strength import coupling, products, shares, sum_by

Baseline = tuple[float | None, float | None]
N_CYCLES = 5.0
_EDGE = 2.0  # standard deviations of the longest wavelet that are left out at each end
_THRESHOLD = 0.05  # the two-sided p-value at which a time point joins a cluster


@stored
class Cluster(NamedTuple):
    """A time in which a link differs from its baseline.

    ``power_ratio`` is the power of its ends in that time, over that in the baseline.
    """

    link: int
    tmin: float
    tmax: float
    coupling: float
    baseline: float
    power_ratio: float
    p_value: float


@stored
@dataclass(frozen=True, eq=False)
class Course:
    """Signed coupling and its standard error as (n_links, n_times), and what changed."""

    times: Array
    coupling: Array
    errors: Array
    baseline: tuple[float, float]
    clusters: list[Cluster]
    evoked: bool
    resolution: float


@dataclass(frozen=True)
class Wavelets:
    """The wavelets of a band. ``keep`` picks samples, and ``baseline`` is among those."""

    sfreq: float
    freqs: Array
    n_cycles: Array
    keep: slice
    times: Array
    baseline: Array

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


def plan_wavelets(
    epochs: mne.BaseEpochs, band: tuple[float, float], baseline: Baseline, n_cycles: float
) -> Wavelets:
    """Check that the epochs hold a baseline and more, away from their ends."""
    if not isinstance(baseline, tuple | list) or len(baseline) != 2:
        raise ValueError(f"baseline must be (tmin, tmax) in seconds, got {baseline!r}.")
    sfreq, window = epochs.info["sfreq"], time_window(epochs.times, *baseline)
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
    return Wavelets(sfreq, freqs, cycles, keep, epochs.times[keep], inside)


def follow_links(
    signals: Array,
    events: Array,
    weights: Array,
    units: Array,
    wavelets: Wavelets,
    *,
    n_resamples: int,
    alpha: float,
    seed: int,
) -> Course:
    """Follow (n_epochs, n_links, 2, n_samples) signals, given each epoch's unit.

    Independent activity moves coherency and leaves the lagged cross-spectrum, and a gain
    does the reverse. So a change counts only where the cluster tests of both find it.
    """
    count, base = len(np.unique(units)), wavelets.baseline
    sums = np.zeros((4, count, signals.shape[1], len(base)))
    evoked = False
    for k in range(signals.shape[1]):
        z = wavelets.transform(signals[:, k])
        for rows in _event_groups(events):
            z[rows], found = remove_evoked(z[rows])
            evoked |= found
        each = products(z[:, 0], z[:, 1]).sum(axis=2) * weights[:, None]
        sums[:, :, k] = sum_by(each, units, 1)
    total, parts = sums.sum(axis=1), shares(sums)
    values, power = coupling(total), np.sqrt(total[0] * total[1])
    first, second = (
        _cluster_p_values(x - x[..., base].mean(-1, keepdims=True), base, n_resamples, seed)
        for x in (parts, sums[3])
    )
    p_values = np.where(first * second > 0, np.maximum(abs(first), abs(second)), 1.0)
    clusters = [
        Cluster(
            k,
            float(wavelets.times[span.start]),
            float(wavelets.times[span.stop - 1]),
            float(values[k, span].mean()),
            float(values[k, base].mean()),
            float(power[k, span].mean() / power[k, base].mean()),
            float(p_values[k, span].max()),
        )
        for k, span in _runs(np.sign(first) * (p_values <= alpha))
    ]
    edges = wavelets.times[base][[0, -1]].tolist()
    errors = np.sqrt(count) * parts.std(axis=0, ddof=1)
    return Course(
        wavelets.times, values, errors, tuple(edges), clusters, evoked, wavelets.resolution
    )


def _event_groups(events: Array) -> list[Array]:
    """Group the epochs by their event, and put the rare events with the least common."""
    codes, which, counts = np.unique(events, return_inverse=True, return_counts=True)
    rare = counts < MIN_UNITS
    if counts[rare].sum() < MIN_UNITS and not rare.all():
        rare[np.where(rare, np.inf, counts).argmin()] = True
    labels = np.where(rare, -1, np.arange(len(codes)))[which]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _cluster_p_values(
    changes: Array, baseline: Array, n_resamples: int, seed: int
) -> Array:
    """Give each point of (n_units, n_links, n_times) its cluster's p-value and sign."""
    signed = np.zeros(changes.shape[1:])
    tested = ~baseline & (changes.std(axis=0) > 0)
    if not tested.any():
        return signed
    # One row holds all links, for one correction. Excluded points keep them apart.
    filler = np.arange(len(changes), dtype=float)[:, None, None]
    row = np.where(tested, changes / np.where(tested, changes.std(axis=0), 1), filler)
    row = np.pad(row, [(0, 0), (0, 0), (0, 1)], "edge").reshape(len(row), -1)
    excluded = ~np.pad(tested, [(0, 0), (0, 1)]).ravel()
    threshold = stats.t.isf(_THRESHOLD / 2, len(row) - 1)
    if not np.any(np.abs(mne.stats.ttest_1samp_no_p(row))[~excluded] > threshold):
        return signed  # MNE would warn that there is no cluster
    t, clusters, p_values, _ = mne.stats.permutation_cluster_1samp_test(
        row,
        threshold,
        n_resamples + 1,
        exclude=excluded,
        out_type="indices",
        buffer_size=None,
        rng=seed,
        verbose="error",
    )
    flat = np.zeros(len(t))
    for (points,), p in zip(clusters, p_values, strict=True):
        flat[points] = np.sign(t[points]) * p
    return flat.reshape(len(signed), -1)[:, :-1]


def _runs(marks: Array) -> Iterator[tuple[int, slice]]:
    """Yield the row and the extent of each run of the same mark, other than 0."""
    for k, row in enumerate(marks):
        edges = np.flatnonzero(np.diff(row, prepend=0, append=0))
        for start, stop in zip(edges, edges[1:], strict=False):
            if row[start]:
                yield k, slice(start, stop)
