"""The same labels from data as laboratories have them."""

import pickle
from dataclasses import replace
from functools import partial

import mne
import numpy as np
import pytest
from mne.minimum_norm import apply_inverse_epochs, make_inverse_operator
from numpy.testing import assert_allclose

import mne_connect_music as mcm

from helpers import make_info, sphere_forward

label = partial(mcm.make_posthoc_labels, fmin=8, fmax=12, n_components=3, rng=0)


@pytest.fixture(scope="module")
def simulate(simulate_rhythms):
    """Put three rhythms in a head; give the recording, their power and their voxels."""

    def run(info, forward):
        pos = forward["source_rr"] - forward["source_rr"].mean(axis=0)
        voxels = (pos @ np.array([[1, 0, 1], [-1, 0, 1], [0, -1, 0.5]]).T).argmax(axis=0)
        rows = forward["sol"]["row_names"]
        gain = forward["sol"]["data"].reshape(len(rows), -1, 3)[:, voxels]
        mixing = np.zeros((info["nchan"], 3))
        moments = 3e-9 * np.array([[0, 1, 0], [0, 1, 0], [1, 0, 0]])
        mixing[[info["ch_names"].index(name) for name in rows]] = np.vecdot(gain, moments)
        raw, envelopes = simulate_rhythms(info, mixing, seconds=40)
        return raw, (envelopes**2).reshape(3, 40, -1).mean(axis=-1), voxels

    return run


@pytest.fixture(scope="module")
def eeg(simulate, info, forward):
    return simulate(info, forward)


def check_truth(raw, power, voxels, forward, **options):
    """Both source spaces must follow the true power, and ICA must lie at the sources."""
    components = label(raw, forward=forward, **options)
    fit = np.corrcoef(components.labels.T, power)[:3, 3:]
    assert fit.max(axis=0).min() > 0.98
    assert components.voxels[fit.argmax(axis=0)].tolist() == voxels.tolist()
    anatomical = label(raw, method="mne", forward=forward, sources=voxels, **options)
    assert np.corrcoef(anatomical.labels.T, power).diagonal(3).min() > 0.95
    for result in (components, anatomical):
        courses = result.filters @ result.epochs.get_data()
        assert_allclose(2 * np.mean(courses**2, axis=(0, 2)), result.labels.mean(), 0.01)
        assert_allclose(np.diag(result.filters @ result.patterns.data), 1)
    return anatomical


def with_other_channels(raw):
    extra = mne.create_info(["EOG", "STI", "misc"], 100.0, ["eog", "stim", "misc"])
    other = mne.io.RawArray(np.ones((3, raw.n_times)), extra)
    return raw.add_channels([other], force_update_info=True)


SAME = {
    "average": lambda raw: raw.set_eeg_reference(),
    "projector": lambda raw: raw.set_eeg_reference(projection=True),
    "flat Cz": lambda raw: raw.set_eeg_reference(["Cz"]),
    "linked": lambda raw: raw.set_eeg_reference(["T7", "T8"]),
    "order": lambda raw: raw.reorder_channels(raw.ch_names[::-1]),
    "other channels": with_other_channels,
}


@pytest.mark.parametrize("method", ["ica", "mne"])
def test_reference_order_and_scale_do_not_matter(eeg, forward, method):
    make = partial(label, method=method, forward=forward)
    expected = make(eeg[0])
    for name, change in SAME.items():
        result = make(change(eeg[0].copy()))
        assert_allclose(result.labels, expected.labels, rtol=1e-5, err_msg=name)
        assert_allclose(result.broadband.get_data().mean(axis=1), 0, atol=1e-18)
    for scale in (1e-6, 1e6):
        raw = mne.io.RawArray(scale * eeg[0].get_data(), eeg[0].info)
        assert_allclose(make(raw, reject=None).labels, scale**2 * expected.labels, 1e-5)


@pytest.mark.parametrize("change", ["bad", "interpolated", "removed", "no Cz"])
def test_damaged_eeg_read_lazily(eeg, forward, change, tmp_path):
    raw = eeg[0].copy()
    if change == "no Cz":
        raw.set_eeg_reference(["Cz"]).drop_channels("Cz")
    elif change == "removed":
        gone = np.linalg.qr(np.random.default_rng(0).standard_normal((56, 3)))[0]
        raw.apply_function(lambda x: x - gone @ gone.T @ x, channel_wise=False)
    else:
        raw.info["bads"] = ["F3", "P2"]
        raw.apply_function(lambda x: 1e4 * x[::-1], picks=["F3", "P2"])
        if change == "interpolated":
            raw.interpolate_bads(origin=(0, 0.01, 0.04))
    raw.save(tmp_path / "single_raw.fif")
    lazy = mne.io.read_raw(tmp_path / "single_raw.fif")
    result = check_truth(lazy, *eeg[1:], forward)
    assert not lazy.preload
    assert ("F3" in result.epochs.ch_names) == (change != "bad")


