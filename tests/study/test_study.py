import json
import os
import shutil
import signal
import subprocess
import sys
import time

import mne
import numpy as np
import pandas as pd
import psutil
import pytest
from studies import (
    QUICK,
    SHARED,
    error_mm,
    leave_out_figures,
    simulate_raw,
    snapshot,
    write_raw,
)

import mne_connect_music as mcm
from mne_connect_music.cli.main import main

FLAGS = "--spacing ico3 --n-resamples 19 --n-jobs 1".split()
SMALL = QUICK | {"spacing": "ico2", "n_sources": 2}


def test_six_subjects_end_in_their_shared_link(
    study, tmp_path, cortex_forward, monkeypatch
):
    leave_out_figures(monkeypatch.setattr, [mcm.Networks])
    before, out = snapshot(study), tmp_path / "résultats 1"
    run = mcm.run_bids(study, out, **QUICK)
    assert not run.failed and len(run.results) == 6
    assert snapshot(study) == before

    group = run.groups["task-rest"]
    assert group.significant == [0] and group.counts[0] == 6
    assert error_mm(group, cortex_forward).max() < 10
    stem = out / "task-rest_desc-networks"
    assert mcm.read_result(f"{stem}_result.h5") == group
    assert pd.read_csv(f"{stem}_clusters.tsv", sep="\t")["n_subjects"][0] == 6
    report = run.reports["task-rest"].read_text("utf-8")
    assert "in 6 of 6 subjects" in report and report.count("data:image/png") >= 2

    description = json.loads((out / "dataset_description.json").read_text("utf-8"))
    assert description["DatasetType"] == "derivative"
    assert description["DatasetLinks"] == {"raw": study.as_uri()}
    stem = out / "sub-01/eeg/sub-01_task-rest_desc-networks"
    sidecar = json.loads(stem.with_name(f"{stem.name}_result.json").read_text("utf-8"))
    assert "bids:raw:sub-01/eeg/sub-01_task-rest_eeg.eeg" in sidecar["Sources"]
    assert sidecar["Parameters"]["n_resamples"] == 19
    assert len(sidecar["Files"]) + 1 == len(list(stem.parent.iterdir())) >= 8

    # The same as by hand.
    import mne_bids

    path = mne_bids.BIDSPath("01", task="rest", datatype="eeg", root=study)
    epochs = mne.make_fixed_length_epochs(mne_bids.read_raw_bids(path), 1.0)
    forward = mcm.make_template_forward(epochs.info, spacing="ico3")
    net = epochs.find_networks(forward, n_resamples=19, n_bootstraps=0, rng=0)
    saved = mcm.read_result(run.results["sub-01_task-rest"])
    assert saved.pairs and saved.to_data_frame().equals(net.to_data_frame())
    own = epochs.compute_interaction_map(forward)
    np.testing.assert_allclose(mcm.read_result(f"{stem}_map.h5").values, own.values, 1e-4)


def test_only_what_changed_runs_again(pair, tmp_path, no_figures):
    out, one, two = tmp_path / "out", "sub-01_task-rest", "sub-02_task-rest"

    def skipped(**options):
        return mcm.run_bids(pair, out, **SMALL | options).skipped

    assert skipped() == []
    before = snapshot(out)
    os.utime(next(pair.glob("sub-01/eeg/*.eeg")))
    assert skipped(fmin=8, n_jobs=2) == [one, two]
    assert snapshot(out) == before

    channels = next(pair.glob("sub-02/eeg/*_channels.tsv"))
    channels.write_text(channels.read_text("utf-8").replace("good", "bad", 1))
    assert skipped() == [one]
    assert (
        "Fp1"
        not in mcm.read_result(next(out.rglob("sub-02*_result.h5"))).parameters["picks"]
    )
    group = "task-rest_desc-networks_result.json"
    assert snapshot(out)[group][1] != before[group][1]

    next(out.rglob("sub-01*_map.h5")).write_bytes(b"cut short")
    assert skipped() == [two]
    next(out.rglob("sub-02*.html")).unlink()
    next(out.rglob("sub-01*_result.h5")).write_bytes(b"cut short")
    assert skipped() == []
    for change in ({"overwrite": True}, {"fmax": 12}, {"fmax": 12, "rng": 1}):
        assert skipped(subjects=1, **change) == []


def test_a_failure_is_listed_and_stops_no_one(pair, study, tmp_path, no_figures, capsys):
    shutil.copytree(study / "sub-03", pair / "sub-03")
    next(pair.glob("sub-01/eeg/*.vhdr")).write_text("not a header")
    out = tmp_path / "out"
    flags = [*FLAGS, "--spacing", "ico2", "--n-sources", "2"]
    assert main(["bids", str(pair), "--out", str(out), *flags]) == 1
    printed, errors = capsys.readouterr()
    assert printed.splitlines()[-1].startswith("  sub-01_task-rest failed: ")
    assert "sub-01_task-rest" in errors and "Traceback" not in printed + errors
    assert not (out / "sub-01").exists()
    assert mcm.read_result(next(out.glob("task*_result.h5"))).subjects == [
        "sub-02",
        "sub-03",
    ]
    assert "Left out: sub-01_task-rest" in next(out.glob("*.html")).read_text("utf-8")

    assert main(["bids", str(pair), "--out", str(out), *flags, "--subject", "2", "3"]) == 0
    assert "2 skipped" in capsys.readouterr().out


