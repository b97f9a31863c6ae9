import pytest

from mne_connect_music.study.layout import (
    as_labels,
    find_units,
    form_groups,
    pair_units,
    passed_over,
)


def find(root, names=(), raw=False, datatype=None, **selection):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    options = ("subjects", "sessions", "tasks", "runs")
    labels = {option: as_labels(option, selection.get(option)) for option in options}
    return find_units(root, raw=raw, datatype=datatype, **labels)


def names(paths):
    return [path.name for path in paths]


def test_raw_runs_splits_and_sidecars(tmp_path):
    files = """task-a_meg.json task-b_meg.json participants.tsv
    sub-1/meg/sub-1_task-a_run-10_meg.fif sub-1/meg/sub-1_task-a_run-2_split-01_meg.fif
    sub-1/meg/sub-1_task-a_run-2_split-02_meg.fif sub-1/meg/sub-1_coordsystem.json
    sub-1/meg/sub-1_acq-crosstalk_meg.fif sub-1/meg/sub-1_task-noise_meg.fif
    sub-1/meg/._sub-1_task-a_run-10_meg.fif sub-2/meg/sub-2_task-b_meg.ds/x.meg4
    sub-emptyroom/ses-1/meg/sub-emptyroom_ses-1_task-noise_meg.fif""".split()
    one, two = find(tmp_path, files)
    assert (one.name, two.name) == ("sub-1_task-a", "sub-2_task-b")
    assert names(one.files) == [
        "sub-1_task-a_run-2_split-01_meg.fif",
        "sub-1_task-a_run-10_meg.fif",
    ]
    assert {path.relative_to(tmp_path).as_posix() for path in one.inputs()} == {
        files[0],
        *files[3:7],
    }
    assert names(two.inputs()) == ["x.meg4", "task-b_meg.json"]
    (unit,) = find(tmp_path, subjects="sub-01", runs="02")
    assert unit.name == "sub-1_task-a_run-2" and len(unit.files) == 1
    with pytest.raises(ValueError, match="eeg and meg. Choose one"):
        find(tmp_path, ["sub-1/eeg/sub-1_task-a_eeg.edf"])
    assert len(find(tmp_path, datatype="eeg")) == 1


def test_derivatives_are_preferred(tmp_path):
    folder = "derivatives/mne-bids-pipeline/sub-1/meg/sub-1"
    ends = """task-a_epo task-a_proc-ica_epo task-a_proc-clean_split-01_epo
    task-a_proc-clean_split-02_epo fwd task-noise_proc-clean_cov acq-x_fwd""".split()
    files = ["sub-1/meg/sub-1_task-a_meg.fif", *(f"{folder}_{end}.fif" for end in ends)]
    (unit,) = find(tmp_path, files)
    assert unit.name == "sub-1_task-a" and not unit.is_raw
    assert names(unit.inputs()) == sorted(f"sub-1_{end}.fif" for end in ends[2:6])
    assert find(unit.root) == [unit]
    assert find(tmp_path, raw=True)[0].is_raw
    with pytest.raises(ValueError, match="has joined the runs"):
        find(tmp_path, runs=1)


def test_what_is_a_recording_of_its_own(tmp_path):
    ends = """task-noise_eeg.edf task-t_recording-a_eeg.edf task-t_recording-b_eeg.edf
    task-t_recording-b_desc-ica_eeg.edf task-u_desc-ica_eeg.edf task-v_run-1_eeg.edf
    task-v_run-2_eeg.edf task-v_run-3_eeg.edf""".split()
    files = [f"sub-1/eeg/sub-1_{end}" for end in ends] + ["sub-2/eeg/sub-2_task-t_eeg.edf"]
    (tmp_path / ".bidsignore").write_text(
        "# pilots\r\n/sub-2/\r\n*run-[23]*\r\n!*run-3*\r\n"
    )
    found = {unit.name: len(unit.files) for unit in find(tmp_path, files)}
    assert found == {
        "sub-1_task-noise": 1,
        "sub-1_task-t_recording-a": 1,
        "sub-1_task-t_recording-b": 1,
        "sub-1_task-u": 1,
        "sub-1_task-v": 2,
    }
    ignored, copies = passed_over(tmp_path)
    assert ignored.endswith("sub-1_task-v_run-2_eeg.edf, sub-2_task-t_eeg.edf.")
    assert copies.endswith(f"run: sub-1_{ends[3]}.")


def test_sessions_are_paired_within_a_subject(tmp_path):
    visits = [("1", "01"), ("1", "02"), ("2", "02")]
    files = [f"sub-{s}/ses-{v}/eeg/sub-{s}_ses-{v}_task-t_eeg.edf" for s, v in visits]
    units = find(tmp_path, files)
    (pair,), notes = pair_units(units, "sessions", ["2", "1"])
    assert pair.sides == {"ses-02": units[1], "ses-01": units[0]}
    assert (pair.name, pair.folder.as_posix()) == ("sub-1_ses-02+01_task-t", "sub-1/eeg")
    assert notes == ["Left out: sub-2_task-t has no ses-01."]
    with pytest.raises(ValueError, match="No subject has both"):
        pair_units(units[::2], "sessions", ["01", "02"])
    with pytest.raises(ValueError, match="two different sessions"):
        pair_units(units, "sessions", ["01", "1"])


@pytest.mark.parametrize(
    "visits, expected",
    [
        (["1a", "1b", "2a", "2b"], {"ses-a_task-t": 2, "ses-b_task-t": 2}),
        (["1a", "2b", "3c"], {"task-t": 3}),
    ],
)
def test_a_subject_is_in_a_group_once(tmp_path, visits, expected):
    files = [f"sub-{s}/ses-{v}/eeg/sub-{s}_ses-{v}_task-t_eeg.edf" for s, v in visits]
    groups = form_groups(find(tmp_path, files))
    assert {name: len(units) for name, units in groups.items()} == expected