def test_inputs_and_global_state_stay(eeg, forward):
    raw = eeg[0].copy().set_eeg_reference(projection=True)
    noise_cov = mne.make_ad_hoc_cov(raw.info)

    def state():
        seed = np.random.get_state()  # noqa: NPY002
        return pickle.dumps((raw, forward, noise_cov, seed, mne.utils.logger.level))

    before = state()
    for method in ("ica", "mne"):
        label(
            raw,
            method=method,
            forward=forward,
            noise_cov=noise_cov,
            rng=None,
            verbose="error",
        )
    assert state() == before


def test_rank_limits_the_components(rhythms):
    raw = rhythms[0].copy().crop(0, 10)
    result = label(raw, n_components=20)
    assert result.labels.shape == (10, 18)
    assert "only 18 ICA components" in repr(result)
    assert label(raw, n_components=20, rank=4).labels.shape == (10, 4)


def test_256_channels(simulate):
    montage = mne.channels.make_standard_montage("EGI_256")
    info = make_info(montage.ch_names, montage=montage)
    forward = sphere_forward(info, step=25.0)
    check_truth(*simulate(info, forward), forward)


def test_mixed_sensors_with_projectors(simulate, tmp_path):
    meg = mne.channels.read_meg_canonical_info("neuromag")
    meg["dev_head_t"]["trans"][2, 3] = 0.04
    meg = mne.io.RawArray(np.zeros((306, 1)), meg).pick(
        np.arange(306).reshape(-1, 9)[:, :3].ravel()
    )
    both = mne.io.RawArray(np.zeros((56, 1)), make_info())
    info = both.add_channels([meg], force_update_info=True).info
    info["dev_head_t"] = mne.Transform("meg", "head", np.eye(4))
    info["dev_head_t"]["trans"][2, 3] = 0.04
    forward = sphere_forward(info, step=25.0)
    raw, *truth = simulate(info, forward)
    check_truth(raw, *truth, forward, picks="grad")

    field = np.random.default_rng(0).standard_normal((34, 1))
    hum = 1e-10 * field * np.sin(2 * np.pi * 10.1 * raw.times)
    raw.apply_function(lambda x: x + hum, picks="mag", channel_wise=False)
    raw.add_proj(mne.compute_proj_raw(raw, n_mag=1, n_grad=0, n_eeg=0, duration=None))
    result = check_truth(raw, *truth, forward)
    assert set(result.parameters["reject"]) == {"eeg", "mag", "grad"}
    assert_allclose(
        check_truth(raw.copy().apply_proj(), *truth, forward).labels,
        result.labels,
        1e-4,
    )
    result = check_truth(raw, *truth, forward, noise_cov=mne.make_ad_hoc_cov(info))
    result.save(tmp_path / "mixed.h5")
    assert mcm.read_result(tmp_path / "mixed.h5") == result
    # A sweep must see teslas beside volts: its scores are those of equalised channels.
    data = result.epochs.get_data()
    equal = mne.EpochsArray(
        data / data.std(axis=(0, 2), keepdims=True), result.epochs.info, proj=False
    )
    sweep = partial(mcm.sweep_decoders, decoders="spoc", noise=0, rng=0)
    assert_allclose(
        sweep(result)["score"], sweep(replace(result, epochs=equal))["score"], atol=1e-6
    )


@pytest.mark.parametrize("system", ["ctf_comp", "kit"])
def test_other_meg_systems(simulate, test_data, system):
    short = mne.io.read_raw(test_data / f"data/meg/test_{system}_raw.fif", preload=True)
    info = short.resample(100.0).pick(["meg", "ref_meg"]).info
    forward = sphere_forward(info, step=25.0)
    raw, *truth = simulate(info, forward)
    check_truth(raw, *truth, forward)
    if system == "ctf_comp":
        with pytest.raises(ValueError, match="compensation grade"):
            label(raw.apply_gradient_compensation(0), method="mne", forward=forward)


def test_intracranial_channels_keep_their_reference(rhythms):
    raw = mne.io.RawArray(rhythms[0].get_data(), mne.create_info(19, 100.0, "seeg"))
    result = label(raw)
    assert_allclose(np.hstack(result.broadband.get_data()), raw.get_data(), atol=1e-18)


