import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import inv, orth, sqrtm

import mne_connect_music as mcm
from mne_connect_music.adapters.head.anatomy import region_names
from mne_connect_music.core.spectral.interaction import map_interaction
from mne_connect_music.template.atlas import lobe_of

from planting import SUBJECTS, read_epochs

PLAIN = {"align": False, "clean": False}


def coefficients(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("size", [2, 9])
def test_the_equation_as_it_stands(size):
    rng = np.random.default_rng(0)
    z, gain = coefficients(rng, 12, size, 6), rng.standard_normal((3, 5, 6))
    each = z.mT @ z.conj()
    whitener = inv(sqrtm(each.sum(axis=0).real))
    shares = whitener @ each.imag @ whitener
    products = sum(a @ b.T for i, a in enumerate(shares) for b in np.delete(shares, i, 0))
    products *= 12 / 11
    bases = [orth(whitener @ gain[:, voxel].T) for voxel in range(5)]
    values, total, _ = map_interaction(z, gain, 0.0)
    assert_allclose(values, [np.trace(q.T @ products @ q) for q in bases])
    assert_allclose(total, np.trace(products) / 2)


@pytest.mark.parametrize("n_units", [8, 100])
def test_without_lags_the_total_scatters_around_zero_as_it_says(n_units):
    rng = np.random.default_rng(0)
    mixing, gain = rng.standard_normal((8, 8)), rng.standard_normal((1, 1, 8))
    runs = [
        map_interaction(coefficients(rng, n_units, 3, 8) @ mixing, gain, 0.05)[1:]
        for _ in range(400)
    ]
    totals, chance = np.transpose(runs)
    assert abs(totals.mean()) < 3 * totals.std() / 20
    assert_allclose(chance.mean(), totals.std(), rtol=0.12)


def test_coupled_sources_show_in_the_map_and_loud_ones_in_power(info, cortex_forward):
    pos = cortex_forward["source_rr"][[100, 900]]
    coupled, free = (
        mcm.simulation.simulate_networks(
            info, cortex_forward, pos, pairs=pairs, n_epochs=60, snr=5, rng=0
        ).epochs.compute_interaction_map(cortex_forward, fmin=10, fmax=12, **PLAIN)
        for pairs in (None, [])
    )
    for stc in (coupled.stc, free.power):
        peak = cortex_forward["source_rr"][stc.data.argmax()]
        assert np.linalg.norm(pos - peak, axis=1).min() < 0.015
    assert "is strongest in the" in repr(coupled) and "may be noise" in repr(free)
    assert abs(free.total) < coupled.total / 10


def test_a_contrast_is_the_difference_of_the_two_maps(truth, forward):
    first = truth.epochs[:50]
    noise = np.random.default_rng(0).standard_normal(first.get_data().shape)
    second = mne.EpochsArray(noise * first.get_data().std(), first.info)
    both = first.compute_interaction_map(forward, contrast=second, **PLAIN)
    apart = [x.compute_interaction_map(forward, **PLAIN) for x in (first, second)]
    for name, alone in zip(both.conditions, apart, strict=True):
        assert_allclose(both[name].stc.data, alone.stc.data, atol=1e-8)
        assert_allclose(both[name].power.data, alone.power.data, rtol=1e-6)
    assert_allclose(both.total, apart[0].total - apart[1].total)
    assert both.stronger_in == both.conditions[0]
    with pytest.raises(KeyError, match="no condition 'x'"):
        both["x"]
    with pytest.raises(ValueError, match="maps of one analysis"):
        mcm.InteractionMap.average([both, apart[0]])


def test_power_is_in_the_sources_units_whatever_the_whitening(truth, forward):
    epochs = truth.epochs[:20]
    plain = epochs.compute_interaction_map(forward, **PLAIN)
    cov = mne.make_ad_hoc_cov(epochs.info)
    louder = mne.EpochsArray(3 * epochs.get_data(), epochs.info)
    other = louder.compute_interaction_map(forward, noise_cov=cov, **PLAIN)
    assert_allclose(other.power.data, 9 * plain.power.data, rtol=1e-5)
    assert_allclose(other.stc.data, plain.stc.data, atol=1e-7)


def test_closing_the_eyes_changes_occipital_cortex_most(test_data):
    forward = mcm.make_template_forward(
        read_epochs(test_data, 1, (1,)).info, spacing="ico3"
    )
    mean = mcm.InteractionMap.average(
        [
            read_epochs(test_data, subject, (2,)).compute_interaction_map(
                forward, contrast=read_epochs(test_data, subject, (1,))
            )
            for subject in SUBJECTS
        ]
    )
    assert lobe_of(*region_names(mean.grid, [mean.peak])) == "occipital"
    assert mean.values[mean.peak] > 0 and "for 4 of 4 subjects" in " ".join(
        repr(mean).split()
    )
    assert len(mean.plot().axes) == 6
