"""Epochs from raw BIDS data. Each sample of the first channel holds its own number."""

import json
import shutil
from dataclasses import fields, replace

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from resting import read_rest, sampled_later
from scipy.signal import butter, lfilter

import mne_connect_music as mcm
from mne_connect_music.io.recordings import read_recording
from mne_connect_music.study.layout import find_units
from mne_connect_music.study.recipe import Recipe
from mne_connect_music.study.subject import SubjectOutcome
from mne_connect_music.study.trials import read_trials

from bti import write_bti

mne_bids = pytest.importorskip("mne_bids")
NAMES = mne.channels.make_standard_montage("biosemi32").ch_names
PLAIN = Recipe(**{field.name: None for field in fields(Recipe)})
PLAIN = replace(PLAIN, conditions=[], duration=1.0, options={})


def counting(seconds=10):
    data = 1e-5 * np.random.default_rng(0).standard_normal((32, 100 * seconds))
    data[0] = 1e-7 * np.arange(100 * seconds)
    return mne.io.RawArray(data, mne.create_info(NAMES, 100.0, "eeg"))


def write(raw, root, format="BrainVision", task="t", **entities):
    path = mne_bids.BIDSPath("1", task=task, datatype="eeg", root=root, **entities)
    return mne_bids.write_raw_bids(
        raw, path, format=format, allow_preload=True, verbose="error"
    ).fpath


def beside(file, end):
    return file.with_name(file.name.rpartition("_")[0] + end)


def write_events(file, **columns):
    table = pd.DataFrame({"onset": None, "duration": 0} | columns)
    table.to_csv(beside(file, "_events.tsv"), sep="\t", index=False, na_rep="n/a")


def mark_epoched(file, length):
    sidecar = file.with_suffix(".json")
    changes = {"RecordingType": "epoched", "EpochLength": length}
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text()) | changes))


def read(root, **recipe):
    """Give the epochs, and whatever was noted or warned of."""
    none = dict.fromkeys(("subjects", "sessions", "tasks", "runs"), [])
    (unit,) = find_units(root, raw=True, datatype=None, **none)

    def work():
        trials = read_trials(replace(PLAIN, **recipe), unit)
        return SubjectOutcome(trials.sides[0], trials.notes)

    outcome = SubjectOutcome.of(work)
    if outcome.error:
        raise ValueError(outcome.error)
    return outcome.result, " ".join(outcome.notes)


def starts(epochs):
    return np.round(1e7 * epochs.get_data()[:, 0, 0]).astype(int).tolist()


@pytest.mark.parametrize("format", ["BrainVision", "EDF", "BDF", "EEGLAB"])
def test_each_format_with_its_sidecars(tmp_path, format):
    raw = counting()
    raw.info["bads"], raw.info["line_freq"] = ["Pz"], 60
    raw.set_channel_types({"Oz": "emg"})
    raw.set_annotations(mne.Annotations([1.5, 4, 4.5], [0, 0, 1], ["a", "b", "BAD_move"]))
    write(raw, tmp_path, format)
    epochs, notes = read(tmp_path)
    assert starts(epochs) == [0, 100, 200, 300, 600, 700, 800, 900]
    assert epochs.info["bads"] == ["Pz"] and epochs.info["line_freq"] == 60
    assert epochs.get_channel_types("Oz") == ["emg"]
    assert "BAD_move: 2" in notes and "participants" not in notes
    assert starts(read(tmp_path, conditions=["a", "b"], tmin=-0.2)[0]) == [130]


@pytest.mark.parametrize(
    "format, mark",
    [("BrainVision", "New Segment/"), ("EEGLAB", "boundary"), ("EDF", "EDGE")],
)
def test_a_join_that_events_tsv_omits_is_respected(tmp_path, format, mark):
    raw = counting().set_annotations(mne.Annotations([3.5], 0, [mark]))
    file = write(raw if format != "BrainVision" else counting(), tmp_path, format)
    if format == "BrainVision":
        with file.with_suffix(".vmrk").open("a") as markers:
            markers.write("Mk9=New Segment,,351,1,0\n")
    else:
        raw.export(file, overwrite=True)
    write_events(file, onset=[1, 3, 5], trial_type="go")
    assert starts(read(tmp_path, conditions=["go"])[0]) == [100, 500]
    assert not any(250 < start < 350 for start in starts(read(tmp_path)[0]))


