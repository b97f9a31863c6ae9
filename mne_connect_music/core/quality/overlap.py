"""Which epochs share samples, found from the samples themselves.

Every time point gets a fingerprint, and sorting brings equal ones together, so no pair of
epochs is searched. The pairs and shifts that this suggests are then checked one by one.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..linalg import Array
from ..spectral.spectra import remove_trend
from .artefacts import loudness_weights

# So many channels give a fingerprint its bits within a few samples.
_EXACT_CHANNELS, _WHITE_CHANNELS = 8, 24
_FEWEST_DIMENSIONS = 8  # in fewer, one rhythm or artefact can make epochs look alike
_ALIKE = 0.6  # the correlation of shared samples that were filtered separately
_LONGEST_CHECK = 1024  # samples
# An artefact that comes back in the same shape is no overlap. Samples with so many times
# the usual power are ignored: about where it could pass for a likeness, or for a copy.
_LOUD, _LOUD_IF_EXACT = 4.0, 1000.0
_N_CLAIMS = 16  # of the overlaps that the events claim, so many are checked in the data


class Overlap(NamedTuple):
    """The epoch ``second`` starts ``shift`` samples after the epoch ``first``."""

    first: int
    second: int
    shift: float


class Runs:
    """Epochs that shared samples tie together: each one's run, and its onset in it."""

    def __init__(self, n_epochs: int) -> None:
        self.run = list(range(n_epochs))
        self.onset = [0.0] * n_epochs
        self.members = {epoch: [epoch] for epoch in self.run}

    def apart(self, link: Overlap) -> bool:
        """Tell whether the link's epochs are in different runs."""
        return self.run[link.first] != self.run[link.second]

    def join(self, link: Overlap) -> None:
        """Move the smaller of the link's two runs into the larger."""
        kept, moved = self.run[link.first], self.run[link.second]
        step = self.onset[link.first] + link.shift - self.onset[link.second]
        if len(self.members[kept]) < len(self.members[moved]):
            kept, moved, step = moved, kept, -step
        for epoch in self.members.pop(moved):
            self.run[epoch] = kept
            self.onset[epoch] += step
            self.members[kept].append(epoch)

    def lay_out(self, order: Array, n_times: int) -> Array:
        """Return onsets with the runs end to end, as their epochs appear in ``order``."""
        onsets, start = np.array(self.onset), 0.0
        for run in dict.fromkeys(self.run[epoch] for epoch in order):
            members = self.members[run]
            if len(members) == 1:
                onsets[members[0]], start = start, start + n_times
                continue
            onsets[members] += start - onsets[members].min()
            start = np.ceil(onsets[members].max()) + n_times
        return onsets


def place_epochs(data: Array, events: Array) -> Array:
    """Return onsets of (epochs, channels, times) that overlap only where the data do."""
    runs = find_copies(data)
    if len(runs.members) > 1 and (white := _whiten(data)) is not None:
        _join_matches(runs, white, _are_alike)
    order = np.argsort(events, kind="stable")
    for link in _confirmed_claims(data, events, order):
        if runs.apart(link):
            runs.join(link)
    repeated = np.diff(events[order]) == 0
    if np.diff(np.array(runs.run)[order])[repeated].any():
        order = np.arange(len(data))  # the events of several files, each from its start
    return runs.lay_out(order, data.shape[-1])


def find_copies(data: Array) -> Runs:
    """Join the epochs that share samples but for each channel's line and scale."""
    runs = Runs(len(data))
    if len(data) > 1 and data.shape[-1] > 8:
        samples = data[:, spread_channels(data)]
        bends = np.diff(samples, 2)
        size = np.abs(bends)
        # Rounding must not give a sign to what is straight.
        floor = 1e-3 * size.mean(axis=-1) + 1e-13 * np.abs(samples[..., [0, -1]]).sum(-1)
        bends[size <= floor[..., None]] = 0
        _silence(bends, _LOUD_IF_EXACT)
        _join_matches(runs, bends, _are_copies)
    return runs


