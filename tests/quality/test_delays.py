from functools import partial

import mne
import numpy as np
import pytest
from mne.utils import object_hash
from numpy.testing import assert_allclose, assert_array_equal

import mne_connect_music as mcm
from mne_connect_music.simulation import simulate_networks

from planting import (
    SUBJECTS,
    delay,
    make_sources,
    read_epochs,
    read_run,
    with_data,
    without_lags,
)

TRUE = (np.random.default_rng(0).permutation(56) - 27.5) / 56 * 0.008
QUICK = {"fmin": 10, "fmax": 12, "n_resamples": 39, "rng": 0}


@pytest.fixture(scope="module")
def on_time(info, forward):
    return simulate_networks(info, forward, 4, pairs=[], n_epochs=120, rng=0).epochs


@pytest.fixture(scope="module")
def late(on_time):
    """Independent sources, read by an amplifier that takes 8 ms for all channels."""
    series = delay(np.hstack(on_time.get_data()), TRUE, 100.0)
    return with_data(on_time, np.array(np.hsplit(series, 120)))


@pytest.mark.parametrize("reference", [[], "average", ["Cz"], ["T7", "T8"]])
def test_each_delay_is_found_on_any_reference(late, reference):
    epochs = late.copy().set_eeg_reference(reference)
    found = epochs.estimate_channel_delays()
    assert found.detected
    assert found.explained > 0.9
    assert np.abs(found.delays - TRUE).max() < 3e-4
    assert epochs.estimate_n_sources(align=False, **QUICK).n_sources > 0
    scree = epochs.estimate_n_sources(**QUICK)
    assert scree.n_sources == 0
    assert "They were aligned" in repr(scree)
    assert found.apply(epochs).estimate_n_sources(align=False, **QUICK).n_sources == 0


@pytest.mark.parametrize("count, snr", [(2, 3), (2, 1000), (6, 100)])
def test_coupled_sources_are_no_delays(info, forward, count, snr):
    epochs = simulate_networks(info, forward, count, snr=snr, n_epochs=60, rng=0).epochs
    found = epochs.estimate_channel_delays()
    assert not found.detected
    assert_array_equal(found.apply(epochs).get_data(), epochs.get_data())
    checked, plain = (epochs.estimate_n_sources(align=a, **QUICK) for a in ("auto", False))
    assert_array_equal(checked.null, plain.null)
    assert_array_equal(checked.singular_values, plain.singular_values)


@pytest.mark.parametrize("n_channels", [14, 56])
def test_white_noise_and_line_noise_are_no_delays(info, n_channels):
    """With no common source, phases can be fitted to anything."""
    rng, times = np.random.default_rng(0), np.arange(100) / 100
    few = mne.pick_info(info, range(n_channels))
    for size in [0, 0, 0, 1, 1, 10]:
        line = size * np.sin(2 * np.pi * 33.3 * times + rng.uniform(0, 2, (n_channels, 1)))
        data = rng.standard_normal((40, n_channels, 100)) + line
        assert not mne.EpochsArray(data, few).estimate_channel_delays().detected


def test_apply_gives_the_samples_of_one_clock(info):
    """The truth is a formula, with a DC amplifier's offset, and a jump at a join."""

    def recorded(delays):
        times = np.arange(1000) / 100 + delays[:, None]
        wave = 1e-5 * np.sin(2 * np.pi * 11 * times) + 0.01 * times
        return mne.concatenate_raws([mne.io.RawArray(wave + jump, info) for jump in (0, 1)])

    raw = recorded(TRUE)
    before = object_hash(raw.get_data())
    aligned = mcm.ChannelDelays(ch_names=info.ch_names, delays=TRUE).apply(raw)
    error = np.abs(aligned.get_data() - recorded(0 * TRUE).get_data()).reshape(56, 2, -1)
    assert error[..., 20:-20].max() < 1e-8
    assert error.max() < 1e-5
    assert object_hash(raw.get_data()) == before


