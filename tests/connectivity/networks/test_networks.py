import dataclasses

import mne
import numpy as np
import pytest
from mne_connectivity import phase_slope_index, read_connectivity
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import detrend

import mne_connect_music as mcm
from mne_connect_music.simulation import simulate_networks

from helpers import (
    CHANNELS,
    links,
    make_info,
    match,
    other_head,
    point_forward,
    sphere_forward,
    true_links,
)

QUICK = {"n_resamples": 39, "n_bootstraps": 0, "rng": 0}


def test_two_pairs(net, truth):
    assert (net.freq, net.p_value) == (11, 0.01)
    order, error = match(net.sources.pos, truth.pos)
    assert error.max() == 0
    assert links(net, truth) == true_links(truth)
    assert sorted(order[net.drivers]) == [0, 2]
    linked = np.zeros((4, 4), bool)
    linked[tuple(np.transpose(net.pairs))] = True
    linked |= linked.T
    assert_array_equal(net.strength_p_values <= 0.05, linked)
    assert_array_equal(net.recurrence > 0.5, linked)
    assert net.displacement.max() < 0.015
    assert net.source_p_values.max() <= 0.05
    assert "2 significant links" in repr(net)
    table = net.to_data_frame()
    assert list(zip(table.source_i, table.source_j, strict=True))[:2] == net.pairs
    assert table.significant.tolist() == [True] * 2 + [False] * 4


def test_the_steps_are_the_public_functions(truth, forward):
    epochs = truth.epochs
    net = epochs.find_networks(forward, freq="peak", clean=False, **QUICK)
    thesis = epochs.apply_sc_music(forward, 4, fmin=11, fmax=11)
    assert sorted(net.sources.indices) == sorted(thesis.indices)
    assert_allclose(
        net.connectivity.get_data(), epochs.apply_wedge_music(net.sources).get_data()
    )
    assert_allclose(
        net.partner_stc.data,
        epochs.apply_wedge_scan(forward, net.sources).data,
        rtol=1e-6,
    )
    assert net.gim.peak(8, 13) == net.freq
    signals = epochs.make_nulling_beamformer(forward, net.sources).apply(epochs)
    strength = signals.compute_coupling("cimcoh", fmin=11, fmax=11).get_data()[..., 0]
    assert_allclose(net.strength, np.abs(strength), atol=1e-9)
    pairs = np.triu_indices(4, 1)
    psi = phase_slope_index(
        detrend(signals.get_data()),
        sfreq=100,
        indices=pairs,
        mode="fourier",
        fmin=7.5,
        fmax=13.5,
    )
    assert_allclose(net.psi[pairs], psi.get_data()[:, 0], atol=1e-9)


def test_mnes_own_files(net, tmp_path):
    net.connectivity.save(tmp_path / "con.h5")
    back = read_connectivity(tmp_path / "con.h5")
    assert_allclose(back.get_data()[..., 0], net.scores)
    assert_allclose(back.attrs["p_values"], net.p_values.ravel())
    net.stc.save(tmp_path / "maps", ftype="h5")
    assert_allclose(mne.read_source_estimate(tmp_path / "maps-stc.h5").data, net.stc.data)


def test_the_seed_repeats_the_result_for_any_number_of_jobs(truth, forward):
    first = truth.epochs.find_networks(forward, n_resamples=30, n_bootstraps=5)
    seed = first.parameters["seed"]
    assert (
        truth.epochs.find_networks(
            forward, n_resamples=30, n_bootstraps=5, rng=seed, n_jobs=2
        )
        == first
    )


def test_whole_band_scans_and_the_ica_null(truth, forward):
    few = np.unique(np.vstack([truth.pos, forward["source_rr"][::30]]), axis=0)
    net = truth.epochs[:80].find_networks(
        point_forward(truth.epochs.info, few),
        fmin=10,
        fmax=12,
        freq="band",
        null="ica",
        test_scans=True,
        **QUICK | {"n_resamples": 19},
    )
    assert links(net, truth) == true_links(truth)
    assert "in 10-12 Hz" in repr(net)
    assert_array_equal(net.partner_p_values, 0.05)


