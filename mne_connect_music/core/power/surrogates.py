"""Surrogate targets that suit a design, for targets in order of time.

A score varies by chance as much as the target's slow changes meet those of the
recording. A surrogate must therefore be as slow as the target, or slower, and yet be
unlike it. No one rearrangement does both for all designs: a shuffle loses drift, and a
target that alternates is its own shift.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.signal import lfilter
from scipy.special import chdtri, gammaln, ndtri
from scipy.stats import rankdata

from ..linalg import Array
from .drift import Prewhitening
from .spoc import standardize

# A target counts as slow if one of three checks says so at this level. To take a random
# target for slow costs a little power, and memory too weak to be seen does little harm.
_SLOW_LEVEL = 0.03
_ALTERNATING = -0.7  # of neighbours; trials that are balanced in pairs give -0.5
_SHORTEST_BLOCK = 2.5  # epochs on average; a fair coin gives runs of 2
_WANDERING = 0.2  # blocks whose levels correlate more are a staircase, which is a drift
_FEWEST_BLOCKS = 4  # A B, and A B A, are a trend and a bend
# An order and its mirror image score alike, so this many keep the least p-value at 0.01.
_ENOUGH_ORDERS = 200
_PERIODS_REMEMBERED = 1.3  # by a surrogate of a periodic target, before it loses the phase


class TargetDesign(NamedTuple):
    """How a target changes over the session, and the surrogates that suit it."""

    kind: str  # "random", "alternating", "blocks", "drifting" or "trend"
    surrogates: str | None  # "shuffle", "block order", "block edges" or "autoregression"


def find_design(z: Array, clock: Array) -> TargetDesign:
    """Tell the design from the target alone, whose epochs are at the times ``clock``."""
    z = standardize(z)
    if not _is_slow(z):
        return TargetDesign(
            "alternating" if _memory(z) < _ALTERNATING else "random", "shuffle"
        )
    levels = _blocks(z)[0]
    if len(levels) < _FEWEST_BLOCKS:
        return TargetDesign("blocks", None)
    if len(levels) * _SHORTEST_BLOCK <= len(z) and _memory(levels) < _WANDERING:
        repeats = np.unique(levels, return_counts=True)[1]
        log_orders = gammaln(len(levels) + 1) - gammaln(repeats + 1).sum()
        enough = log_orders >= np.log(_ENOUGH_ORDERS)
        return TargetDesign("blocks", "block order" if enough else "block edges")
    trends = Prewhitening.fit(z, clock).trends
    if np.var(z - z @ trends @ trends.T) < 1e-12:
        return TargetDesign("trend", None)
    return TargetDesign("drifting", "autoregression")


def draw_for_design(
    z: Array, clock: Array, design: TargetDesign, count: int, rng: np.random.Generator
) -> Array:
    """Return the design's surrogates as rows."""
    if design.surrogates == "shuffle":
        return draw_surrogates(z, "shuffle", count, rng)
    if design.surrogates == "autoregression":
        return _redraw_residual(z, clock, count, rng)
    levels, lengths = _blocks(z)
    if design.surrogates == "block order":
        # The edges stay, since a recording often changes in steps between blocks.
        return np.repeat(draw_surrogates(levels, "shuffle", count, rng), lengths, axis=1)
    return _move_edges(levels, lengths, count, rng)


def draw_surrogates(z: Array, kind: str, count: int, rng: np.random.Generator) -> Array:
    """Return rearrangements of the target as rows. There are only ``len(z) - 1`` shifts."""
    n = len(z)
    if kind == "shuffle":
        return rng.permuted(np.tile(z, (count, 1)), axis=1)
    if kind == "shift":
        # Small shifts stay in: leaving them out is what makes such tests too liberal.
        shifts = 1 + rng.permutation(n - 1)[:count]
        return z[(np.arange(n) - shifts[:, None]) % n]
    # Random phases for a Gaussian copy, then in turn the target's own spectrum and its
    # own values (Schreiber and Schmitz 1996).
    size, values = np.abs(np.fft.rfft(z)), np.sort(z)
    gaussian = np.abs(np.fft.rfft(ndtri(rankdata(z) / (n + 1))))
    surrogates = rng.standard_normal((count, n))
    for spectrum in (gaussian, *[size] * 4):
        smooth = np.fft.irfft(spectrum * np.sign(np.fft.rfft(surrogates)), n)
        np.put_along_axis(surrogates, smooth.argsort(axis=1), values, axis=1)
    return surrogates


def _memory(values: Array) -> float:
    """Return the correlation of neighbours."""
    z = standardize(values)
    return float(z[1:] @ z[:-1] / len(z))


def _is_slow(z: Array) -> bool:
    """Look for alike neighbours, a trend, and excess power in the slowest tenth."""
    slowest = np.cumsum(fft.dct(z, norm="ortho")[1:] ** 2)
    counts = np.array([3, max(3, len(z) // 10)])
    return bool(
        _memory(z) * np.sqrt(len(z)) > -ndtri(_SLOW_LEVEL)
        or (slowest[counts - 1] > chdtri(counts, _SLOW_LEVEL)).any()
    )


def _blocks(z: Array) -> tuple[Array, Array]:
    """Return the level and the length of each run of equal values."""
    starts = np.flatnonzero(np.diff(z, prepend=np.nan) != 0)
    return z[starts], np.diff(starts, append=len(z))


def _move_edges(
    levels: Array, lengths: Array, count: int, rng: np.random.Generator
) -> Array:
    """Give the blocks random lengths about their own, and start at a random epoch."""
    n = lengths.sum()
    # Exponential lengths put more power into the slowest changes than the design has.
    ends = np.cumsum(lengths * rng.exponential(size=(count, len(lengths))), axis=1)
    places = (np.arange(n) + rng.uniform(0, n, (count, 1))) / n % 1 * ends[:, -1:]
    return levels[np.sum(places[..., None] > ends[:, None], axis=-1)]


def _redraw_residual(z: Array, clock: Array, count: int, rng: np.random.Generator) -> Array:
    """Keep the trend, and draw the rest from its autoregression by a wild bootstrap.

    Each innovation keeps its size and place, and gets a random sign. That suits outliers,
    and a spread that falls with practice.
    """
    model = Prewhitening.fit(z, clock)
    trend = z @ model.trends @ model.trends.T
    poles = np.roots(model.taps[::-1])
    # Damped, as a periodic target would otherwise come back with another phase alone.
    limit = np.exp(-np.abs(np.angle(poles)) / (2 * np.pi * _PERIODS_REMEMBERED))
    taps = np.poly(poles * limit / np.maximum(np.abs(poles), limit)).real
    innovations = lfilter(taps, 1, z - trend)[len(poles) :]
    innovations = np.pad(innovations, (len(z), 0), "symmetric")  # to run the filter in
    signs = rng.choice([-1.0, 1.0], (count, len(innovations)))
    rest = lfilter([1], taps, signs * innovations)[:, -len(z) :]
    rest -= rest @ model.trends @ model.trends.T
    return trend + np.std(z - trend) * standardize(rest.T).T