@pytest.mark.parametrize(
    "flags, message",
    [
        (["--subject", "07"], "no subject '07'. Its subjects are: 01, 02"),
        (["--session", "a"], "Its sessions are: none"),
        (["--task", "motor"], "Its tasks are: rest"),
        (["--datatype", "meg"], "of the type eeg"),
        (["--radius", "20"], "in metres"),
        (["--fmin", "20"], "fmax must be at least 20"),
        (["--n-resamples", "5"], "at least 19"),
        (["--confounds", "age"], "Ask for one, with --group-by"),
        (["--cv", "3"], "Add --target"),
        (["--target", "rt", "--whole-band"], "Leave one of them out"),
        (["--subjects-dir", "no such folder"], "no --subjects-dir"),
    ],
)
def test_wrong_options_fail_before_any_work(study, tmp_path, capsys, flags, message):
    assert main(["bids", str(study), "--out", str(tmp_path / "out"), *flags]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_wrong_folders(pair, study, tmp_path):
    (tmp_path / "file").touch()
    for root, out, message in [
        (tmp_path / "none", tmp_path / "out", "There is no folder"),
        (pair / "sub-01", tmp_path / "out", "holds the sub-"),
        (pair, pair, "another data set"),
        (study, pair, "another data set"),
        (pair, tmp_path / "file" / "out", "cannot be written"),
    ]:
        with pytest.raises((ValueError, OSError), match=message):
            mcm.run_bids(root, out)
    with pytest.raises(TypeError, match="Unknown argument subject"):
        mcm.run_bids(pair, tmp_path / "out", subject="01")


def test_contrast_across_runs_with_odd_labels(info, cortex_forward, tmp_path, no_figures):
    """Each run has one condition, its own bad channel, and no electrode positions."""
    pytest.importorskip("mne_bids")
    old = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
    name = "<b>on</b>"
    for run, (event, pairs) in enumerate([(name, None), ("off", [])], 1):
        raw = simulate_raw(info, cortex_forward, SHARED, run, 101, pairs=pairs)
        raw.set_montage(None)
        raw.rename_channels(lambda ch: f"EEG {old.get(ch, ch).upper()}-Ref")
        raw.info["bads"] = [raw.ch_names[run]]
        raw.set_annotations(mne.Annotations(np.arange(100), 0, event))
        raw.annotations.append(10.2, 0.5, "BAD_blink")
        write_raw(raw, tmp_path / "in", subject="a", session="1", task="t", run=run)

    run = mcm.run_bids(tmp_path / "in", tmp_path / "out", contrast=(name, "off"), **QUICK)
    path = run.results["sub-a_ses-1_task-t"]
    assert path.name == "sub-a_ses-1_task-t_desc-contrastBOnBOff_result.h5"
    net = mcm.read_result(path)
    assert net.n_units == 2 * 99 and len(net.parameters["picks"]) == 54
    assert "T7" in net.parameters["picks"]
    assert net.to_data_frame()["stronger_in"][0] == name
    ends = net.sources.pos[list(net.pairs[0])]
    assert np.linalg.norm(ends[np.argsort(ends[:, 0])] - SHARED, axis=1).max() < 0.015
    assert name not in run.reports["sub-a_ses-1_task-t"].read_text("utf-8")
    assert not run.groups and "no group result" in repr(run)

    run = mcm.run_bids(tmp_path / "in", tmp_path / "out", runs=2, conditions="off", **SMALL)
    assert mcm.read_result(run.results["sub-a_ses-1_task-t_run-2"]).n_units == 99
    run = mcm.run_bids(tmp_path / "in", tmp_path / "out", conditions=["off", "of"], **SMALL)
    assert "no event named of." in run.failed["sub-a_ses-1_task-t"]


def test_spoc_takes_its_target_from_the_events(info, cortex_forward, tmp_path, no_figures):
    pytest.importorskip("mne_bids")
    truth = mcm.simulation.simulate_spoc(info, cortex_forward, snr=10, n_epochs=200, rng=0)
    length = len(truth.epochs.times) / info["sfreq"]
    raw = mne.io.RawArray(np.hstack(truth.epochs.get_data()), info)
    raw.set_annotations(mne.Annotations(np.arange(200) * length, 0, ["go", "stop"] * 100))
    raw.annotations.append(3.25, 0, "other")
    write_raw(raw, tmp_path / "in", subject="01", task="t")
    table = next(tmp_path.rglob("*_events.tsv"))
    events = pd.read_csv(table, sep="\t")
    target = np.where(np.arange(200) == 7, np.nan, truth.target)
    events.loc[events["trial_type"] != "other", "rt"] = target
    events.to_csv(table, sep="\t", index=False, na_rep="n/a")

    # In a second subject, the target belongs to other trials.
    write_raw(raw, tmp_path / "in", subject="02", task="t")
    events["rt"] = events["rt"].sample(frac=1, random_state=0).to_numpy()
    events.to_csv(
        str(table).replace("sub-01", "sub-02"), sep="\t", index=False, na_rep="n/a"
    )

    command = ["bids", str(tmp_path / "in"), "--out", str(tmp_path / "out")]
    command += [
        "--spacing",
        "ico3",
        "--duration",
        str(length),
        "--n-permutations",
        "99",
    ]
    assert main([*command, "--target", "rt"]) == 0
    stem = tmp_path / "out/sub-01/eeg/sub-01_task-t_desc-spocRt"
    spoc = mcm.read_result(f"{stem}_result.h5")
    np.testing.assert_allclose(spoc.target, np.delete(target, 7))
    assert spoc.correlation[0] > 0.5 and spoc.p_values[0] == 0.01
    peak = pd.read_csv(f"{stem}_sources.tsv", sep="\t").loc[0, "head_x_mm":"head_z_mm"]
    stc = mne.read_source_estimate(f"{stem}_maps-stc.h5")
    expected = 1e3 * cortex_forward["source_rr"][stc.data[:, 0].argmax()]
    np.testing.assert_allclose(peak.to_numpy(float), expected, atol=0.01)
    group = mcm.read_result(tmp_path / "out/task-t_desc-spocRt_result.h5")
    assert list(group.subjects["p_value"] <= 0.05) == [True, False] and group.at_least < 2
    report = (tmp_path / "out/task-t_desc-spocRt_report.html").read_text("utf-8")
    assert f'href="sub-01/eeg/{stem.name}_report.html"' in report and "localised" in report
    run = mcm.run_bids(tmp_path / "in", tmp_path / "out", target="speed")
    assert "'speed' is a channel or a column" in run.failed["sub-01_task-t"]


def test_derivatives_bring_their_own_head(info, cortex_forward, tmp_path, no_figures):
    """Subject 1 and 2 have an MRI whose MNI space is 10 mm off, and 3 has no epochs."""
    root, environment = tmp_path / "in", dict(os.environ)
    path = root / "derivatives/freesurfer/subjects/own/mri"
    shutil.copytree(mcm.make_template_subject() / "fsaverage5/mri", path)
    path /= "transforms/talairach.xfm"
    path.write_text(path.read_text("utf-8").replace("0 1 0 0", "0 1 0 10"))
    forward = cortex_forward.copy()
    for space in forward["src"]:
        space["subject_his_id"] = "own"
    for subject in (1, 2, 3):
        (root / f"sub-{subject}/eeg").mkdir(parents=True)
        (root / f"sub-{subject}/eeg/sub-{subject}_task-t_eeg.edf").touch()
    for subject in (1, 2):
        stem = root / f"derivatives/mne-bids-pipeline/sub-{subject}/eeg/sub-{subject}"
        stem.parent.mkdir(parents=True)
        truth = mcm.simulation.simulate_networks(info, forward, SHARED, rng=subject)
        truth.epochs.save(f"{stem}_task-t_proc-clean_epo.fif")
        forward.save(f"{stem}_fwd.fif")

    run = mcm.run_bids(root, tmp_path / "out", **QUICK)
    assert dict(os.environ) == environment
    assert not run.failed and "sub-3 has raw data, and no clean epochs" in repr(run)
    to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
    expected = 1e3 * mne.transforms.apply_trans(to_mri, truth.pos) + [0, 10, 0]
    np.testing.assert_allclose(1e3 * run.groups["task-t"].pos[0], expected, atol=5)
    table = pd.read_csv(next(run.out.rglob("sub-1*_sources.tsv")), sep="\t")
    head = 1e-3 * table.loc[:, "head_x_mm":"head_z_mm"].to_numpy()
    expected = 1e3 * mne.transforms.apply_trans(to_mri, head)[:, 1] + 10
    np.testing.assert_allclose(table["mni_y_mm"], expected, atol=0.01)


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_ctrl_c_stops_the_workers(pair, tmp_path):
    out = tmp_path / "out"
    code = "import sys; from mne_connect_music.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-uc", code, "bids", pair, "--out", out]
    with subprocess.Popen(
        [*command, "--n-jobs", "2", "--n-resamples", "100000"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            workers = []
            for _ in range(1200):
                children = psutil.Process(process.pid).children()
                workers = [child for child in children if child.cpu_times().user > 0.5]
                if len(workers) == 2:
                    break
                time.sleep(0.1)
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert len(workers) == 2 and not psutil.wait_procs(workers, timeout=30)[1]
    assert process.returncode == 130
    assert errors.split() == "Interrupted. No file was left half-written.".split()
    assert [path.name for path in sorted(out.iterdir())] == [
        ".bidsignore",
        "dataset_description.json",
    ]