def test_later_steps_follow_the_sources(truth, forward):
    series = delay(np.hstack(truth.epochs.get_data()), TRUE, 100.0)
    epochs, band = with_data(truth.epochs, np.array(np.hsplit(series, 200))), (11, 11)
    sources = epochs.apply_sc_music(forward, 4, fmin=band[0], fmax=band[1], align="auto")
    assert set(map(tuple, sources.pos)) == set(map(tuple, truth.pos))
    scores = epochs.apply_wedge_music(sources).get_data("dense")
    assert (
        scores.max() > 3 * epochs.apply_wedge_music(sources, align=False).get_data().max()
    )
    aligned = sources.parameters["align"].apply(epochs)  # must not be aligned twice
    assert_array_equal(
        *(
            aligned.apply_wedge_music(sources, **more).get_data()
            for more in ({}, {"align": False})
        )
    )
    csd = epochs.compute_cross_spectra(fmin=11, fmax=11)
    from_csd = mcm.apply_wedge_music(csd, sources, info=epochs.info).get_data("dense")
    assert_allclose(np.log(from_csd), np.log(scores), atol=0.5)
    beamformer = epochs.make_nulling_beamformer(forward, sources)
    expected = beamformer.weights @ truth.epochs.get_data()
    error = (beamformer.apply(epochs).get_data() - expected)[..., 10:-10]
    assert error.std() < 0.05 * expected.std()


def test_measures_between_channels_are_aligned_on_request(late, on_time):
    def lag(epochs, **options):
        return epochs.compute_coupling("imcoh", fmin=11, fmax=11, **options).get_data()

    assert np.abs(lag(late) - lag(on_time)).max() > 0.3
    assert_allclose(lag(late, align="auto"), lag(on_time), atol=0.03)
    first, second = (
        epochs.compute_cross_spectra(fmin=11, fmax=11, align="auto").get_data()
        for epochs in (late, on_time)
    )
    assert np.linalg.norm(first - second) < 0.03 * np.linalg.norm(second)


@pytest.mark.parametrize(
    "change, reason",
    [
        (lambda epochs: epochs.filter(8, 13, method="iir"), "filtered too narrowly"),
        (lambda epochs: epochs[:10], "15 s of data"),
        (lambda epochs: epochs.pick(range(8)), "rank 12"),
    ],
)
def test_data_that_cannot_be_checked_say_so(late, change, reason):
    epochs = change(late.copy())
    found = epochs.estimate_channel_delays()
    assert not found.detected
    assert reason in found.unchecked
    assert "could not be checked" in repr(epochs.estimate_n_sources(**QUICK))
    given = epochs.estimate_n_sources(align=late.estimate_channel_delays(), **QUICK)
    assert given.quality.aligned


def test_overlap_and_bad_channels_do_not_hide_delays(late):
    raw = mne.io.RawArray(np.hstack(late.get_data()), late.info)
    raw.info["bads"] = ["Cz"]
    for inst in (raw, mne.make_fixed_length_epochs(raw, 2.0, overlap=1.75)):
        found = mcm.estimate_channel_delays(inst)
        error = np.delete(found.delays - TRUE, raw.ch_names.index("Cz"))
        assert found.detected
        assert found.explained > 0.9
        assert np.ptp(error) < 6e-4


