import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mne_connectivity import read_connectivity, spectral_connectivity_epochs
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import detrend

import mne_connect_music as mcm

from helpers import as_epochs, lagged_noise

BAND = {"fmin": 8, "fmax": 13}
GROUPS = ([[0, 1, 2], [0, 1], [5]], [[3, 4], [2, 3, 4, 5], [6, 1]])
seeds = given(seed=st.integers(0, 2**32 - 1))


@pytest.fixture(scope="module")
def epochs():
    return as_epochs(
        detrend(lagged_noise(0, 30, 7))
    )  # mne-connectivity leaves the trend in


def values(epochs, method, indices=None, **options):
    return epochs.compute_coupling(method, indices=indices, **BAND | options).get_data()


@pytest.mark.parametrize("mode", ["fourier", "multitaper"])
@pytest.mark.parametrize(
    ("method", "indices"),
    [
        ("imcoh", ([0, 5, 2], [1, 2, 6])),
        ("wpli", ([0, 5, 2], [1, 2, 6])),
        ("mic", GROUPS),
        ("mim", GROUPS),
        ("mim", None),
    ],
)
def test_agrees_with_mne_connectivity(epochs, method, indices, mode):
    theirs = spectral_connectivity_epochs(
        epochs.get_data(), sfreq=100, method=method, indices=indices, mode=mode, **BAND
    )
    expected = np.abs(theirs.get_data()) if method == "mic" else theirs.get_data()
    assert_allclose(values(epochs, method, indices, mode=mode), expected, atol=1e-6)


@pytest.mark.parametrize(("method", "sign"), [("imcoh", -1), ("wpli", 1)])
def test_all_pairs(epochs, method, sign):
    lower = spectral_connectivity_epochs(
        epochs.get_data(), sfreq=100, method=method, mode="fourier", **BAND
    )
    lower = np.nan_to_num(lower.get_data("dense"))
    assert_allclose(values(epochs, method), lower + sign * lower.swapaxes(0, 1), atol=1e-6)


def test_lagged_coherence_equals_its_definition(epochs):
    csd = epochs.compute_cross_spectra(fmin=10, fmax=10).get_data()

    def ratio(matrix, a, b):
        whole, first, second = (np.linalg.det(matrix[np.ix_(k, k)]) for k in (a + b, a, b))
        return (whole / first / second).real

    expected = [
        1 - ratio(csd, a, b) / ratio(csd.real, a, b) for a, b in zip(*GROUPS, strict=True)
    ]
    assert_allclose(values(epochs, "lpc", GROUPS, fmin=10, fmax=10)[:, 0], expected)


@seeds
def test_mixing_within_groups_changes_nothing(seed):
    data, rng = lagged_noise(seed, 20, 5), np.random.default_rng(seed)
    mixed = np.hstack(
        [rng.standard_normal((k.shape[1],) * 2) @ k for k in np.split(data, [3], 1)]
    )
    for method in ("mic", "mim", "lpc"):
        both = [
            values(as_epochs(x), method, ([[0, 1, 2]], [[3, 4]])) for x in (data, mixed)
        ]
        assert_allclose(*both, rtol=1e-5)


@seeds
def test_two_channels(seed):
    data, pair = lagged_noise(seed, 20, 2), ([0], [1])
    epochs = as_epochs(data)
    gim = epochs.compute_gim(**BAND).gim
    assert_allclose(values(epochs, "cimcoh", pair)[0] ** 2, gim, atol=1e-10)
    assert_allclose(values(epochs, "lpc", pair)[0], gim, atol=1e-10)
    mixed = as_epochs(np.random.default_rng(seed).standard_normal((2, 2)) @ data)
    for method in ("wpli", "cimcoh"):
        assert_allclose(
            *(np.abs(values(x, method, pair)) for x in (mixed, epochs)), atol=1e-7
        )


def test_wpli_of_gaussian_data():
    noise = np.random.default_rng(0).standard_normal((5000, 2, 101))
    data = np.stack([noise[:, 0, 1:], 2 * noise[:, 0, :-1] + noise[:, 1, 1:]], axis=1)
    epochs = as_epochs(data)
    theta = np.abs(values(epochs, "cimcoh", ([0], [1]), fmin=2, fmax=48))
    assert np.ptp(theta) > 0.3
    wpli = values(epochs, "wpli", ([0], [1]), fmin=2, fmax=48)
    assert_allclose(wpli, 2 * theta / (1 + theta**2), atol=0.04)