def test_kinds_of_cortical_forward(eeg, cortex_forward, tmp_path):
    make = partial(label, eeg[0], method="mne")
    expected = make(forward=cortex_forward)
    mne.write_forward_solution(tmp_path / "head-fwd.fif", cortex_forward)
    convert = partial(mne.convert_forward_solution, cortex_forward, surf_ori=True)
    stored = mne.read_forward_solution(tmp_path / "head-fwd.fif")
    for forward in (convert(), convert(force_fixed=True), stored):
        assert_allclose(make(forward=forward).labels, expected.labels, rtol=1e-3)

    right = cortex_forward["src"][1]["vertno"]
    region = mne.Label(right[10:30], hemi="rh", subject="fsaverage5")
    part = make(forward=cortex_forward, sources=region)
    voxels = cortex_forward["src"][0]["nuse"] + np.arange(10, 30)
    assert list(part.labels) == list(voxels)
    assert_allclose(part.labels, expected.select(region).labels)
    assert_allclose(
        part.to_data_frame()[["x", "y", "z"]], cortex_forward["source_rr"][voxels]
    )
    restricted = mne.forward.restrict_forward_to_label(cortex_forward, region)
    assert make(forward=restricted, sources=region).labels.shape == (40, 20)

    fewer = mne.pick_channels_forward(cortex_forward, exclude=["Oz"])
    assert "lacks: Oz" in repr(make(forward=fewer))


def test_template_is_the_default_head(rhythms):
    result = label(rhythms[0], method="mne", sources=[4000])
    assert result.grid.subject == "fsaverage5"


@pytest.mark.parametrize("orientation", ["fixed", "loose", "volume"])
def test_inverse_operators_agree_with_mne(eeg, forward, cortex_forward, orientation):
    raw = eeg[0].copy().set_eeg_reference(projection=True)
    noise_cov = mne.make_ad_hoc_cov(raw.info)
    head = forward if orientation == "volume" else cortex_forward
    loose = dict(fixed=0.0, loose=0.2, volume=1.0)[orientation]
    inverse = make_inverse_operator(raw.info, head, noise_cov, loose=loose, depth=None)
    result = label(raw, method=inverse, lambda2=0.05)
    pick_ori = dict(fixed=None, loose="normal", volume="vector")[orientation]
    stcs = apply_inverse_epochs(result.epochs, inverse, 0.05, "MNE", pick_ori=pick_ori)
    expected = np.concatenate([stc.data[::50] for stc in stcs], axis=-1)
    found = np.hstack(result.filters[::50] @ result.epochs.get_data())
    if orientation == "volume":
        strongest = np.linalg.svd(expected, compute_uv=False)[:, 0]
        assert_allclose(np.linalg.norm(found, axis=1), strongest, rtol=1e-3)
    else:
        assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())
    if orientation != "loose":
        own = label(raw, method="mne", forward=head, lambda2=0.05)
        assert_allclose(own.labels, result.labels, rtol=1e-3)


def test_stored_inverse_operator_with_bad_channels(eeg, forward, tmp_path):
    raw = eeg[0].copy()
    raw.info["bads"] = ["F3"]
    info = raw.copy().set_eeg_reference(projection=True).info
    inverse = make_inverse_operator(info, forward, mne.make_ad_hoc_cov(info), depth=None)
    mne.minimum_norm.write_inverse_operator(tmp_path / "a-inv.fif", inverse)
    stored = mne.minimum_norm.read_inverse_operator(tmp_path / "a-inv.fif")
    result = label(raw.set_eeg_reference(["Cz"]), method=stored)
    expected = label(raw, method="mne", forward=forward, lambda2=1 / 9)
    assert_allclose(result.labels, expected.labels, rtol=1e-3)
    assert_allclose(result.grid.pos, forward["source_rr"], atol=1e-6)


def test_mixed_source_space(eeg, cortex_forward):
    cortex = mne.setup_source_space(
        "fsaverage5", "ico2", subjects_dir=mcm.make_template_subject(), add_dist=False
    )
    deep = mne.setup_volume_source_space(
        "fsaverage5", pos=dict(rr=[[0.01, -0.02, 0.0]], nn=[[0.0, 0.0, 1.0]])
    )
    deep[0]["seg_name"] = "Thalamus"
    sphere = mne.make_sphere_model((0, 0.01, 0.04), 0.16)
    trans = cortex_forward["mri_head_t"]
    forward = mne.make_forward_solution(eeg[0].info, trans, cortex + deep, sphere)
    result = label(eeg[0], method="mne", forward=forward, sources="Thalamus")
    assert list(result.labels) == [forward["nsource"] - 1]


def test_odd_sampling_rate(simulate_rhythms):
    info = make_info(["C3", "Cz", "C4"], sfreq=600.615)
    raw, envelopes = simulate_rhythms(info, 1e-6 * np.eye(3, 1), seconds=30)
    result = label(raw, method=[1, 0, 0])
    expected = np.mean(envelopes[0, : 29 * 601].reshape(29, 601) ** 2, axis=1)
    assert np.corrcoef(result.labels[0], expected)[0, 1] > 0.99
