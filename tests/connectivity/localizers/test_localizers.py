import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_connect_music as mcm
from mne_connect_music.simulation import simulate_networks

from helpers import make_info, match, sphere_forward

BAND = {"fmin": 11, "fmax": 11}


@pytest.mark.parametrize("subspace", ["imcoh", "imag", "real"])
@pytest.mark.parametrize("method", ["music", "rap_music", "sc_music"])
def test_one_pair_is_found(info, forward, method, subspace):
    truth = simulate_networks(info, forward, 2, snr=10, rng=0)
    sources = getattr(truth.epochs, f"apply_{method}")(
        forward, 2, subspace=subspace, fmin=8, fmax=13
    )
    order, error = match(sources.pos, truth.pos)
    assert error.max() == 0
    assert np.abs(np.vecdot(sources.ori, truth.ori[order])).min() > 0.98
    assert_allclose(sources.cos2[sources.indices, [0, 1]], sources.scores, atol=1e-8)


def test_what_sources_hold(sources, truth, forward):
    assert sources.converged
    assert_array_equal(sources.pos, forward["source_rr"][sources.indices])
    assert_array_equal(sources.stc.data.argmax(axis=0), sources.indices)
    assert_allclose(sources.dipoles.gof, 100 * sources.scores)
    gain = forward["sol"]["data"].reshape(56, -1, 3)[:, sources.indices]
    fields = np.vecdot(gain, sources.ori)
    assert_allclose(sources.patterns.data, fields - fields.mean(axis=0), atol=1e-9)
    assert_allclose(sources.to_data_frame()["head_x_mm"], 1e3 * sources.pos[:, 0])


def test_wedge_and_mic_name_the_partner(sources, truth, forward):
    order, _ = match(sources.pos, truth.pos)
    partner = np.argsort(order)[order ^ 1]
    scores = truth.epochs.apply_wedge_music(sources).get_data()[..., 0]
    assert_array_equal(scores, scores.T)
    assert_array_equal(np.diag(scores), 1)
    assert_array_equal(scores.argmax(axis=1), partner)
    scan = truth.epochs.apply_wedge_scan(forward, sources)
    assert_array_equal(scan.data.argmax(axis=0), sources.indices[partner])
    peaks = truth.epochs.apply_mic_scan(forward, sources).data.argmax(axis=0)
    assert (
        np.linalg.norm(forward["source_rr"][peaks] - sources.pos[partner], axis=1).max()
        < 0.022
    )


def test_later_steps_remember_band_subspace_and_channels(truth, forward):
    options = {
        "fmin": 10,
        "fmax": 12,
        "subspace": "imag",
        "picks": slice(40),
        "mode": "multitaper",
    }
    sources = truth.epochs.apply_sc_music(forward, 4, **options)
    remembered = truth.epochs.apply_wedge_music(sources).get_data()
    assert_allclose(
        truth.epochs.apply_wedge_music(sources.patterns, **options).get_data(),
        remembered,
    )
    assert not np.allclose(
        truth.epochs.apply_wedge_music(sources, fmin=11).get_data(), remembered
    )


def test_noise_free_data(info, forward):
    truth = simulate_networks(info, forward, 2, snr=np.inf, rng=0)
    sources = truth.epochs.apply_sc_music(forward, 2, **BAND)
    assert match(sources.pos, truth.pos)[1].max() == 0
    assert 1e6 < truth.epochs.apply_wedge_music(sources).get_data()[0, 1, 0] < np.inf
    assert np.isfinite(sources.stc.data).all()
    with pytest.raises(ValueError, match="rank 2"):
        truth.epochs.apply_sc_music(forward, 4, **BAND)


@pytest.mark.slow
def test_three_sources_need_sc_music(info):
    rng, forward = np.random.default_rng(0), sphere_forward(info, 10.0)
    errors = {"sc": [], "rap": []}
    for _ in range(20):
        truth = simulate_networks(info, forward, 3, rng=rng)
        for method, found in errors.items():
            sources = getattr(truth.epochs, f"apply_{method}_music")(forward, 3, **BAND)
            found.append(match(sources.pos, truth.pos)[1].mean())
    assert np.mean(errors["sc"]) < np.mean(errors["rap"]) / 2


def test_complete_search_with_fixed_orientations_and_labels(info, cortex_forward):
    fixed = mne.convert_forward_solution(cortex_forward, force_fixed=True)
    truth = simulate_networks(info, fixed, 4, snr=20, rng=0)
    scan = truth.epochs.apply_wedge_complete(fixed, 4, keep_matrix=False, **BAND)
    order, error = match(scan.pos[:2].reshape(4, 3), truth.pos)
    assert error.max() == 0
    assert order[0] // 2 == order[1] // 2
    assert scan.matrix is None
    assert scan.connectivity.get_data().max() == scan.scores[0] == scan.stc.data.max()
    assert np.all(np.diff(scan.scores) <= 0)

    label = mne.Label(fixed["src"][1]["vertno"][:200], hemi="rh")
    inside = truth.epochs.apply_wedge_complete(fixed, 4, labels=[label], **BAND)
    assert_array_equal(inside.voxels, fixed["src"][0]["nuse"] + np.arange(200))
    assert np.isin(inside.pairs, inside.voxels).all()
    assert_allclose(inside.matrix.max(axis=1), inside.partner_scores)
    assert np.all(inside.partner_scores <= scan.partner_scores[inside.voxels] * (1 + 1e-9))


def test_errors(truth, forward, sources):
    epochs = truth.epochs

    def fails(message, epochs=epochs, forward=forward, n_sources=4, **options):
        for function in (mcm.apply_sc_music, mcm.apply_wedge_complete):
            with pytest.raises(ValueError, match=message):
                function(epochs, forward, n_sources, **BAND | options)
        with pytest.raises(ValueError, match=message):
            epochs.find_networks(forward, n_sources=n_sources, **BAND | options)

    broken = epochs.copy()
    broken.get_data(copy=False)[3, 2, 5] = np.nan
    fails("NaN.*AF3 of the epochs 3. Drop", broken)
    fails("no frequency bin.*Widen", fmin=10.2, fmax=10.4)
    fails("Swap", fmin=13, fmax=8)
    fails("Nyquist", fmin=60, fmax=70)
    fails("outside the data's filter", epochs.copy().filter(None, 8, method="iir"))
    fails("too few epochs.*more epochs", epochs[:3])
    fails("rank 55 can separate at most.*Lower n_sources", n_sources=60)
    fails("at least 2 sources", n_sources=1)
    fails(
        "lacks 56 of the data's 56 channels.*Rename",
        epochs.copy().rename_channels(str.swapcase),
    )
    fails("flat", mne.EpochsArray(np.zeros((30, 56, 100)), make_info()))
    fails("outside the epochs", tmin=2.0)
    with pytest.raises(ValueError, match="fmin and fmax"):
        epochs.apply_sc_music(forward, 4)
    with pytest.raises(TypeError, match="forward must be a forward solution"):
        epochs.apply_sc_music("fwd.fif", 4, **BAND)
    with pytest.raises(ValueError, match="imaginary part"):
        epochs.apply_wedge_music(sources, subspace="real")
    with pytest.raises(ValueError, match="which these data lack"):
        epochs.copy().drop_channels("Cz").apply_wedge_music(sources)
    with pytest.raises(ValueError, match="info=epochs.info"):
        mcm.apply_sc_music(epochs.compute_cross_spectra(**BAND), forward, 4)
