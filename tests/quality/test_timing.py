"""Recordings that differ in their timing, and channels that are far out of step."""

from types import SimpleNamespace

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from resting import end_to_end, read_rest, sampled_later

import mne_connect_music as mcm
from mne_connect_music.adapters.options import Options
from mne_connect_music.io.cutting import cut_epochs, join_epochs
from mne_connect_music.quality.spectra import corrected_spectra
from mne_connect_music.quality.timing import spread_labels

from helpers import as_epochs
from planting import read_run, with_data

HALF = np.arange(19) >= 9


@pytest.fixture(scope="module")
def rest(test_data):
    """Two minutes from a synchronous amplifier."""
    return read_rest(test_data, 26).crop(0, 120, include_tmax=False)


def lag(epochs, contrast=None, align="auto"):
    """Return the imaginary cross-spectrum between the channels, and what was found."""
    spectra = corrected_spectra(
        epochs, 8, 13, Options(align=align), contrast=contrast, channels=epochs.ch_names
    )
    return spectra.mean_csd().imag, spectra.quality


def error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


@pytest.mark.parametrize("join", ["epochs", "raws", "array", "command"])
@pytest.mark.parametrize("seconds", [0.002, 0.03])
def test_each_joined_run_gets_its_own_delays(rest, join, seconds):
    def joined(delays):
        runs = [rest.copy().crop(0, 44, False), sampled_later(rest, delays).crop(44)]
        if join == "raws":
            return end_to_end(mne.concatenate_raws(runs))
        if join == "command":
            return join_epochs([cut_epochs(run, duration=2) for run in runs])[0]
        epochs = mne.concatenate_epochs([end_to_end(run) for run in runs], verbose="error")
        return epochs if join == "epochs" else with_data(epochs, epochs.get_data())

    late, (true, quality) = joined(seconds * HALF), lag(joined(0 * HALF))
    assert not quality.aligned
    found, quality = lag(late)
    first, second = quality.delays.recordings
    assert not first.detected
    assert np.std(second.delays - seconds * HALF) < 2e-4
    assert_array_equal(quality.delays.recording_of, np.arange(len(late)) >= 22)
    assert error(found, true) < 0.2 * error(lag(late, align=False)[0], true)
    assert "differs between recordings" in repr(quality)
    assert "differed between the recordings" in quality.describe_methods()[0]


@pytest.mark.parametrize("person", [6, 24])
def test_a_large_change_on_the_average_reference(test_data, person):
    raw = read_rest(test_data, person, 2).resample(125)
    data = raw.get_data()
    data[:, 5000:] = sampled_later(raw, 0.03 * HALF).get_data()[:, 5000:]
    found = lag(end_to_end(mne.io.RawArray(data, raw.info).set_eeg_reference()))[1].delays
    assert found.recording_of.tolist() == [0] * 20 + [1] * 10
    assert np.std(found.recordings[1].delays - 0.03 * HALF) < 5e-4


def test_a_contrast_of_two_amplifiers_and_its_result(rest, tmp_path):
    first, second = end_to_end(rest)[:30], end_to_end(rest)[30:]
    late = end_to_end(sampled_later(rest, 0.005 * HALF))[30:]
    true, (found, quality) = lag(first, second)[0], lag(first, late)
    assert error(found, true) < 0.1 * error(lag(first, late, align=False)[0], true)
    drawn = [line.get_ydata() for line in quality.delays.plot(show=False).axes[0].lines[1:]]
    assert_allclose(np.ptp(drawn, axis=1), [0, 5], atol=0.7)
    quality.delays.save(tmp_path / "delays.h5")
    assert mcm.read_result(tmp_path / "delays.h5") == quality.delays
    with pytest.raises(ValueError, match="only epochs can be aligned"):
        mcm.compute_gim(
            first.compute_cross_spectra(), info=first.info, align=quality.delays
        )


def test_apply_aligns_each_part_of_a_recording(rest):
    data, late = rest.get_data(), sampled_later(rest, 0.005 * HALF).get_data()
    raw = mne.io.RawArray(np.hstack([data[:, :25000], late[:, 25000:]]), rest.info)
    aligned = mcm.estimate_channel_delays(raw).apply(raw).get_data()
    assert_array_equal(aligned[:, :25000], data[:, :25000])
    # A common delay is free, and the mean one is taken.
    true = sampled_later(rest, np.full(19, 0.005 * HALF.mean())).get_data()
    part = np.s_[:, 25100:-100]
    assert error(aligned[part], true[part]) < 0.15 * error(late[part], true[part])


def test_runs_of_one_amplifier_share_one_fit(test_data):
    raw = mne.concatenate_raws([read_run(test_data, 2, run) for run in (1, 2, 3)])
    found = mcm.estimate_channel_delays(raw)
    assert found.detected and not found.recordings
    assert 64 * np.polyfit(range(64), found.delays, 1)[0] == pytest.approx(
        1 / 160, rel=0.05
    )