@pytest.mark.parametrize(
    ("method", "options"),
    [("mim", {}), ("mim", {"n_dims": 2}), ("mic", {}), ("lpc", {}), ("wpli", {})],
)
def test_bias_is_the_mean_of_noise(method, options):
    epochs = as_epochs(np.random.default_rng(0).standard_normal((60, 9, 100)))
    indices = ([[0, 1, 2, 3]], [[4, 5, 6, 7, 8]]) if method[0] == "m" else None
    con = epochs.compute_coupling(
        method, indices=indices, fmin=4, fmax=46, bias=True, rng=0, **options
    )
    assert con.get_data().mean() == pytest.approx(con.attrs["bias"].mean(), rel=0.12)


@pytest.mark.parametrize("errors", ["jackknife", "bootstrap"])
@pytest.mark.parametrize(
    ("method", "indices"), [("imcoh", ([0], [1])), ("mim", ([[0, 1]], [[2, 3]]))]
)
def test_errors_are_the_spread_between_data_sets(errors, method, indices):
    data = lagged_noise(0, 4000, 4).reshape(50, 80, 4, 100)
    spread = np.std(
        [values(as_epochs(part), method, indices) for part in data], axis=0, ddof=1
    )
    std = [
        as_epochs(part)
        .compute_coupling(
            method, indices=indices, errors=errors, n_resamples=40, rng=0, **BAND
        )
        .attrs["std"]
        for part in data[:3]
    ]
    assert np.mean(std) == pytest.approx(spread.mean(), rel=0.2)


@pytest.mark.parametrize("n_dims", [None, 4])
def test_mic_patterns_are_the_true_topographies(n_dims):
    rng = np.random.default_rng(0)
    signal = rng.standard_normal((400, 1, 102))
    first, second = rng.standard_normal((8, 1)), rng.standard_normal((6, 1))
    data = np.hstack([first * signal[..., 2:], second * signal[..., :-2]])
    data += rng.standard_normal((14, 14)) @ rng.standard_normal((400, 14, 100)) / 3
    epochs = as_epochs(data)
    con = epochs.compute_coupling(
        "mic",
        indices=([range(8)], [range(8, 14)]),
        fmin=12,
        fmax=12,
        n_components=2,
        n_dims=n_dims,
    )
    patterns, filters = (con.attrs[name][:, 0, 0, :, 0] for name in ("patterns", "filters"))
    assert np.isnan(patterns[1, 6:]).all()
    for pattern, true in ((patterns[0], first), (patterns[1, :6], second)):
        assert abs(np.corrcoef(pattern, true[:, 0])[0, 1]) > 0.98
    virtual = np.stack([filters[0] @ data[:, :8], filters[1, :6] @ data[:, 8:]], axis=1)
    imcoh = values(as_epochs(virtual), "imcoh", ([0], [1]), fmin=12, fmax=12)
    assert_allclose(imcoh[0], con.get_data()[0, 0])
    assert con.get_data()[0, 1] < con.get_data()[0, 0] / 2


def test_names_units_and_cross_spectral_densities(epochs):
    expected = values(epochs, "mim", GROUPS)
    named = [[[str(k) for k in group] for group in side] for side in GROUPS]
    assert_allclose(values(epochs, "mim", named), expected)
    scaled = as_epochs(epochs.get_data() * np.logspace(-14, -4, 7)[:, None])
    assert_allclose(values(scaled, "mim", GROUPS), expected)
    csd = scaled.compute_cross_spectra()
    con = mcm.compute_coupling(csd, "mim", indices=GROUPS, info=epochs.info, **BAND)
    assert_allclose(con.get_data(), expected)
    assert_allclose(values(epochs, "mim", con.indices), expected)


def test_the_reduction_weighs_sensor_types_alike(epochs):
    info = mne.create_info(7, 100.0, ["mag", "seeg"] * 3 + ["mag"])
    units = np.array([1e-13, 1e-5] * 3 + [1e-13])[:, None]
    plain, scaled = (mne.EpochsArray(epochs.get_data() * u, info) for u in (1, units))
    assert_allclose(*(values(x, "mim", GROUPS, n_dims=2) for x in (plain, scaled)))


