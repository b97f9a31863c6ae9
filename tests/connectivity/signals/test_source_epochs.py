from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from mne_connectivity import envelope_correlation, spectral_connectivity_epochs
from numpy.testing import assert_allclose, assert_array_equal

import mne_connect_music as mcm

from planting import delay

AS_THEY_ARE = {"align": False, "clean": False}
REGIONS = ["precentral-lh", "superiorparietal-rh"]


def correlations(first, second):
    """Correlate each signal of (n_epochs, n, n_times) data with each of the others."""
    first, second = np.hstack(first), np.hstack(second)
    return np.corrcoef(first, second)[: len(first), len(first) :]


@pytest.fixture(scope="module")
def case(info, cortex_forward):
    """Two dipoles of 20 nAm along the cortex's normal, with half of their signal shared."""
    rng = np.random.default_rng(0)
    fixed = mne.convert_forward_solution(cortex_forward, force_fixed=True, use_cps=False)
    voxels = [region_voxel(cortex_forward, name) for name in REGIONS]
    moments = (
        2e-8 * np.array([[1, 0], [0.5, 0.75**0.5]]) @ rng.standard_normal((40, 2, 200))
    )
    moments[:, 1] = np.roll(moments[:, 1], 2, axis=-1)
    data = fixed["sol"]["data"][:, voxels] @ moments
    data += 0.3 * data.std() * rng.standard_normal(data.shape)
    events = np.c_[300 * np.arange(40), np.zeros(40, int), np.arange(40) % 2 + 1]
    metadata = pd.DataFrame({"rt": rng.random(40)})
    epochs = mne.EpochsArray(data, info, events, -0.5, {"a": 1, "b": 2}, metadata=metadata)
    return epochs, cortex_forward["source_rr"][voxels], moments


def region_voxel(forward, name):
    """Choose a region's highest voxel."""
    folder, side = mcm.make_template_subject(), int(name.endswith("rh"))
    space = forward["src"][side]
    (label,) = mne.read_labels_from_annot(
        space["subject_his_id"], regexp=f"^{name}", subjects_dir=folder
    )
    own = np.flatnonzero(np.isin(space["vertno"], label.vertices))
    own += side * forward["src"][0]["nuse"]
    return own[forward["source_rr"][own, 2].argmax()]


@pytest.mark.parametrize("fixed", [False, True])
def test_places_give_the_moments_with_their_sign_and_size(case, cortex_forward, fixed):
    epochs, pos, moments = case
    forward = mne.convert_forward_solution(cortex_forward, force_fixed=fixed, use_cps=False)
    found = epochs.extract_source_epochs(forward, pos)
    assert found.ch_names == [
        "left precentral gyrus (0)",
        "right superior parietal cortex (1)",
    ]
    # Tuned to 8-13 Hz, the filters pass these white signals whole, and block the other.
    gains = np.linalg.lstsq(np.hstack(moments).T, np.hstack(found.get_data()).T)[0]
    assert_allclose(gains, np.eye(2), atol=0.1)


def test_regions_follow_their_source_whatever_else_is_asked(case, cortex_forward):
    epochs, _, moments = case
    found = epochs.extract_source_epochs(cortex_forward, REGIONS, **AS_THEY_ARE)
    assert np.abs(np.diag(correlations(found.get_data(), moments))).min() > 0.9
    atlas = epochs.extract_source_epochs(cortex_forward, **AS_THEY_ARE)
    assert len(atlas.ch_names) == 68
    assert_allclose(atlas.get_data(REGIONS), found.get_data(), rtol=1e-6, atol=1e-16)
    one = epochs.extract_source_epochs(cortex_forward, REGIONS[1], **AS_THEY_ARE)
    assert_allclose(one.get_data(), found.get_data([1]), rtol=1e-6, atol=1e-16)