def test_a_join_that_only_events_tsv_has_is_respected(tmp_path):
    file = write(counting(), tmp_path)
    write_events(
        file,
        onset=[1, 3, 3.5, 5],
        duration=[0, 0, 200, 0],  # EEGLAB's is the length of what was cut out
        trial_type=["go", "go", None, "go"],
        value=[1, 1, "boundary", 1],
    )
    assert starts(read(tmp_path, conditions=["go"])[0]) == [100, 500]


@pytest.mark.parametrize("target", ["duration", "value", "onset", "sample", "rt"])
@pytest.mark.parametrize("kind", ["go", None, ["go", None, "stop", None]])
def test_any_column_is_a_target(tmp_path, target, kind):
    columns = {
        "onset": [7, 1, 3, 5],
        "duration": [0.4, 0.1, 0.2, 0.3],
        "value": [9, 7, 7, 8],
    }
    columns |= {"sample": [700, 100, 300, 500], "rt": [-1, 2, 3.5, 4]}
    write_events(write(counting(), tmp_path), **columns, trial_type=kind)
    epochs, _ = read(tmp_path, target=target)
    assert starts(epochs) == [100, 300, 500, 700]
    assert_allclose(epochs.metadata[target], np.roll(columns[target], -1))


def test_rows_at_one_onset_are_one_trial(tmp_path):
    file = write(counting(), tmp_path)
    write_events(
        file,
        onset=[1, 1, 3, 3.001, 5, 5, None, 7, 12],
        trial_type=["tone", "image", "tone", None, "tone", "image", "tone", "tone", "tone"],
        rt=[0.1, 0.1, None, 0.3, None, 0.5, 9, None, 9],
        size=[1, 2, 3, 3, 5, 6, 9, 7, 9],
    )
    epochs, _ = read(tmp_path, target="rt")
    assert starts(epochs) == [100, 300, 500]
    assert list(epochs.metadata["rt"]) == [0.1, 0.3, 0.5]
    epochs, _ = read(tmp_path, conditions=["tone", "image"])
    assert starts(epochs["image"]) == [100, 500] and len(epochs["tone"]) == 4
    with pytest.raises(ValueError, match=r"Lines 2, 3 .*\(tone, image\).*different values"):
        read(tmp_path, target="size")
    epochs, _ = read(tmp_path, target="size", conditions=["tone"])
    assert list(epochs.metadata["size"]) == [1, 3, 5, 7]
    with pytest.raises(
        ValueError, match="which has: duration, onset, rt, size, trial_type"
    ):
        read(tmp_path, target="speed")
    with pytest.raises(ValueError, match="no event named go. .*: image, tone, unnamed"):
        read(tmp_path, conditions=["go"])


def test_untidy_tables(tmp_path):
    file = write(
        counting().set_annotations(mne.Annotations([2], 0, "own")), tmp_path, "EEGLAB"
    )
    write_events(file, onset=[], trial_type=[])
    assert starts(read(tmp_path, conditions=["own"])[0]) == [200]
    names = ["arre\u0302t", "arrêt", "Arrêt", "arrêt"]
    write_events(file, onset=["1,5", 3, 5, None], trial_type=names, rt=None)
    epochs, notes = read(tmp_path, conditions=["arrêt"])
    assert starts(epochs) == [150, 300]
    assert "'Arrêt' is spelt otherwise" in notes and "Lines 5 of" in notes
    with pytest.raises(ValueError, match="some events have a value of 'rt'"):
        read(tmp_path, target="rt")
    mixed = "Onset\tTrial Type\n1\tarrêt\n".encode() + "3\tarrêt\n".encode("cp1252")
    beside(file, "_events.tsv").write_bytes(mixed)
    assert starts(read(tmp_path, conditions=["arrêt"])[0]) == [100, 300]
    write_events(file, onset=[1], duration=2, trial_type="BAD_move")
    assert len(read(tmp_path)[0]) == 8


