"""Faults of timing that small steps from one set of delays cannot find."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from ..linalg import Array, regularize
from .artefacts import loudness_weights, own_share

# In seconds. Gauss-Newton steps reach a quarter of a cycle at 55 Hz, and segments of 1 s
# still share most of their samples at the longest lag.
NEAR, _LONGEST, _STEP = 0.0045, 0.25, 0.001
FAR = 0.012  # more than an amplifier takes to read its channels, and than the rough error
# A peak counts from this correlation and from this many standard errors.
_LEAST, _SURE = 0.15, 7.0
# It is beyond doubt from this correlation, and at this many times the value at zero. In
# PhysioNet's noisiest runs, side peaks reach 0.33 and 1.7 times.
_PLAIN, _CLEARER = 0.35, 2.0
_N_NEIGHBOURS = 8  # as on a square grid
# So many of the least predictable channels, and of those with the most lag, are tried at
# other lags, from this many seconds on. The fit of all channels finds shorter ones.
_N_SUSPECTS, _SHORTEST = 4, 0.0035
# The share of a channel's power that a lag must add. In 18 resting recordings it adds up
# to 0.04, and 0.07 once half of the cap was moved, which brings the reference back.
_GAIN, _GAIN_IF_MOVED = 0.1, 0.18
_REG = 0.02


class RoughDelays(NamedTuple):
    """Each channel's delay to a few ms, and the part of it that is beyond doubt.

    ``offsets`` are zero but for sets of channels that are far out of step with the rest.
    """

    delays: Array
    offsets: Array


def find_rough_delays(coherency: Array, freqs: Array, n_segments: int) -> RoughDelays:
    """Find delays of any size in (n_freqs, n_channels, n_channels) coherencies.

    Volume conduction makes neighbours alike at every frequency with no lag. So their
    coherency, summed over a wide band, peaks at the difference of their delays: a
    generalised cross-correlation (Knapp and Carter 1976). Each channel takes its delay
    from the one that it is most like, along a spanning tree.
    """
    n_channels = coherency.shape[-1]
    first, second = _likely_neighbours(np.abs(coherency).mean(axis=0))
    lags, pairs = _lags(freqs), coherency[:, first, second]
    alike = _correlations(pairs, freqs, lags)
    peak, lag = alike.max(axis=1), lags[alike.argmax(axis=1)]
    at_zero = alike[:, len(lags) // 2]
    # Channels of opposite sign have a trough, with a lesser peak on either hand.
    real = peak > np.maximum(-1.1 * alike.min(axis=1), _LEAST)
    real &= peak > _SURE / np.sqrt(2 * len(freqs) * n_segments)
    real &= _is_broad(pairs, freqs, lag)
    plain = peak > np.maximum(_CLEARER * np.abs(at_zero), _PLAIN)
    plain &= peak > 1.05 * np.abs(pairs.mean(axis=0))  # else one phase suits all bins
    far = real & plain & (np.abs(lag) > FAR)
    cost, steps = np.zeros((n_channels, n_channels)), np.zeros((n_channels, n_channels, 2))
    cost[first, second] = 2 - np.where(real, peak, np.minimum(at_zero, _LEAST))
    steps[first, second] = np.column_stack([lag * real, lag * far])
    steps -= steps.swapaxes(0, 1)
    order, parents = breadth_first_order(minimum_spanning_tree(cost), 0, directed=False)
    found = np.zeros((n_channels, 2))
    for channel in order[1:]:
        found[channel] = found[parents[channel]] + steps[channel, parents[channel]]
    # Without volume conduction to tie most channels together, the tree means nothing.
    ties = 2 - (cost + cost.T)[order[1:], parents[order[1:]]]
    found[:, 0] *= np.median(ties) > _PLAIN
    return RoughDelays(found[:, 0] - found[:, 0].mean(), _gather(found[:, 1]))


def find_strays(csd: Array, freqs: Array, n_segments: int, known: Array) -> Array:
    """Return what single channels are late beyond their ``known`` delays, else zeros.

    Whatever the brain's sources do reaches many electrodes, so the others at no lag
    predict it, and a reference too. They leave much of a late channel, and predict that
    at its lag. This shows in any reference, also when no one neighbour is much like it.
    """
    turn = np.exp(-2j * np.pi * freqs[:, None] * known)
    csd = csd * turn[..., None] * turn[:, None].conj()
    csd /= np.einsum("fcc->f", csd.real)[:, None, None]
    lags, delays = _lags(freqs), np.zeros(len(known))
    lags = lags[np.abs(lags) > _SHORTEST]
    least = _GAIN_IF_MOVED if known.any() else _GAIN
    least += 2 * len(known) / (len(freqs) * n_segments)  # over twice chance
    for _ in range(_N_SUSPECTS):  # one by one: each makes its neighbours seem early
        rows = np.flatnonzero(delays == 0)
        left = csd[:, rows][..., rows] if delays.any() else csd
        suspects, gains = _gains(left, freqs, lags)
        # A new reference was subtracted on time, and is early once a channel is moved.
        moved = (known - known.mean())[rows[suspects], None]
        gains *= np.abs(moved + lags) > np.maximum(np.abs(moved) / 2, _SHORTEST)
        if known.any():  # a poor contact passes for what the fit would have found
            gains *= np.abs(lags[gains.argmax(axis=1), None]) > NEAR
        if gains.max() < least:
            break
        channel, lag = np.unravel_index(gains.argmax(), gains.shape)
        delays[rows[suspects[channel]]] = lags[lag]
    return delays


def _gains(csd: Array, freqs: Array, lags: Array) -> tuple[Array, Array]:
    """Return suspect channels, and the share of each one's power that each lag adds."""
    real, count = csd.real.mean(axis=0), csd.shape[-1]
    power = np.diag(real) + 1e-300
    lagging = np.mean(np.abs(csd - real) ** 2, axis=0) @ (1 / power) / power
    suspects = np.unique(np.argsort([-own_share(real) * power, -lagging])[:, :_N_SUSPECTS])
    # The part of a signal at each lag that is not in it at no lag.
    new = 1 - _correlations(np.ones((len(freqs), 1)), freqs, lags)[0] ** 2
    gains = np.zeros((len(suspects), len(lags)))
    for k, channel in enumerate(suspects):
        own, others = np.eye(count)[channel], np.delete(np.eye(count), channel, axis=1)
        # Against the others' average. Else, on that of all, their sum would give it away.
        own, others = own - others.mean(axis=1), others - others.mean(axis=1, keepdims=True)
        inverse = np.linalg.inv(regularize(others.T @ real @ others, _REG))
        left = (own - others @ (inverse @ (others.T @ (real @ own)))) @ csd @ others
        alike = _correlations(left - left.real.mean(axis=0), freqs, lags)
        gains[k] = np.vecdot(alike.T, alike.T @ inverse.astype(alike.dtype)) / new
        gains[k] /= own @ real @ own + 1e-300
        best = gains[k].argmax()
        terms = (left @ (inverse @ alike[:, best]))[:, None]
        gains[k] *= _is_broad(terms, freqs, lags[[best]])
    return suspects, gains


