from itertools import product

import mne
import numpy as np
import pytest
from mne.beamformer import apply_lcmv_epochs, make_dics, make_lcmv
from mne.minimum_norm import apply_inverse_epochs, make_inverse_operator
from numpy.testing import assert_allclose

import mne_connect_music as mcm

from helpers import as_epochs, most_false_alarms
from planting import distances

BAND = {"fmin": 11, "fmax": 11}


@pytest.fixture(scope="module")
def case(info, cortex_forward):
    truth = mcm.simulation.simulate_networks(info, cortex_forward, 4, n_epochs=100, rng=0)
    epochs = (
        truth.epochs.set_eeg_reference(projection=True)
        .apply_proj()
        .apply_baseline((None, None))
    )
    cov = mne.compute_covariance(epochs, verbose="error")
    forward = mne.convert_forward_solution(cortex_forward, surf_ori=True)
    operators = {
        "lcmv": make_lcmv(epochs.info, forward, cov, pick_ori="vector", weight_norm=None),
        "dics": make_dics(epochs.info, forward, epochs.compute_cross_spectra(**BAND)),
        "inverse": make_inverse_operator(
            epochs.info, forward, mne.make_ad_hoc_cov(epochs.info), loose=1
        ),
    }
    return truth, epochs, operators


@pytest.mark.parametrize("name", ["lcmv", "inverse"])
def test_voxels_equal_mim_of_mnes_time_courses(case, cortex_forward, name):
    _, epochs, operators = case
    epochs, voxels = epochs[:20], [5, 400, 1000]
    if name == "lcmv":
        stcs = apply_lcmv_epochs(epochs, operators[name])
    else:
        stcs = apply_inverse_epochs(
            epochs, operators[name], 1 / 9, "eLORETA", pick_ori="vector"
        )
    signals = as_epochs(np.array([stc.data[voxels].reshape(9, -1) for stc in stcs]))
    indices = ([[0, 1, 2]] * 2, [[3, 4, 5], [6, 7, 8]])
    expected = signals.compute_coupling("mim", indices=indices, **BAND).get_data()
    con = mcm.compute_source_coupling(
        epochs, operators[name], cortex_forward["src"], voxels, **BAND
    )
    assert_allclose(con.get_data()[0, 1:], expected, rtol=1e-6)
    assert_allclose(con.get_data()[1:, 0], expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["lcmv", "dics", "inverse"])
def test_labels_find_the_coupled_pairs(case, cortex_forward, name):
    truth, epochs, operators = case
    src, labels = cortex_forward["src"], []
    for k, pos in enumerate(truth.pos):
        distances = [np.linalg.norm(s["rr"][s["vertno"]] - pos, axis=1) for s in src]
        side = np.argmin([d.min() for d in distances])
        vertices = src[side]["vertno"][distances[side] < 0.012]
        labels.append(mne.Label(vertices, hemi=("lh", "rh")[side], name=f"around {k}"))
    con = mcm.compute_source_coupling(
        epochs, operators[name], src, labels, n_signals=1, **BAND
    )
    assert con.names == [label.name for label in labels]
    mim = con.get_data()[..., 0]
    assert min(mim[0, 1], mim[2, 3]) > mim[:2, 2:].max()


def test_errors(case, cortex_forward):
    _, epochs, operators = case
    src = cortex_forward["src"]
    with pytest.raises(ValueError, match="overlap"):
        mcm.compute_source_coupling(
            epochs, operators["lcmv"], src, [[1, 2], [2, 3]], **BAND
        )
    with pytest.raises(ValueError, match="DICS filters cover"):
        mcm.compute_source_coupling(
            epochs, operators["dics"], src, [1, 2], fmin=20, fmax=22
        )


def test_dics_takes_the_filters_of_the_nearest_frequency(case, cortex_forward):
    _, epochs, _ = case
    forward = mne.forward.restrict_forward_to_stc(
        cortex_forward,
        mne.SourceEstimate(
            np.zeros((4, 1)), [s["vertno"][[5, 300]] for s in cortex_forward["src"]], 0, 1
        ),
    )

    def mim(fmin, fmax):
        csd = epochs.compute_cross_spectra(fmin=fmin, fmax=fmax)
        filters = make_dics(epochs.info, forward, csd)
        return mcm.compute_source_coupling(
            epochs, filters, forward["src"], [0, 1, 2, 3], fmin=fmin, fmax=fmax
        ).get_data()

    assert_allclose(mim(11, 15)[..., [0, -1]], np.dstack([mim(11, 11), mim(15, 15)]))


