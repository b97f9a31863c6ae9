import dataclasses

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_connect_music as mcm

import stand_ins
from helpers import most_false_alarms, sphere_forward
from planting import read_epochs, without_lags

QUICK = {"n_resamples": 99, "rng": 0}
AS_IS = {"align": False, "clean": False} | QUICK


@pytest.fixture(scope="module")
def links(truth):
    """The two true pairs, and one that is not."""
    return truth.pos[[(0, 1), (3, 2), (0, 2)], :]


@pytest.fixture(scope="module")
def later(truth, info, forward):
    """New epochs of the same sources. The second pair is coupled in one condition only."""
    parts = [
        mcm.simulation.simulate_networks(
            info, forward, truth.pos, ori=truth.ori, pairs=pairs, n_epochs=40, rng=seed
        ).epochs.get_data()
        for seed, pairs in ((1, truth.pairs), (2, truth.pairs[:1]))
    ]
    events = np.c_[100 * np.arange(80), np.zeros(80, int), np.repeat([1, 2], 40)]
    metadata = pd.DataFrame(
        {"trial": range(80), "day": pd.Timestamp("2020-01-01"), "name": "x"}
    )
    return mne.EpochsArray(
        np.concatenate(parts), info, events, -0.5, {"both": 1, "one": 2}, metadata=metadata
    )


@pytest.fixture(scope="module")
def measures(later, forward, links):
    return later.measure_links(forward, links, baseline=(None, 0), n_cycles=3, **QUICK)


@pytest.fixture(scope="module")
def template(test_data):
    return mcm.make_template_forward(read_epochs(test_data, 1).info, spacing="ico3")


def test_conditions_are_told_apart(measures):
    assert measures["both"].significant.tolist() == [True, True, False]
    assert measures["one"].significant.tolist() == [True, False, False]
    assert np.all(measures.interval[:, 0] <= measures.strength)
    assert np.all(measures.strength <= measures.interval[:, 1])
    assert abs(measures.freqs[measures.spectrum[0].argmax()] - 11) <= 1
    assert measures.circular is None


def test_strength_and_lag_are_the_true_sources(truth, info, forward, links):
    truth = mcm.simulation.simulate_networks(  # with too little noise to lower them
        info, forward, truth.pos, ori=truth.ori, snr=30, n_epochs=100, rng=0
    )
    found = truth.epochs.measure_links(forward, links[:2], fmin=10, fmax=12, **AS_IS)
    z = np.fft.rfft(truth.signals * np.hanning(100))[..., 10:13]
    csd = np.einsum("eaf,ebf->ab", z, z.conj())
    c = (csd / np.sqrt(np.outer(*[np.diag(csd)] * 2)))[[0, 3], [1, 2]]
    assert_allclose(found.strength, np.abs(c.imag) / np.sqrt(1 - c.real**2), atol=0.08)
    assert_allclose(np.exp(2j * found.phase_lag), np.exp(2j * np.angle(c)), atol=0.3)
    assert found.drivers == [0, 1]
    assert np.sign(found.phase_lag).tolist() == [1, -1]


def test_networks_keep_their_order_and_the_same_data_are_noticed(
    net, truth, later, forward
):
    found = later.measure_links(forward, net, **QUICK)
    assert found.pairs == net.pairs and found.circular is False
    assert_allclose(found.pos, net.sources.pos[np.array(net.pairs)])
    with pytest.warns(RuntimeWarning, match="chosen on the same data"):
        again = truth.epochs[50:70].measure_links(forward, net, **AS_IS)
    assert again.circular and "same data" in repr(again) and "same data" in again.methods
    old = later.measure_links(forward, dataclasses.replace(net, fingerprint=None), **AS_IS)
    assert old.circular is None and "could not be checked" in repr(old)
    none = later.measure_links(forward, dataclasses.replace(net, links=[]), **AS_IS)
    assert none.strength.shape == (0,) and none.to_data_frame("epoch").empty


