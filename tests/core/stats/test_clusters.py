import numpy as np

from mne_connect_music.core.stats.chance_links import draw_chance_links
from mne_connect_music.core.stats.clusters import (
    best_clusters,
    find_clusters,
    link_distances,
)


def test_clusters_need_both_ends_and_come_best_first():
    a, b, c, d = 0.1 * np.array([[-1, 0, 0], [0, 1, 0], [1, 0, 0], [0, 0, 1]])
    step = np.array([0, 0, 0.01])
    links = np.array([[a, b], [a, c], [b + step, a], [c, a], [a, c], [a, d], [b, d]])
    owner = np.array([0, 0, 1, 1, 2, 2, 3])
    found = find_clusters(links, owner, 0.02)
    assert found.labels.tolist() == [1, 0, 1, 0, 0, -1, -1]
    assert found.swapped.tolist() == [0, 0, 1, 1, 0, 0, 0]
    np.testing.assert_allclose(found.centers, [[a, c], [a, b + step / 2]])
    np.testing.assert_allclose(found.scores, [3, 2 * (1 - 0.25**2)])
    scores, counts = best_clusters(np.stack([links, links[:, ::-1]]), owner, 0.02)
    np.testing.assert_allclose([scores, counts], 3)


def test_chance_links_keep_their_space_length_and_depth():
    steps = np.arange(-7, 8) * 0.01
    cube = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
    spaces = [cube, cube[cube[:, 0] < 0], cube[cube[:, 2] == 0]]
    rng = np.random.default_rng(0)
    voxels = [rng.integers(len(space), size=(1, 2)) for space in spaces]
    drawn = draw_chance_links(spaces, voxels, 0.02, 200, rng)
    for links, space, (pair,) in zip(drawn.swapaxes(0, 1), spaces, voxels, strict=True):
        assert set(map(tuple, links.reshape(-1, 3))) <= set(map(tuple, space))
        assert len(np.unique(links, axis=0)) > 20
        both = np.concatenate([space[None, pair], links])
        lengths = np.linalg.norm(both[:, 0] - both[:, 1], axis=1)
        depths = np.minimum(both - space.min(axis=0), space.max(axis=0) - both).min(axis=2)
        assert np.abs(lengths - lengths[0]).max() <= 0.005
        assert np.abs(depths - depths[0]).max() <= 0.005


def test_the_worse_end_counts_in_either_order():
    a, b, far = 0.1 * np.eye(3)
    for other in ([a, far], [far, a], [b, far], [far, b]):
        scores, counts = best_clusters(np.array([[[a, b], other]]), np.arange(2), 0.02)
        assert (scores[0], counts[0]) == (1, 1)


def test_the_distance_as_it_is_defined():
    first, second = np.random.default_rng(0).normal(0, 0.04, (2, 9, 2, 3))
    both = [
        np.linalg.norm(first[:, None] - ends, axis=-1).max(axis=-1)
        for ends in (second, second[:, ::-1])
    ]
    distance, turned = link_distances(first, second)
    np.testing.assert_allclose(distance, np.min(both, axis=0))
    np.testing.assert_array_equal(turned, both[1] < both[0])


def test_many_owners_vote_with_one_link_each():
    rng = np.random.default_rng(0)
    true = 0.06 * np.eye(3)[[(0, 1), (0, 2), (1, 2)], :]  # a triangle: its links share ends
    has = rng.random((200, 4)) < [0.9, 0.6, 0.1, 0.5]  # the last repeats the first
    owner, which = np.nonzero(has)
    links = rng.normal(true[which % 3], 0.003)
    turned = rng.random(len(links)) < 0.5
    links[turned] = links[turned, ::-1]
    found = find_clusters(links, owner, 0.025, fewest=40, seeds=owner < 30)
    assert found.counts.tolist() == [has[:, [0, 3]].any(axis=1).sum(), has[:, 1].sum()]
    assert np.diag(link_distances(found.centers, true)[0]).max() < 0.002
    for k, count in enumerate(found.counts):
        own = found.nearest & (found.labels == k)
        assert len(set(owner[own])) == own.sum() == count
        ends = np.where(found.swapped[own, None, None], links[own, ::-1], links[own])
        np.testing.assert_allclose(ends.mean(axis=0), found.centers[k], atol=2e-4)
