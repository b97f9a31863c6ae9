"""The links of a contrast: those of the difference, and those of the pooled epochs."""

import sys

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_connect_music as mcm
from mne_connect_music.connectivity.networks.contrast import contrast_links

from helpers import CENTER, CHANNELS, make_info, point_forward, sphere_forward

QUICK = {"n_resamples": 19, "n_bootstraps": 10, "rng": 0, "n_jobs": 1}
QUICK |= {"fmin": 9, "fmax": 13, "freq": "band", "align": False}
INFO = make_info(CHANNELS[::2])
POS = CENTER + [(-0.05, 0, 0.04), (0.05, 0, 0.04), (0, -0.06, 0.03)]


@pytest.fixture(scope="module")
def head():
    return point_forward(INFO, np.vstack([POS, sphere_forward(INFO, 35.0)["source_rr"]]))


def star(head, seed, couplings, gain=1.0):
    """Let two sources follow the first by a quarter cycle, in noise from all voxels."""
    rng, fields = np.random.default_rng(seed), head["sol"]["data"]
    noise = fields @ rng.standard_normal((80, fields.shape[1], 100))
    signals = rng.standard_normal((80, 3, 100))
    for k, c in enumerate(couplings, 1):
        signals[:, k] = (
            c * np.roll(signals[:, 0], 2, -1) + (1 - c**2) ** 0.5 * signals[:, k]
        )
    return mne.EpochsArray(1e-8 * (noise + 6 * gain * fields[:, 2:9:3] @ signals), INFO)


def links(net):
    return {tuple(sorted(net.sources.indices[list(pair)])) for pair in net.pairs}


def pretend(monkeypatch, evidence):
    """Give every pooled link the least p-value."""

    def tested(*arguments):
        found = contrast_links(*arguments)
        return found._replace(p_values=0 * found.p_values + 0.01, evidence=evidence)

    monkeypatch.setattr(sys.modules[mcm.find_networks.__module__], "contrast_links", tested)


def assert_usable(net, tmp_path):
    net.save(tmp_path / "net.h5")
    assert mcm.read_result(tmp_path / "net.h5") == net
    assert net._tables()["_pairs"].significant.sum() == len(net._table()) == len(net.pairs)
    assert len(mcm.cluster_networks({"a": net, "b": net}, rng=0).to_data_frame())


def test_the_pooled_links_are_blind_to_the_labels(head, monkeypatch):
    first, second = star(head, 0, (0.8, 0)), star(head, 1, (0.8, 0))
    pretend(monkeypatch, 0.0)
    net = first.find_networks(head, contrast=second, **QUICK)
    plain = mne.concatenate_epochs([first, second]).find_networks(head, **QUICK)
    assert links(net.pooled) == links(plain) == {(0, 1)}
    assert_allclose(net.pooled.strength, plain.strength, atol=0.01)
    # No link differs more surely than the conditions do.
    assert net.p_value > 0.05 and not net.pairs
    assert_array_equal(net.pooled.difference_p_values, [net.p_value])


def test_links_of_the_pooled_epochs_alone(head, monkeypatch, tmp_path):
    first, second = star(head, 0, (0.8, 0)), star(head, 1, (0.8, 0))
    first = mne.EpochsArray(
        first.get_data() * np.geomspace(0.5, 2, 80)[:, None, None], INFO
    )
    pretend(monkeypatch, 100.0)
    net = first.find_networks(head, contrast=second, **QUICK)
    assert links(net) == {(0, 1)} and not net.scree.n_sources
    assert "10 bootstrap samples" in net.methods and "this one fit" not in net.methods
    assert "not sought in the difference" in net.methods
    assert "down to the median epoch's" in net.pooled.methods
    assert_usable(net, tmp_path)


def test_a_source_of_both_searches_is_one_source(head, monkeypatch, tmp_path):
    first, second = star(head, 2, (0.8, 0.8)), star(head, 3, (0, 0.8))
    own = first.find_networks(head, contrast=second, **QUICK)
    assert links(own) == {(0, 1)}
    pretend(monkeypatch, 100.0)
    net = first.find_networks(head, contrast=second, **QUICK)
    assert links(net) == {(0, 1), (0, 2)} and len(net.sources) == 3
    assert_allclose(net.strength[:2, :2], own.strength)
    assert net.difference_p_values.max() <= 0.05
    assert all(net.recurrence[pair] > 0.5 for pair in net.pairs)
    assert_usable(net, tmp_path)


@pytest.mark.parametrize(
    ("coupling", "gain", "words"),
    [
        (0.2, 1, "stronger in the first condition by 0."),
        (-0.8, 1, "its lag reverses"),
        (0.5, 3, "louder in the second condition but no stronger"),
    ],
)
def test_the_print_says_how_a_link_differs(head, coupling, gain, words):
    first, second = star(head, 4, (0.8, 0)), star(head, 5, (coupling, 0), gain)
    net = first.find_networks(head, contrast=second, **QUICK | {"n_bootstraps": 0})
    assert links(net) == {(0, 1)} and words in " ".join(repr(net).split())
    assert words in net._table()["Difference"][0]
