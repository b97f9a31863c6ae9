"""EEG as labs have it: each case must give the true sources."""

import warnings

import mne
import numpy as np
import pandas as pd
import psutil
import pytest
from numpy.testing import assert_allclose
from scipy.signal import detrend

import mne_connect_music as mcm
from mne_connect_music.simulation import simulate_networks

from helpers import CHANNELS, assert_found, make_info, match, sphere_forward

BAND = {"fmin": 11, "fmax": 11}


@pytest.fixture(scope="module")
def clear(info, forward):
    return simulate_networks(info, forward, 4, n_epochs=120, snr=10, rng=0)


def with_noise_in(epochs, names):
    rows = [epochs.ch_names.index(name) for name in names]
    epochs.get_data(copy=False)[:, rows] = np.random.default_rng(0).standard_normal(
        (len(epochs), len(rows), 100)
    )
    epochs.info["bads"] = names
    return epochs


def with_blinks(epochs):
    rng = np.random.default_rng(0)
    field = np.exp(np.array([ch["loc"][1] for ch in epochs.info["chs"]]) / 0.02)[:, None]
    blinks = rng.standard_normal((len(epochs), 1, 100)) ** 3
    epochs.get_data(copy=False)[:] += 1e-8 * field * blinks  # 8 times the EEG at Fpz
    return epochs, field


def component_removed(epochs):
    """Remove the blinks with ICA, and keep no record of it."""
    epochs, field = with_blinks(epochs)
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore"
        )  # the other components are Gaussian, and never settle
        ica = mne.preprocessing.ICA(10, max_iter=50, rng=0).fit(epochs)
    blink = np.abs(np.corrcoef(field.T, ica.get_components().T)[0, 1:]).argmax()
    return mne.EpochsArray(ica.apply(epochs, exclude=[blink]).get_data(), make_info())


def with_projector(epochs, active):
    epochs = with_blinks(epochs)[0]
    epochs.add_proj(mne.compute_proj_epochs(epochs, n_eeg=1))
    return epochs.apply_proj().set_eeg_reference(["Cz"]) if active else epochs


def single_precision(epochs, offset=0.0):
    offsets = offset * np.random.default_rng(0).standard_normal((56, 1))
    data = epochs.get_data() + offsets
    return mne.EpochsArray(
        (data - data.mean(axis=1, keepdims=True)).astype(np.float32), epochs.info
    )


def with_other_channels(epochs):
    info = mne.create_info(["EOG", "STI", "misc"], 100.0, ["eog", "stim", "misc"])
    others = mne.EpochsArray(np.full((len(epochs), 3, 100), np.nan), info, epochs.events)
    return others.add_channels([epochs], force_update_info=True)


CASES = {
    "as recorded": lambda e: e,
    "average": lambda e: e.set_eeg_reference(),
    "average projector": lambda e: e.set_eeg_reference(projection=True),
    "Cz, flat": lambda e: e.set_eeg_reference(["Cz"]),
    "Cz, dropped": lambda e: e.set_eeg_reference(["Cz"]).drop_channels("Cz"),
    "linked": lambda e: e.set_eeg_reference(["T7", "T8"]),
    "bad channels": lambda e: with_noise_in(e, ["C3", "O1"]),
    "bad after the average": lambda e: with_noise_in(e.set_eeg_reference(), ["C3"]),
    "interpolated": lambda e: with_noise_in(e, ["C3", "P4"]).interpolate_bads(),
    "component removed": component_removed,
    "projector": lambda e: with_projector(e, False),
    "projector applied, then Cz": lambda e: with_projector(e, True),
    "single precision": single_precision,
    "reordered": lambda e: e.reorder_channels(sorted(e.ch_names)),
    "subset": lambda e: e.pick(CHANNELS[:45]),
    "other channels": with_other_channels,
    "times 1e-6": lambda e: e.apply_function(lambda x: 1e-6 * x, channel_wise=False),
    "times 1e6": lambda e: e.apply_function(lambda x: 1e6 * x, channel_wise=False),
}


@pytest.mark.parametrize("case", CASES)
def test_same_sources(clear, forward, case):
    assert_found(CASES[case](clear.epochs.copy()), forward, clear)


@pytest.mark.parametrize(
    "case", ["average", "Cz, flat", "linked", "reordered", "times 1e6"]
)
def test_same_numbers(clear, forward, case):
    expected = clear.epochs.apply_sc_music(forward, 4, **BAND).cos2
    assert_allclose(
        CASES[case](clear.epochs.copy()).apply_sc_music(forward, 4, **BAND).cos2,
        expected,
        atol=1e-6,
    )


@pytest.mark.parametrize(
    ("change", "options", "rank"),
    [
        (CASES["as recorded"], {}, 55),
        (CASES["interpolated"], {}, 53),
        (CASES["projector"], {}, 54),
        (lambda e: single_precision(CASES["interpolated"](e), offset=1e-3), {}, 53),
        (CASES["projector"], {"rank": "full"}, 54),
        (CASES["as recorded"], {"rank": {"eeg": 30}}, 30),
        (CASES["as recorded"], {"rank": 30}, 30),
        (CASES["average projector"], {"rank": "info"}, 55),
    ],
)
def test_rank(clear, forward, change, options, rank):
    with pytest.raises(ValueError, match=f"data of rank {rank} "):
        change(clear.epochs.copy()).apply_sc_music(forward, 99, **BAND, **options)