@pytest.mark.slow
def test_channels_that_were_mixed_first(test_data, monkeypatch):
    """Channels are interpolated in data with no lags, which are still out of step."""
    rng, mended, left = np.random.default_rng(0), [], []
    for subject in SUBJECTS:
        whole = read_epochs(test_data, subject, (3, 7))
        options = QUICK | {"fmin": 8, "fmax": 13, "align": whole.estimate_channel_delays()}
        for _ in range(5):
            data = without_lags(whole.get_data(), options["align"].delays, rng)
            epochs = with_data(whole, data)
            epochs.info["bads"] = ["C3", "CPz", "O1", "PO4", "F4"]
            mended.append(epochs.interpolate_bads().estimate_n_sources(**options))
        with monkeypatch.context() as patch:
            patch.setattr("mne_connect_music.quality.spectra.late_copies", lambda *_: [])
            left.append(epochs.estimate_n_sources(**options))
    assert {scree.quality.n_mixed for scree in mended} == {5}
    assert "better to align first" in repr(mended[0])
    assert sum(scree.n_sources > 0 for scree in mended) <= 3  # of 20
    assert sum(scree.n_sources > 0 for scree in left) > 1
    assert epochs.set_eeg_reference().estimate_n_sources(**options).quality.n_mixed == 5


def test_missing_samples(late):
    raw = mne.io.RawArray(np.hstack(late.get_data()), late.info)
    raw[3, 500:540] = np.nan
    found = mcm.estimate_channel_delays(raw)
    assert np.abs(found.delays - TRUE).max() < 3e-4
    with pytest.raises(ValueError, match="annotate_nan"):
        found.apply(raw)
    raw.set_annotations(mne.preprocessing.annotate_nan(raw))
    assert np.isnan(found.apply(raw).get_data()).sum() == 40


def test_errors(late):
    few = late.copy().drop_channels("Cz").estimate_channel_delays()
    with pytest.raises(ValueError, match="lack the channels Cz"):
        late.estimate_n_sources(align=few, **QUICK)
    with pytest.raises(ValueError, match="align must be"):
        late.estimate_n_sources(align="yes", **QUICK)
    with pytest.raises(ValueError, match="need the epochs"):
        mcm.compute_gim(late.compute_cross_spectra(), info=late.info, align="auto")
    with pytest.raises(ValueError, match="no good EEG"):
        mcm.estimate_channel_delays(
            mne.io.RawArray([[0.0]], mne.create_info(1, 100, "mag"))
        )


@pytest.mark.parametrize("subject", SUBJECTS)
def test_physionets_amplifier_takes_one_sample(test_data, subject):
    raw = read_run(test_data, subject, 4)
    for inst in (raw, raw.copy().set_eeg_reference()):
        found = mcm.estimate_channel_delays(inst)
        assert found.detected
        assert np.ptp(found.delays) == pytest.approx(1 / 160, rel=0.2)
        assert np.corrcoef(found.delays[:60], range(60))[0, 1] > 0.9
    assert_allclose(
        found.plot(show=False).axes[0].lines[-1].get_ydata(), 1e3 * found.delays
    )


@pytest.mark.slow
def test_real_eeg_gives_no_false_alarms_once_aligned(test_data):
    """Without lags of its own; and in a contrast of a lone rhythm's loudness."""
    rng, before, after = np.random.default_rng(0), [], []
    for subject in SUBJECTS:
        epochs = read_epochs(test_data, subject, (3, 4))
        data, delays = epochs.get_data(), epochs.estimate_channel_delays().delays
        for draw in range(4):
            no_lags = with_data(epochs, without_lags(data, delays, rng))
            # The rhythm's delays differ a little from any estimate, as true ones do.
            true = delays + rng.normal(0, 2e-4, 64)
            rhythm = make_sources(test_data, data, true, [], 1, rng)[0]
            half = rng.permutation(len(data)) % 2 == 1
            loud = with_data(epochs, (data + 3 * rhythm)[half])
            quiet = with_data(epochs, (data + rhythm)[~half])
            for first, second in ((no_lags, None), (loud, quiet)):
                test = partial(first.estimate_n_sources, contrast=second, **QUICK)
                after.append(test().n_sources > 0)
                if not draw:
                    before.append(test(align=False).n_sources > 0)
    assert sum(before) >= 7  # of 8
    assert sum(after) <= 5  # of 32: a valid test exceeds that in 5 of 1000 tries
