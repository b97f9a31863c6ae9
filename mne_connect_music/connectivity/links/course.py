"""Links over time around an event, tested against a baseline or between conditions.

Independent activity moves coherency and leaves the lagged cross-spectrum, and a gain does
the reverse. So a change counts only where the cluster tests of both find it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy import stats

from ..._stored import stored
from ...core.linalg import Array
from ...core.spectral.evoked import (
    evoked_shapes,
    project_out,
    projection_loss,
    subtract_mean,
)
from ...core.stats.link_contrast import change_scores
from ...core.stats.link_strength import coupling, products, shares, sum_by
from .conditions import event_groups
from .settings import LinkSettings
from .wavelets import Wavelets

CLUSTER_P = 0.05  # the two-sided p-value at which a time point joins a cluster


@stored
class Cluster(NamedTuple):
    """A time in which a link differs from its baseline, or from a second condition.

    ``power_ratio`` is the power of its ends in that time, over that in the other.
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


class TimedProducts(NamedTuple):
    """The (4, n_units, n_links, n_times) products of the ends, less any evoked response.

    ``plain`` is Im S with only the response's mean subtracted, where more was done. That
    is exact for a fixed response, so a change must show in it too.
    """

    sums: Array
    plain: Array | None


def timed_products(
    signals: Array, events: Array, weights: Array, units: Array, wavelets: Wavelets
) -> TimedProducts:
    """Transform (n_epochs, n_links, 2, n_samples) signals, given each epoch's unit."""
    each = np.zeros((4, *signals.shape[:2], len(wavelets.times)))
    plain, evoked = each[3].copy(), False
    for rows in event_groups(events):
        for k, ends in enumerate(signals[rows].swapaxes(0, 1)):
            z = wavelets.transform(ends)
            shapes, z = evoked_shapes(z, weights[rows]), subtract_mean(z, weights[rows])
            own = products(z[:, 0], z[:, 1]).sum(axis=2)
            plain[rows, k] = own[3]
            if len(shapes):
                evoked, z = True, project_out(z, shapes)
                # Give back what the projection takes from activity like the baseline's.
                ongoing = wavelets.baseline_tones(subtract_mean(ends, weights[rows]))
                loss = projection_loss(wavelets.tones, shapes)
                own = products(z[:, 0], z[:, 1]).sum(axis=2)
                own += products(ongoing[:, 0], ongoing[:, 1]) @ loss
            each[:, rows, k] = own
    scale = (weights / weights.sum())[:, None, None]
    return TimedProducts(
        sum_by(each * scale, units, 1), sum_by(plain * scale, units, 0) if evoked else None
    )


def follow_links(
    found: TimedProducts, wavelets: Wavelets, settings: LinkSettings
) -> Course:
    """Give the coupling over time, and test it against the baseline."""
    sums, base = found.sums, wavelets.baseline
    total, parts = sums.sum(axis=1), shares(sums)
    values, power = coupling(total), np.sqrt(np.abs(total[0] * total[1]))
    # Coherency, Im S, and Im S without the projection: each less its own baseline.
    tests = (
        _cluster_p_values([x - x[..., base].mean(-1, keepdims=True)], ~base, settings)
        for x in (parts, sums[3], found.plain)
        if x is not None
    )
    before = (np.outer(x[:, base].mean(1), np.ones(len(base))) for x in (values, power))
    return Course(
        wavelets.times,
        values,
        np.sqrt(len(parts)) * parts.std(axis=0, ddof=1),
        tuple(wavelets.times[base][[0, -1]].tolist()),
        _agreed(tests, settings.alpha, wavelets.times, (values, power), tuple(before)),
        found.plain is not None,
        wavelets.resolution,
    )