def test_names_are_those_of_mne_bids(tmp_path):
    file = write(counting(), tmp_path)
    write_events(file, onset=[1, 3, 5, 7], trial_type=list("aabb"), value=[1, 2, 3, 3])
    peer = mne_bids.events_file_to_annotation_kwargs(beside(file, "_events.tsv"))
    epochs, _ = read(tmp_path, conditions=["a", "b"])
    assert set(epochs.event_id) == set(peer["description"]) == {"a/1", "a/2", "b"}


@pytest.mark.parametrize("format", ["BrainVision", "EDF", "EEGLAB"])
def test_epoched_recordings_keep_their_trials(tmp_path, format):
    raw = counting(12)
    raw.info["bads"] = ["Pz"]
    file = write(raw, tmp_path, format)
    mark_epoched(file, 1.99 if format == "BrainVision" else 2)
    if format == "EEGLAB":
        events = np.array([(50 + 200 * k, 0, 1) for k in range(6)])
        trials = mne.Epochs(raw, events, tmin=-0.5, tmax=1.49, baseline=None, preload=True)
        trials.export(file, overwrite=True)
    epochs, _ = read(tmp_path)
    assert starts(epochs) == list(range(0, 1200, 200)) and epochs.info["bads"] == ["Pz"]

    write_events(
        file,
        onset=[0.5, 0.5, 1.1, 2.5, 3.2, 6.5, 7.3, 8.5, 9],
        duration=[0] * 8 + [0.5],
        trial_type=["a", "cue", "press", "b", "press", "a", "press", "a", "BAD_blink"],
        rt=[None, None, 0.6, None, 0.7, None, 0.8, None, None],
    )
    epochs, _ = read(tmp_path, conditions=["a"], target="rt", tmin=0, tmax=0.99)
    assert starts(epochs) == [50, 650] and list(epochs.metadata["rt"]) == [0.6, 0.8]
    if format == "BrainVision":
        mark_epoched(file, 1.7)
        with pytest.raises(ValueError, match=r"no multiple of its EpochLength \(1.7\)"):
            read(tmp_path)


def test_epochs_in_fif(tmp_path):
    file = tmp_path / "sub-1/meg/sub-1_task-t_meg.fif"
    file.parent.mkdir(parents=True)
    mne.make_fixed_length_epochs(counting(), 2).save(file, verbose="error")
    beside(file, "_channels.tsv").write_text("name\tstatus\nCz\tgood\nPz\tbad\n")
    epochs, _ = read(tmp_path)
    assert starts(epochs) == list(range(0, 1000, 200)) and epochs.info["bads"] == ["Pz"]


@pytest.mark.parametrize("naming", ["bids", "neuromag"])
def test_split_fif_is_read_whole_and_once(tmp_path, naming):
    info = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.pick_info(info, range(2, 306, 9))
    shape = (info["nchan"], round(12 * info["sfreq"]))
    raw = mne.io.RawArray(1e-13 * np.random.default_rng(0).standard_normal(shape), info)
    (tmp_path / "sub-1/meg").mkdir(parents=True)
    parts = raw.save(
        tmp_path / "sub-1/meg/sub-1_task-t_meg.fif",
        split_size="1.5MB",
        buffer_size_sec=0.2,
        split_naming=naming,
    )
    epochs, _ = read(tmp_path)
    assert len(parts) > 2
    assert_allclose(np.hstack(epochs.get_data()), raw.get_data(), rtol=1e-6)
    parts[1].unlink()
    with pytest.raises(ValueError, match=f"next file {parts[1]}"):
        read(tmp_path)


@pytest.mark.parametrize("extension", ["", ".pdf"])
def test_bti_is_read_with_its_head_position(tmp_path, extension):
    rng = np.random.default_rng(0)
    coils, data = np.tile(np.eye(4), (9, 1, 1)), 1e-13 * rng.standard_normal((9, 512))
    coils[:, :3, 3] = rng.uniform(0.05, 0.1, (9, 3))
    landmarks = [(0, 0.07, 0), (0, -0.07, 0), (0.1, 0, 0)]
    folder = tmp_path / f"sub-1/meg/sub-1_task-t_meg{extension}"
    write_bti(folder, data, 128, coils, landmarks)
    (tmp_path / ".bidsignore").write_text("**/*_meg.pdf/*\n")  # as MNE-BIDS writes it
    epochs, _ = read(tmp_path)
    assert_allclose(np.hstack(epochs.get_data()), data, rtol=1e-6)
    sensors = [ch["loc"][:3] for ch in epochs.info["chs"]]
    on_head = mne.transforms.apply_trans(epochs.info["dev_head_t"], sensors)
    assert_allclose(on_head, coils[:, [1, 0, 2], 3] * [-1, 1, 1], atol=1e-6)


