"""Epochs from continuous data: breaks, events, rejection and joined runs."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_connect_music.adapters.epochs.continuous import Windows, good_spans
from mne_connect_music.io import cutting
from mne_connect_music.io.cutting import cut_epochs
from mne_connect_music.io.events import event_names
from mne_connect_music.io.recordings import read_recording, stored_times
from mne_connect_music.labeling import make_posthoc_labels

from lab_files import noise, with_triggers, write_edf

CAP = "biosemi16"


def starts(epochs):
    return epochs.events[:, 0].tolist()


def write_with_break(folder, kind):
    """Write 10 s whose level jumps at a break, and return the file and that sample."""
    at = 400 if "+D" in kind else 450
    raw = noise(CAP).apply_function(lambda x: x + 1e-3 * (np.arange(1000) >= at))
    if "+D" in kind:
        clock = np.arange(10) + 7.5 * (np.arange(10) >= 4)
        return write_edf(folder / f"a.{kind[:3].lower()}", raw, clock=clock), at
    if kind == "BioSemi":
        status = np.isin(np.arange(1000) // 50, [0, 9]) << 16
        return write_edf(folder / "a.bdf", raw, status=status), at
    if kind.startswith("BrainVision"):
        raw.export(folder / "a.vhdr", verbose="error")
        with open(folder / "a.vmrk", "a") as markers:
            markers.write("Mk1=New Segment,,1,1,0\n" * (kind == "BrainVision"))
            markers.write("Mk2=New Segment,,451,1,0\n")
        return folder / "a.vhdr", at
    if kind == "EEGLAB":  # between two samples, and as long as what was cut out
        raw.set_annotations(mne.Annotations(4.495, 3, "boundary")).export(folder / "a.set")
        return folder / "a.set", at
    raw.set_annotations(mne.Annotations(4.5, 0, "EDGE boundary")).save(folder / "a_raw.fif")
    return folder / "a_raw.fif", at


@pytest.mark.parametrize(
    "kind",
    [
        "EEGLAB",
        "BrainVision",
        "BrainVision, one marker",
        "FIF",
        "EDF+D",
        "BDF+D",
        "BioSemi",
    ],
)
def test_no_epoch_and_no_filter_crosses_a_break(kind, tmp_path):
    path, at = write_with_break(tmp_path, kind)
    epochs = cut_epochs(read_recording(path), duration=0.7)
    assert len(epochs) == 13 and np.ptp(epochs.get_data("eeg"), axis=-1).max() < 2e-4
    # As a program has it: read by MNE, cropped, and not loaded.
    raw = mne.io.read_raw(path, verbose="error").crop(1)
    assert good_spans(raw).tolist() == [[0, at - 100], [at - 100, 900]]
    assert np.abs(Windows.from_raw(raw, 50).read(["Cz"], (8, 12))).max() < 2e-5


def test_labels_are_not_made_across_a_break(tmp_path):
    path, at = write_with_break(tmp_path, "EDF+D")
    raw, filters = mne.io.read_raw(path), np.eye(16)[:2]
    result = make_posthoc_labels(
        raw, fmin=8, fmax=12, method=filters, duration=0.7, min_epochs=3
    )
    assert at in result.epochs.events[:, 0]
    assert result.labels.max(axis=None) < 10 * result.labels.median(axis=None)


def test_gaps_of_joined_files(tmp_path):
    path, _ = write_with_break(tmp_path, "EDF+D")
    raw = mne.concatenate_raws([mne.io.read_raw(path), mne.io.read_raw(path)])
    assert good_spans(raw)[:, 0].tolist() == [0, 400, 1000, 1400]


def test_events_after_a_gap(tmp_path):
    clock = 0.25 + np.r_[0:5, 20:25]
    events = [(t + 0.25, "go") for t in (1, 4.5, 10, 21.5, 23)]
    path = write_edf(tmp_path / "a.edf", noise(CAP), clock=clock, events=events)
    epochs = cut_epochs(read_recording(path), duration=1, events=["go"])
    assert starts(epochs) == [100, 650, 800]
    assert cutting.describe_dropped(epochs) == ", without 1 that was left out (pause: 1)"
    assert_allclose(stored_times(path, [1, 10, 21.5]), [1, np.nan, 6.5])


def test_padding_and_dropouts(eegbci_path):
    assert good_spans(read_recording(eegbci_path(2))).tolist() == [[0, 9632]]
    data = noise(CAP).get_data()
    data[:, 320:340], data[:, 997:] = data[:, [320]], 0
    data[:3] = 0  # dead channels are no dropout
    raw = mne.io.RawArray(data, noise(CAP).info)
    assert good_spans(raw).tolist() == [[0, 320], [340, 997]]
    assert starts(cut_epochs(raw, duration=1)) == [0, 100, 200, 400, 500, 600, 700, 800]


def test_short_segments_are_not_wasted():
    raw = noise(CAP, 22).set_annotations(
        mne.Annotations(1.1 * np.arange(20), 0, "boundary")
    )
    assert starts(cut_epochs(raw, duration=1)) == list(range(0, 2200, 110))


def test_saved_epochs_across_a_break():
    raw = noise(CAP).set_annotations(mne.Annotations([2, 4.5], 0, "boundary"))
    cutting.drop_broken(epochs := mne.make_fixed_length_epochs(raw, preload=True))
    assert epochs.selection.tolist() == [0, 1, 2, 3, 5, 6, 7, 8, 9]


@pytest.mark.parametrize("kind", ["FIF", "BDF"])
def test_triggers(kind, tmp_path):
    codes = np.zeros(1000, int)
    codes[100:105], codes[300], codes[500:520], codes[520:530] = 7, 7, 12, 7
    codes[700], codes[701:705] = 1, 7  # the lines do not all rise at once
    if kind == "FIF":
        raw = with_triggers(noise(CAP), codes).crop(0.5)
        raw.save(path := tmp_path / "a_raw.fif")
    else:  # with the amplifier's own bits, and open inputs
        path = write_edf(tmp_path / "a.bdf", noise(CAP), status=codes + 0x11FF00)
    raw = read_recording(path)
    raw.annotations.append(2, 0, "go")
    assert event_names(raw) == ["7", "12", "go"]
    epochs = cut_epochs(raw, duration=0.1, events=["7", "go"])
    assert starts(epochs["7"]) == [100, 300, 520, 701] and starts(epochs["go"]) == [200]
    assert_allclose(epochs.get_data("eeg")[0], noise(CAP).get_data()[:, 100:110], atol=1e-7)
    with pytest.raises(ValueError, match="named 8.*are: go.*has the codes: 7, 12"):
        cut_epochs(raw, duration=1, events=["8"])


def test_spellings_and_events_at_one_sample():
    names = ["Stimulus/S  1", "Stimulus/S 11", "Response/R  1", "tone", "image"]
    extras = [{}, {}, {}, {"rt": 0.3, "hz": 440}, {"rt": 0.4}]
    raw = noise(CAP).set_annotations(
        mne.Annotations([1, 2, 3, 5, 5], 0, names, extras=extras)
    )
    for name in ("1", "S1", "S  1", "Stimulus/S  1"):
        assert starts(cut_epochs(raw, duration=1, events=[name])[name]) == [100]
    epochs = cut_epochs(raw, duration=1, events=["image", "tone"])
    assert starts(epochs["tone"]) == starts(epochs["image"]) == [500]
    assert epochs.metadata.to_dict("records") == [{"rt": 0.4, "hz": 440}]
    assert len(raw.annotations) == 5


def test_cutting_respects_annotations():
    raw = noise(CAP).set_annotations(
        mne.Annotations([2.2, 5, 7], 0.1, ["BAD_x", "go", "go"])
    )
    assert len(cut_epochs(raw, duration=1.0)) == 9
    assert cut_epochs(raw, duration=1.0, events=["go"]).events[:, 0].tolist() == [
        500,
        700,
    ]
    with pytest.raises(ValueError, match="no event named stop.*go"):
        cut_epochs(raw, duration=1.0, events=["stop"])


def test_cutting_some_events_keeps_their_extras():
    extras = [{"rt": 0.1}, {"rt": 0.2}, {"rt": 0.3}]
    raw = noise(CAP).set_annotations(
        mne.Annotations([2, 5, 7], 0.1, ["go", "stop", "go"], extras=extras)
    )
    epochs = cut_epochs(raw, duration=1.0, events=["go"])
    assert epochs.metadata["rt"].tolist() == [0.1, 0.3]


def test_rejection_is_mnes():
    epochs = cut_epochs(noise(CAP, 30), duration=1)
    epochs.get_data(copy=False)[:, 0] *= 100
    epochs.info["bads"] = ["Fp1"]
    expected = epochs.copy().drop_bad({"eeg": 68e-6})
    (note,) = cutting.reject_epochs(epochs, {"eeg": 68e-6})
    assert 0 < len(expected) < 30
    assert_array_equal(epochs.selection, expected.selection)
    assert f"{30 - len(expected)} of 30 epochs in which eeg exceeds 68 µV" in note
    with pytest.raises(ValueError, match="None is left. The median epoch reaches 6. µV"):
        cutting.reject_epochs(epochs, {"eeg": 1e-6})
    with pytest.raises(ValueError, match="for mag channels"):
        cutting.reject_epochs(epochs, {"mag": 1e-12})


def test_joined_runs():
    def runs():
        return [cut_epochs(noise(CAP, seed=seed), duration=1) for seed in (0, 1)]

    first, second = runs()
    second.reorder_channels(second.ch_names[:0:-1]).info["bads"] = ["Cz"]
    epochs, notes = cutting.join_epochs([first, second])
    expected = np.concatenate([part.get_data()[:, 1:] for part in runs()])
    assert_array_equal(epochs.get_data(), expected)
    assert epochs.info["bads"] == ["Cz"] and "lack: Fp1" in notes[0]
    for message, parts in (
        ("same data", [runs()[0], runs()[0][3:]]),
        ("sampling rates", [runs()[0], runs()[1].resample(50)]),
        ("share only 0", [runs()[0], runs()[1].rename_channels("x{}".format)]),
    ):
        with pytest.raises(ValueError, match=message):
            cutting.join_epochs(parts)
