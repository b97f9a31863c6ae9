from collections import Counter

import numpy as np
from numpy.testing import assert_array_equal
from scipy.stats import chisquare

from mne_connect_music.core.stats.shuffled_ends import (
    pair_anew,
    prefer_lengths,
    stands_alone,
)


def lengths(links):
    return np.linalg.norm(links[..., 0, :] - links[..., 1, :], axis=-1)


def test_ends_and_classes_of_length_stay():
    rng = np.random.default_rng(0)
    links = rng.normal(0, 0.02, (11, 2, 3))
    drawn = pair_anew(links, 20, rng)
    for study in drawn:
        assert sorted(study.reshape(-1, 3).tolist()) == sorted(
            links.reshape(-1, 3).tolist()
        )
        assert_array_equal(
            *(np.histogram(lengths(x), [0, 0.03, 0.05, 1])[0] for x in (study, links))
        )
    assert np.isin(lengths(drawn), lengths(links)).mean() < 0.3


def test_all_pairings_are_equally_likely():
    links = np.arange(18.0).reshape(3, 2, 3)
    drawn = pair_anew(links, 1500, np.random.default_rng(0))[..., 0].tolist()
    counts = Counter(frozenset(map(frozenset, study)) for study in drawn)
    assert len(counts) == 15 and chisquare(list(counts.values())).pvalue > 0.001


def test_links_of_one_length_keep_it_and_others_are_free():
    rng = np.random.default_rng(0)
    links, typical = rng.normal(0, 0.04, (60, 2, 3)), np.ones(60, bool)
    assert np.ptp(np.log(prefer_lengths(links, typical)[25:70])) < 1
    steps = links[:, 1] - links[:, 0]
    links[:, 1] = links[:, 0] + 0.06 * steps / lengths(links)[:, None]
    drawn = lengths(pair_anew(links, 20, rng, prefer_lengths(links, typical)))
    assert np.mean(np.abs(drawn - 0.06) < 0.015) > 0.9
    assert np.isclose(drawn, 0.06).mean() < 0.3


def test_an_odd_link_out_takes_part():
    links = np.arange(30.0).reshape(5, 2, 3)
    drawn = pair_anew(links, 300, np.random.default_rng(0))
    assert np.isin(lengths(drawn), lengths(links)).mean() < 0.3


def test_only_two_separate_spots_that_nothing_else_uses_stand_alone():
    rng, center = np.random.default_rng(0), np.array([[0.02, 0.05, 0], [0.06, 0.05, 0]])

    def alone(shared, others=(), local=()):
        distant = np.concatenate([shared, np.reshape(others, (-1, 2, 3))])
        links = np.concatenate([distant, np.reshape(local, (-1, 2, 3))])
        return stands_alone(
            center, links, np.arange(len(links)), pair_anew(distant, 50, rng), 0.02
        )

    def scattered(step):
        return center + step * np.array([1, -1] * 4)[:, None, None] * [1, 0, 0]

    assert alone(scattered(0.003))
    assert not alone(scattered(0.005))  # the sides of one crowd
    assert not alone(scattered(0.002), local=center[[0, 0, 0, 1, 1, 1], None].repeat(2, 1))
    assert not alone(scattered(0.002), others=[center + [0, 0.025, 0]] * 8)
