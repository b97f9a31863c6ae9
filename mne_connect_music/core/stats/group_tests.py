"""Permutation tests of links over subjects: each link, and clusters of connected pairs.

The values are squared strengths without their bias, so less data do not move their mean.
But they then scatter more, and lopsidedly: most lie a little below the mean, and a few far
above. A sample that lacks those few has a low mean and a small variance at once, which
misleads even a studentised test. The sampling variance is known, though. So the observed
statistic's variance is never taken to be less than what the worse-measured side must have
in excess of the other. Equally measured sides have no excess, and get the plain test.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..linalg import Array
from .linear_model import GroupDesign, LinearModel, divide_by_root
from .p_values import p_value

# What joins a cluster, which is then weighed by its sum of t². On links planted in resting
# EEG, p < 0.01 found more than p < 0.05, while eyes closed against open in few people
# needed p < 0.05. This t is the second for 7 subjects, and nears the first for many.
CLUSTER_T = 2.5
_CLEAR_T = 2.0  # about p < 0.05


class Squares(NamedTuple):
    """Unbiased (n_values, n_links) squares, and the ``bias`` that was taken off them.

    Each is the sum of ``n_signals``² squared coherencies.
    """

    values: Array
    bias: Array
    n_signals: int


class Effects(NamedTuple):
    """Each link's effect size, its (n_links, 2) interval, and its test.

    ``p_values`` are against the best link of each permutation. ``cluster_p_values`` are
    those of the links' clusters against the best cluster, and 1 outside any.
    """

    size: Array
    interval: Array
    t: Array
    p_values: Array
    cluster_p_values: Array
    n_permutations: int


def compare_subjects(
    design: GroupDesign,
    squares: Squares,
    n_resamples: int,
    alpha: float,
    seed: int,
    pairs: Array | None = None,
) -> Effects:
    """Test each link on the subjects that have it, and clusters of ``pairs`` if given."""
    y, excess = design.by_subject(squares.values), _excess_variance(design, squares)
    found, fitted = np.full((4, y.shape[1]), np.nan), []
    for model, present, own in _models(design, y):
        adjusted = model.adjust(y[present][:, own])
        (effect,), (variance,) = model.fit(adjusted)
        # The floor of the module's docstring. The permutations below get none.
        least = model.basis[:, -1] ** 2 @ excess[present][:, own]
        found[0, own] = divide_by_root(effect, np.maximum(variance, least))
        found[1:, own] = model.effect_size(adjusted, alpha)
        fitted.append((model, present, own, adjusted))

    # All links share the permutations, so that the largest of each corrects for them all.
    keys = design.draw(n_resamples, seed, complete=bool(np.isfinite(y).all()))
    best_links, best_clusters = [], []
    for part in np.array_split(keys, min(len(keys), 1 + len(keys) * y.shape[1] // 2**17)):
        t = np.zeros((len(part), y.shape[1]))
        for model, present, own, adjusted in fitted:
            t[:, own] = divide_by_root(*model.fit(adjusted, part[:, present]))
        best_links.append(np.abs(t).max(axis=1))
        if pairs is not None:
            best_clusters.append(cluster_pairs(t, pairs)[1].max(axis=1))
    t, in_clusters = found[0], np.ones(y.shape[1])
    if pairs is not None:
        masses, member = np.unique(cluster_pairs(t[None], pairs)[1][0], return_inverse=True)
        in_clusters = p_value(masses, np.concatenate(best_clusters))[member]
    p_values = np.where(np.isnan(t), np.nan, p_value(np.abs(t), np.concatenate(best_links)))
    return Effects(found[1], found[2:].T, t, p_values, in_clusters, len(keys))


def effect_sizes(design: GroupDesign, values: Array, alpha: float) -> Array:
    """Return each link's effect size and the ends of its interval, as rows."""
    y = design.by_subject(values)
    found = np.full((3, y.shape[1]), np.nan)
    for model, present, own in _models(design, y):
        found[:, own] = model.effect_size(y[present][:, own], alpha)
    return found