def test_one_call_finds_the_pair_among_the_atlas(info, cortex_forward):
    truth = mcm.simulation.simulate_networks(info, cortex_forward, 2, n_epochs=60, rng=0)
    con = truth.epochs.compute_source_coupling(cortex_forward, rng=0)
    table = truth.epochs.measure_links(cortex_forward, truth.pos[None]).to_data_frame()
    pair = tuple(con.names.index(table[f"region_{end}"][0]) for end in (0, 1))
    assert con.get_data().shape == (68, 68, 1)
    corrected, p_values = (con.attrs[k].reshape(68, 68) for k in ("corrected", "p_values"))
    assert p_values[pair] == p_values[pair[::-1]] == 1 / 201
    assert np.mean(corrected > corrected[pair]) < 0.02
    assert_allclose(con.get_data("raveled") - con.attrs["bias"], con.attrs["corrected"])
    assert "68 regions" in con.attrs["methods"]
    assert "standing out" in mcm.viz.plot_circle(con).axes[0].get_title()
    best = con.to_data_frame().iloc[0]
    ends = con.attrs["positions"][[con.names.index(best[f"region_{k}"]) for k in (0, 1)]]
    assert best["stands_out"] and distances(ends, truth.pos).item() < 0.04


@pytest.mark.parametrize("options", [{}, {"method": "mic"}, {"faverage": False}])
def test_without_interaction_values_vanish_and_alarms_are_nominal(info, forward, options):
    epochs = mcm.simulation.simulate_networks(
        info, forward, 4, pairs=[], n_epochs=420, rng=0
    ).epochs
    options = options | {"align": False, "clean": False, "n_resamples": 39, "rng": 0}
    found = [
        epochs[k::21].compute_source_coupling(forward, [5, 150, 300, 450], **options).attrs
        for k in range(21)
    ]
    corrected, bias = (np.mean([f[key] for f in found]) for key in ("corrected", "bias"))
    assert abs(corrected) < 0.15 * bias
    assert sum(np.nanmin(f["p_values"]) <= 0.05 for f in found) <= most_false_alarms(21)


def test_one_call_takes_a_csd_and_says_what_it_cannot_do(case, cortex_forward):
    _, epochs, operators = case
    names = ["cuneus-lh", "precentral-rh"]
    expected = epochs.compute_source_coupling(
        cortex_forward, regions=names, clean=False, **BAND
    )
    csd = epochs.compute_cross_spectra(**BAND)
    found = mcm.compute_source_coupling(csd, cortex_forward, names, info=epochs.info)
    assert_allclose(found.get_data(), expected.get_data(), rtol=1e-5)
    with pytest.raises(ValueError, match="single epochs"):
        mcm.compute_source_coupling(csd, cortex_forward, info=epochs.info, test=True)
    with pytest.raises(ValueError, match="no region 'cuneus-left'"):
        epochs.compute_source_coupling(cortex_forward, ["cuneus-left", "cuneus-rh"])
    with pytest.raises(TypeError, match="need their source space"):
        epochs.compute_source_coupling(operators["lcmv"])
    other = cortex_forward["src"].copy()
    for space in other:
        space["subject_his_id"] = "other"
    with pytest.raises(ValueError, match="not the operator's source space"):
        epochs.compute_source_coupling(operators["lcmv"], other, [1, 2])


@pytest.mark.parametrize("name", ["forward", "lcmv"])
def test_options_combine(case, cortex_forward, name):
    _, epochs, operators = case
    epochs = epochs[:12]
    voxels = mne.SourceEstimate(
        np.zeros((4, 1)), [s["vertno"][[5, 300]] for s in cortex_forward["src"]], 0, 1
    )
    forward = mne.forward.restrict_forward_to_stc(cortex_forward, voxels)
    arguments = (operators.get(name, forward), cortex_forward["src"], [0, 1, 3])
    fixed = {"fmin": 10, "fmax": 11, "n_resamples": 19, "align": False, "clean": False}
    for method, faverage, test, bias in product(("mim", "mic"), *[(True, False)] * 3):
        con = epochs.compute_source_coupling(
            *arguments, method=method, faverage=faverage, test=test, bias=bias, **fixed
        )
        has_bias = bias or name == "forward" or (test and method == "mim")
        for key, expected in (("p_values", test), ("corrected", has_bias)):
            assert (key in con.attrs) == expected
            assert not expected or con.attrs[key].shape == (9, 1 if faverage else 2)
        assert ("was tested" in con.methods) == test
        assert ("bias" in con.methods) == has_bias
        assert len(con.to_data_frame()) == 3