@pytest.mark.parametrize("n_channels", [19, 256])
def test_few_and_many_channels(n_channels):
    if n_channels == 19:
        info = make_info(
            "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
        )
    else:
        info = make_info(
            mne.channels.make_standard_montage("biosemi256").ch_names,
            montage="biosemi256",
        )
    forward = sphere_forward(info, 20.0)
    truth = simulate_networks(info, forward, 4, n_epochs=150, snr=10, rng=0)
    assert_found(truth.epochs, forward, truth)


def test_channels_that_the_forward_solution_lacks_are_named(clear, forward):
    fewer = mne.pick_channels_forward(forward, exclude=["Fz", "Oz"], ordered=False)
    assert "2 channels that the forward solution lacks: Oz, Fz" in repr(
        assert_found(clear.epochs, fewer, clear)
    )


def test_lazy_epochs_with_rejection_and_metadata(clear, forward, info):
    data = np.hstack(clear.epochs.get_data())
    data[0, 1050:2000:100] = 1.0
    epochs = mne.Epochs(
        mne.io.RawArray(data, info),
        clear.epochs.events,
        tmin=0,
        tmax=0.99,
        baseline=None,
        reject={"eeg": 0.1},
        metadata=pd.DataFrame({"trial": np.arange(120)}),
    )
    sources = epochs.apply_sc_music(forward, 4, **BAND)
    assert (epochs.preload, len(epochs.events)) == (False, 120)
    assert match(sources.pos, clear.pos)[1].max() == 0
    assert_found(epochs.drop_bad(), forward, clear)


def test_an_odd_sampling_rate(forward):
    truth = simulate_networks(
        make_info(sfreq=600.615), forward, 4, n_epochs=100, snr=10, rng=0
    )
    assert_found(truth.epochs, forward, truth)


@pytest.mark.parametrize(
    "case", ["bad channels", "projector", "Cz, flat", "component removed"]
)
@pytest.mark.parametrize("averaged", [False, True])
def test_mnes_cross_spectral_density(clear, forward, case, averaged):
    epochs = CASES[case](clear.epochs.copy())
    epochs.apply_function(detrend, picks="all", channel_wise=False)  # MNE's keeps the trend
    expected = epochs.apply_sc_music(forward, 4, fmin=10, fmax=12)
    csd = mne.time_frequency.csd_fourier(
        epochs, 10, 12, picks=epochs.ch_names, verbose="error"
    )
    info = make_info()  # it has no projector, so that must come from the density
    info["bads"] = epochs.info["bads"]
    inst, band = (csd.mean(), {}) if averaged else (csd, {"fmin": 10, "fmax": 12})
    sources = mcm.apply_sc_music(inst, forward, 4, info=info, **band)
    assert_allclose(sources.cos2, expected.cos2, atol=1e-5)
    assert (sources.parameters["fmin"], sources.parameters["fmax"]) == (10, 12)
    scores = mcm.apply_wedge_music(inst, sources, info=info).get_data()
    assert_allclose(scores, epochs.apply_wedge_music(expected).get_data(), rtol=1e-4)


def test_errors(clear, forward):
    def fails(message, epochs, **options):
        with pytest.raises(ValueError, match=message):
            epochs.find_networks(forward, **options)

    fails(
        "current source densities",
        mne.preprocessing.compute_current_source_density(clear.epochs),
    )
    fails("another montage", clear.epochs.copy().set_montage("spherical_1005"))
    swapped = clear.epochs.copy().rename_channels({"C3": "C4", "C4": "C3"})
    fails("another montage", swapped)
    dead = clear.epochs.copy().apply_function(lambda x: 0 * x, picks=["C3", "Pz"])
    fails("C3, Pz are flat", dead, clean=False)
    wrong_unit = clear.epochs.copy()
    for ch in wrong_unit.info["chs"]:
        ch["loc"][:3] *= 1e3
    fails("wrong unit", wrong_unit)
    with pytest.warns(RuntimeWarning, match="may be for another montage"):
        clear.epochs.copy().set_montage("colin27_1005").apply_sc_music(forward, 4, **BAND)


def test_too_large_a_request_is_refused(clear, cortex_forward, monkeypatch):
    monkeypatch.setattr(
        psutil, "virtual_memory", lambda: type("Memory", (), {"available": 1e7})
    )
    with pytest.raises(MemoryError, match="GB of memory.*keep_matrix=False"):
        clear.epochs.apply_wedge_complete(cortex_forward, 4, keep_matrix=True, **BAND)
    with pytest.raises(MemoryError, match="narrower band"):
        clear.epochs.compute_gim(mode="multitaper")
