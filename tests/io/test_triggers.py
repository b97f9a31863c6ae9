"""Trigger channels, built from known events."""

import numpy as np
import pytest

from mne_connect_music.io.events import select_events
from mne_connect_music.io.triggers import find_triggers

from lab_files import noise, with_triggers

CODES = np.random.default_rng(0).choice([1, 2, 3, 7], 60)
CODES = CODES[np.r_[True, np.diff(CODES) != 0]]
ONSETS = 100 + 80 * np.arange(len(CODES))


def channel(codes, length, rest=0, onsets=ONSETS):
    values = np.full(5000, rest)
    for onset, code in zip(onsets, codes, strict=False):
        values[onset : onset + length] = code
    return values


def chosen(values, *names, label="STI 014"):
    raw = with_triggers(noise(["Cz"], 50), values, label)
    return [(event.sample, event.name) for event in select_events(raw, list(names))]


@pytest.mark.parametrize("rest", [0, 255, 65535, 128, 4])
@pytest.mark.parametrize("length", [1, 4, 60, 5000], ids=["1", "4", "long", "held"])
def test_every_code_is_found_once(rest, length):
    found = chosen(channel(CODES, length, rest), "1", "2", "3", "7")
    assert found == list(zip(ONSETS, CODES.astype(str), strict=True))


@pytest.mark.parametrize("step", [20, 80])
@pytest.mark.parametrize("cycle", [[1, 3], [1, 3, 2], [7, 3, 1], [1, 3, 7, 3]])
def test_held_codes_that_only_release_lines(cycle, step):
    codes, onsets = np.resize(cycle, 48), 100 + step * np.arange(48)
    values = channel(codes, step, onsets=onsets)
    assert chosen(values, "1") == [(onset, "1") for onset in onsets[codes == 1]]


@pytest.mark.parametrize("rest", [0, 255])
def test_a_code_at_the_first_sample(rest):
    codes, onsets = np.resize([1, 2], 40), 80 * np.arange(40)
    assert chosen(channel(codes, 4, rest, onsets), "1") == [(k, "1") for k in onsets[::2]]
    for values in (
        np.roll(channel(codes, 4, rest, onsets), -2),
        channel(codes, 80, rest, onsets),
    ):
        values[-2:] = rest
        with pytest.warns(RuntimeWarning, match="code 1 from its first sample on"):
            assert len(chosen(values, "1")) == 19
        assert len(chosen(values, "2")) == 20


def test_held_codes_that_are_reset_after_each_trial():
    codes = np.resize([1, 3, 2, 0], 48)
    found = find_triggers(channel(codes, 80, onsets=100 + 80 * np.arange(48)), 100)
    assert found.codes.tolist() == [1, 3, 2] * 12


def test_lines_that_switch_one_after_the_other():
    values = channel([1, 2, 1], 5000, onsets=[100, 200, 300])
    values[200] = values[300] = 3
    assert chosen(values, "STI 014") == [(t, "STI 014") for t in (100, 201, 301)]


@pytest.mark.parametrize("rest, code", [(255, 254), (1, 0), (5, 0), (0, 5)])
def test_the_channel_as_a_name_skips_the_returns_to_rest(rest, code):
    found = chosen(channel([code] * len(ONSETS), 4, rest), "TTL", label="TTL")
    assert [sample for sample, _ in found] == ONSETS.tolist()


@pytest.mark.parametrize("button, delay", [(256, 5), (256, 25), (16, 5), (16, 25)])
def test_a_button_during_a_pulse_does_not_repeat_it_and_is_told(button, delay):
    values = channel(CODES, 30) | channel([button] * 20, 10, onsets=ONSETS + delay)
    values |= channel([button], 10, onsets=[20])
    with pytest.warns(RuntimeWarning, match=f"code {button} overlaps with another"):
        assert chosen(values, str(button)) == [(20, str(button))]
    found = find_triggers(values, 100)
    assert found.samples[found.codes < 8].tolist() == ONSETS.tolist()


def test_pulses_that_overlap_on_a_port_that_rests_high():
    values = channel([1] * 20, 30) | channel([16] * 20, 10, onsets=ONSETS + 5)
    found = find_triggers(255 ^ values, 100)
    assert found.samples[found.codes == 254].tolist() == ONSETS[:20].tolist()