def test_average_reference_has_a_gim(truth):
    epochs = truth.epochs.copy().set_eeg_reference()
    assert_allclose(values(epochs, "mim")[0], epochs.compute_gim(**BAND).gim)
    with pytest.raises(ValueError, match="share a signal"):
        values(epochs, "lpc", ([range(28)], [range(28, 56)]))


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("imcoh", {}),
        ("wpli", {"indices": ([0], [1]), "fmax": 8}),
        ("lpc", {"indices": GROUPS}),
        ("mim", {}),
        ("mic", {"indices": GROUPS}),
        ("mic", {"n_components": 3}),
        ("mic", {"indices": ([[0, 1, 2]], [[3, 4]]), "n_components": 2}),
    ],
)
def test_save(epochs, method, options, tmp_path):
    con = epochs.compute_coupling(method, errors="jackknife", **BAND | options)
    con.save(tmp_path / "con.h5")
    back = read_connectivity(tmp_path / "con.h5")
    assert (back.names, back.freqs, back.dims) == (con.names, con.freqs, con.dims)
    assert_array_equal(back.get_data(), con.get_data(), strict=True)
    for name in con.attrs.keys() & {"std", "filters", "patterns"}:
        assert_array_equal(
            np.reshape(back.attrs[name], con.attrs[name].shape), con.attrs[name]
        )


@pytest.mark.parametrize(
    ("method", "picked", "options"),
    [
        ("wpli", [0, 1], {}),
        ("wpli", range(9), {"mode": "multitaper"}),
        ("wpli", [0, 1, 2] * 10, {}),
        ("imcoh", [0, 1], {}),
        ("mic", range(5), {"indices": GROUPS}),
    ],
)
def test_too_few_epochs_are_named(epochs, method, picked, options):
    few = as_epochs(epochs.get_data()[list(picked)])
    with pytest.warns(RuntimeWarning, match=f"too few epochs for {method}"):
        values(few, method, **options)


def test_the_bias_between_channels_is_that_of_the_formula(epochs):
    expected = {"imcoh": 0, "cimcoh": 0, "lpc": 1 / (2 * len(epochs))}
    for method, bias in expected.items():
        con = epochs.compute_coupling(method, indices=([0, 1], [2, 3]), bias=True, **BAND)
        assert_allclose(con.attrs["bias"], bias, atol=1e-12)


def test_errors_need_five_epochs(epochs):
    options = {"errors": "jackknife", "bias": True} | BAND
    assert np.isfinite(epochs[:5].compute_coupling("imcoh", **options).attrs["std"]).all()
    with pytest.raises(ValueError, match="4 independent ones"):
        epochs[:4].compute_coupling("imcoh", **options)


def test_tapers_count_as_estimates_but_not_for_wpli(epochs):
    assert np.abs(values(epochs[:2], "imcoh", mode="multitaper")).max() < 0.95
    assert values(epochs[:10], "wpli").mean() < 0.7
    with pytest.raises(ValueError, match="always 1"):
        values(epochs[:1], "wpli", mode="multitaper")


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("coh", {}, "method must be one of"),
        ("mim", {"indices": ([[0, 1]], [[1, 2]])}, "overlap in 1"),
        ("lpc", {"indices": ([[0, 1]], [[0, 1]])}, "distinct"),
        ("imcoh", {"indices": GROUPS}, "single channels"),
        ("imcoh", {"indices": ([0, 1], [2])}, "same length"),
        ("imcoh", {"indices": ([0], [9])}, "names the channels 9"),
        ("mic", {"indices": GROUPS, "n_components": 2}, "at most 1"),
        ("imcoh", {"n_dims": 2}, "for groups"),
        ("imcoh", {"rank": 3}, "no noise_cov or rank"),
        ("imcoh", {"fmni": 3}, "Unknown argument fmni"),
    ],
)
def test_errors(epochs, method, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        epochs.compute_coupling(method, **options)


def test_wpli_needs_epochs(epochs):
    csd = mne.time_frequency.csd_fourier(epochs, verbose="error")
    with pytest.raises(ValueError, match="Pass the epochs"):
        mcm.compute_coupling(csd, "wpli", info=epochs.info)
