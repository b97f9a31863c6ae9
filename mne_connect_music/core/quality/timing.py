"""Faults of timing that small steps from one set of delays cannot find."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from ..linalg import Array
from .artefacts import loudness_weights

# In seconds. Gauss-Newton steps reach a quarter of a cycle at 55 Hz, and segments of 1 s
# still share most of their samples at the longest lag.
NEAR, _LONGEST, _STEP = 0.0045, 0.25, 0.001
FAR = 0.012  # more than an amplifier takes to read its channels, and than the rough error
# A peak counts from this correlation and from this many standard errors.
_LEAST, _SURE = 0.15, 7.0
# It is beyond doubt from this correlation, and at this many times the value
# at zero. In PhysioNet's noisiest runs, side peaks reach 0.33 and 1.7 times.
_PLAIN, _CLEARER = 0.35, 2.0
_N_NEIGHBOURS = 8  # as on a square grid


class RoughDelays(NamedTuple):
    """Each channel's delay to a few ms, and the part of it that is beyond doubt.

    ``offsets`` are zero but for sets of channels that are far out of step with the rest.
    """

    delays: Array
    offsets: Array


def find_rough_delays(
    coherency: Array, freqs: Array, n_segments: int, least: float = FAR
) -> RoughDelays:
    """Find delays of any size in (n_freqs, n_channels, n_channels) coherencies.

    Volume conduction makes neighbours alike at every frequency with no lag. So their
    coherency, summed over a wide band, peaks at the difference of their delays: a
    generalised cross-correlation (Knapp and Carter 1976). Each channel takes its delay
    from the one that it is most like, along a spanning tree. Steps of more than ``least``
    seconds make the offsets.
    """
    n_channels = coherency.shape[-1]
    first, second = _likely_neighbours(np.abs(coherency).mean(axis=0))
    longest = round(min(_LONGEST, 0.25 / np.diff(freqs).min()) / _STEP)
    lags = _STEP * np.arange(-longest, longest + 1)
    phases, pairs = 2 * np.pi * np.outer(freqs, lags), coherency[:, first, second]
    parts = np.vstack([pairs.real, pairs.imag], dtype=np.float32)
    alike = parts.T @ np.vstack([np.cos(phases), np.sin(phases)], dtype=np.float32)
    alike /= len(freqs)
    peak, lag, at_zero = alike.max(axis=1), lags[alike.argmax(axis=1)], alike[:, longest]
    # Channels of opposite sign have a trough, with a lesser peak on either hand.
    real = peak > np.maximum(-1.1 * alike.min(axis=1), _LEAST)
    real &= peak > _SURE / np.sqrt(2 * len(freqs) * n_segments)
    # A line or a rhythm has a lag too, but only in its own part of the band.
    terms = (pairs * np.exp(-2j * np.pi * np.outer(freqs, lag))).real
    real &= (
        np.min([part.mean(axis=0) for part in np.array_split(terms, 3)], axis=0) > peak / 4
    )
    real &= np.median(terms, axis=0) > peak / 2
    far = (
        real
        & (np.abs(lag) > least)
        & (peak > np.maximum(_CLEARER * np.abs(at_zero), _PLAIN))
    )
    far &= peak > 1.05 * np.abs(
        pairs.mean(axis=0)
    )  # else one phase serves all bins as well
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
