import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mne_connect_music as mcm

import literal
from helpers import as_epochs, lagged_noise


@pytest.mark.parametrize("options", [{}, {"mode": "multitaper", "bandwidth": 4}])
def test_value_and_jackknife_equal_their_definitions(options):
    epochs = as_epochs(lagged_noise(0, 14, 5))
    options = options | {"fmin": 10, "fmax": 10}

    def expected(epochs):
        return literal.gim(epochs.compute_cross_spectra(**options).get_data())

    spectrum = epochs.compute_gim(**options)
    assert_allclose(spectrum.gim, expected(epochs), rtol=1e-9)
    without = np.array([expected(epochs[np.arange(14) != k]) for k in range(14)])
    assert_allclose(
        spectrum.std, np.sqrt(13 / 14 * np.sum((without - without.mean()) ** 2))
    )


def test_reduction_and_prominence_equal_their_definitions():
    epochs = as_epochs(lagged_noise(0, 40, 8))
    csd, values = epochs.compute_cross_spectra(), {}
    for freq in (7, 10, 13):
        matrix = csd.get_data(freq)
        axes = np.linalg.svd(matrix.imag @ matrix.imag.T)[0][:, :4]
        values[freq] = literal.gim(axes.T @ matrix @ axes)
    floor = (values[7] + values[13]) / 2
    for spectrum in (
        epochs.compute_gim(fmin=10, fmax=10, n_dims=4),
        mcm.compute_gim(csd, fmin=10, fmax=10, n_dims=4, info=epochs.info),
    ):
        assert_allclose(spectrum.gim, values[10])
        assert_allclose(spectrum.prominence, (values[10] - floor) / floor)


@given(seed=st.integers(0, 2**32 - 1))
def test_mixing_changes_nothing(seed):
    data = lagged_noise(seed, 20, 4)
    mixing = np.random.default_rng(seed).standard_normal((4, 4))
    values = [as_epochs(x).compute_gim(fmin=10, fmax=11).gim for x in (data, mixing @ data)]
    assert_allclose(*values, rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_dims": 4},
        {"mode": "multitaper", "bandwidth": 4},
        {"segment_duration": 0.5, "segment_overlap": 0.8},
        {"mode": "morlet", "frequencies": np.arange(15, 45, 3), "n_cycles": 4},
    ],
)
def test_bias_is_the_mean_of_noise(options):
    data = np.random.default_rng(0).standard_normal((80, 14, 100))
    spectrum = as_epochs(data).compute_gim(fmin=4, fmax=46, **options)
    assert spectrum.gim.mean() == pytest.approx(spectrum.bias.mean(), rel=0.12)


def test_bias_counts_overlapping_epochs_once():
    data = np.random.default_rng(0).standard_normal((12, 8000))
    raw = mne.io.RawArray(data, mne.create_info(12, 100.0, "seeg"))
    spectrum = mne.make_fixed_length_epochs(raw, 1.0, overlap=0.9).compute_gim(
        fmin=4, fmax=46
    )
    assert spectrum.gim.mean() == pytest.approx(spectrum.bias.mean(), rel=0.12)


def test_peak(truth):
    spectrum = truth.epochs.compute_gim(fmin=5, fmax=16, n_dims=10)
    assert spectrum.peak(8, 13) == 11
    assert "11 Hz" in repr(spectrum)
    with pytest.raises(ValueError, match="no frequency bin"):
        spectrum.peak(30, 40)
    with pytest.raises(ValueError, match="too few epochs.*n_dims"):
        truth.epochs[:20].compute_gim(fmin=8, fmax=13)


def test_the_bias_is_the_formula_or_else_measured():
    epochs = as_epochs(np.random.default_rng(0).standard_normal((40, 5, 100)))
    np.testing.assert_allclose(epochs.compute_gim(fmin=9, fmax=11).bias, 5 * 4 / (4 * 40))
    reduced = epochs.compute_gim(fmin=9, fmax=11, n_dims=2).bias
    assert np.all((reduced > 0.03) & (reduced < 5 * 4 / (4 * 40) * 1.5))


def test_bias_does_not_depend_on_a_source_that_drowns_the_others():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((100, 20, 100))
    source = rng.standard_normal((20, 1)) * rng.standard_normal((100, 1, 100))
    # With rank="full" the loud source gets no axis of its own, and is in every signal.
    loud, louder = (
        as_epochs(noise + gain * source).compute_gim(
            fmin=10, fmax=11, n_dims=10, rank="full"
        )
        for gain in (30, 1e4)
    )
    assert_allclose(louder.bias, loud.bias, rtol=0.01)
