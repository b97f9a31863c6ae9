"""What the commands make of their files and flags, up to the analysis itself."""

import re

import mne
import numpy as np
import pytest

import mne_connect_music as mcm
from mne_connect_music.cli import common, inputs
from mne_connect_music.cli.advice import for_command
from mne_connect_music.cli.main import main, make_parser

from lab_files import noise, with_triggers


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run networks, and return what it would analyse, or its error. No head is built."""

    def run(*arguments):
        calls = []

        def record(epochs, forward, **options):
            calls.append((epochs, options))

        monkeypatch.setattr(mcm, "find_networks", record)
        monkeypatch.setattr(
            inputs, "make_template_forward", lambda *_, **kw: calls.append(kw)
        )
        monkeypatch.setattr(common, "finish", lambda *_, **kw: calls.append(kw))
        monkeypatch.chdir(tmp_path)
        if main(["networks", *map(str, arguments), "--out", "out"]):
            assert not calls, "refused only after the head was built"
            return capsys.readouterr().err
        head, (epochs, options), report = calls
        return epochs, options | head | report

    return run


def save(path, seconds=10, seed=0, codes=()):
    raw, stim = noise("biosemi32", seconds, seed), np.zeros(100 * seconds)
    stim[50 : 50 + 100 * len(codes) : 100] = codes
    path.parent.mkdir(exist_ok=True)
    with_triggers(raw, stim).save(path)


def test_runs_against_runs(run, tmp_path):
    for seed, name in enumerate(("a1", "a2", "b", "other/b")):
        save(tmp_path / f"{name}_raw.fif", seed=seed)
    epochs, options = run("a1_raw.fif", "a2_raw.fif", "--against", "b_raw.fif")
    assert epochs.event_id == {"a1+a2": 1} and options["contrast"].event_id == {"b": 1}
    second = noise("biosemi32", seed=1).get_data()
    np.testing.assert_allclose(np.hstack(epochs.get_data("eeg")[10:]), second, rtol=1e-6)
    assert options["title"].endswith("a1+a2 against b")
    assert "other b" in run("b_raw.fif", "--against", "other/b_raw.fif")[1]["title"]
    assert "same data" in run("a1_raw.fif", "--against", "a1_raw.fif")
    assert "Give one" in run("a1_raw.fif", "--against", "b_raw.fif", "--contrast", 1, 2)


def test_events_that_only_some_runs_have(run, tmp_path):
    save(tmp_path / "a_raw.fif", codes=[7] * 9)
    save(tmp_path / "b_raw.fif", seed=1, codes=[7, 9, 9, 9, 9, 9, 9])
    epochs, options = run("a_raw.fif", "b_raw.fif", "--contrast", 7, 9)
    assert [len(epochs[name]) for name in options["contrast"]] == [10, 6]
    assert "has the codes: 7, 9" in run("b_raw.fif", "--events", 8)
    assert "named 8" in run("a_raw.fif", "b_raw.fif", "--events", 7, 8)


def test_flags_reach_the_analysis(run, tmp_path):
    save(tmp_path / "a_raw.fif", 30)
    flags = "--no-align --no-clean --freq auto --n-bootstraps 7 --spacing 0.02 --reject 70"
    epochs, options = run("a_raw.fif", *flags.split())
    expected = {"align": False, "clean": False, "freq": "auto", "n_bootstraps": 7}
    assert options.items() >= (expected | {"spacing": 0.02}).items()
    assert len(epochs) < 30 and np.ptp(epochs.get_data("eeg"), axis=-1).max() < 70e-6
    assert f"Rejected {30 - len(epochs)} of 30 epochs" in " ".join(options["preface"])
    assert not {"align", "clean", "freq"} & run("a_raw.fif")[1].keys()
    assert run("a_raw.fif", "--whole-band")[1]["freq"] == "band"


def test_units_of_reject():
    def limits(*words):
        arguments = ["networks", "a", "--out", "b", "--reject", *words]
        return common.reject_limits(make_parser().parse_args(arguments))

    for word in ("150", "150uV", "150 µV", "0.15mV", "150e-6"):
        assert limits(word) == pytest.approx({"eeg": 150e-6})
    expected = {"mag": 4e-12, "grad": 4e-10}
    assert limits("4000fT", "4000fT/cm") == pytest.approx(expected, rel=1e-9, abs=0)
    for word in ("0", "loud", "5T"):
        with pytest.raises(ValueError, match="150uV for EEG"):
            limits(word)


def test_meg(run, tmp_path, test_data):
    info = mne.io.read_info(test_data / "data/meg/test_kit_raw.fif")
    info = mne.pick_info(info, mne.pick_types(info, meg=True)[::4])
    info = mne.Info(dict(info, sfreq=100.0, lowpass=50.0))
    raw = mne.io.RawArray(1e-8 * noise(info["ch_names"], seed=1).get_data(), info)
    spare = noise(["EEG 001", "EEG 002"])
    raw.copy().add_channels([spare], force_update_info=True).save(tmp_path / "a_raw.fif")
    epochs, options = run("a_raw.fif")
    assert epochs.info["bads"] == spare.ch_names
    assert "Only the MEG is used" in options["preface"][0]
    assert "too few epochs" in run("a_raw.fif", "--duration", 2)

    raw.add_channels([noise("biosemi32")], force_update_info=True)
    raw.info["dev_head_t"] = mne.Transform("meg", "head")
    raw.save(tmp_path / "b_raw.fif")
    assert "never measured" in run("b_raw.fif")
    assert run("b_raw.fif", "--picks", "eeg")[0].info["bads"] == info["ch_names"]


def test_refusals_come_first_and_advise_flags(run, tmp_path):
    save(tmp_path / "a_raw.fif")
    dead = noise("biosemi32").apply_function(lambda x: 0 * x, picks=["C3", "Pz"])
    dead.save(tmp_path / "dead_raw.fif")
    for advice, arguments in (
        ("or a shorter --duration", "a_raw.fif --duration 2"),
        ("Raise --n-resamples to", "a_raw.fif --n-resamples 5"),
        ("Lower --n-sources", "a_raw.fif --n-sources 30"),
        ("--fmin (20 Hz) is above --fmax", "a_raw.fif --fmin 20"),
        ("such as 'ico4'", "a_raw.fif --spacing fine"),
        ("Check --subjects-dir", "a_raw.fif --subjects-dir nowhere"),
        ("dead ones to --bads", "dead_raw.fif --no-clean"),
    ):
        error = run(*arguments.split())
        assert advice in error
        assert not re.search(r"[a-z]_[a-z]|\w=|info\[", error.replace("_raw.fif", ""))


def test_advice_suits_each_command():
    spoc, bids = (
        make_parser().parse_args([name, "a", "--out", "b", "--target", "c"])
        for name in ("spoc", "bids")
    )
    text = "It fits n_sources.fif badly. Set reg or n_ssd, or use method='lambda'."
    assert for_command(text, spoc).endswith("Set --reg or --n-ssd, or use --method lambda.")
    assert for_command(text, bids) == "It fits n_sources.fif badly. Use --method lambda."
    text = "C3 is flat. Add the dead ones to info['bads']."
    assert for_command(text, bids).endswith("Mark the dead ones as bad in channels.tsv.")
