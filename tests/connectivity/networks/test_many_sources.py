"""Networks of more than two sources, phantoms, and links that differ."""

from types import SimpleNamespace

import mne
import numpy as np
import pytest
from scipy.signal import hilbert

import mne_connect_music as mcm
from mne_connect_music.adapters.head.grid import SourceGrid
from mne_connect_music.connectivity.networks import search
from mne_connect_music.connectivity.networks.cautions import source_doubts
from mne_connect_music.connectivity.networks.contrast import joint_p_value
from mne_connect_music.core.localize import wide_fields

import planting

QUICK = {"n_resamples": 39, "n_bootstraps": 20, "rng": 0}


@pytest.fixture(scope="module")
def real(test_data):
    """Five minutes of EEG without its own lags, their delays, and the template."""
    epochs = planting.read_epochs(test_data, 79, (3, 4, 7))[:150]
    delays, rng = epochs.estimate_channel_delays().delays, np.random.default_rng(0)
    data = planting.without_lags(epochs.get_data(), delays, rng)
    forward = mcm.make_template_forward(epochs.info, spacing="ico3")
    return planting.with_data(epochs, data), delays, forward


def mni_links(net, forward):
    to_mni = mne.transforms.invert_transform(forward["mri_head_t"])
    pos = mne.transforms.apply_trans(to_mni, net.sources.pos)
    return pos[np.array(net.pairs, int).reshape(-1, 2)]


@pytest.mark.parametrize(
    ("pairs", "sizes"),
    [([(0, 1), (0, 2), (0, 3), (0, 4)], [5]), ([(0, 1), (1, 2), (3, 4)], [2, 3])],
)
def test_stars_and_chains_of_another_head(test_data, real, pairs, sizes):
    epochs, delays, forward = real
    data, rng = epochs.get_data(), np.random.default_rng(0)
    added, mni = planting.make_sources(test_data, data, delays, pairs, 1, rng)
    net = planting.with_data(epochs, data + added).find_networks(forward, **QUICK)
    assert planting.score_networks(mni_links(net, forward), mni, pairs) == (5, 0)
    assert sorted(map(len, net.networks)) == sizes
    assert net.scree.n_sources < 5 and "followers of one driver" in repr(net)
    assert (
        np.linalg.norm(
            forward["source_rr"][net.stc.data.argmax(axis=0)] - net.sources.pos, axis=1
        ).max()
        < 0.03
    )
    assert np.median(net.nulls["pairs"]) > 0.03  # noise is fitted too


def rhythm_at(fields, info, noise=0.3):
    """Give two fields one rhythm, a quarter of a cycle apart, in white noise."""
    rng = np.random.default_rng(0)
    white = mne.filter.filter_data(rng.standard_normal(15000), 100, 9, 12)
    series = hilbert(white / white.std()).reshape(150, 1, 100)
    first, second = (field[:, None] / field.std() for field in fields)
    data = first * series.real + second * series.imag
    return mne.EpochsArray(1e-6 * (data + rng.normal(0, 10 * noise, data.shape)), info)


def radial_fields(forward, toward):
    """Return the place nearest to ``toward``, and all voxels' fields along its radius."""
    pos = forward["source_rr"]
    place = pos[np.linalg.norm(pos - toward, axis=1).argmin()]
    axis = place - pos.mean(axis=0)
    fields = forward["sol"]["data"].reshape(-1, len(pos), 3) @ axis
    return place, fields - fields.mean(axis=0)


def test_one_electrode_with_a_lag_is_no_source(info, cortex_forward):
    place, fields = radial_fields(cortex_forward, (0, -0.09, 0.05))
    voxel = np.linalg.norm(cortex_forward["source_rr"] - place, axis=1).argmin()
    electrode = np.equal(info["ch_names"], "C3") * 1.0
    epochs = rhythm_at([fields[:, voxel], electrode], info)
    net = epochs.find_networks(cortex_forward, clean=False, align=False, **QUICK)
    assert net.p_value <= 0.05 and not net.pairs
    assert "fits no dipole, and is largest at C3" in " ".join(repr(net).split())