def test_they_are_the_signals_of_the_matrix_and_of_measure_links(case, cortex_forward):
    epochs, pos, _ = case

    def cross(where):
        found = epochs.extract_source_epochs(cortex_forward, where, **AS_THEY_ARE)
        csd = found.compute_cross_spectra(fmin=8, fmax=13).mean().get_data()
        return csd[0, 1] / np.sqrt(csd[0, 0] * csd[1, 1]).real

    mim = epochs.compute_source_coupling(
        cortex_forward, REGIONS, n_signals=1, test=False, **AS_THEY_ARE
    )
    assert_allclose(cross(REGIONS).imag ** 2, mim.get_data()[0, 1, 0], rtol=1e-6)
    links = epochs.measure_links(cortex_forward, pos[None], n_resamples=19, **AS_THEY_ARE)
    for where in (pos, links):
        assert_allclose(np.tan(np.angle(cross(where))), np.tan(links.phase_lag[0]), 1e-6)


@pytest.mark.parametrize("where", ["places", "regions"])
def test_signs_survive_other_epochs_bands_and_references(case, cortex_forward, where):
    epochs, pos, _ = case
    where = pos if where == "places" else REGIONS
    whole = epochs.extract_source_epochs(cortex_forward, where, **AS_THEY_ARE).get_data()
    for k in range(4):
        part = epochs[k::4].set_eeg_reference([epochs.ch_names[7 * k]])
        part.reorder_channels(part.ch_names[::-1])
        band = {"fmin": 5 + 8 * k, "fmax": 15 + 8 * k}
        found = part.extract_source_epochs(cortex_forward, where, **band, **AS_THEY_ARE)
        assert np.diag(correlations(found.get_data(), whole[k::4])).min() > 0.9


def test_results_give_their_sources_in_order(truth, forward, net, sources):
    for result, found in ((net, net.sources), (sources, sources)):
        signals = truth.epochs.extract_source_epochs(forward, result, **AS_THEY_ARE)
        assert_allclose([ch["loc"][:3] for ch in signals.info["chs"]], found.pos)
        fields = correlations(signals.get_data(), truth.epochs.get_data())
        assert (np.sum(fields * found.patterns.data.T, axis=1) > 0).all()
    signals = truth.epochs.extract_source_epochs(forward, net, **AS_THEY_ARE)
    lagged = np.abs(signals.compute_coupling("imcoh", fmin=11, fmax=11).get_data()[..., 0])
    linked = np.zeros((4, 4), bool)
    linked[*np.transpose(net.pairs)] = True
    assert lagged[linked].min() > 2 * lagged[~(linked | linked.T)].max()


def test_a_group_gives_the_ends_of_its_shared_links(case, cortex_forward):
    epochs, _, moments = case
    quick = {"n_resamples": 39, "rng": 0}
    net = epochs.find_networks(
        cortex_forward, n_sources=2, n_bootstraps=0, **quick, **AS_THEY_ARE
    )
    nets = [replace(net, freq=11 + k / 9) for k in range(4)]
    group = mcm.cluster_networks(nets, **quick)
    found = epochs.extract_source_epochs(cortex_forward, group, **AS_THEY_ARE)
    pos = [ch["loc"][:3] for ch in found.info["chs"]]
    assert_allclose(np.sort(pos, 0), np.sort(net.sources.pos, 0), atol=1e-6)
    assert np.abs(correlations(found.get_data(), moments)).max(axis=0).min() > 0.9


def test_a_burst_does_not_spread_through_the_evoked_response(case, cortex_forward):
    epochs, pos, _ = case
    data = epochs.get_data()
    data[0] *= 100
    loud = mne.EpochsArray(data, epochs.info)
    plain, induced = (
        loud.extract_source_epochs(cortex_forward, pos, subtract_evoked=x).get_data()[1:]
        for x in (False, True)
    )
    assert np.std(induced - plain) < 0.3 * np.std(plain)


def test_channel_delays_are_undone_and_named(info, forward):
    truth = mcm.simulation.simulate_networks(info, forward, 2, pairs=[], rng=0)
    delays = np.linspace(0, 0.01, len(info["ch_names"]))
    late = mne.EpochsArray(delay(truth.epochs.get_data(), delays - 0.005, 100.0), info)
    true, aligned, left = (
        epochs.extract_source_epochs(forward, truth.pos, align=align)
        for epochs, align in ((truth.epochs, False), (late, "auto"), (late, False))
    )
    errors = [np.std(found.get_data() - true.get_data()) for found in (aligned, left)]
    assert errors[0] < 0.6 * errors[1]
    assert "They were aligned" in aligned.info["description"]
    assert "aligned" not in true.info["description"]


