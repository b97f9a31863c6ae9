"""Permutation tests over subjects, and effect sizes.

The values are squared strengths without their bias, so less data do not move their mean.
But they then scatter more, and lopsidedly, which misleads even a studentised test. So the
better-measured side first gets the sampling noise that it would have with less data.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import stats

from ..linalg import Array
from .p_values import p_value

FEWEST = {"groups": 2, "paired": 2, "covariate": 4}  # subjects, in each group


class Squares(NamedTuple):
    """Unbiased (n_values, n_links) squares, and the ``bias`` that was taken off them.

    Each is the sum of ``n_signals``² squared coherencies.
    """

    values: Array
    bias: Array
    n_signals: int


class Effects(NamedTuple):
    """Each link's effect size, its (n_links, 2) interval, and its corrected p-value."""

    size: Array
    interval: Array
    p_values: Array


@dataclass(frozen=True)
class Design:
    """What is compared. ``x`` is the covariate, or 1 for the first group and 0 else.

    Paired values come as all subjects' first, and then their second in the same order.
    """

    kind: Literal["groups", "paired", "covariate"]
    x: Array

    def trend(self, values: Array) -> Array:
        """Return the part of (n_values, ...) values that follows ``x``, with mean 0."""
        centred = self.x - self.x.mean()
        return np.multiply.outer(centred, centred @ values) / (centred @ centred)

    def test(self, squares: Squares, n_resamples: int, alpha: float, seed: int) -> Effects:
        """Test each link on the subjects that have it, against the best of all links."""
        rng = np.random.default_rng(seed)
        x, both = self.x, np.array([squares.values, self._equalize(squares, rng)])
        if self.kind == "paired":
            x, both = x[: len(x) // 2], np.subtract(*np.split(both, 2, axis=1))
        keys = rng.random((n_resamples, len(x)))
        found, null = np.full((4, both.shape[2]), np.nan), np.zeros(n_resamples)
        statistic, effect = _METHODS[self.kind]
        patterns, which = np.unique(np.isfinite(both[0]).T, axis=0, return_inverse=True)
        for k, present in enumerate(patterns):
            own, (plain, equal) = x[present], both[:, present][..., which == k]
            if not self._is_enough(own):
                continue
            if self.kind == "paired":
                draws = np.where(keys[:, present] < 0.5, -1.0, 1.0)
            else:
                draws = own[np.argsort(keys[:, present], axis=1)]
            parts = np.array_split(draws, 1 + n_resamples * equal.shape[1] // 2**20)
            largest = [np.abs(statistic(part, equal)).max(axis=1) for part in parts]
            null = np.maximum(null, np.concatenate(largest))
            found[:, which == k] = (
                statistic(own[None], equal)[0],
                *effect(own, plain, alpha),
            )
        p_values = np.where(np.isnan(found[0]), np.nan, p_value(np.abs(found[0]), null))
        return Effects(found[1], found[2:].T, p_values)

    def _equalize(self, squares: Squares, rng: np.random.Generator) -> Array:
        """Add noise to the coherencies, until their sampling variance is unrelated to x."""
        values, bias, n_signals = squares
        count = n_signals**2
        known = np.isfinite(bias)
        typical = np.nansum(bias, axis=0) / np.maximum(known.sum(axis=0), 1)
        bias = np.maximum(np.where(known, bias, typical), 1e-300)
        extra = np.maximum(self._matched(bias) - bias, 0) / count
        along = np.sqrt(np.maximum(values + bias, 0))
        along += np.sqrt(extra) * rng.standard_normal(bias.shape)
        across = 2 * extra * rng.standard_gamma((count - 1) / 2, bias.shape)
        return along**2 + across - bias - count * extra

    def _matched(self, bias: Array) -> Array:
        """Return the bias of each value's counterpart on the other side."""
        if self.kind == "paired":
            return np.roll(bias, len(bias) // 2, axis=0)
        if self.kind == "covariate":
            trend = self.trend(np.log(bias))
            return bias * np.exp(trend.max(axis=0) - trend)
        matched = np.empty_like(bias)
        for own in (self.x == 1, self.x == 0):
            levels = np.quantile(bias[~own], np.linspace(0, 1, own.sum()), axis=0)
            ranks = np.argsort(np.argsort(bias[own], axis=0), axis=0)
            matched[own] = np.take_along_axis(levels, ranks, axis=0)
        return matched

    def _is_enough(self, x: Array) -> bool:
        count = min(x.sum(), np.sum(1 - x)) if self.kind == "groups" else len(x)
        return count >= FEWEST[self.kind] and (self.kind == "paired" or np.ptp(x) > 0)


def match_noise(squares: Squares, excess: Array) -> Squares:
    """Undo the most that an ``excess`` of log noise power can have weakened each value.

    If a share s of the signals' power is not noise, r times the noise divides coherency
    by s + (1 - s) r. Coherency itself is the least that s can be.
    """
    values, bias, n_signals = squares
    mean = np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
    share = np.sqrt(np.clip(mean / n_signals, 0, 1))
    gain = (share + (1 - share) * np.exp(-excess)[:, None]) ** -2
    return Squares(gain * values, gain * bias, n_signals)


def weaker(first: Effects, second: Effects) -> Effects:
    """Keep of two analyses only what both show."""
    agree = ~(first.size * second.size < 0)
    size = np.where(np.abs(first.size) < np.abs(second.size), first.size, second.size)
    low = np.minimum(first.interval[:, 0], second.interval[:, 0])
    high = np.maximum(first.interval[:, 1], second.interval[:, 1])
    p_values = np.maximum(first.p_values, second.p_values)
    return Effects(
        np.where(agree, size, 0.0), np.c_[low, high], np.where(agree, p_values, 1.0)
    )


def _ratio(top: Array, variance: Array) -> Array:
    return top / np.sqrt(np.maximum(variance, 1e-30))


def _moments(member: Array, y: Array) -> tuple[Array, Array, float]:
    """Return the mean, variance and size of the group that each row of 0 and 1 marks."""
    count = member[0].sum()
    mean = member @ y / count
    return mean, np.maximum(member @ y**2 - count * mean**2, 0) / (count - 1), count


def _welch(x: Array, y: Array) -> Array:
    y = y - y.mean(axis=0)
    (m1, v1, n1), (m2, v2, n2) = _moments(x, y), _moments(1 - x, y)
    return _ratio(m1 - m2, v1 / n1 + v2 / n2)


def _one_sample(signs: Array, y: Array) -> Array:
    return _ratio(signs @ y, np.sum(y**2, axis=0))


def _slope(x: Array, y: Array) -> Array:
    """Studentise the covariance by its own scatter (DiCiccio and Romano 2017)."""
    x, y = (x - x[0].mean()) / x[0].std(), y - y.mean(axis=0)
    return _ratio(x @ y, x**2 @ y**2)


def _hedges(size: Array, variance: Array, freedom: float, alpha: float) -> Array:
    """Correct a standardised difference for few subjects, and give it an interval."""
    shrunk = size * (1 - 3 / (4 * max(freedom, 2) - 1))
    reach = stats.t.isf(alpha / 2, freedom) * np.sqrt(variance)
    return np.array([shrunk, shrunk - reach, shrunk + reach])


def _between(x: Array, y: Array, alpha: float) -> Array:
    """Divide by the root of the mean of the two variances (Bonett 2008)."""
    (m1, v1, n1), (m2, v2, n2) = _moments(x[None], y), _moments(1 - x[None], y)
    mean = np.maximum((v1 + v2) / 2, 1e-30)
    size, a, b = _ratio(m1 - m2, mean), v1 / mean, v2 / mean
    variance = size**2 * (a**2 / (n1 - 1) + b**2 / (n2 - 1)) / 8 + a / n1 + b / n2
    return _hedges(size[0], variance[0], n1 + n2 - 2, alpha)


def _within(x: Array, y: Array, alpha: float) -> Array:
    size = _ratio(y.mean(axis=0), y.var(axis=0, ddof=1))
    return _hedges(size, (1 + size**2 / 2) / len(y), len(y) - 1, alpha)


def _correlation(x: Array, y: Array, alpha: float) -> Array:
    r = _ratio((x - x.mean()) / x.std() @ y / len(x), y.var(axis=0))
    reach = stats.norm.isf(alpha / 2) / np.sqrt(len(x) - 3) * np.array([[0], [-1], [1]])
    return np.tanh(np.arctanh(np.clip(r, -1 + 1e-12, 1 - 1e-12)) + reach)


_METHODS = {
    "groups": (_welch, _between),
    "paired": (_one_sample, _within),
    "covariate": (_slope, _correlation),
}