def test_regions_labels_and_groups_name_the_same_link(info, cortex_forward):
    pos = cortex_forward["source_rr"][[100, 900]]
    first, second = (
        mcm.simulation.simulate_networks(
            info, cortex_forward, pos, n_epochs=60, snr=5, rng=seed
        ).epochs
        for seed in (0, 1)
    )
    net = first.find_networks(cortex_forward, n_sources=2, n_bootstraps=0, **AS_IS)
    group = mcm.cluster_networks(
        [dataclasses.replace(net, freq=11 + k / 9) for k in range(4)], **QUICK
    )
    found = second.measure_links(cortex_forward, group, **AS_IS)
    assert_allclose(np.sort(found.pos[0], 0), np.sort(net.sources.pos, 0), atol=1e-6)
    assert found.strength[0] > 0.5 and found.circular is False
    with pytest.warns(RuntimeWarning, match="same data"):
        first.measure_links(cortex_forward, group, **AS_IS)
    names = found.to_data_frame().loc[0, ["region_0", "region_1"]].tolist()
    root = mcm.make_template_subject()
    labels = {
        x.name: x for x in mne.read_labels_from_annot("fsaverage5", subjects_dir=root)
    }
    by_name, by_label = (
        second.measure_links(cortex_forward, [ends], **AS_IS)
        for ends in (names, [labels[name] for name in names])
    )
    assert by_name.names == by_label.names == [" - ".join(names)]
    assert by_name.strength == by_label.strength > 0.4
    with pytest.raises(ValueError, match="no region 'cuneus'.*Did you mean 'cuneus-"):
        second.measure_links(cortex_forward, [("cuneus", "cuneus-rh")])

    fixed = mne.convert_forward_solution(cortex_forward, force_fixed=True, use_cps=False)
    found = second.measure_links(fixed, [pos[[0, 0]], pos], baseline=(None, 0.4), **AS_IS)
    assert np.isnan(found.p_values).tolist() == [True, False]
    assert "cannot tell its ends apart" in repr(found)
    assert len(list(found.content().figures)) == 3


def test_tables_containers_files_and_figures(measures, later, tmp_path):
    table = measures.to_data_frame("epoch")
    assert len(table) == 3 * 80
    assert table["trial"].tolist() == list(range(80)) * 3
    assert set(table["name_metadata"]) == {"x"}
    means = table.groupby(["link", "condition"])["coupling"].mean()
    assert means[1, "both"] > 0.4 > 0.2 > abs(means[1, "one"])
    first = table[table["link"] == 0]
    mean = np.average(first["lagged_power"], weights=first["weight"])
    assert_allclose(mean**2 * 80 / 79, measures.lagged_coherence[0] + measures.bias[0])
    for by, values in (
        ("link", measures.strength[:, None]),
        ("freq", measures.spectrum),
        ("time", measures.time_course),
        ("epoch", table["coupling"].to_numpy().reshape(3, 80).T[..., None]),
    ):
        container = measures.to_connectivity(by)
        assert_allclose(container.get_data(), values)
        assert list(zip(*container.indices, strict=True)) == measures.pairs
        assert len(measures.to_data_frame(by)) == values.size
    assert measures.to_data_frame("condition")["condition"].tolist()[2:4] == ["both", "one"]
    measures.save(tmp_path / "links.h5")
    assert mcm.read_result(tmp_path / "links.h5") == measures
    dots = measures.plot().axes[0].collections[1].get_offsets()
    assert_allclose(dots[:, 0], measures.strength)
    (panel,) = measures.plot_spectrum([1]).axes
    assert_allclose(panel.lines[2].get_ydata(), measures["one"].spectrum[1])
    assert "Li, J." in measures.methods and "<table" in measures._repr_html_()


def test_meg_in_a_sphere_with_two_sensor_types():
    info = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.pick_info(mne.Info(dict(info, sfreq=100.0, lowpass=50.0)), range(0, 306, 4))
    info["dev_head_t"] = mne.Transform(
        "meg", "head", mne.transforms.translation(0, 0, 0.04)
    )
    forward = sphere_forward(info, 25.0)
    truth = mcm.simulation.simulate_networks(info, forward, 4, n_epochs=40, rng=0)
    found = truth.epochs.measure_links(forward, truth.pos[[(0, 1), (0, 2)], :], **QUICK)
    assert found.strength[0] > 0.5 > 0.2 > found.strength[1]
    voxels = [np.linalg.norm(forward["source_rr"] - p, axis=1).argmin() for p in truth.pos]
    mim = truth.epochs.compute_source_coupling(forward, voxels, rng=0).get_data()[..., 0]
    assert min(mim[0, 1], mim[2, 3]) > 2 * mim[:2, 2:].max()