def _is_broad(pairs: Array, freqs: Array, lags: Array) -> Array:
    """Tell which pairs agree with their lag all over the band, unlike a rhythm."""
    terms = (pairs * np.exp(-2j * np.pi * np.outer(freqs, lags))).real
    least = np.min([part.mean(axis=0) for part in np.array_split(terms, 3)], axis=0)
    mean = terms.mean(axis=0)
    return (least > mean / 4) & (np.median(terms, axis=0) > mean / 2)


def _lags(freqs: Array) -> Array:
    longest = round(min(_LONGEST, 0.25 / np.diff(freqs).min()) / _STEP)
    return _STEP * np.arange(-longest, longest + 1)


def _correlations(pairs: Array, freqs: Array, lags: Array) -> Array:
    """Turn (n_freqs, n_pairs) coherencies into (n_pairs, n_lags) correlations."""
    parts = np.vstack([pairs.real, pairs.imag], dtype=np.float32)
    return parts.T @ _waves(freqs.tobytes(), lags.tobytes())


@lru_cache(maxsize=4)
def _waves(freqs: bytes, lags: bytes) -> Array:
    phases = 2 * np.pi * np.outer(np.frombuffer(freqs), np.frombuffer(lags))
    return np.vstack([np.cos(phases), np.sin(phases)], dtype=np.float32) / len(phases)


def _likely_neighbours(likeness: Array) -> tuple[Array, Array]:
    """Pair each channel with the few that are most like it, and tie all together."""
    chosen = minimum_spanning_tree(2 - likeness).toarray() > 0
    np.put_along_axis(chosen, np.argsort(-likeness)[:, : _N_NEIGHBOURS + 1], True, axis=1)
    first, second = np.nonzero(np.triu(chosen | chosen.T, 1))
    return first, second


def _gather(offsets: Array) -> Array:
    """Give about equal offsets one value, and the most common one the value zero."""
    order, sets = np.argsort(offsets), np.empty(len(offsets), int)
    sets[order] = np.r_[0, np.cumsum(np.diff(offsets[order]) > NEAR)]
    values = np.bincount(sets, offsets) / np.bincount(sets)
    return (values - values[np.bincount(sets).argmax()])[sets]


def find_change(pulls: Array, shortest: int) -> tuple[int, int, float]:
    """Return the run of rows whose mean differs most from the others', and how clearly.

    This is the scan of circular binary segmentation (Olshen et al. 2004), on vectors.
    The last value is in standard deviations of a single run's statistic under no change.
    Run and rest have at least ``shortest`` rows.
    """
    n_rows, n_columns = pulls.shape
    pulls = pulls * loudness_weights(np.vecdot(pulls, pulls))[:, None]  # no row decides
    sums = np.vstack([np.zeros(n_columns), np.cumsum(pulls - pulls.mean(axis=0), axis=0)])
    gram = sums @ sums.T
    inside = np.arange(n_rows + 1) - np.arange(n_rows + 1)[:, None]
    allowed = (inside >= shortest) & (n_rows - inside >= shortest)
    squares = np.diag(gram) + np.diag(gram)[:, None] - 2 * gram
    squares *= allowed * n_rows / np.maximum(inside * (n_rows - inside), 1)
    start, stop = np.unravel_index(squares.argmax(), squares.shape)
    # Differences of neighbours give the noise, whatever the means do.
    noise = np.sum(np.diff(pulls, axis=0) ** 2) / (2 * n_rows - 2)
    clearness = (squares[start, stop] / max(noise, 1e-300) - 1) * np.sqrt(n_columns / 2)
    return int(start), int(stop), float(clearness)
