"""False alarms, contrasts and surrogates."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_connect_music as mcm
from mne_connect_music.simulation import simulate_networks

from helpers import (
    CHANNELS,
    links,
    make_info,
    match,
    most_false_alarms,
    sphere_forward,
    true_links,
)

QUICK = {"n_resamples": 39, "n_bootstraps": 0, "rng": 0}
SMALL = {"fmin": 11, "fmax": 11, "n_resamples": 39}


@pytest.fixture(scope="module")
def small():
    info = make_info(CHANNELS[::4])
    return info, sphere_forward(info, 30.0)


def assert_nominal(p_values):
    """The test is not too eager, and its p-values are spread evenly."""
    assert np.sum(np.array(p_values) <= 0.05) <= most_false_alarms(len(p_values))
    assert abs(np.mean(p_values) - 0.51) < 3.3 / np.sqrt(12 * len(p_values))


@pytest.mark.slow
def test_a_shared_envelope_is_no_interaction(small):
    p_values = []
    for seed in range(100):
        truth = simulate_networks(
            *small, 4, pairs=[], n_epochs=60, shared_envelope=True, rng=seed
        )
        net = truth.epochs.find_networks(
            small[1], fmin=10, fmax=12, **QUICK | {"rng": seed}
        )
        p_values.append(net.p_value)
    assert_nominal(p_values)


@pytest.mark.slow
@pytest.mark.parametrize("counts", [(60, 60), (240, 60)])
def test_a_difference_in_noise_is_no_contrast(small, counts):
    rng, p_values = np.random.default_rng(0), []
    for _ in range(80):
        first = simulate_networks(*small, 2, n_epochs=counts[0], rng=rng)
        second = simulate_networks(
            *small, first.pos, ori=first.ori, n_epochs=counts[1], snr=0.5**0.5, rng=rng
        )
        scree = first.epochs.estimate_n_sources(contrast=second.epochs, rng=rng, **SMALL)
        p_values.append(scree.p_values[0])
    assert_nominal(p_values)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["fourier", "multitaper"])
def test_overlapping_epochs_are_no_interaction(small, mode):
    rng, p_values = np.random.default_rng(0), []
    for _ in range(50):
        raw = mne.io.RawArray(rng.standard_normal((14, 6000)), small[0])
        epochs = mne.make_fixed_length_epochs(raw, 1.0, overlap=0.8, preload=True)
        p_values.append(epochs.estimate_n_sources(mode=mode, rng=rng, **SMALL).p_values[0])
    assert_nominal(p_values)


def test_a_response_to_the_event_can_be_subtracted(small):
    truth = simulate_networks(*small, 2, pairs=[], n_epochs=100, rng=0)
    response = simulate_networks(*small, 2, n_epochs=1, snr=np.inf, rng=1).epochs.get_data()
    epochs = mne.EpochsArray(truth.epochs.get_data() + response, small[0])
    assert epochs.estimate_n_sources(rng=0, **SMALL).n_sources == 2
    assert epochs.estimate_n_sources(rng=0, subtract_evoked=True, **SMALL).n_sources == 0


@pytest.fixture(scope="module")
def conditions(info, forward, truth):
    """The first has both pairs, and the second only the first pair."""
    second = simulate_networks(info, forward, truth.pos[:2], ori=truth.ori[:2], rng=1)
    return truth.epochs, second.epochs


def test_a_pair_in_one_condition(conditions, truth, forward):
    first, second = conditions
    net = second.find_networks(forward, contrast=first, **QUICK)
    assert net.stronger_overall == 1
    assert links(net, truth) == {frozenset((2, 3))}
    assert net.to_data_frame().stronger_in[0] == "contrast"
    assert match(net.sources.pos[net.drivers], truth.pos)[0] == [2]
    assert "Equalised the conditions from 300 and 200 to 200" in repr(net)

    band = {"fmin": 11, "fmax": 11}
    sources = first.apply_sc_music(forward, 2, contrast=second, **band)
    assert sorted(match(sources.pos, truth.pos)[0]) == [2, 3]
    assert first.apply_wedge_music(sources, contrast=second).get_data()[0, 1] > 10
    csds = [part.compute_cross_spectra(**band) for part in conditions]
    from_csds = mcm.apply_sc_music(csds[0], forward, 2, contrast=csds[1], info=first.info)
    assert_allclose(from_csds.cos2, sources.cos2, atol=1e-6)


def test_conditions_by_name_query_and_baseline(conditions, truth, forward, info):
    first, second = (part.get_data()[:200] for part in conditions)
    events = np.column_stack(
        [100 * np.arange(400), np.zeros(400, int), np.repeat([1, 2], 200)]
    )
    metadata = pd.DataFrame({"load": events[:, 2]})
    both = mne.EpochsArray(
        np.vstack([first, second]),
        info,
        events,
        event_id={"a": 1, "b": 2},
        metadata=metadata,
    )
    joined = mne.EpochsArray(np.dstack([second, first]), info, tmin=-1)
    for epochs, contrast, stronger in (
        (both, ("b", "a"), "a"),
        (both, ("load < 2", "load == 2"), "load < 2"),
        (joined, (None, -0.01), "active"),
    ):
        net = epochs.find_networks(forward, contrast=contrast, **QUICK)
        assert links(net, truth) == {frozenset((2, 3))}
        assert f"stronger in {stronger}" in repr(net)


def test_contrast_errors(conditions, forward):
    first, second = conditions
    for message, options in (
        (
            "different channels: only one has Cz",
            {"contrast": second.copy().drop_channels("Cz")},
        ),
        ("different sampling rates", {"contrast": second.copy().resample(80)}),
        ("different lengths", {"contrast": second.copy().crop(0, 0.5)}),
        ("50 epochs are in both", {"contrast": first[:50]}),
        ("too few epochs for the null", {"contrast": second[:3]}),
        ("neither an event name", {"contrast": ("1", "rest")}),
        (
            "baseline and the analysed window overlap",
            {"contrast": (0, 0.5), "tmin": 0.3},
        ),
        ("permuting", {"contrast": second, "null": "ica"}),
    ):
        with pytest.raises(ValueError, match=message):
            first.find_networks(forward, **options)
    with pytest.raises(ValueError, match="too few epochs for null='ica'"):
        first[:18].find_networks(forward, null="ica")


@pytest.mark.parametrize("null", ["reversal", "ica"])
def test_surrogates_keep_the_mixing_and_lose_the_interaction(truth, null):
    epochs = truth.epochs.copy().set_eeg_reference()
    original = epochs.compute_cross_spectra(fmin=11, fmax=11).get_data()
    first, second = epochs.make_surrogates(2, null=null, rng=0)
    assert not np.array_equal(first.get_data(), second.get_data())
    assert_array_equal(
        next(epochs.make_surrogates(1, null=null, rng=0)).get_data(), first.get_data()
    )
    assert_array_equal(first.events, epochs.events)
    csd = first.compute_cross_spectra(fmin=11, fmax=11).get_data()
    assert np.linalg.norm(csd.imag) < 0.3 * np.linalg.norm(original.imag)
    change = np.linalg.norm(csd.real - original.real) / np.linalg.norm(original.real)
    assert change < (1e-9 if null == "reversal" else 0.3)


def test_the_null_is_that_of_the_surrogates(truth):
    epochs = truth.epochs[:40]
    scree = epochs.estimate_n_sources(rng=3, **SMALL)
    for surrogate, value in zip(epochs.make_surrogates(3, rng=3), scree.null, strict=False):
        assert_allclose(surrogate.estimate_n_sources(**SMALL).singular_values[0], value)


def test_few_long_and_overlapping_epochs(truth, forward, info):
    raw = mne.io.RawArray(np.hstack(truth.epochs.get_data()), info)
    for epochs in (
        mne.make_fixed_length_epochs(raw, 50.0),
        mne.make_fixed_length_epochs(raw, 1.0, overlap=0.75),
    ):
        net = epochs.find_networks(forward, **QUICK)
        assert links(net, truth) == true_links(truth)
        assert epochs.estimate_n_sources(rng=0, **SMALL).n_sources == 4
        assert (
            match(epochs.apply_sc_music(forward, 4, fmin=11, fmax=11).pos, truth.pos)[
                1
            ].max()
            == 0
        )
        assert epochs.compute_gim(fmin=8, fmax=13, n_dims=10).peak() == pytest.approx(
            11, abs=0.5
        )
        assert "resampled in blocks" in " ".join(repr(net).split())