def test_a_noisy_run_gives_the_whole_span(test_data):
    """Free steps from zero stop at 5.1 ms here."""
    raw = read_run(test_data, 2, 11)
    data = raw.get_data()
    data += 0.5 * np.diff(data).std() * np.random.default_rng(0).standard_normal(data.shape)
    found = mcm.estimate_channel_delays(mne.io.RawArray(data, raw.info))
    assert 64 * np.polyfit(range(64), found.delays, 1)[0] == pytest.approx(1 / 160, rel=0.1)


@pytest.mark.parametrize(
    "delays",
    [
        0.025 * (np.arange(19) == 5),
        0.01 * HALF,
        0.04 * HALF,
        -0.09 * np.isin(range(19), [2, 9, 13]),
        np.linspace(0, 0.04, 19),
    ],
)
@pytest.mark.parametrize("reference", [[], "average"])
def test_channels_that_are_far_out_of_step(rest, delays, reference):
    found = mcm.estimate_channel_delays(
        sampled_later(rest, delays).set_eeg_reference(reference)
    )
    assert found.detected and not found.recordings
    assert np.std(found.delays - delays) < 5e-4


@pytest.mark.parametrize("person, channel", [(12, 13), (16, 4), (30, 5), (32, 7)])
def test_one_late_channel_on_the_average_reference(test_data, person, channel):
    """It holds that reference on time, and no one neighbour is much like it."""
    raw, delays = (
        read_rest(test_data, person).crop(0, 90),
        0.008 * (np.arange(19) == channel),
    )
    late = end_to_end(sampled_later(raw, delays).set_eeg_reference())
    quality = lag(late)[1]
    assert np.std(quality.delays.delays * quality.aligned - delays) < 5e-4
    assert "better to align before re-referencing" in repr(quality)


@pytest.mark.parametrize("band", [(2, 8), (13, 45), (0, 100)])
@pytest.mark.parametrize("seed", range(4))
def test_a_loud_interaction_over_a_wide_band_is_no_fault(rest, band, seed):
    info, rng = mne.Info(dict(rest.info, sfreq=200.0)), np.random.default_rng(seed)
    gain = mcm.make_template_forward(info, spacing=0.03)["sol"]["data"]
    freqs = np.fft.rfftfreq(8000, 1 / 200)

    def field(spectra):
        data = gain[:, rng.choice(gain.shape[1], len(spectra))] @ np.fft.irfft(spectra)
        return 1e-5 * data / data.std()

    first, own, *others = rng.standard_normal((152, len(freqs), 2)) @ [1, 1j]
    second = 0.8 * first * np.exp(-2j * np.pi * freqs * 0.025) + 0.6 * own
    data = field(np.array([first, second]) * ((freqs >= band[0]) & (freqs <= band[1])))
    data += 0.3 * field(others / np.maximum(freqs, 1) ** 0.5)
    data += 3e-7 * rng.standard_normal(data.shape)
    found = mcm.estimate_channel_delays(mne.io.RawArray(data, info))
    assert not found.corrects and "high-pass" not in repr(found)


def test_synchronous_amplifiers_have_no_delays(test_data):
    """The brain's lags come nearest to delays in these two."""
    steady = mne.read_epochs(test_data / "data/ssvep/example-epo.fif")
    for inst in (steady, read_rest(test_data, 12)):
        found = mcm.estimate_channel_delays(inst)
        assert repr(found) == "No delays between the EEG channels were detected."
    ramp = np.linspace(0, 0.002, 19)  # one sample of that amplifier is still found
    assert mcm.estimate_channel_delays(sampled_later(inst, ramp)).detected


@pytest.mark.parametrize(
    "options", [{}, {"mode": "multitaper"}, {"mode": "morlet", "n_cycles": 3}]
)
@pytest.mark.parametrize("fmax", [13, 49])
def test_delays_act_as_if_the_samples_had_been_on_time(options, fmax):
    """A wave between two bins, for which turning each bin's phase would be 3% off."""
    delays = np.array([-0.006, 0.0, 0.006])
    names = ["Fz", "Cz", "Pz"]
    phases = np.random.default_rng(0).uniform(0, 7, (20, 1, 1))

    def coefficients(late, align):
        data = np.sin(2 * np.pi * 10.25 * (np.arange(200) / 100 + late[:, None]) + phases)
        epochs = with_data(as_epochs(data), data).rename_channels(
            dict(zip("012", names, strict=True))
        )
        epochs.set_channel_types(dict.fromkeys(names, "eeg"))
        chosen = Options(align=align, **options)
        return corrected_spectra(epochs, 8, fmax, chosen, channels=names).mean_csd()

    found = coefficients(delays, mcm.ChannelDelays(ch_names=names, delays=delays))
    true = coefficients(0 * delays, False)
    assert_allclose(found, true, atol=2e-3 * np.abs(true).max())


def test_an_epoch_that_was_not_inspected_gets_the_timing_of_its_own_run():
    """The first run ends in bursts, so the nearest segment is the second run's."""
    segments = SimpleNamespace(places=np.array([0, 1, 6]), stretches=np.array([0, 0, 1]))
    runs = (np.arange(8) > 5).astype(int)
    labels = spread_labels(segments, segments.stretches, np.arange(8), runs)
    assert_array_equal(labels, runs)
