"""No spectral estimate changes with a constant or a ramp on the channels."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_connect_music.adapters.sensors.space import fit_sensor_space

from helpers import lagged_noise

BAND = {"fmin": 9, "fmax": 11}


@pytest.fixture(scope="module")
def pair():
    """Two sensor types, with a direction removed that the drift does not spare."""
    rng = np.random.default_rng(0)
    data = lagged_noise(0, 60, 16, 200)
    data[:, 7] = data[:, :7].mean(axis=1)
    lines = 300 * rng.standard_normal((60, 16, 2)) @ [np.ones(200), np.linspace(0, 1, 200)]
    units = np.repeat([1e-13, 1e-6], 8)[:, None]
    lines[:, 8:] *= 10
    info = mne.create_info(16, 100.0, ["mag"] * 8 + ["eeg"] * 8)
    return [mne.EpochsArray(units * x, info) for x in (data, data + lines)]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"segment_duration": 0.5, "subtract_evoked": True},
        {"mode": "multitaper", "tmin": 0.3},
        {"mode": "morlet", "n_cycles": 3},
        {"mode": "morlet", "n_cycles": 3, "tmin": 0.1, "tmax": 1.2, "decim": 3},
    ],
)
def test_estimates(pair, options):
    for measure in (
        lambda x: x.compute_cross_spectra(**BAND, **options).mean().get_data(),
        lambda x: x.compute_coupling("wpli", **BAND, **options).get_data(),
        lambda x: x.compute_gim(n_dims=4, **BAND, **options).gim,
        lambda x: x.estimate_n_sources(n_resamples=19, **BAND, **options).singular_values,
    ):
        assert_allclose(*map(measure, pair), rtol=1e-6)


def test_the_ica_null(pair):
    nulls = [x.estimate_n_sources(null="ica", n_resamples=19, rng=0, **BAND) for x in pair]
    assert_allclose(nulls[0].null, nulls[1].null, rtol=1e-4)


@pytest.mark.parametrize("rank", [None, "full"])
def test_rank_and_scaling(pair, rank):
    spaces = [fit_sensor_space(x.info, x.ch_names, [x.get_data()], rank=rank) for x in pair]
    assert [space.rank for space in spaces] == [14, 14]
    assert_allclose(*(np.linalg.norm(space.matrix, axis=0) for space in spaces), rtol=1e-6)