def test_a_louder_condition_keeps_its_noise_level(later, forward, links):
    gain = np.repeat([1, 2], 40)[:, None, None]
    louder = later.copy().apply_function(lambda x: gain * x, channel_wise=False)
    found = louder.measure_links(forward, links, conditions=["trial < 40", "one"], **QUICK)
    assert 3 < found["one"].noise / found["trial < 40"].noise < 5


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"links": "cuneus-lh"}, TypeError, "links must be"),
        ({"links": ("a", "b")}, ValueError, "in a list too"),
        ({"links": [(3, 4)]}, ValueError, "For voxels"),
        ({"links": [[(30, 0, 50), (0, 0, 60)]]}, ValueError, "in metres"),
        ({"links": [("a", "b")]}, ValueError, "No atlas"),
        ({"coord_frame": "mni"}, ValueError, "MNI space"),
        ({"conditions": ["three"]}, ValueError, "neither an event"),
        ({"conditions": ["trial < 3"]}, ValueError, "'trial < 3': There are too few"),
        ({"baseline": (None, -0.45)}, ValueError, "no time of the baseline"),
        ({"baseline": (None, None)}, ValueError, "no time outside"),
        ({"baseline": 0}, ValueError, "baseline must be"),
        ({"n_resamples": 5}, ValueError, "at least 19"),
    ],
)
def test_errors(later, forward, links, change, error, message):
    with pytest.raises(error, match=message):
        later[:20].measure_links(forward, **{"links": links} | AS_IS | change)


def test_real_eeg_confirms_a_link_and_loses_a_removed_one(test_data, template):
    rng = np.random.default_rng(0)
    data = stand_ins.stretches(test_data, 1, aligned=False)[0]
    there, removed = stand_ins.draw_links(test_data, 2, rng, aligned=False)
    epochs = stand_ins.as_epochs(test_data, there.add(data, rng))
    found = epochs.measure_links(
        template, [there.mni, removed.mni], coord_frame="mni", **QUICK
    )
    assert found.quality.aligned
    assert found.p_values[0] == 0.01 and found.interval[0, 0] > found.background[0]
    assert found.strength[1] < found.floor[1]


def test_a_louder_link_is_not_weaker_in_a_wrong_head(test_data, template):
    data = stand_ins.stretches(test_data, 1)[0, :30]
    (link,) = stand_ins.draw_links(test_data, 1, np.random.default_rng(1))

    def strength(snr, **options):
        planted = link.add(data, np.random.default_rng(0), snr=snr)
        epochs = stand_ins.as_epochs(test_data, planted)
        options |= {"coord_frame": "mni"} | AS_IS
        return epochs.measure_links(template, [link.mni], **options).strength[0]

    assert strength(4) > strength(1) > strength(4, mismatch=0)


@pytest.mark.slow
def test_false_alarms_in_real_eeg_without_lags(test_data, template):
    rng, alarms = np.random.default_rng(0), 0
    for data in list(stand_ins.stretches(test_data, 1, 15)) * 5:
        planted = stand_ins.draw_links(test_data, 3, rng)
        free = without_lags(planted[0].add(data, rng), np.zeros(64), rng)
        found = stand_ins.as_epochs(test_data, free).measure_links(
            template, [link.mni for link in planted], coord_frame="mni", **AS_IS
        )
        alarms += found.significant.any()
    assert alarms <= most_false_alarms(100)


@pytest.mark.parametrize("case", stand_ins.EVENTS)
def test_only_coupling_gives_a_cluster(test_data, template, case):
    rng = np.random.default_rng(0)
    (link,) = stand_ins.draw_links(test_data, 1, rng)
    data = stand_ins.trials(test_data, 1, 60, rng)
    data = stand_ins.EVENTS[case](link, data, rng)
    found = stand_ins.as_epochs(test_data, data).measure_links(
        template, [link.mni], coord_frame="mni", baseline=(None, 0), **AS_IS
    )
    assert found.course.evoked == case.startswith("evoked")
    if not case.endswith(" on"):
        assert found.clusters.empty
        return
    (cluster,) = found.clusters.itertuples()
    assert_allclose([cluster.tmin_s, cluster.tmax_s], [0.5, 1], atol=0.25)
    assert "stronger than in the baseline from" in repr(found)
    (bar,) = (x for x in found.plot_time_course().axes[0].lines if x.get_gid() == "cluster")
    assert_allclose(bar.get_xdata(), [cluster.tmin_s, cluster.tmax_s])
