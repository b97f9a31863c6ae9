"""Data that are contrasted with, or filtered for, data from another set-up."""

import mne
import numpy as np
import pytest

import mne_connect_music as mcm

from helpers import sphere_forward

BAND = {"fmin": 11, "fmax": 11}


@pytest.fixture
def halves(truth):
    return truth.epochs[:100], truth.epochs[100:]


@pytest.fixture(scope="module")
def meg():
    info = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.pick_info(info, mne.pick_types(info, meg="mag")[::2])
    info = mne.Info(dict(info, sfreq=100.0, lowpass=50.0, highpass=0.0))
    lift = mne.transforms.translation(0, 0, 0.04)
    info["dev_head_t"] = mne.Transform("meg", "head", lift)
    forward = sphere_forward(info, 25.0)
    truth = mcm.simulation.simulate_networks(info, forward, 2, n_epochs=60, rng=0)
    return truth.epochs[:30], truth.epochs[30:], forward


def moved(epochs, distance):
    epochs = epochs.copy()
    epochs.info["dev_head_t"]["trans"][0, 3] += distance
    return epochs


def test_another_head_position(meg):
    first, second, forward = meg
    first.apply_sc_music(forward, 2, contrast=moved(second, 0.0005), **BAND)
    with pytest.warns(RuntimeWarning, match="3 mm apart.*maxwell_filter"):
        first.apply_sc_music(forward, 2, contrast=moved(second, 0.003), **BAND)
    with pytest.raises(ValueError, match="6 mm apart"):
        first.find_networks(forward, contrast=moved(second, 0.006))
    sources = first.apply_sc_music(forward, 2, **BAND)
    with pytest.warns(RuntimeWarning, match="6 mm from those"):
        first.make_nulling_beamformer(forward, sources).apply(moved(second, 0.006))


def test_another_compensation_grade(test_data):
    raw = mne.io.read_raw(test_data / "data/meg/test_ctf_comp_raw.fif", preload=True)
    own, other = (
        mne.make_fixed_length_epochs(part, 0.1, preload=True)
        for part in (raw, raw.copy().apply_gradient_compensation(0))
    )
    with pytest.raises(ValueError, match="grade 0, and the filters' data grade 3"):
        mcm.TDSEP(2).fit(own).transform(other)


def test_current_source_densities_against_potentials(halves, forward, sources):
    first, second = halves
    densities = mne.preprocessing.compute_current_source_density(second)
    beamformer = first.make_nulling_beamformer(forward, sources)
    spoc = mcm.SPoC(1).fit(first, np.arange(100.0))
    for call in (
        lambda: first.find_networks(forward, contrast=densities),
        lambda: densities.apply_wedge_music(sources),
        lambda: beamformer.apply(densities),
        lambda: spoc.transform(densities),
    ):
        with pytest.raises(ValueError, match="type (csd.*eeg|eeg.*csd).*same way"):
            call()


def test_conditions_that_were_cleaned_separately(halves, forward):
    for part in halves:
        part.info["bads"] = ["C3", "CP5"]
    first, second = halves[0].copy(), halves[1].interpolate_bads()
    first.info["bads"] = []
    with pytest.warns(RuntimeWarning, match="cleaned separately: one lacks 2"):
        first.apply_sc_music(forward, 2, contrast=second, **BAND)
    halves[0].interpolate_bads().apply_sc_music(forward, 2, contrast=second, **BAND)
