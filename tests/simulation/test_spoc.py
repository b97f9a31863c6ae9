import numpy as np
from numpy.testing import assert_allclose

from mne_connect_music.simulation import simulate_spoc


def test_parts_have_the_stated_sizes(info, forward):
    def simulate(snr, sensor_noise):
        options = {"n_epochs": 100, "n_background": 25, "rng": 0}
        return simulate_spoc(info, forward, snr=snr, sensor_noise=sensor_noise, **options)

    truth = simulate(3, 0)
    background = simulate(0, 0).epochs.get_data()
    source = truth.epochs.get_data() - background
    noise = simulate(0, 0.1).epochs.get_data() - background
    assert_allclose(source.std() / (background.std() / np.sqrt(25)), 3, rtol=0.05)
    assert_allclose(noise.std() / background.std(), 0.1, rtol=0.05)
    course = truth.pattern @ source / (truth.pattern @ truth.pattern)
    assert np.corrcoef(course.var(axis=-1), truth.target)[0, 1] > 0.99
    power = np.abs(np.fft.rfft(course.ravel())) ** 2
    assert power[750:1250].sum() > 0.9 * power.sum()  # 7.5 to 12.5 Hz
