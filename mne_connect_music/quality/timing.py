"""The fit of the channels' delays, the verdict on it, and where the timing changes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from ..core.linalg import Array
from ..core.quality.artefacts import level, real_spectrum
from ..core.quality.delays import ChannelLags, DelayFit, returning
from ..core.quality.filters import find_highpass, suits_highpass, to_narrowest
from ..core.quality.places import has_many_sources
from ..core.quality.timing import (
    FAR,
    RoughDelays,
    find_change,
    find_rough_delays,
    find_strays,
)
from ..core.spectral.spectra import cross_spectrum
from .mixing import MOST_MIXED, find_mixing
from .segments import HIGHEST_HZ, Segments

_BAND = (14.0, HIGHEST_HZ)  # above alpha, whose own lags are strong
_SLOW = (1.6, 7.5)  # where a high-pass has a large phase, and alpha has not begun
_BAND_HZ = 4.0  # the width over which one Re S serves
_MIN_HZ, _MIN_SECONDS, _MIN_RANK = 12.0, 15.0, 12
# Delays are there if they explain this share of the lag, far more than by chance, and
# if low and high frequencies agree on them. They explain 69-90% in PhysioNet's motor
# imagery, and with one exception under 40% in 37 recordings of synchronous amplifiers.
_EXPLAINED, _RATIO, _AGREEMENT = 0.45, 3.0, 0.5
_EXPLAINED_IF_MIXED = 0.3  # after ICA or interpolation, delays explain less
# The brain's own lags, and those of a poor contact, pass for up to 2 ms at scattered
# channels. Delays that short must follow the channels' order, or explain much more.
_SHORT, _ORDERLY, _EXPLAINED_IF_SHORT = 0.0025, 0.7, 0.75
_LONGEST = 0.02  # seconds: two samples of the slowest amplifiers
# The phase of a high-pass falls as 1 / f, so the lower half of the band points to over
# three times the delays of the upper half.
_FALL = 2.2
# The clearness from which a change is worth two more fits. Unbroken recordings reach 20,
# and that difference of 2 ms over 100.
_CHANGE = 25.0
# The share of the lag that recordings' own delays must remove. Parts of one PhysioNet
# session gain up to 0.2, and a difference of 2 ms on half the cap gives 0.5 or more.
_ADVANTAGE = 0.3
_N_BLOCKS = 4
_SNAP = 8  # segments, within which a change is put at a known join


@dataclass(frozen=True, eq=False)
class Timing:
    """What these segments of EEG say about the channels' delays, as one recording.

    ``places`` are the channels' numbers among all that were recorded.
    """

    segments: Segments
    places: Array

    @cached_property
    def n_mixed(self) -> int:
        """The dimensions that ICA or interpolation has removed."""
        return len(self._mixing)

    @cached_property
    def obstacle(self) -> str | None:
        """Why the timing cannot be checked, if it cannot."""
        segments, bins = self.segments, self._bins
        if segments.seconds < _MIN_SECONDS:
            seconds = segments.seconds
            return f"that takes {_MIN_SECONDS:g} s of data, and there are {seconds:.3g}"
        if len(bins) < 4 or len(bins) * segments.freqs[0] < _MIN_HZ:
            return (
                f"that takes {_MIN_HZ:g} Hz of the band {_BAND[0]:g}-{_BAND[1]:g} Hz, and "
                "these data are filtered too narrowly or their epochs are too short"
            )
        values = np.linalg.eigvalsh(real_spectrum(segments.projected(bins[::2])))
        if (rank := np.sum(values > 1e-9 * values[-1])) < _MIN_RANK:
            return f"that takes EEG of rank {_MIN_RANK}, and these data have {rank}"
        if self.n_mixed > MOST_MIXED * len(segments.names):
            lost = f"{self.n_mixed} dimensions"
            return f"the data have lost {lost}, as by ICA, which mixes the delays"
        return None

    @cached_property
    def freqs(self) -> Array:
        """The (n_bands, n_bins) frequencies of the fit."""
        return self.segments.freqs[self._bands]

    @cached_property
    def offsets(self) -> Array:
        """The delays of channels that are far out of step."""
        if not (rough := self._rough.offsets).any():
            return rough
        # Two loud sources that interact over a wide band give such peaks too. Moving the
        # channels above one of them then gives all other sources a lag.
        offsets = self._lags.refine(rough)
        return offsets * (self._lags.advantage(offsets, 0 * rough) > _ADVANTAGE)

    @property
    def far(self) -> Array:
        """Which channels are far out of step with most others."""
        return (self._rough.offsets != 0) & self.offsets.any() | (self._strays != 0)

    @cached_property
    def fit(self) -> DelayFit:
        """The delays beyond the offsets."""
        return self._lags.fit(self.places, self.offsets, self._rough.delays)

    @cached_property
    def verdict(self) -> str:
        """What the fit shows: "delays", "suspect", "filters" or "none"."""
        fit = self.fit
        span = np.ptp(fit.delays)
        agreed = fit.guessed or fit.agreement >= _AGREEMENT
        if min(fit.ratios[0], fit.excess) < _RATIO or not agreed:
            return "none"
        orderly = abs(np.corrcoef(fit.delays, self.places)[0, 1]) > _ORDERLY
        if fit.fall > _FALL and fit.explained >= _EXPLAINED and not orderly:
            return "filters"
        if fit.ratios[1] < _RATIO:
            return "none"
        needed = _EXPLAINED_IF_SHORT if span < _SHORT else _EXPLAINED
        if orderly:
            needed = _EXPLAINED_IF_MIXED if self.n_mixed else _EXPLAINED
        elif span < _SHORT and fit.explained < needed:
            return "none"
        if fit.explained >= needed and (span < _LONGEST or fit.guessed):
            return "delays"
        return "suspect" if fit.explained >= needed / 1.5 else "none"

    @cached_property
    def applied(self) -> Array:
        """The delays that are to be corrected: zeros unless they are clearly there."""
        if self.obstacle:
            return np.zeros(len(self.places))
        return self._fitted + self._strays

    @cached_property
    def highpass(self) -> Array:
        """The cutoffs of a high-pass that only some channels seem to have, or zeros."""
        if self.obstacle or (slow := self._slow) is None:
            return np.zeros(len(self.places))
        if not (cutoffs := find_highpass(*slow)).any():
            return cutoffs
        # A filter's phase goes on into the fast bands, and that of interacting rhythms not.
        lags = self._lags
        z = lags.z * np.exp(-2j * np.pi * self.freqs[..., None, None] * self.applied)
        # Where a few sources drown the rest, their own lags can part the channels in two.
        few = not has_many_sources(np.array([real_spectrum(band) for band in slow[0]]))
        return cutoffs * suits_highpass(z, self.freqs, slow[2], cutoffs, strict=few)

    def equalized(self) -> Timing | None:
        """Give all channels that high-pass, unless ICA mixed it or a recording lacks it."""
        if not self.highpass.any() or self.n_mixed or (slow := self._slow) is None:
            return None
        edges = np.cumsum([size for size, _ in self._blocks])[:-1]
        for z in np.split(slow[0], edges, axis=2):
            if not suits_highpass(z, *slow[1:], self.highpass):
                return None
        segments = self.segments
        turn = to_narrowest(segments.freqs, self.highpass, "high-pass", 1).T[:, None]
        return Timing(replace(segments, z=segments.z * turn), self.places)

    def split(self) -> list[tuple[Array, Timing]]:
        """Return the masks and timings of the segments of each timing that there is.

        Recordings with the same timing share one fit. It is the more precise, and errors
        that differ between conditions would pass for a difference in interaction.
        """
        whole = np.ones(len(self.segments.places), bool)
        if self.obstacle or len(pieces := self._pieces()) == 1:
            return [(whole, self)]
        groups: list[tuple[Array, Timing]] = []
        for mask, timing in sorted(pieces, key=lambda piece: -piece[0].sum()):
            for k, (others, known) in enumerate(groups):
                if not timing._differs(known):
                    groups[k] = (others | mask, self._part(others | mask))
                    break
            else:
                groups.append((mask, timing))
        return sorted(groups, key=lambda group: group[0].argmax())

    def _pieces(self) -> list[tuple[Array, Timing]]:
        """Halve the segments where the timing changes, and then each half again."""
        for inside in self._odd_segments():
            first, second = self._part(inside), self._part(~inside)
            if first._differs(second):
                break
        else:
            return [(np.ones(len(self.segments.places), bool), self)]
        pieces = []
        for side, half in ((inside, first), (~inside, second)):
            for mask, timing in half._pieces():
                wide = side.copy()
                wide[side] = mask
                pieces.append((wide, timing))
        return pieces

    def _odd_segments(self) -> Iterator[Array]:
        """Yield the masks of runs of segments that may have another timing."""
        stretches, count = self.segments.stretches, len(self.segments.places)
        shortest = int(np.ceil(_MIN_SECONDS / self.segments.duration))
        if self.obstacle or count < 2 * shortest:
            return
        joins = np.r_[0, np.flatnonzero(np.diff(stretches)) + 1, count]
        for pulls in self._pulls():
            *edges, clearness = find_change(pulls, shortest)
            nearest = joins[np.abs(joins - np.array(edges)[:, None]).argmin(axis=1)]
            start, stop = np.where(np.abs(nearest - edges) <= _SNAP, nearest, edges)
            if clearness > _CHANGE and shortest <= stop - start <= count - shortest:
                yield (np.arange(count) >= start) & (np.arange(count) < stop)

    def _differs(self, other: Timing) -> bool:
        """Tell whether each is served clearly better by its own delays."""
        if self.obstacle or other.obstacle or not np.ptp(self.applied - other.applied):
            return False
        gains = [
            a._lags.advantage(a.applied, b.applied)
            for a, b in ((self, other), (other, self))
        ]
        return bool(min(gains) > _ADVANTAGE / 2 and np.mean(gains) > _ADVANTAGE)

    def _part(self, mask: Array) -> Timing:
        return Timing(self.segments.keep(mask), self.places)

    def _pulls(self) -> Iterator[Array]:
        """Yield scores of the segments, whose mean changes where the timing does.

        Channels that are far out of step have no gradient that would show the change. For
        them, the score is the likeness to a block that has rough delays of its own.
        """
        freqs, whole = self.freqs.ravel(), self._whole
        for size, csd in self._blocks if len(self._blocks) > 1 else ():
            rough = find_rough_delays(_coherency(csd), freqs, size)
            if not (change := rough.offsets - self._rough.offsets).any():
                # On the average reference, a peak is seldom beyond doubt, but several are.
                change = rough.delays - self._rough.delays
                change *= np.sum(np.abs(change - np.median(change)) > FAR) > 2
            if (moved := np.abs(change - change[:, None]) > FAR).any():
                contrast = (_coherency(csd) - _coherency(whole - csd)) * moved
                sizes = np.sqrt(np.einsum("fcc->fc", whole.real) + 1e-300)
                z = self._own_reference / sizes[:, None]
                yield np.vecdot(z @ contrast.conj(), z).real.sum(axis=0)[:, None]
        yield self._lags.pulls(self.offsets + self.fit.delays)

    @cached_property
    def _fitted(self) -> Array:
        return self.offsets + self.fit.delays * (self.verdict == "delays")

    @cached_property
    def _strays(self) -> Array:
        """What is left at single channels, to which the fit is blind."""
        count = len(self.segments.places)
        return find_strays(self._whole, self.freqs.ravel(), count, self._fitted)

    @cached_property
    def _rough(self) -> RoughDelays:
        whole = _coherency(self._whole)
        return find_rough_delays(whole, self.freqs.ravel(), len(self.segments.places))

    @cached_property
    def _whole(self) -> Array:
        return reduce(np.add, (csd for _, csd in self._blocks))

    @cached_property
    def _blocks(self) -> list[tuple[int, Array]]:
        """The segments and cross-spectra of each long stretch, or else of equal parts."""
        count, shortest = len(self.segments.places), _MIN_SECONDS / self.segments.duration
        edges = [0]
        for join in np.flatnonzero(np.diff(self.segments.stretches)) + 1:
            if min(join - edges[-1], count - join) >= shortest:
                edges.append(int(join))
        if len(edges) == 1:
            n_blocks = int(np.clip(count // shortest, 1, _N_BLOCKS))
            edges = [count * k // n_blocks for k in range(n_blocks)]
        blocks = np.split(self._own_reference, edges[1:], axis=1)
        return [(z.shape[1], np.array([cross_spectrum(one) for one in z])) for z in blocks]

    @cached_property
    def _own_reference(self) -> Array:
        """The fit's bins as recorded: the average would spread a late channel to all."""
        return np.concatenate([level(self.segments.z[band]) for band in self._bands])

    @cached_property
    def _slow(self) -> tuple[Array, Array, Array] | None:
        """Three aligned bands of slow waves, their frequencies, and what was removed."""
        segments = self.segments
        bins = np.flatnonzero((segments.freqs > _SLOW[0]) & (segments.freqs < _SLOW[1]))
        if len(bins) < 3:
            return None
        bands = bins[: len(bins) // 3 * 3].reshape(3, -1)
        z = np.array([level(segments.projected(band, active_only=True)) for band in bands])
        freqs, removed = segments.freqs[bands], segments.removed(active_only=True)
        if self.applied.any():
            z *= np.exp(-2j * np.pi * freqs[..., None, None] * self.applied)
            removed = np.vstack([removed, returning(removed, self.applied, 1)])
        return z, freqs, removed

    @cached_property
    def _mixing(self) -> Array:
        return find_mixing(self.segments)

    @cached_property
    def _bins(self) -> Array:
        """The bins of the band that hold signal, whatever the info says."""
        segments = self.segments
        if not segments.z.size:
            return np.zeros(0, int)
        steps = (np.diff(z).view(float) for z in segments.z)  # free of the reference
        power = np.median([np.vecdot(step, step) for step in steps], axis=1)
        rhythms = power[segments.freqs >= 6]
        # A line, as of a railway or a flickering stimulus, has phases of its own.
        line = maximum_filter1d(power > 3 * median_filter(power, 9, mode="nearest"), 3)
        signal = power > 1e-4 * rhythms.max(initial=0)
        return np.flatnonzero(segments.within(*_BAND) & signal & ~line)

    @cached_property
    def _bands(self) -> Array:
        bins = self._bins
        size = max(1, min(round(_BAND_HZ / self.segments.freqs[0]), len(bins) // 4))
        return bins[: len(bins) // size * size].reshape(-1, size)

    @cached_property
    def _lags(self) -> ChannelLags:
        segments, bands = self.segments, self._bands
        z = np.array([level(segments.projected(band, active_only=True)) for band in bands])
        copies = np.zeros(0)
        if self.n_mixed:
            real = np.array([real_spectrum(level(segments.z[band])) for band in bands])
            copies = real[:, None] * self._mixing[:, None]
        return ChannelLags(z, self.freqs, segments.removed(active_only=True), copies)


def _coherency(csd: Any) -> Array:
    size = np.sqrt(np.einsum("fcc->fc", csd.real))
    return csd / np.maximum(size[:, None] * size[..., None], 1e-300)


def spread_labels(
    segments: Segments, labels: Array, places: Array, stretches: Array
) -> Array:
    """Give each place the label of the nearest segment, if possible of its own stretch."""
    far = 2.0 * max(places.max(), segments.places.max()) + 2
    known = segments.places + far * segments.stretches
    return labels[np.searchsorted((known[1:] + known[:-1]) / 2, places + far * stretches)]
