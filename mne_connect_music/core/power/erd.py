"""Conditional ERD: power given a state, against a reference given the same state."""

from typing import NamedTuple

import numpy as np

from ..linalg import Array


def bandwidth(state: Array) -> float:
    """Return the width of the Gaussian kernel (equation 6)."""
    return float((4 / 3) ** 0.2 * state.std(ddof=1) * len(state) ** -0.2)


def kernel_weights(state: Array, states: Array, width: float) -> Array:
    """Return the (states, trials) weights of equation 5, or of 2 for a width of 0."""
    if width == 0:
        weights = (state == states[:, None]).astype(float)
    else:
        exponent = -0.5 * ((state - states[:, None]) / width) ** 2
        # The floor keeps a resample defined even if it misses all nearby trials.
        weights = np.exp(np.maximum(exponent - exponent.max(axis=1, keepdims=True), -600))
    return weights / weights.sum(axis=1, keepdims=True)


def draw_counts(
    strata: Array, block: int, n_resamples: int, rng: np.random.Generator
) -> Array:
    """Return how often each bootstrap sample holds each of the chronological trials.

    Each stratum keeps its size, and is drawn in circular blocks of ``block`` trials.
    """
    counts = np.zeros((n_resamples, len(strata)))
    for stratum in np.unique(strata):
        members = np.flatnonzero(strata == stratum)
        size = len(members)
        length = max(1, min(block, size // 4))
        starts = rng.integers(size, size=(n_resamples, -(-size // length), 1))
        drawn = ((starts + np.arange(length)) % size).reshape(n_resamples, -1)[:, :size]
        np.add.at(counts, (np.arange(n_resamples)[:, None], members[drawn]), 1)
    return counts


class AveragingDesign(NamedTuple):
    """How trials are averaged.

    ``weights`` and ``reference`` are (states, trials). With a ``baseline`` window, the
    reference is the mean power in it. ``counts`` is (resamples, trials).
    """

    weights: Array
    reference: Array
    baseline: slice | None
    counts: Array
    level: float


def estimate(power: Array, design: AveragingDesign, decim: int) -> Array:
    """Return the ERD of (trials, times) power, and below it the interval's two ends."""
    reference = power[:, ::decim]
    if design.baseline is not None:
        reference = power[:, design.baseline].mean(axis=1, keepdims=True)  # its mean (9)
    power = np.ascontiguousarray(power[:, ::decim])
    erd = _ratio(design.weights, power, design.reference, reference)
    if not len(design.counts):
        return erd[None]
    tails = [(1 - design.level) / 2, (1 + design.level) / 2]
    ends = []
    for own, other in zip(design.weights, design.reference, strict=True):
        drawn = _ratio(design.counts * own, power, design.counts * other, reference)
        ends.append(np.quantile(drawn, tails, axis=0))
    return np.concatenate([erd[None], np.stack(ends, axis=1)])


def _ratio(weights: Array, power: Array, others: Array, reference: Array) -> Array:
    """Return the relative change of power (7 or 8). It is NaN for a flat signal."""
    top = (weights / weights.sum(axis=1, keepdims=True)) @ power
    bottom = (others / others.sum(axis=1, keepdims=True)) @ reference
    return top / np.where(bottom > 0, bottom, np.nan) - 1
