from types import SimpleNamespace

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal

import mne_connect_music as mcm
from mne_connect_music.adapters.epochs import folds
from mne_connect_music.core.power.bandpower import band_pass

from helpers import CHANNELS, make_info

TIMES = np.arange(-150, 200) / 100


def rhythm(rng, n_trials, change=0.0, freq=10.0):
    """Draw a rhythm whose power wanders, and changes by this share from 0.1 s on."""
    slow = signal.lfilter([0.14], [1, -0.99], rng.standard_normal((n_trials, 700)))[:, 350:]
    power = np.exp(0.7 * slow) * (1 + np.reshape(change, (-1, 1)) * (TIMES > 0.1))
    return np.sqrt(power) * np.cos(2 * np.pi * (freq * TIMES + rng.random((n_trials, 1))))


def make_epochs(data, catch, info=None):
    events = np.column_stack([400 * np.arange(len(data)), 0 * catch, 1 + catch])
    return mne.EpochsArray(
        data,
        info or mne.create_info(data.shape[1], 100.0, "ecog"),
        events,
        tmin=TIMES[0],
        event_id={"event": 1, "rest": 2},
        metadata=pd.DataFrame(
            {"empty": catch, "hand": ["left", "right"] * (len(data) // 2)}
        ),
    )


@pytest.fixture(scope="module")
def epochs():
    rng = np.random.default_rng(0)
    catch = np.arange(120) % 3 == 0
    data = np.stack([rhythm(rng, 120, -0.5 * ~catch), rhythm(rng, 120)], axis=1)
    return make_epochs(data, catch)


def late(erd, data=None):
    data = erd.data if data is None else data
    return data[..., (erd.times > 0.8) & (erd.times < 1.5)].mean(axis=-1)


def test_equations(epochs):
    z = np.random.default_rng(0).standard_normal(120)
    catch = epochs.metadata["empty"].to_numpy()
    data = epochs.get_data()
    data -= data.mean(axis=-1, keepdims=True)
    power = mne.time_frequency.tfr_array_morlet(data, 100.0, [10.0], 5, output="power")[
        :, :, 0
    ]

    def expectation(values, group, at, at_baseline=False):  # the kernel estimate (4 to 6)
        rule = group if at_baseline else catch  # the smaller condition's is the wider
        h = (4 / 3) ** 0.2 * z[rule].std(ddof=1) * rule.sum() ** -0.2
        return np.average(values[group], 0, np.exp(-0.5 * ((z[group] - at) / h) ** 2))

    erd = epochs.compute_conditional_erd(z, freq=10, catch="rest", states=[-1, 0.5])
    old = epochs["event"].compute_conditional_erd(
        z[~catch], freq=10, baseline=(-1, -0.5), states=[-1, 0.5]
    )
    inner = slice(40, -40)  # MNE's wavelet sees drift at the ends, and by 1e-5 elsewhere
    base = power[..., 50:101].mean(axis=-1, keepdims=True)
    for k, at in enumerate(erd.states):
        events = expectation(power, ~catch, at)
        expected = events / expectation(power, catch, at) - 1
        assert_allclose(erd.data[:, k, inner], expected[:, inner], atol=1e-4)
        events, before = (expectation(part, ~catch, at, True) for part in (power, base))
        assert_allclose(old.data[:, k, inner], (events / before - 1)[:, inner], atol=1e-4)

    left = (epochs.metadata.hand == "left").to_numpy()
    erd = epochs.compute_conditional_erd("hand", freq=10, catch="empty == True")
    assert list(erd.states) == ["left", "right"]
    expected = power[left & ~catch].mean(axis=0) / power[left & catch].mean(axis=0) - 1
    assert_allclose(erd.data[:, 0, inner], expected[:, inner], atol=1e-4)
    erd = epochs.compute_conditional_erd(None, freq=10, catch=catch, decim=3)
    expected = power[~catch].mean(axis=0) / power[catch].mean(axis=0) - 1
    assert_allclose(erd.data[:, 0, 14:-14], expected[:, ::3][:, 14:-14], atol=1e-4)


def test_regression_to_the_mean():
    catch = np.arange(4000) % 2 == 0
    epochs = make_epochs(
        rhythm(np.random.default_rng(0), 4000, -0.5 * ~catch)[:, None], catch
    )
    state = mcm.power.compute_window_power(epochs, freq=10, tmin=-0.6, tmax=-0.1)
    options = {"freq": 10, "states": np.percentile(state, [10, 50, 90])}
    new = epochs.compute_conditional_erd(state, catch="rest", **options)
    assert_allclose(late(new), -0.5, atol=0.05)
    old = epochs["event"].compute_conditional_erd(
        state[~catch], baseline=(-0.6, -0.1), **options
    )
    low, middle, high = late(old)[0]
    assert low > -0.2 > middle > -0.6 > high
    assert "regression to the mean" in repr(old)


def test_unequal_counts_invent_no_effect_of_the_state():
    # Ten copies of the catch trials are the event trials, so there is no change at all.
    rng = np.random.default_rng(0)
    data, catch = np.tile(rhythm(rng, 40)[:, None], (11, 1, 1)), np.arange(440) < 40
    epochs = make_epochs(data, catch)
    state = mcm.power.compute_window_power(epochs, freq=10)
    erd = epochs.compute_conditional_erd(state, freq=10, catch=catch, decim=10)
    assert_allclose(erd.data, 0, atol=1e-10)
    assert_allclose(erd.bandwidths, 1.06 * state[:40].std(ddof=1) / 40**0.2, rtol=1e-3)


def test_methods_say_what_was_done(epochs):
    options = {"freq": 10, "bandwidth": 7, "n_resamples": 20, "confidence": 0.9, "rng": 3}
    text = epochs.compute_conditional_erd(np.arange(120), catch="rest", **options).methods
    for words in ("80 event trials against 40 catch", "was 7.", "90%", "pcbi", "seed 3"):
        assert words in text
    text = epochs.compute_conditional_erd("hand", freq=10, baseline=(None, -0.5)).methods
    assert "from -1.34 to -0.50 s" in text and "each value of hand" in text


def test_steady_rhythm_has_no_erd_even_at_the_edges():
    phases = np.arange(20)[:, None, None] / 20
    epochs = make_epochs(3 * np.cos(2 * np.pi * (10 * TIMES + phases)), np.arange(20) < 5)
    erd = epochs.compute_conditional_erd(None, freq=10, baseline=(None, 0))
    assert np.abs(erd.data).max() < 1e-9
    power = mcm.power.compute_window_power(epochs, freq=10, log=False)
    assert_allclose(power, 9)


def test_state_cannot_see_the_response(epochs):
    loud = epochs.copy().apply_function(lambda x: x + 100 * (TIMES > 0), channel_wise=False)
    first, second = (mcm.power.compute_window_power(e, freq=10) for e in (epochs, loud))
    assert_array_equal(first, second)


def test_intervals_cover_the_truth():
    rng = np.random.default_rng(0)
    catch = np.arange(160) % 2 == 0
    data = np.stack([rhythm(rng, 160, -0.5 * ~catch) for _ in range(60)], axis=1)
    epochs, z = make_epochs(data, catch), rng.standard_normal(160)
    options = {
        "freq": 10,
        "catch": catch,
        "states": [0],
        "n_resamples": 200,
        "decim": 20,
        "rng": 0,
    }
    erd = epochs.compute_conditional_erd(z, **options)
    assert 0.88 < late(erd, (erd.ci[0] < -0.5) & (-0.5 < erd.ci[1])).mean() < 0.99
    assert epochs.compute_conditional_erd(z, n_jobs=2, **options) == erd


def test_separate_trials_are_drawn_one_by_one():
    # Powers of 1 and 9 in turn, so that blocks of two would all have the same mean.
    rng, catch = np.random.default_rng(0), np.arange(200) >= 100
    size = np.where(catch, 1, np.tile([1, 3], 100))[:, None, None]
    data = size * np.cos(2 * np.pi * (10 * TIMES + rng.random((200, 1, 1))))
    epochs = make_epochs(data + 1e-3 * rng.standard_normal(data.shape), catch)
    erd = epochs.compute_conditional_erd(
        freq=10, catch=catch, n_resamples=1000, decim=100, rng=0
    )
    assert_allclose(erd.ci[:, 0, 0, 2], 4 + 1.96 * 0.4 * np.array([-1, 1]), atol=0.12)


def test_overlap_widens_intervals(monkeypatch):
    rng = np.random.default_rng(0)
    level = np.exp(signal.lfilter([0.03], [1, -0.998], rng.standard_normal((4, 12000))))
    info = mne.create_info(4, 100.0, "seeg")
    raw = mne.io.RawArray(level * np.cos(0.2 * np.pi * np.arange(12000)), info)
    lazy = mne.make_fixed_length_epochs(raw, 2.0, overlap=1.8)
    catch = lazy.events[:, 0] > 6000
    options = {"freq": 10, "catch": catch, "n_resamples": 100, "decim": 50, "rng": 0}
    blocks = mcm.compute_conditional_erd(lazy, None, **options)
    bare = mne.EpochsArray(lazy.get_data(), info)  # whose events hide the overlap
    assert_array_equal(bare.compute_conditional_erd(None, **options).ci, blocks.ci)
    monkeypatch.setattr(folds, "find_onsets", lambda order, data: 200.0 * order)
    apart = bare.compute_conditional_erd(None, **options)
    assert_array_equal(blocks.data, apart.data)
    assert np.ptp(blocks.ci, axis=0).mean() > 2 * np.ptp(apart.ci, axis=0).mean()


def test_the_supplements_procedure():
    rng = np.random.default_rng(0)
    catch = np.arange(160) % 2 == 0
    alpha = rhythm(rng, 160, freq=11.0)
    level = np.log(alpha[:, 80:150].var(axis=1))
    change = np.where(level > np.median(level), -0.8, -0.2) * ~catch
    mu = 0.3 * rhythm(rng, 160, change, freq=10.25)
    mixing = rng.standard_normal((8, 2))
    data = mixing @ np.stack([mu, alpha], axis=1) + 0.1 * rng.standard_normal((160, 8, 350))
    epochs = make_epochs(1e-6 * data, catch, make_info(CHANNELS[::7])).set_eeg_reference(
        ["Fp1"]
    )

    motor = mcm.power.fit_window_csp(epochs["event"], (0.3, 1.8), (-1.3, 0))
    visual = mcm.power.fit_tdsep_component(epochs)
    for component, true, freq in ((motor, 0, 10.25), (visual, 1, 11.0)):
        assert abs(np.corrcoef(component.pattern, mixing[:, true])[0, 1]) > 0.98
        assert_allclose(
            mcm.power.find_peak_frequency(epochs, filters=component), freq, atol=0.1
        )
    state = mcm.power.compute_window_power(epochs, freq=11, tmin=-0.7, filters=visual)
    erd = epochs.compute_conditional_erd(
        state, freq=10.25, catch="rest", filters=[motor, visual]
    )
    assert erd.names == ["CSP", "TDSEP"]
    assert late(erd)[0, 0] > -0.45 and late(erd)[0, -1] < -0.65
    again = epochs.compute_conditional_erd(
        state, freq=10.25, catch="rest", filters=motor.filter
    )
    assert_allclose(again.data[0], erd.data[0], atol=1e-10)
    assert motor.plot(show=False).axes[0].get_title() == "CSP"
    channels = epochs.compute_conditional_erd(None, freq=10, catch="rest")
    assert np.isnan(channels.data[0]).all() and "Flat signals have NaN: Fp1" in repr(
        channels
    )


def test_window_csp_is_the_generalised_eigenvector(toy):
    X = toy[0] * np.where(np.arange(100) < 50, np.linspace(1, 2, 6)[:, None], 1)
    epochs = mne.EpochsArray(X, mne.create_info(6, 100.0, "seeg"))
    found = mcm.power.fit_window_csp(epochs, (0.5, None), (0, 0.49), fmax=45, reg=0.2)
    high, low = (
        np.cov(np.hstack(part - part.mean(axis=-1, keepdims=True)))
        for part in np.split(band_pass(X, 100.0, 8, 45), 2, axis=-1)
    )
    shrunk = high + low + 0.2 * np.trace(high + low) / 6 * np.eye(6)
    expected = linalg.eigh(high - low, shrunk)[1][:, -1]
    assert_allclose(abs(np.corrcoef(found.filter, expected)[0, 1]), 1)
    assert_allclose(found.filter @ (high + low) @ found.filter / 2, 1, rtol=1e-3)


def test_peak_frequency_of_real_alpha_and_of_noise(read_eegbci):
    epochs = mne.make_fixed_length_epochs(read_eegbci(2), 4.0, preload=True)
    psd = epochs.compute_psd(fmin=8, fmax=13, picks="Oz", bandwidth=1.0).average()
    found = mcm.power.find_peak_frequency(epochs, picks="Oz")
    assert_allclose(found, psd.freqs[psd.get_data().argmax()], atol=0.5)
    noise = np.random.default_rng(0).standard_normal((100, 4, 200)).cumsum(axis=-1)
    with pytest.warns(RuntimeWarning, match="no clear peak"):
        mcm.power.find_peak_frequency(
            mne.EpochsArray(noise, mne.create_info(4, 100.0, "eeg"))
        )


def test_states(epochs):
    catch = epochs.metadata["empty"].to_numpy()
    z = np.linspace(0, 1, 120) + 0.5 * catch
    z[:3] = np.nan
    erd = epochs.compute_conditional_erd(z, freq=10, catch=catch)
    assert erd.n_missing == 3 and erd.n_trials == (78, 39)
    groups = [z[3:][catch[3:]], z[3:][~catch[3:]]]
    ends = np.percentile(groups[0], 5), np.percentile(groups[1], 95)
    assert_allclose(erd.states, np.linspace(*ends, 21))
    with pytest.warns(RuntimeWarning, match="cover the states"):
        epochs.compute_conditional_erd(z, freq=10, catch=catch, states=[0.1])
    levels = np.where(catch, np.arange(120) % 2, np.arange(120) % 4)
    erd = epochs.compute_conditional_erd(levels, freq=10, catch=catch)
    assert list(erd.states) == [0, 1] and "only one condition has: 2, 3" in repr(erd)


def test_summary_and_counts_of_trials(epochs):
    erd = epochs.compute_conditional_erd("hand", freq=10, catch="rest")
    assert_allclose(erd.n_effective, [[40, 40], [20, 20]])
    assert not erd.notes
    edge = 2 * 5 / (2 * np.pi * 10)
    assert_allclose(erd.valid_times, [TIMES[0] + edge, TIMES[-1] - edge])
    change = erd.data[0, 1, (TIMES >= 0) & (TIMES <= TIMES[-1] - edge)].mean()
    assert "Hz in 0 changed by" in repr(erd) and f"right: {change:+.0%}" in repr(erd)
    few = epochs[:30].compute_conditional_erd("hand", freq=10, catch="rest")
    assert "as few as 5 trials" in repr(few)
    for state, count in ((np.arange(120) // 20, 6), (np.arange(120), 3)):
        erd = epochs.compute_conditional_erd(state, freq=10, catch="rest", decim=20)
        assert repr(erd).count("  state ") == count


def test_memory_is_checked_first(epochs, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=5e5))
    options = {"freq": 10, "catch": "rest"}
    with pytest.raises(MemoryError, match="Set decim"):
        epochs.compute_conditional_erd(np.arange(120), **options)
    epochs.compute_conditional_erd(np.arange(120), decim=4, **options)


def test_bad_input(epochs):
    catch = epochs.metadata["empty"].to_numpy()
    for state, options, message in (
        (None, {}, "no catch trials"),
        (None, {"catch": np.zeros(120, bool)}, "no catch trials"),
        (None, {"catch": "hand == 'foot'"}, "no catch trials"),
        (None, {"catch": "rst"}, "event, rest"),
        (None, {"catch": np.arange(120)}, "True or False"),
        (None, {"catch": catch[1:]}, "119 values"),
        (None, {"catch": catch, "baseline": (-1, 0)}, "one of them"),
        (None, {"baseline": (-1.5, -1.45)}, "beyond the epochs"),
        (None, {"catch": catch, "freq": 2}, "too short for the wavelet"),
        (None, {"catch": catch, "freq": 50}, "at this sampling rate"),
        (None, {"catch": catch, "n_resamples": 10**11}, "at most"),
        ("hnad", {"catch": catch}, "columns are: empty, hand"),
        (np.ones(120), {"catch": catch}, "constant"),
        (np.arange(120) + 200 * catch, {"catch": catch}, "hardly any states in common"),
        ("hand", {"catch": catch, "states": ["foot"]}, "left, right"),
    ):
        with pytest.raises(ValueError, match=message):
            epochs.compute_conditional_erd(state, **{"freq": 10} | options)


@pytest.mark.parametrize("state", [None, "hand", np.sin(np.arange(120))])
def test_file_table_and_plots(epochs, state, tmp_path):
    erd = epochs.compute_conditional_erd(
        state, freq=10, catch="rest", n_resamples=20, decim=5
    )
    erd.save(tmp_path / "erd.h5")
    assert mcm.read_result(tmp_path / "erd.h5") == erd
    table = erd.to_data_frame().set_index(["signal", "state", "time"])
    assert table.upper["1", erd.states[-1], erd.times[7]] == erd.ci[1, 1, -1, 7]
    figure, ax = plt.subplots()
    assert erd.plot("1", axes=ax, show=False) is figure
    drawn = ax.lines[0].get_ydata() if erd.discrete else ax.collections[0].get_array()[0]
    assert_allclose(drawn, 100 * erd.data[1, 0])
    if not erd.discrete:
        report = mne.Report(image_format="png")
        erd.add_to_report(report)
        assert "".join(report.html).count("<img") == 4


def test_categories_keep_their_order_and_can_be_saved(epochs, tmp_path):
    state, options = np.arange(120.0), {"freq": 10, "catch": "rest"}
    names = ["low", "mid", "high"]
    named = epochs.compute_conditional_erd(pd.qcut(state, 3, names), **options)
    numbered = epochs.compute_conditional_erd(state // 40, **options)
    assert named.states.tolist() == names
    assert_array_equal(named.data, numbered.data)
    spans = epochs.compute_conditional_erd(pd.cut(state, 3), **options)
    spans.save(tmp_path / "erd.h5")
    assert mcm.read_result(tmp_path / "erd.h5") == spans
