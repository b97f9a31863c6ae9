import numpy as np
from numpy.testing import assert_allclose

from mne_connect_music.core.stats.standouts import peer_quartiles


def test_a_pairs_peers_lie_on_both_sides_of_its_length():
    lengths = np.random.default_rng(0).permutation(1000).astype(float)
    peers = peer_quartiles(-lengths, lengths)
    inner = (lengths > 50) & (lengths < 950)
    for found, offset in zip(peers, (-25, 0, 25), strict=True):
        assert_allclose(found[inner], offset - lengths[inner], atol=1)
