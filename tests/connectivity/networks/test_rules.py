"""The rules by which a sample's links count, each on a case made by hand."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_connect_music.connectivity.networks import resampling
from mne_connect_music.connectivity.networks.consensus import _votes_needed
from mne_connect_music.connectivity.networks.pair_statistics import link_p_values
from mne_connect_music.core.localize.network_fit import NetworkFit
from mne_connect_music.core.localize.networks import Plan, Search
from mne_connect_music.core.localize.votes import Samples, VotedLink
from mne_connect_music.core.localize.wide_fields import lift_wide_fields


@pytest.mark.parametrize(
    ("length", "weight", "needed"), [(0.08, 1, 0.4), (0.08, 0.6, 0.75), (0.02, 0.6, 0.4)]
)
def test_a_distant_side_link_needs_more_votes(length, weight, needed):
    fits = Samples(np.array([[(0, 0, 0), (length, 0, 0)]]), None, None)
    link = VotedLink(np.array([0]), np.array([[0, 1]]), 1.0)
    assert _votes_needed(link, fits, weight * (1 - np.eye(2))[None]) == needed


def test_no_link_is_surer_than_any_interaction_at_all():
    data = SimpleNamespace(whitener=np.eye(2), csd=np.array([[1, 0.9j], [-0.9j, 1]]))
    for least, expected in ((0.0, 0.01), (0.2, 0.2)):
        p_values = link_p_values(data, np.zeros(99), least, np.eye(2))[1]
        assert_allclose(p_values, [[1, expected], [expected, 1]])


def test_a_lifted_source_keeps_only_its_partner():
    sources = [(0, 0, 0.1), (0, 0, 0.05), (0.1, 0, 0)]
    grid = np.vstack([sources, list(product((-0.1, 0.1), repeat=3))])
    bases = np.eye(len(grid))[None]
    bases[0, 1, :2] = 0.9, 0.19**0.5
    fit = NetworkFit(np.array([[0, 1, 2]]), bases[:, :3], None)
    weight = np.array([[[0, 1, 0.5], [1, 0, 0.5], [0.5, 0.5, 0]]])
    found = lift_wide_fields(fit, weight, bases, np.eye(len(grid)), grid)
    assert_allclose(found.pos[0], [sources[0], (0, 0, 0.08), sources[2]])
    assert found.allowed[0][np.triu_indices(3, 1)].tolist() == [True, True, False]


def test_a_null_link_is_scaled_to_the_datas_window(monkeypatch):
    """Four bins have half the noise of one, so their strength counts double."""
    choice = SimpleNamespace(precision=lambda windows: np.sqrt(np.diff(windows)[:, 0]))
    plan = Plan(choice, 0.05, search=Search(None, None, None, 2, 2))
    settings, windows = SimpleNamespace(alpha=0.05), np.array([[0, 1], [0, 4]])
    resampler = resampling.Resampler(plan, None, None, settings, windows[0], windows)
    monkeypatch.setattr(resampling.Resampler, "_map", lambda *_: [np.full(2, 0.1)] * 3)
    assert_allclose(resampler.locate().strength, [0.1, 0.2])
