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


@pytest.fixture(scope="module")
def noise(info):
    data = np.random.default_rng(0).standard_normal((200, len(info["ch_names"]), 200))
    return mne.EpochsArray(1e-5 * data, info)


def coherency(first, second):
    """Return the coherence in 9.5-11.5 Hz, and by how many seconds the first leads."""
    freqs, cross = csd(second.ravel(), first.ravel(), 100, nperseg=200)
    sizes = coherence(first.ravel(), second.ravel(), 100, nperseg=200)[1] ** 0.5
    return sizes[19:24].mean(), np.mean(np.angle(cross[19:24]) / (2 * np.pi * freqs[19:24]))


def test_a_chain_and_a_star_in_any_order(noise, forward):
    # The chain 3, 0, 1 comes last link first, and 2 drives 4 and 5.
    links = {(0, 1): (0.9, 0.01), (2, 4): (0.85, 0.005), (3, 0): (0.7, 0.025)}
    links[2, 5] = 0.8, 0.03
    implied = {(3, 1): (0.7 * 0.9, 0.035), (4, 5): (0.85 * 0.8, 0.025)}

    def plant(pairs):
        coupling, lag = np.transpose([links[pair] for pair in pairs])
        options = dict(pairs=pairs, coupling=coupling, lag=lag, align=False, rng=0)
        return plant_links(noise, forward, 7, **options)

    planted = plant(list(links))
    assert planted.pairs == list(links) and planted.networks == [[0, 1, 3], [2, 4, 5]]
    assert_allclose(plant(list(links)[::-1]).signals, planted.signals, rtol=1e-12)
    signals = planted.signals.swapaxes(0, 1)
    for (i, j), (coupling, lag) in (links | implied).items():
        measured = coherency(signals[i], signals[j])
        assert measured[0] == pytest.approx(coupling, abs=0.05)
        assert measured[1] == pytest.approx(lag, abs=0.0015)
    assert max(coherency(signals[i], signals[j])[0] for i, j in [(1, 4), (3, 6)]) < 0.15


@pytest.mark.parametrize("speed", [2.0, 4.0])
def test_a_wave_travels_at_its_speed(noise, forward, speed):
    where = [(0.03, 0, 0.075), (-0.045, 0, 0.06)]
    options = dict(snr=[3, 0], wave=[0.016, 0], speed=speed, align=False, rng=0)
    planted = plant_links(noise, forward, where, **options)
    added = np.hstack(planted.epochs.get_data() - noise.get_data())
    typical = 1e-5 * np.sqrt(5.5 / 50)  # of white noise, in 11 bins of 0.5 Hz
    assert (added - added.mean(axis=0)).std(axis=1).max() / typical == pytest.approx(
        3, 0.05
    )

    # The voxels within the radius explain all that was added, and give their own signals.
    offsets = forward["source_rr"] - planted.pos[0]
    inside = np.linalg.norm(offsets, axis=1) <= 0.016
    gain = forward["sol"]["data"].reshape(len(added), -1, 3)[:, inside] @ planted.ori[0]
    signals = np.linalg.lstsq(gain, added, rcond=None)[0]
    assert inside.sum() > 4
    assert_allclose(gain @ signals, added, atol=1e-6 * added.std())
    sizes, lags = np.transpose([coherency(planted.signals[:, 0], own) for own in signals])
    assert_allclose(sizes, 0.85, atol=0.03)
    slowness = np.linalg.lstsq(offsets[inside], lags, rcond=None)[0]
    assert 1 / np.linalg.norm(slowness) == pytest.approx(speed, rel=0.15)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"freq": 70}, "freq must be"),
        ({"lag": 20}, "seconds"),
        ({"pairs": [(0, 9)]}, "below 4"),
        ({"pairs": (0, 1)}, "such as"),
        ({"pairs": [(0, 2), (1, 2)]}, "one driver"),
        ({"pairs": [(0, 1), (1, 2), (2, 0)]}, "no loop"),
        ({"pairs": [(1, 1)]}, "no loop"),
        ({"coupling": [0.5, 0.5, 0.5]}, "each pair \\(2\\)"),
        ({"coupling": [0.5, np.nan]}, "0 to 1"),
        ({"wave": 30}, "in metres"),
        ({"wave": 0.005}, "no room"),
    ],
)
def test_errors(truth, forward, options, message):
    with pytest.raises(ValueError, match=message):
        plant_links(truth.epochs, forward, **options)