def test_nothing_is_a_result(info, forward, tmp_path):
    epochs = simulate_networks(info, forward, 4, pairs=[], n_epochs=60, rng=0).epochs
    net = epochs.find_networks(forward, **QUICK)
    assert net.p_value > 0.05
    assert (len(net.sources), net.pairs, net.stc, net.connectivity) == (
        0,
        [],
        None,
        None,
    )
    assert net.sources.pos.shape == (0, 3)
    assert net.to_data_frame().empty
    assert repr(net).startswith("No interaction found in 8-13 Hz")
    net.save(tmp_path / "nothing.h5")
    assert mcm.read_result(tmp_path / "nothing.h5") == net
    with pytest.raises(ValueError, match="no sources"):
        epochs.apply_wedge_music(net.sources)
    asked = epochs.find_networks(forward, n_sources=4, **QUICK)
    assert (len(asked.sources), asked.pairs) == (4, [])
    assert "may be noise" in repr(asked)


def test_interaction_that_no_dipoles_explain_is_not_resolved(info, forward):
    epochs = simulate_networks(info, forward, 2, rng=0).epochs
    order = np.random.default_rng(0).permutation(56)
    signals = simulate_networks(info, forward, 2, snr=np.inf, rng=0).epochs.get_data()
    data = epochs.get_data() - signals + signals[:, order]
    net = mne.EpochsArray(data, info).find_networks(forward, **QUICK)
    assert net.p_value <= 0.05
    assert not net.pairs
    assert "do not resolve it into links" in repr(net) and "fits no dipole" in repr(net)


def test_votes_make_a_link_firm_or_tentative(net):
    assert net.firm == [True, True] and "tentative" not in repr(net)
    for unsure in (
        dataclasses.replace(net, recurrence=np.minimum(net.recurrence, 0.84)),
        dataclasses.replace(net, parameters=net.parameters | {"n_bootstraps": 19}),
    ):
        assert unsure.firm == [False, False] and repr(unsure).count("tentative") == 2


def test_number_of_sources(info, forward):
    for count in (2, 4, 6):
        epochs = simulate_networks(info, forward, count, rng=count).epochs
        scree = epochs.estimate_n_sources(fmin=10, fmax=12, n_resamples=99, rng=0)
        assert scree.n_sources == count
        assert scree.null.shape == (99,)


def test_resamples_must_be_able_to_reach_alpha(truth, forward):
    with pytest.raises(ValueError, match="n_resamples to at least 99"):
        truth.epochs.find_networks(forward, n_resamples=50, alpha=0.01)


@pytest.mark.slow
def test_two_pairs_with_a_wrong_head_model(info):
    rng, forward = np.random.default_rng(0), sphere_forward(info, 10.0)
    right, errors = [], []
    for _ in range(20):
        truth = simulate_networks(info, other_head(info, rng), 4, rng=rng)
        net = truth.epochs.find_networks(forward, **QUICK | {"n_resamples": 59})
        right.append(links(net, truth) == true_links(truth) and len(net.pairs) == 2)
        errors.extend(match(net.sources.pos, truth.pos)[1])
    assert np.mean(right) >= 0.8
    assert np.median(errors) < 0.012


def test_a_wrong_head_gives_no_links_of_its_own_in_very_clear_data(info):
    forward = sphere_forward(info, 10.0)
    for seed in (100, 104, 105):  # full whitening gives each of these a third link
        rng = np.random.default_rng(seed)
        truth = simulate_networks(info, other_head(info, rng), 4, snr=15.0, rng=rng)
        net = truth.epochs.find_networks(forward, n_resamples=19, n_bootstraps=10, rng=0)
        assert links(net, truth) == true_links(truth) and len(net.pairs) == 2


def test_eyes_closed_eeg(read_eegbci):
    epochs = mne.make_fixed_length_epochs(read_eegbci(2), 1.0)
    net = epochs.find_networks(
        mcm.make_template_forward(epochs.info, spacing="ico3"),
        **QUICK | {"n_resamples": 99},
    )
    assert 9 <= net.freq <= 11
    assert net.p_value <= 0.01
    assert np.median(net.sources.pos[:, 1]) < -0.04


@pytest.mark.parametrize("options", [{"subspace": "imag"}, {"n_sources": 13}])
def test_links_without_whitening_and_among_spare_sources(options):
    info = make_info(CHANNELS[::2])
    forward = sphere_forward(info, 25.0)
    truth = simulate_networks(info, forward, 4, n_epochs=60, rng=0)
    net = truth.epochs.find_networks(forward, fmin=10, fmax=12, **QUICK | options)
    assert net.pairs and links(net, truth) <= true_links(truth)
    assert all(net.p_values[pair] <= 0.05 for pair in net.pairs)


def test_too_few_channels_for_any_link(truth, forward):
    with pytest.raises(ValueError, match=r"rank 5 .* a link has 2\. Use more channels"):
        truth.epochs.find_networks(forward, picks=CHANNELS[::10], **QUICK)