def cluster_pairs(t: Array, pairs: Array) -> tuple[Array, Array]:
    """Join the pairs that pass ``CLUSTER_T`` with one sign and share nodes, in each row.

    Returns each pair's cluster, or -1, and that cluster's sum of t² (Zalesky et al. 2010).
    """
    rows, links = np.nonzero(np.abs(t) > CLUSTER_T)
    # One graph holds a copy of the nodes for each row and sign.
    n_nodes = pairs.max() + 1
    ends = pairs[links].T + n_nodes * (2 * rows + (t[rows, links] < 0))
    graph = coo_array((np.ones(len(rows)), tuple(ends)), (2 * len(t) * n_nodes,) * 2)
    own = connected_components(graph, directed=False)[1][ends[0]]
    labels, masses = np.full(t.shape, -1), np.zeros(t.shape)
    labels[rows, links] = own
    masses[rows, links] = np.bincount(own, t[rows, links] ** 2)[own]
    return labels, masses


def match_noise(squares: Squares, excess: Array) -> Squares:
    """Undo the most that an ``excess`` of log noise power can have weakened each value.

    If a share s of the signals' power is not noise, r times the noise divides coherency
    by s + (1 - s) r. Coherency itself is the least that s can be.
    """
    values, bias, n_signals = squares
    share = np.sqrt(np.clip(_mean(values) / n_signals, 0, 1))
    gain = (share + (1 - share) * np.exp(-excess).reshape(len(values), -1)) ** -2
    return Squares(gain * values, gain * bias, n_signals)


def match_power(design: GroupDesign, squares: Squares, power: Array) -> Squares:
    """Undo what a difference in the (n_values, n_links) ``power`` of the ends can do.

    Whatever leaks into a link's ends adds to their power and leaves the imaginary
    cross-spectrum alone, so a square times the power's square is safe from it. People
    differ in power by factors, and permutation allows for that already. So only a
    difference beyond chance is undone.
    """
    y, slopes = design.by_subject(np.log(power)), np.zeros(power.shape[1])
    for model, present, own in _models(design, y):
        logs = model.adjust(y[present][:, own])
        (t,) = divide_by_root(*model.fit(logs))
        slopes[own] = model.slope(logs) * (np.abs(t) > _CLEAR_T)
    gain = np.exp(2 * np.outer(design.x - design.x.mean(), slopes))
    return Squares(gain * squares.values, gain * squares.bias, squares.n_signals)


def weaker(first: Effects, second: Effects) -> Effects:
    """Keep of two analyses only what both show."""
    # Written as a negation, so that a link with NaN keeps it.
    agree = ~(first.size * second.size < 0)
    size, t = (
        np.where(agree, np.where(np.abs(a) < np.abs(b), a, b), 0.0)
        for a, b in ((first.size, second.size), (first.t, second.t))
    )
    low = np.minimum(first.interval[:, 0], second.interval[:, 0])
    high = np.maximum(first.interval[:, 1], second.interval[:, 1])
    each = np.maximum(first.p_values, second.p_values)
    joined = np.maximum(first.cluster_p_values, second.cluster_p_values)
    each, joined = np.where(agree, [each, joined], 1.0)
    return Effects(size, np.c_[low, high], t, each, joined, first.n_permutations)


def _models(design: GroupDesign, y: Array) -> Iterator[tuple[LinearModel, Array, Array]]:
    """Yield a model, its subjects and its links, for each set of subjects with values."""
    patterns, which = np.unique(np.isfinite(y).T, axis=0, return_inverse=True)
    for k, present in enumerate(patterns):
        if (model := design.model(present)) is not None:
            yield model, present, which == k


def _excess_variance(design: GroupDesign, squares: Squares) -> Array:
    """Return the sampling variance that each subject has beyond the best-measured side's.

    A sum of k squares with bias b and true value s has the variance (2 b² + 4 s b) / k.
    A coherence scatters less as it nears 1, by (1 - s)².
    """
    values, bias, n_signals = squares
    bias = np.where(np.isfinite(bias), bias, _mean(bias))
    true = np.clip(_mean(values), 0, n_signals)
    true = true * (1 - true / n_signals) ** 2
    trend = design.trend((2 * bias**2 + 4 * true * bias) / n_signals**2)
    excess = trend - trend.min(axis=0)
    return np.add(*np.split(excess, 2)) if design.kind == "paired" else excess


def _mean(values: Array) -> Array:
    return np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
