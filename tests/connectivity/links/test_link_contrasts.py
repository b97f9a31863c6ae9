import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_connect_music as mcm

import stand_ins
from planting import CLINICAL, make_sources, read_epochs, without_lags

QUICK = {"n_resamples": 99, "rng": 0, "align": False}
MNI = {"coord_frame": "mni"} | QUICK


@pytest.fixture(scope="module")
def template(test_data):
    return mcm.make_template_forward(read_epochs(test_data, 1).info, spacing="ico3")


@pytest.fixture(scope="module")
def sides(truth, info, forward):
    """The second link is coupled in the first condition only."""
    return [
        mcm.simulation.simulate_networks(
            info, forward, truth.pos, ori=truth.ori, pairs=pairs, n_epochs=count, rng=count
        ).epochs.get_data()
        for count, pairs in ((50, truth.pairs), (40, truth.pairs[:1]))
    ]


@pytest.fixture(scope="module")
def links(truth):
    return truth.pos[np.array(truth.pairs)]


def joined(info, *parts):
    codes = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    events = np.c_[200 * np.arange(len(codes)), 0 * codes, codes]
    names = dict(zip("abc", range(len(parts)), strict=False))
    return mne.EpochsArray(np.concatenate(parts), info, events, event_id=names)


def test_each_form_of_contrast_finds_the_changed_link(
    sides, info, forward, links, tmp_path
):
    epochs = joined(info, *sides)
    found = epochs.measure_links(forward, links, contrast=("a", "b"), **QUICK)
    assert_array_equal(found.difference, found["a"].strength - found["b"].strength)
    assert found.difference[1] > 0.4 and found.difference_p_values[1] == 0.01
    assert found.difference_p_values[0] > 0.05
    assert repr(found).startswith("1 of 2 links differs between a and b")
    assert all(x in repr(found) for x in ("stronger in a", "Equalised", "one block"))
    assert_array_equal(found.to_data_frame()["difference"], found.difference)
    plain = epochs.measure_links(forward, links, **QUICK)
    assert plain.difference is None
    assert_array_equal(plain["a"].strength, found["a"].strength)
    assert "permuted" in found.methods and "permuted" not in plain.methods
    found.save(tmp_path / "links.h5")
    assert mcm.read_result(tmp_path / "links.h5") == found

    apart = epochs["b"].measure_links(forward, links, contrast=epochs["a"], **QUICK)
    assert_allclose(apart.difference, -found.difference, atol=1e-6)
    assert_allclose(apart.strength, found.strength, atol=1e-6)
    assert "stronger in a" in repr(apart) and len(apart.to_data_frame("epoch")) == 180

    late = np.concatenate([sides[1], sides[0][:40]], axis=-1)
    paired = mne.EpochsArray(late, info, tmin=-1).measure_links(
        forward, links, contrast=(None, -0.01), **QUICK
    )
    assert (paired.difference_p_values <= 0.05).tolist() == [False, True]
    assert "stronger in active" in repr(paired)


def test_each_condition_loses_its_own_evoked_response(sides, info, forward, links):
    data = sides[1][1:] + 2 * np.arange(39)[:, None, None] // 40 * sides[0][0]
    epochs, options = joined(info, data[:20], data[20:]), {"contrast": ("a", "b")} | QUICK
    raw, less = (
        epochs.measure_links(forward, links, subtract_evoked=subtract, **options)
        for subtract in (False, True)
    )
    assert raw["b"].significant[1]
    assert not less["a"].significant[1] and not less["b"].significant[1]


def test_a_loud_condition_keeps_its_weights_and_shows_its_power(
    sides, info, forward, links
):
    epochs = joined(info, sides[0][:40], 3 * sides[0][:40, :, ::-1], sides[1])
    found = epochs.measure_links(forward, links, contrast=("a", "b"), **QUICK)
    assert_allclose(found["b"].power, 9 * found["a"].power, rtol=0.05)
    assert_array_equal(found["b"].to_data_frame("epoch")["weight"], 1)
    assert repr(found).count("its lag reverses") == 2


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"contrast": ("a", "a")}, ValueError, "overlap"),
        ({"contrast": ("a", "z")}, ValueError, "neither an event"),
        ({"contrast": ("a", "c")}, ValueError, "'c': There are too few"),
        ({"contrast": "a"}, TypeError, "two event names"),
        ({"contrast": ("a", "b", "c")}, TypeError, "two event names"),
        ({"contrast": (0, 0.4), "conditions": ["a"]}, ValueError, "Leave conditions out"),
    ],
)
def test_errors(sides, info, forward, links, options, error, message):
    epochs = joined(info, sides[0][:10], sides[1][:10], sides[1][10:13])
    with pytest.raises(error, match=message):
        epochs.measure_links(forward, links, clean=False, **options | QUICK)


def test_a_brief_difference_is_placed_in_time_despite_bursts(
    truth, sides, info, forward, links
):
    off = mcm.simulation.simulate_networks(
        info, forward, truth.pos, ori=truth.ori, pairs=truth.pairs[:1], n_epochs=200, rng=3
    ).epochs.get_data()
    parts = np.split(off, 5)
    first = np.concatenate([parts[0], sides[0][:40], parts[1]], axis=-1)
    second = np.concatenate(parts[2:], axis=-1)
    first[:3] *= 50  # only their weights make these harmless
    epochs = joined(info, first, second).shift_time(-1)
    found = epochs.measure_links(
        forward, links[1:], contrast=("a", "b"), baseline=(None, -0.2), **QUICK
    )
    (change,), (between,) = (
        found.clusters.itertuples(),
        found.difference_clusters.itertuples(),
    )
    assert_allclose([change.tmin_s, change.tmax_s], [0, 1], atol=0.25)
    assert -0.25 < between.tmin_s < between.tmax_s < 1.25 and between.first > 0.5
    assert "stronger in a from" in repr(found)
    (bar,) = (
        x for x in found.plot_time_course().axes[0].lines if x.get_gid() == "contrast"
    )
    assert_allclose(bar.get_xdata(), found.difference_clusters.iloc[0, 2:4].to_numpy(float))


@pytest.mark.parametrize(("picks", "least"), [(None, 0.8), (CLINICAL, 0.33)])
def test_stars_of_twelve_sources(test_data, template, picks, least):
    rng, delays, strengths, passed = np.random.default_rng(0), np.zeros(64), [], []
    pairs = np.array(stand_ins.STARS + stand_ins.ACROSS)
    for data in stand_ins.stretches(test_data, 1, 100):
        data = without_lags(data, delays, rng)
        added, mni = make_sources(
            test_data, data, delays, stand_ins.STARS, 1, rng, apart=40
        )
        found = stand_ins.as_epochs(test_data, data + added).measure_links(
            template, mni[pairs], picks=picks, clean=False, **MNI
        )
        strengths.append(found.strength)
        passed.append(found.significant[:9])
    coupled, across = np.split(np.array(strengths), [9], axis=1)
    assert np.mean(passed) >= least and coupled.mean() > 1.5 * across.mean()
    assert len(found.nodes) == 12 and len(repr(found).splitlines()) <= 13


def test_left_and_right_hand_differ_in_new_runs(test_data, template):
    net = read_epochs(test_data, 2, (3, 7, 11)).find_networks(
        template, n_resamples=59, n_bootstraps=20, rng=0
    )
    imagined = stand_ins.read_hands(test_data, 2, (4, 8, 12))
    found = imagined.measure_links(template, net, contrast=("left", "right"), rng=0)
    assert found.circular is False and found.difference_p_values.min() <= 0.05