def test_the_ecosystem_takes_them(case, cortex_forward, tmp_path):
    epochs, pos, _ = case
    epochs = epochs.copy().apply_baseline().drop([3]).filter(None, 40)
    before = epochs.get_data()
    found = epochs.extract_source_epochs(cortex_forward, pos, tmin=0)
    assert_array_equal(epochs.get_data(), before)
    found.save(tmp_path / "sources-epo.fif")
    for signals in (found, mne.read_epochs(tmp_path / "sources-epo.fif")):
        assert_array_equal(signals.events, epochs.events)
        assert_allclose(signals.times, epochs.times)
        assert (signals.event_id, signals.drop_log) == (epochs.event_id, epochs.drop_log)
        assert len(signals["rt > 0.5"]) == len(epochs["rt > 0.5"])
        assert signals.info["lowpass"] == 40
        assert signals.ch_names == found.ch_names
        assert "tuned to the signals in 8-13 Hz" in signals.info["description"]
    found.compute_tfr("morlet", [10, 20], n_cycles=3, average=True).plot([0], show=False)
    found.compute_psd().plot(show=False)
    found.average().plot(show=False)
    wpli = spectral_connectivity_epochs(
        found, method="wpli", fmin=8, fmax=13, faverage=True
    )
    assert wpli.get_data("dense")[1, 0, 0] > 0.8
    assert envelope_correlation(found.filter(8, 13, method="iir")).n_nodes == 2
    quiet = epochs.extract_source_epochs(cortex_forward, pos, subtract_evoked=True)
    assert np.abs(quiet.average().data).max() < 1e-20


def test_bad_places_are_explained(case, cortex_forward):
    epochs, pos, _ = case
    for where, error, text in (
        ([], ValueError, "shape"),
        ([5, 25], ValueError, "source_rr"),
        (1e3 * pos, ValueError, "in metres"),
        (pos * np.nan, ValueError, "finite"),
        (["cuneus-lh", pos[0]], ValueError, "mixture"),
        ([("cuneus-lh", "cuneus-rh")], ValueError, "pairs"),
        ("cuneus-left", ValueError, "Did you mean"),
        (["cuneus-lh"] * 2, ValueError, "names of their own"),
        (epochs, TypeError, "got EpochsArray"),
        (epochs.measure_links(cortex_forward, [], **AS_THEY_ARE), ValueError, "no source"),
    ):
        with pytest.raises(error, match=text):
            epochs.extract_source_epochs(cortex_forward, where, **AS_THEY_ARE)
    with pytest.warns(RuntimeWarning, match="The places 2 fall on the same"):
        found = epochs.extract_source_epochs(cortex_forward, pos[[0, 1, 0]], **AS_THEY_ARE)
    assert_allclose(found.get_data([0]), found.get_data([2]))


def test_meg_of_two_sensor_types_in_a_sphere():
    info = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.Info(
        dict(mne.pick_info(info, np.arange(0, 306, 4)), sfreq=100.0, lowpass=50.0)
    )
    info["dev_head_t"]["trans"][2, 3] = 0.04
    src = mne.setup_volume_source_space(pos=30.0, sphere=(0.0, 0.01, 0.045, 0.07))
    sphere = mne.make_sphere_model((0.0, 0.005, 0.04), None)
    forward = mne.make_forward_solution(info, None, src, sphere)
    rng, pos = np.random.default_rng(0), forward["source_rr"][[-1]]
    tangent = np.cross(pos[0] - sphere["r0"], [0, 1, 0])
    moment = 2e-8 * rng.standard_normal((20, 1, 100))
    data = (
        forward["sol"]["data"][:, -3:] @ tangent[:, None] / np.linalg.norm(tangent) * moment
    )
    scale = np.where(np.array(info.get_channel_types()) == "mag", 1e-14, 3e-13)
    epochs = mne.EpochsArray(data + scale[:, None] * rng.standard_normal(data.shape), info)
    found = epochs.extract_source_epochs(forward, pos[0], clean=False).get_data()
    assert_allclose(abs(np.sum(found * moment) / np.sum(moment**2)), 1, atol=0.05)
