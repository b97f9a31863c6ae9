"""The two questions about a group: which links are shared, and which places."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._parallel import map_tasks, split
from ...core.linalg import Array
from ...core.stats.chance_links import draw_chance_links
from ...core.stats.clusters import Clusters, best_clusters, find_clusters
from ...core.stats.p_values import p_value
from ...core.stats.resampling import stream
from ...core.stats.shuffled_ends import pair_anew, prefer_lengths, stands_alone
from .subject_links import GroupLinks

_N_PROBES = 100  # pairings that show whether a cluster can be broken up
_PAIRINGS, _RELOCATIONS = 0, 1  # the purposes of their random streams


@dataclass(frozen=True)
class SharingSettings:
    """The checked options of ``cluster_networks``."""

    radius: float
    region_width: float
    n_resamples: int
    alpha: float
    seed: int
    n_jobs: int | None


class ClusterNull(NamedTuple):
    """The best score, and the most subjects in one cluster, of each resample."""

    scores: Array
    counts: Array


class TestedClusters(NamedTuple):
    """Clusters with their p-values, and the null of the best.

    ``relocated`` marks those that were compared with links in other places.
    """

    clusters: Clusters
    p_values: Array
    relocated: Array
    null: ClusterNull


def find_shared_links(found: GroupLinks, settings: SharingSettings) -> TestedClusters:
    """Cluster the distant links, and test them against other pairings of their ends.

    The ends of a shared link meet again in many pairings, and would hide a weaker one. So
    the test steps down: it is repeated without the links of each significant cluster.
    """
    distant = found.select(~found.local)
    clusters = find_clusters(distant.ends, distant.owner, settings.radius)
    p_values = np.zeros(len(clusters.scores))
    relocated, waiting = np.zeros(len(p_values), bool), np.arange(len(p_values))
    first, floor = None, 0.0
    while True:
        tests = _test_each(distant, found, clusters, waiting, settings)
        first = first or tests[0].null
        for k, test in zip(waiting, tests, strict=False):
            p_values[k], relocated[k] = max(test.p_value, floor), test.relocated
        passed = p_values[waiting] <= settings.alpha
        if passed.all() or not passed.any():
            return TestedClusters(clusters, p_values, relocated, first)
        # A later step is taken only if the earlier ones passed, so it cannot beat them.
        floor, waiting = p_values[waiting[passed]].max(), waiting[~passed]


def find_shared_places(found: GroupLinks, settings: SharingSettings) -> TestedClusters:
    """Cluster the local links' midpoints, and test them against links anywhere."""
    local = found.select(found.local)
    clusters = find_clusters(_midpoints(local.ends), local.owner, settings.radius)
    null = _score(np.zeros((settings.n_resamples, 0, 2, 3)), local.owner, settings)
    if len(clusters.scores):
        null = _score(_midpoints(_relocate(local, np.inf, settings)), local.owner, settings)
    p_values = p_value(clusters.scores, null.scores)
    return TestedClusters(clusters, p_values, p_values > 0, null)


class _Test(NamedTuple):
    p_value: float
    relocated: bool
    null: ClusterNull


def _test_each(
    distant: GroupLinks,
    found: GroupLinks,
    clusters: Clusters,
    waiting: Array,
    settings: SharingSettings,
) -> list[_Test]:
    """Test the waiting clusters. With none, one entry still gives the null."""
    left = np.isin(clusters.labels, [-1, *waiting])
    links = distant.select(left)
    # The best waiting cluster is left out of the lengths that count as typical.
    preference = prefer_lengths(links.ends, ~np.isin(clusters.labels[left], waiting[:1]))
    drawn = pair_anew(
        links.ends, settings.n_resamples, stream(settings.seed, _PAIRINGS, 0), preference
    )
    # A subject's own links are distinct, and those that a pairing deals to it are not.
    # Counting it once would make chance too tame for networks, so every link counts.
    paired = _score(drawn, np.arange(len(links.owner)), settings)
    paired = paired._replace(counts=np.minimum(paired.counts, len(links.voxels)))

    @cache
    def moved() -> ClusterNull:
        return _score(
            _relocate(links, settings.region_width, settings), links.owner, settings
        )

    tests = []
    for center, score in zip(
        clusters.centers[waiting], clusters.scores[waiting], strict=True
    ):
        # Pairing anew cannot break up a cluster whose ends have no other partners. Only
        # such a one, and only if it fails here, meets links in other places.
        alone = bool(p_value(score, paired.scores) > settings.alpha) and stands_alone(
            center, found.ends, found.owner, drawn[:_N_PROBES], settings.radius
        )
        null = moved() if alone else paired
        tests.append(_Test(float(p_value(score, null.scores)), alone, null))
    return tests or [_Test(1.0, False, paired)]


def _relocate(links: GroupLinks, width: float, settings: SharingSettings) -> Array:
    rng = stream(settings.seed, _RELOCATIONS, 0)
    return draw_chance_links(links.spaces, links.voxels, width, settings.n_resamples, rng)


def _midpoints(links: Array) -> Array:
    """Shrink links to points, which the clusters then compare by plain distance."""
    return links.mean(axis=-2, keepdims=True).repeat(2, axis=-2)


def _score(studies: Array, owner: Array, settings: SharingSettings) -> ClusterNull:
    if not len(owner) or not studies.size:
        return ClusterNull(np.zeros(len(studies)), np.zeros(len(studies), int))
    outputs = map_tasks(
        _score_batch,
        (owner, settings.radius),
        [studies[batch] for batch in split(len(studies), max(1, 2**16 // len(owner) ** 2))],
        n_jobs=settings.n_jobs,
        message="Testing the clusters",
    )
    return ClusterNull(*map(np.concatenate, zip(*outputs, strict=True)))


def _score_batch(shared: tuple[Array, float], studies: Array) -> tuple[Array, Array]:
    return best_clusters(studies, *shared)
