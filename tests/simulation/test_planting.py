import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import coherence, csd

import mne_connect_music as mcm
from mne_connect_music.simulation import plant_links

from planting import alpha_amplitude, read_epochs


def test_size_coupling_and_lag_are_as_asked(test_data):
    epochs = read_epochs(test_data, 1, (3, 4, 7))
    before, forward = (
        epochs.get_data(),
        mcm.make_template_forward(epochs.info, spacing="ico2"),
    )
    planted = plant_links(epochs, forward, 2, snr=2, coupling=0.6, lag=0.02, rng=0)
    assert_allclose(epochs.get_data(), before, rtol=0)
    driver, follower = np.hstack(planted.signals)
    assert coherence(driver, follower, 160, nperseg=160)[1][
        10:12
    ].mean() ** 0.5 == pytest.approx(0.6, abs=0.06)
    phase = np.angle(csd(follower, driver, 160, nperseg=160)[1][10])
    assert phase / (2 * np.pi * 10) == pytest.approx(0.02, abs=0.003)

    # One source alone has no lag, but for the amplifier's.
    for align, expected in (("auto", epochs.estimate_channel_delays().delays), (False, 0)):
        lone = plant_links(epochs, forward, 1, snr=2, align=align, rng=0)
        added = lone.epochs.get_data() - before
        size = (added - added.mean(axis=1, keepdims=True)).std(axis=(0, 2)).max()
        assert size / alpha_amplitude(before) == pytest.approx(2, rel=0.1)
        cross = csd(lone.signals.ravel(), np.hstack(added), 160, nperseg=160)[1][:, 10]
        assert_allclose(np.angle(cross**2) / (4 * np.pi * 10), expected, atol=2e-4)


def test_overlap_reference_and_other_channels_are_kept(truth, forward):
    raw = mne.io.RawArray(np.hstack(truth.epochs.get_data()[:30]), truth.epochs.info)
    raw.set_channel_types({"Fp1": "eog"}).set_eeg_reference()
    epochs = mne.make_fixed_length_epochs(raw, 2.0, overlap=1.0, preload=True)
    planted = plant_links(epochs, forward, 3, pairs=[(0, 1), (0, 2)], rng=0).epochs
    data = planted.get_data("eeg")
    assert_allclose(data[1:, :, :100], data[:-1, :, 100:], rtol=1e-9)
    assert np.abs(data.mean(axis=1)).max() < 1e-9 * data.std()
    assert_allclose(planted.get_data("eog"), epochs.get_data("eog"), rtol=0)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"freq": 70}, "freq must be"),
        ({"lag": 20}, "seconds"),
        ({"pairs": [(0, 9)]}, "below 4"),
    ],
)
def test_errors(truth, forward, options, message):
    with pytest.raises(ValueError, match=message):
        plant_links(truth.epochs, forward, **options)
