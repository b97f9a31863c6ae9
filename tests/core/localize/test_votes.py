import numpy as np
from numpy.testing import assert_allclose

from mne_connect_music.core.localize.votes import Samples, average_ends, vote

PLACES = 0.06 * np.array(
    [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1), (-1, 0, 0)]
)


def make_samples(shares, places=PLACES):
    """Give each pair to its share of 100 samples, which list their sources in any order."""
    rng = np.random.default_rng(0)
    pos = places + rng.normal(0, 0.003, (100, 6, 3))
    fields = np.eye(6) * rng.choice([-1, 1], (100, 6, 1))
    significant = np.zeros((100, 6, 6), bool)
    for (i, j), share in shares.items():
        significant[:share, i, j] = significant[:share, j, i] = True
    for k in range(100):
        order = rng.permutation(6)
        pos[k], fields[k] = pos[k, order], fields[k, order]
        significant[k] = significant[k][np.ix_(order, order)]
    return Samples(pos, fields, significant)


def test_shares_means_and_spreads():
    fits = make_samples({(0, 1): 90, (2, 3): 40, (4, 5): 10})
    links = vote(fits)
    assert [link.recurrence for link in links] == [0.9, 0.4]
    agreed = average_ends(fits, links)
    source = np.abs(agreed.topographies).argmax(axis=1)
    assert np.sort(source[agreed.links]).tolist() == [[0, 1], [2, 3]]
    assert_allclose(agreed.pos, PLACES[source], atol=0.002)
    assert_allclose(agreed.spread, 0.003 * 3**0.5, rtol=0.2)


def test_a_hub_is_one_source():
    fits = make_samples({(0, 1): 90, (0, 2): 70})
    agreed = average_ends(fits, vote(fits))
    assert len(agreed.pos) == 3
    (hub,) = set(agreed.links[0]) & set(agreed.links[1])
    assert_allclose(agreed.pos[hub], 0, atol=0.002)


def test_a_turning_dipole_keeps_two_fields_and_one_vote_a_sample():
    places = PLACES.copy()
    places[1] = places[2] = places[0]
    fits = make_samples({(0, 1): 80}, places)
    agreed = average_ends(fits, vote(fits))
    assert_allclose(
        np.sort(np.abs(agreed.topographies[:, :2])), [[0, 1], [0, 1]], atol=1e-9
    )
    assert np.abs(agreed.topographies).argmax(axis=1).sum() == 1
    twice = make_samples({(0, 1): 30, (0, 2): 30}, places)
    assert [link.recurrence for link in vote(twice)] == [0.3]


def test_no_links():
    fits = make_samples({})
    assert vote(fits) == []
    assert average_ends(fits, []).pos.shape == (0, 3)