def test_a_wide_field_makes_no_distant_link(info, cortex_forward, monkeypatch):
    place, fields = radial_fields(cortex_forward, (-0.015, -0.09, 0.05))
    distance = np.linalg.norm(cortex_forward["source_rr"] - place, axis=1)
    wide = fields @ np.exp(-((distance / 0.06) ** 2))
    epochs = rhythm_at([fields[:, distance.argmin()], wide], info)
    net = epochs.find_networks(cortex_forward, **QUICK)
    assert net.kinds == ["local"] and "wide field around its partner" in "".join(net.doubts)
    monkeypatch.setattr(wide_fields, "ALIKE", 2)
    assert epochs.find_networks(cortex_forward, **QUICK).kinds == ["distant"]


def test_doubts_name_the_eyes_the_depth_and_the_fit(cortex_forward):
    grid = SourceGrid.from_forward(cortex_forward)
    wanted = [(0.03, 0.08, 0.02), (0, -0.01, 0.06), *[(0.05, 0, 0.1)] * 3]
    voxels = np.linalg.norm(grid.pos[:, None] - wanted, axis=-1).argmin(axis=0)
    found = SimpleNamespace(pos=grid.pos[voxels], grid=grid, scores=np.r_[1, 1, 0.3, 1, 1])
    spread, none = np.r_[0, 0, 0, 0.03, 0.01], np.zeros(5, bool)
    assert "no source of its own" in source_doubts(found, spread, ~none, none)[4]
    doubts = source_doubts(found, spread, none, none)
    for doubt, word in zip(doubts, ("eyes", "deep", "poorly", "centimetres"), strict=False):
        assert word in doubt
    assert doubts[4] == ""


def test_a_voted_link_must_be_significant_in_the_data(truth, forward, monkeypatch):
    original = search.link_p_values

    def refuse_the_weaker(*arguments):
        strength, p_values = original(*arguments)
        if len(strength) > 2:
            p_values[strength < strength.max()] = 0.06
        return strength, p_values

    monkeypatch.setattr(search, "link_p_values", refuse_the_weaker)
    net = truth.epochs[:100].find_networks(forward, **QUICK)
    assert len(net.pairs) == 1 and net.candidates.recurrence[0] > 0.9


def hands(test_data, runs):
    raw = mne.concatenate_raws([planting.read_run(test_data, 2, run) for run in runs])
    events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
    names = {"left": 1, "right": 2}
    return mne.Epochs(raw, events, names, 0.5, 4, baseline=None, preload=True)


def test_left_against_right_hand(test_data, real, tmp_path):
    epochs, options = hands(test_data, (4, 8, 12)), QUICK | {"n_resamples": 199}
    net = epochs.find_networks(real[2], contrast=("left", "right"), **options)
    assert net.p_value <= 0.05
    # The rhythm and its coupling drop opposite the hand that moves.
    ends = net.sources.pos[np.array(net.pairs)].mean(axis=1)
    (motor,) = np.flatnonzero((ends[:, 2] > 0.08) & (ends[:, 0] < 0))
    assert net.difference[motor] > 0.2
    assert np.array_equal(net.difference > 0, [not net.stronger_in[p] for p in net.pairs])
    assert net.difference_p_values.max() <= 0.05 < net.pooled.difference_p_values.max()
    assert "blind to the conditions" in net.methods and "no difference" in repr(net)
    net.save(tmp_path / "hands.h5")
    assert mcm.read_result(tmp_path / "hands.h5") == net and net.plot(show=False).axes


def test_two_questions_keep_one_level():
    """Uncorrected, either of two independent tests would pass in 19% at a level of 10%."""
    rng, p_values = np.random.default_rng(0), []
    for _ in range(2000):
        overall, own = rng.gumbel(size=50), np.abs(rng.standard_normal((50, 3))).max(axis=1)
        scree = SimpleNamespace(singular_values=overall[:1], null=overall[1:])
        links = SimpleNamespace(evidence=own[0], null=np.array([own[1:]] * 2))
        p_values.append(joint_p_value(scree, links))
    assert 0.08 < np.mean(np.array(p_values) <= 0.1) < 0.12
    links.evidence = 10
    assert joint_p_value(scree, links) == 1 / 50