@pytest.mark.parametrize(
    "space",
    ["CapTrak", "CTF", "EEGLAB", "Other", "fsaverage", "MNI152NLin2009cAsym", "both"],
)
def test_electrodes_end_in_head_coordinates(tmp_path, space):
    raw = counting()
    folder = write(raw, tmp_path).parent
    mni = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
    head = np.array([ch["loc"][:3] for ch in raw.set_montage("fsaverage_1005").info["chs"]])
    head[5] += 0.004  # this cap's own, and not the standard montage
    given = {"CapTrak": head, "fsaverage": np.array([mni[name] for name in NAMES])}
    given |= dict.fromkeys(("CTF", "EEGLAB", "Other"), head[:, [1, 0, 2]] * [1, -1, 1])
    given["MNI152NLin2009cAsym"] = given["fsaverage"]
    for name in ("CapTrak", "fsaverage") if space == "both" else [space]:
        table = pd.DataFrame(1e3 * given[name], pd.Index(NAMES, name="name"), list("xyz"))
        table.to_csv(folder / f"sub-1_space-{name}_electrodes.tsv", sep="\t")
        system = {"EEGCoordinateSystem": name, "EEGCoordinateUnits": "mm"}
        (folder / f"sub-1_space-{name}_coordsystem.json").write_text(json.dumps(system))
    found = np.array([ch["loc"][:3] for ch in read(tmp_path)[0].info["chs"]])
    errors = np.linalg.norm(found - head, axis=1)
    if space in ("CapTrak", "both"):
        assert errors.max() < 1e-6
    assert np.delete(errors, 5).max() < 0.002


def test_two_files_for_one_run_are_not_joined(tmp_path):
    file = write(counting(), tmp_path, "EDF")
    shutil.copy(file, beside(file, "_desc-filtered_eeg.edf"))
    assert len(read(tmp_path)[0]) == 10
    counting().export(file.with_suffix(".set"))
    with pytest.raises(ValueError, match="the same run.*bidsignore"):
        read(tmp_path)
    (tmp_path / ".bidsignore").write_text("*.set\n")
    assert len(read(tmp_path)[0]) == 10


def test_the_recording_entity_and_rejection(tmp_path):
    raw = counting()
    raw[3, 420] = 1e-3
    for file in write(raw, tmp_path, "EDF").parent.iterdir():
        file.rename(file.with_name(file.name.replace("task-t", "task-t_recording-amp1")))
    epochs, notes = read(tmp_path, reject={"eeg": 5e-4})
    assert_array_equal(starts(epochs), np.delete(np.arange(0, 1000, 100), 4))
    assert "Rejected 1 of 10 epochs" in notes


def test_names_stay_as_the_table_has_them(tmp_path):
    names = ["Stimulus/S  1", "Stimulus/S 1", "NA", "nan", "N/A", "007", "a  b", "n/a"]
    write_events(write(counting(), tmp_path), onset=range(8), trial_type=names)
    for k, name in enumerate(names[:-1]):
        assert starts(read(tmp_path, conditions=[name])[0][name]) == [100 * k]
    assert starts(read(tmp_path, conditions=["a b"])[0]["a b"]) == [600]
    with pytest.raises(ValueError, match="Stimulus/S  1, Stimulus/S 1, a  b, nan, unnamed"):
        read(tmp_path, conditions=["go"])


