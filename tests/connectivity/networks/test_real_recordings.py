"""The choice of bins, and the vote, where the truth is known in real EEG."""

import mne
import numpy as np
import pytest

import mne_connect_music as mcm
from mne_connect_music.connectivity.networks import consensus

from helpers import point_forward
from planting import distances, make_sources, read_epochs, score, spoil, with_data

QUICK = {"n_resamples": 39, "n_bootstraps": 30, "rng": 0}


@pytest.fixture(scope="module")
def head(test_data):
    return mcm.make_template_forward(read_epochs(test_data, 1, (3,)).info, spacing="ico3")


def mni_links(net):
    table = net.to_data_frame().query("significant")
    columns = [f"mni_{axis}_{end}_mm" for end in "ij" for axis in "xyz"]
    return table[columns].to_numpy(float).reshape(-1, 2, 3) / 1e3


def test_planted_links_in_a_wide_band_with_artefacts(test_data, head):
    epochs, rng = read_epochs(test_data, 5, (3, 4, 7))[:150], np.random.default_rng(0)
    data, pairs = epochs.get_data(), [(0, 1), (2, 3)]
    added, mni = make_sources(
        test_data, data, epochs.estimate_channel_delays().delays, pairs, 1, rng
    )
    data, loose = spoil(data + added, rng)
    net = with_data(epochs, data).find_networks(head, fmin=4, fmax=30, **QUICK)
    assert score(mni_links(net), mni[pairs]) == (2, 0)
    assert net.kinds.count("distant") >= 2
    assert epochs.ch_names[loose] in net.quality.left_out
    low, high = net.sources.band
    assert low < 10 < 11 < high < low + 12


def test_real_links_are_local_and_come_back(test_data, head):
    first, second = (
        read_epochs(test_data, 2, runs).find_networks(head, **QUICK)
        for runs in ((3, 4, 7), (8, 11, 12))
    )
    back = distances(mni_links(first), mni_links(second)).min(axis=1) <= 0.025
    assert len(back) >= 2
    assert back.mean() > 0.5
    assert first.kinds.count("local") >= 3 and sum(first.firm) >= 2
    # Only what is reported has a source, and every link is significant and recurs.
    assert set(np.ravel(first.pairs)) == set(range(len(first.sources)))
    assert len(first.sources) < first.sources.parameters["n_fitted"]
    assert all(
        first.recurrence[p] >= 0.4 and first.p_values[p] <= 0.05 for p in first.pairs
    )


def test_interaction_with_no_link_has_a_map_and_candidates(test_data, head, monkeypatch):
    for share in ("MAJORITY", "SIDE_MAJORITY"):  # so that every link loses the vote
        monkeypatch.setattr(consensus, share, 1.1)
    net = read_epochs(test_data, 1, (2,)).find_networks(head, **QUICK)
    assert (net.p_value, net.pairs, len(net.sources)) == (0.025, [], 0)
    assert net.stc.data.argmax() == net.interaction_map.peak
    table = net.to_data_frame()
    assert len(table)
    assert not table.significant.any()


def test_lags_of_opposite_sign_do_not_cancel(info, forward):
    """One pair, in which one leads at 8-10 Hz and the other at 20-22 Hz."""
    rng, freqs = np.random.default_rng(0), np.arange(51)
    turn = 1j * ((np.abs(freqs - 9) <= 1) * 1.0 - (np.abs(freqs - 21) <= 1))
    driver = np.fft.rfft(rng.standard_normal((150, 100))) * np.abs(turn)
    signals = np.fft.irfft(np.stack([driver, driver * turn], axis=1))
    fields = point_forward(info, np.array([(-0.04, 0, 0.08), (0.04, 0, 0.08)]))["sol"][
        "data"
    ]
    data = fields[:, 2::3] @ signals
    data += 6 * data.std() * rng.standard_normal(data.shape)
    epochs, options = mne.EpochsArray(data, info), QUICK | {"fmin": 4, "fmax": 30}
    assert not epochs.find_networks(forward, freq="band", **options).pairs
    net = epochs.find_networks(forward, **options)
    low, high = net.sources.band
    assert len(net.pairs) == 1
    assert (low <= 9 <= high < 16) or (14 < low <= 21 <= high)
