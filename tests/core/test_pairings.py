from collections import Counter

import numpy as np
from numpy.testing import assert_array_equal
from scipy.stats import chisquare

from mne_connect_music.core.pairings import pair_anew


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