def spread_channels(data: Array, most: int = _EXACT_CHANNELS) -> Array:
    """Choose a few channels from all over the array, if possible no flat ones."""
    sample = data[:: -(-len(data) // 8), :, :: -(-data.shape[-1] // 32)]
    varies = np.ptp(sample, axis=-1).any(axis=0)
    live = np.flatnonzero(varies if varies.any() else ~varies)
    return live[np.linspace(0, len(live) - 1, min(most, len(live))).astype(int)]


def _whiten(data: Array) -> Array | None:
    """Return slopes without the evoked response, in which no source outweighs the rest."""
    if data.shape[1] < _FEWEST_DIMENSIONS or data.shape[-1] <= 8:
        return None
    channels = spread_channels(data, _WHITE_CHANNELS)
    n_epochs, _, n_times = data.shape
    slopes = np.empty((n_epochs, len(channels), n_times - 2), np.float32)
    # A burst would be in the plain mean, and so in every epoch once that is taken out.
    # All channels share the weights, or their means would fill a low rank's empty
    # dimensions, alike in every epoch.
    powers = (np.vecdot(slope, slope) for slope in _slopes(data, channels))
    weights = np.min([loudness_weights(power, 2.0) for power in powers], axis=0) ** 2
    for k, slope in enumerate(_slopes(data, channels)):
        slope -= weights @ slope / weights.sum()
        slopes[:, k] = slope / (np.sqrt(weights @ np.vecdot(slope, slope)) or 1.0)
    some = slopes[..., :: max(1, min(n_epochs * n_times // 4096, n_times // 8))].astype(
        float
    )
    # It would rule the whitening too, and hide the overlap of all other epochs.
    some *= loudness_weights(np.sum(some**2, axis=(1, 2)), 2.0)[:, None, None]
    values, axes = np.linalg.eigh(np.tensordot(some, some, ((0, 2), (0, 2))))
    kept = values > 1e-8 * values[-1]
    if kept.sum() < _FEWEST_DIMENSIONS:
        return None
    white = (axes[:, kept] / np.sqrt(values[kept])).T.astype(np.float32) @ slopes
    # Flat stretches hold only the means that were taken out, which they would all share.
    ends = data[:, channels[[0, -1]]]
    flat = np.abs(np.diff(ends, 2)) <= 1e-13 * np.abs(ends[..., :1])
    white.swapaxes(1, 2)[flat.all(axis=1)] = 0
    _silence(white, _LOUD)
    return white


def _slopes(data: Array, channels: Array) -> Iterator[Array]:
    for channel in channels:
        slope = data[:, channel, 2:] - data[:, channel, :-2]
        slope -= slope.mean(axis=1, keepdims=True)
        yield slope


def _silence(signals: Array, limit: float) -> None:
    """Zero, in place, the time points with over ``limit`` times the usual power."""
    power = np.einsum("ect,ect->et", signals, signals)
    if len(some := power[:, ::7][power[:, ::7] > 0]):
        signals.swapaxes(1, 2)[power > limit * np.median(some)] = 0


def _join_matches(runs: Runs, signals: Array, same: Callable[[Array, Array], bool]) -> None:
    """Check the likeliest links first, and give up after as many misses as epochs."""
    n_times, misses = signals.shape[-1], 0
    for link in _suggest_links(signals):
        if not runs.apart(link):
            continue
        shift = int(link.shift)
        middle = max((n_times - shift - _LONGEST_CHECK) // 2, 0)
        part = np.s_[:, middle : middle + _LONGEST_CHECK]
        tail = signals[link.first, :, shift:][part]
        head = signals[link.second, :, : n_times - shift][part]
        if same(tail.astype(float), head.astype(float)):
            runs.join(link)
        else:
            misses += 1
        if misses > len(signals) + 16 or len(runs.members) == 1:
            return


def _suggest_links(signals: Array) -> Iterator[Overlap]:
    """Yield the links at which fingerprints agree repeatedly, the most frequent first."""
    n_epochs, n_signals, n_times = signals.shape
    n_bits = int(np.log2(n_epochs * n_times)) + 4
    n_lags = min(-(-n_bits // n_signals), 6)
    width = n_times - n_lags
    positive = signals > 0
    bits = np.zeros((n_epochs, width), np.int64)
    for bit in range(min(n_bits, n_lags * n_signals)):
        lag, signal = divmod(bit, n_signals)
        bits <<= 1
        bits |= positive[:, signal, lag : lag + width]
    # Among equal signs, the ratio of two samples puts exact copies side by side.
    angle = np.arctan2(signals[:, 0, 1 : width + 1], signals[:, 0, :width])
    places = np.flatnonzero(bits)  # a flat stretch has no signs
    places = places[np.argsort((bits + (angle + 4) / 8).ravel()[places])]
    equal = np.flatnonzero(np.diff(bits.ravel()[places]) == 0)
    epochs, times = np.divmod([places[equal], places[equal + 1]], width)
    shifts = times[0] - times[1]
    swap = (shifts < 0) | ((shifts == 0) & (epochs[0] > epochs[1]))
    first, second = np.where(swap, epochs[::-1], epochs)
    shape = (n_epochs, n_epochs, width)
    codes = np.ravel_multi_index((first, second, np.abs(shifts)), shape)[first != second]
    codes, votes = np.unique(codes, return_counts=True)
    codes = codes[np.argsort(-votes, kind="stable")[: np.sum(votes > 1)]]
    return map(Overlap, *(part.tolist() for part in np.unravel_index(codes, shape)))


def _correlate(first: Array, second: Array) -> Array:
    norms = np.sqrt(np.vecdot(first, first) * np.vecdot(second, second))
    return np.vecdot(first, second) / np.where(norms > 0, norms, np.inf)


def _are_copies(tail: Array, head: Array) -> bool:
    """Tell whether most channels are equal in more than a sinusoid, such as the mains."""
    r = _correlate(tail, head)
    if r.max() < 0.9999:
        return False
    novel = 1 - _correlate(tail[:, 1:-1], tail[:, 2:] + tail[:, :-2]) ** 2
    counts = np.count_nonzero(tail, axis=1)
    equal = (counts >= 6) & (novel > 1e-6) & (1 - r < 1e-4 * novel)
    return bool(2 * equal.sum() > np.count_nonzero(counts) and counts[equal].sum() >= 24)


def _are_alike(tail: Array, head: Array) -> bool:
    """Tell whether most dimensions correlate, and far beyond what chance gives."""
    r = _correlate(tail, head)
    if 2 * np.sum(r > _ALIKE) <= len(r):
        return False
    # As many values are free as the fewer of the samples and the frequencies in play.
    powers = tail**2, np.abs(fft.rfft(tail)) ** 2
    n_free = min(np.sum(p.sum(axis=1) ** 2 / (np.vecdot(p, p) + 1e-300)) for p in powers)
    return bool(n_free > 2 * len(r) and (1 - min(r.mean(), 1) ** 2) ** n_free < 1e-20)


def _confirmed_claims(data: Array, events: Array, order: Array) -> list[Overlap]:
    """Return the overlaps that the events claim, if a sample of them is in the data.

    They reach what fingerprints miss: few channels that were filtered epoch by epoch, and
    shifts by part of a sample. An ``EpochsArray`` makes up events one sample apart.
    """
    n_times, shifts = data.shape[-1], np.diff(events[order])
    claims = [
        Overlap(order[k], order[k + 1], shifts[k])
        for k in np.flatnonzero((shifts > 0) & (shifts != 1) & (shifts < n_times - 1.5))
    ]
    long = [link for link in claims if link.shift < n_times - 4]
    agreement = []
    for first, second, exact in long[:: max(1, len(long) // _N_CLAIMS)]:
        shift = round(exact)
        tail = remove_trend(data[first, :, shift:])
        # Another epoch shows how alike a response or a steady rhythm makes any two.
        others = [second, (second + len(data) // 2) % len(data)]
        r = _correlate(tail, remove_trend(data[others, :, : n_times - shift]))
        agreement.append(r.sum(axis=1) / max(np.count_nonzero(r[0]), 1))
    if not agreement:
        return []
    claimed, unrelated = np.median(agreement, axis=0)
    return claims if claimed > _ALIKE and 1 - claimed < (1 - unrelated) / 2 else []