def compare_courses(
    sides: list[TimedProducts], times: Array, settings: LinkSettings
) -> list[Cluster]:
    """Find the times at which the links differ between two conditions of one size."""
    scores = list(change_scores(np.concatenate([side.sums for side in sides], axis=1)))
    if any(side.plain is not None for side in sides):
        plain = [side.sums[3] if side.plain is None else side.plain for side in sides]
        scores.append(np.concatenate(plain))
    always = np.ones(len(times), bool)
    tests = (_cluster_p_values(np.split(x, 2), always, settings) for x in scores)
    totals = (side.sums.sum(axis=1) for side in sides)
    both = [(coupling(x), np.sqrt(np.abs(x[0] * x[1]))) for x in totals]
    return _agreed(tests, settings.alpha, times, *both)


def _agreed(
    tests: Iterable[Array],
    alpha: float,
    times: Array,
    own: tuple[Array, ...],
    other: tuple[Array, ...],
) -> list[Cluster]:
    """List what all signed tests find, with the coupling and power of the two sides."""
    done = []
    for signed in tests:
        done.append(signed)
        signs, p_values = np.sign(done), np.abs(done).max(axis=0)
        marks = signs[0] * np.all(signs == signs[0], axis=0) * (p_values <= alpha)
        if not marks.any():  # the other tests need not run
            return []
    return [
        Cluster(
            k,
            float(times[span.start]),
            float(times[span.stop - 1]),
            float(own[0][k, span].mean()),
            float(other[0][k, span].mean()),
            float(own[1][k, span].mean() / other[1][k, span].mean()),
            float(p_values[k, span].max()),
        )
        for k, span in _runs(marks)
    ]


def _cluster_p_values(groups: list[Array], times: Array, settings: LinkSettings) -> Array:
    """Give each link, at these ``times``, its cluster's p-value and sign, or else 0.

    One group of (n_units, n_links, n_times) values is tested against 0, and two against
    each other.
    """
    values = np.concatenate(groups)
    signed = np.zeros(values.shape[1:])
    tested = times & (values.std(axis=0) > 0)
    # One row holds all links, for one correction. Excluded points keep them apart.
    # Those get a filler that varies, as a constant would make t divide by zero.
    filler = np.arange(len(values), dtype=float)[:, None, None]
    row = np.where(tested, values / np.where(tested, values.std(axis=0), 1), filler)
    row = np.pad(row, [(0, 0), (0, 0), (0, 1)], "edge").reshape(len(row), -1)
    excluded = ~np.pad(tested, [(0, 0), (0, 1)]).ravel()
    threshold = stats.t.isf(CLUSTER_P / 2, len(row) - len(groups))
    statistic, run = mne.stats.ttest_1samp_no_p, mne.stats.permutation_cluster_1samp_test
    data: Any = row
    sides = np.ones(1, int)
    if len(groups) == 2:
        statistic, run = mne.stats.ttest_ind_no_p, mne.stats.permutation_cluster_test
        # Between groups, MNE's null holds only the largest positive cluster. So the row's
        # negative stands beside it, in a test of one tail.
        data, sides = np.split(np.hstack([row, -row]), 2), np.array([1, -1])
    if not np.any(np.abs(statistic(*np.split(row, len(groups))))[~excluded] > threshold):
        return signed  # MNE would warn that there is no cluster
    t, clusters, p_values, _ = run(
        data,
        threshold,
        settings.n_resamples + 1,
        tail=len(groups) - 1,
        stat_fun=statistic,
        exclude=np.tile(excluded, len(sides)),
        out_type="indices",
        buffer_size=None,
        rng=settings.seed,
        verbose="error",
    )
    flat = np.zeros(len(t))
    for (points,), p in zip(clusters, p_values, strict=True):
        flat[points] = np.sign(t[points]) * p
    return (sides @ flat.reshape(len(sides), -1)).reshape(len(signed), -1)[:, :-1]


def _runs(marks: Array) -> Iterator[tuple[int, slice]]:
    """Yield the row and the extent of each run of the same mark, other than 0."""
    for k, row in enumerate(marks):
        edges = np.flatnonzero(np.diff(row, prepend=0, append=0))
        for start, stop in zip(edges, edges[1:], strict=False):
            if row[start]:
                yield k, slice(start, stop)
