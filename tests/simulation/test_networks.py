import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_connect_music.simulation import simulate_networks


def test_the_signals_follow_the_autoregressive_model(info, forward):
    x1, x2 = np.hstack(simulate_networks(info, forward, 2, rng=0).signals)
    past = np.column_stack([x1[3:-1], x1[:-4], x2[3:-1], x2[2:-2], x1[2:-2]])
    driver, receiver = np.linalg.lstsq(past, np.column_stack([x1[4:], x2[4:]]))[0].T
    assert_allclose(driver, [0.45, -0.65, 0, 0, 0], atol=0.03)
    assert_allclose(receiver[:4], [0, 0, 0.45, -0.9], atol=0.03)
    assert receiver[4] > 0.05


def test_snr_and_the_mixing(info, forward):
    noisy, clean = (
        simulate_networks(info, forward, 4, snr=snr, rng=0) for snr in (2, np.inf)
    )
    voxels = np.linalg.norm(forward["source_rr"][:, None] - clean.pos, axis=-1).argmin(
        axis=0
    )
    fields = np.vecdot(forward["sol"]["data"].reshape(56, -1, 3)[:, voxels], clean.ori)
    assert_allclose(clean.epochs.get_data(), fields @ clean.signals, atol=1e-15)
    noise = noisy.epochs.copy()
    noise.get_data(copy=False)[:] -= clean.epochs.get_data()
    power = [
        np.diag(e.compute_cross_spectra(fmin=11, fmax=11).get_data()).real.max()
        for e in (clean.epochs, noise)
    ]
    assert power[0] / power[1] == pytest.approx(4, rel=0.01)


def test_pairs_are_checked(info, forward):
    with pytest.raises(ValueError, match="one driver"):
        simulate_networks(info, forward, 3, pairs=[(0, 1), (2, 1)])


def test_a_chain_does_not_depend_on_its_order(info, forward):
    first, second = (
        simulate_networks(info, forward, 3, pairs=pairs, n_epochs=5, rng=0)
        for pairs in ([(0, 1), (1, 2)], [(1, 2), (0, 1)])
    )
    assert_allclose(first.signals, second.signals)
    assert second.networks == [[0, 1, 2]]