@pytest.mark.parametrize("kind", [b"EDF+C", b"EDF+D"])
@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
def test_names_in_edf_are_those_of_mne(tmp_path, kind, encoding):
    word = "Geräusch".encode(encoding)
    names, channels = ["go", "X" * len(word), "a@@b"], [["Cz", "Pz"], [], []]
    raw = counting().set_annotations(
        mne.Annotations([1, 3, 5], 0, names, ch_names=channels)
    )
    raw.export(file := write(counting(), tmp_path, "EDF"), overwrite=True)
    content = file.read_bytes().replace(names[1].encode(), word)
    file.write_bytes(content[:192] + kind + content[197:])
    peer = mne.io.read_raw(file, encoding=encoding).annotations
    assert list(read_recording(file).annotations) == list(peer)
    epochs, _ = read(tmp_path, conditions=["go", "Geräusch", "a@@b"])
    assert starts(epochs) == [100, 300, 500]


def test_filters_of_an_epoched_run_are_evened_out_and_reach_the_result(tmp_path, test_data):
    def lag(epochs):
        return epochs.compute_cross_spectra(fmin=8, fmax=13).mean().get_data().imag

    def study(name, cutoffs):
        rows = [
            lfilter(*butter(1, cutoff, "high", fs=500), row)
            for cutoff, row in zip(cutoffs, raw.get_data(), strict=True)
        ]
        file = write(mne.io.RawArray(rows, raw.info), tmp_path / name)
        mark_epoched(file, 2.0)
        table = pd.read_csv(path := beside(file, "_channels.tsv"), sep="\t")
        table.assign(low_cutoff=cutoffs).to_csv(path, sep="\t", index=False, na_rep="n/a")
        return tmp_path / name

    raw = read_rest(test_data, 26).crop(0, 40, include_tmax=False).set_montage(None)
    true = lag(read(study("even", [1.6] * 19))[0])
    root = study("uneven", [1.6] * 6 + [0.16] * 13)
    before, epochs = read(root, options={"align": False})[0], read(root)[0]
    assert np.linalg.norm(lag(epochs) - true) < 0.15 * np.linalg.norm(lag(before) - true)
    scree = epochs.estimate_n_sources(fmin=8, fmax=13, n_resamples=19, rng=0)
    assert "high-pass filters differ" in repr(scree.quality)
    assert "Butterworth's of order 1" in scree.methods


def test_each_run_of_a_study_is_aligned_by_itself(tmp_path, test_data, no_figures):
    raw = read_rest(test_data, 26).crop(0, 120).resample(125).set_montage(None)
    delays = 0.005 * (np.arange(19) >= 9)
    write(raw.copy().crop(0, 60), tmp_path / "in", run=1)
    write(sampled_later(raw.crop(60), delays), tmp_path / "in", run=2)
    quick = {"spacing": 0.03, "n_resamples": 19, "n_bootstraps": 0}
    run = mcm.run_bids(tmp_path / "in", tmp_path / "out", **quick)
    found = mcm.read_result(*run.results.values()).quality.delays
    assert found.recording_of.tolist() == [0] * 60 + [1] * 60
    assert not found.recordings[0].detected
    assert np.std(found.recordings[1].delays - delays) < 3e-4


def test_a_space_at_the_edge_of_a_name_counts_only_if_asked_for(tmp_path):
    def selected(*conditions, **more):
        epochs, _ = read(tmp_path, conditions=list(conditions), **more)
        return {name: starts(epochs[name]) for name in epochs.event_id}

    names = ["go", "go ", " go", "go\xa0", "RT  ", " n/a"]
    write_events(file := write(counting(), tmp_path), onset=range(6), trial_type=names)
    assert selected("go") == {"go": [0, 100, 200, 300]}
    assert selected("go", "go ") == {"go": [0, 200, 300], "go ": [100]}
    assert selected(" go") == {" go": [200]}
    assert selected("RT") == {"RT": [400]}
    write_events(file, onset=range(4), trial_type=names[:4], value=[1, 2, 1, 1])
    assert selected("go/2") == {"go/2": [100]}
    write_events(file, onset=range(2), trial_type=["go on", "go\xa0on"])
    assert selected("go on") == {"go on": [0, 100]}
    write_events(file, onset=range(3), trial_type=["go/a", "go/a ", "go/b"])
    options = PLAIN.options | {"contrast": ("a", "b")}
    assert selected("go", options=options) == {"go/a": [0, 100], "go/b": [200]}
