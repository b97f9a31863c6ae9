"""From subjects to the table of links, the comparisons and the group's report."""

import html
import json
import os
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from studies import SHARED, leave_out_figures, simulate_raw, snapshot, write_raw

import mne_connect_music as mcm
from mne_connect_music.cli.main import main
from mne_connect_music.study.links import StudyLinks
from mne_connect_music.wording.merging import merge_texts

from helpers import make_info

QUICK = {"spacing": "ico2", "n_resamples": 39, "n_bootstraps": 0, "n_jobs": 1}
FLAGS = "--spacing ico2 --n-resamples 39 --n-bootstraps 0 --n-jobs 1".split()
STEM = "task-rest_desc-networks"
UP = [(0, 0, 1)] * 2  # a person's sources point the same way in both conditions


def assert_apart(coupled, uncoupled):
    assert coupled.min() > max(0.3, 2 * uncoupled.max())


@pytest.fixture(scope="module")
def head():
    pytest.importorskip("mne_bids")
    info = make_info(mne.channels.make_standard_montage("biosemi32").ch_names)
    return info, mcm.make_template_forward(info, spacing="ico2")


@pytest.fixture(scope="module")
def clinic(head, tmp_path_factory):
    """Ten subjects with the same two sources, which are coupled in the odd ones."""
    folder, rng = tmp_path_factory.mktemp("clinic"), np.random.default_rng(0)
    rows = ["participant_id\tgroup\tscore\tdrug"]
    for k in range(10):
        pos = rng.normal(SHARED, 0.005)
        raw = simulate_raw(*head, pos, rng, 60, pairs=None if k % 2 else [])
        raw.set_annotations(mne.Annotations([5], [k], ["BAD_move"]))
        write_raw(raw, folder / "in", subject=f"{k}", task="rest")
        group, drug = ("control", "<patient>")[k % 2], ("none", "some")[k > 4]
        rows.append(f"sub-{k}\t{group}\t{10 * (k % 2) + k / 9}\t{drug}")
    (folder / "in/participants.tsv").write_text("\n".join(rows))
    with pytest.MonkeyPatch.context() as patch:
        leave_out_figures(
            patch.setattr,
            [
                mcm.Networks,
                mcm.GroupNetworks,
                mcm.GroupComparison,
                mcm.InteractionMap,
                mcm.MapComparison,
            ],
        )
        run = mcm.run_bids(folder / "in", folder / "out", group_by="group", **QUICK)
    assert not run.failed
    return folder / "in", run


def test_a_link_of_one_group_is_measured_in_all_and_compared(clinic):
    _, run = clinic
    table = pd.read_csv(run.out / f"{STEM}_measures.tsv", sep="\t")
    assert list(table["participant_id"]) == [f"sub-{k}" for k in range(10)]
    assert_allclose(
        table["link0_strength"], run.measures["task-rest"]["link0_strength"], 1e-5
    )
    patients = table["group"] == "<patient>"
    assert list(table["link0_p_value"] <= 0.01) == list(patients)
    assert_apart(table["link0_strength"][patients], table["link0_strength"][~patients])
    assert table["link0_established"].all() and "link1_strength" not in table
    meanings = json.loads((run.out / f"{STEM}_measures.json").read_text("utf-8"))
    assert meanings["link0_strength"]["Description"].startswith("Link 0, between left ")

    comparison = run.comparisons["task-rest by group"]
    assert comparison.significant[0] and "stronger in <patient>" in repr(run)
    assert mcm.read_result(run.out / f"{STEM}ByGroup_result.h5") == comparison
    by_subject = table.set_index("participant_id")["link0_lagged_coherence"]
    assert_allclose(comparison.values[:, 0], by_subject[comparison.subjects], rtol=1e-5)


def test_no_subject_places_its_own_link(clinic, tmp_path):
    _, run = clinic
    files = {name.partition("_")[0]: path for name, path in run.results.items()}
    group = run.groups["task-rest"]
    sidecar = json.loads(
        (run.out / f"measures/{STEM}_sub-1_measures.json").read_text("utf-8")
    )
    used = sidecar["HeldOut"]["links"]
    others = {name: path for name, path in files.items() if name != "sub-1"}
    assert_allclose(used, mcm.cluster_networks(others, n_resamples=19).pos[:1], atol=1e-6)

    # Move this subject's link: the group's moves along, and the one measured in it not.
    net = mcm.read_result(files["sub-1"])
    pos = net.sources.grid.pos
    moved = [np.linalg.norm(pos - point, axis=1).argsort()[1] for point in net.sources.pos]
    replace(net, sources=replace(net.sources, indices=np.array(moved))).save(
        tmp_path / "1.h5"
    )
    files["sub-1"] = tmp_path / "1.h5"
    again = mcm.cluster_networks(files, rng=0)
    assert np.abs(again.pos[0] - group.pos[0]).max() > 1e-3
    assert StudyLinks(again, None, files, None).hold_out("sub-1").links == used

    # A link that only two subjects have does not stand without either.
    two = {name: files[name] for name in ("sub-0", "sub-3", "sub-5")}
    few = mcm.cluster_networks(two, rng=0)
    few = StudyLinks(replace(few, p_values=0 * few.p_values), None, two, None)
    held_out = few.hold_out("sub-3")
    own = few.group.links.query("subject == 'sub-5'").filter(like="mni_").to_numpy()
    assert held_out.established == [False]
    assert_allclose(1e3 * np.ravel(held_out.links), own[0], atol=1e-3)


def test_a_place_of_local_links_is_held_out_too(clinic, tmp_path):
    files, middles = {}, {}
    for k in range(1, 10, 2):
        net = mcm.read_result(clinic[1].results[f"sub-{k}_task-rest"])
        pos = net.sources.grid.pos
        ends = np.linalg.norm(pos - SHARED[0], axis=1).argsort()[[0, 1 + (k == 1)]]
        files[f"sub-{k}"], middles[k] = tmp_path / f"{k}.h5", pos[ends].mean(axis=0)
        replace(net, sources=replace(net.sources, indices=ends)).save(files[f"sub-{k}"])
    links = StudyLinks(mcm.cluster_networks(files, rng=0), None, files, None)
    assert len(links.links) == 1 and links.describe(0).startswith("local, in left")
    others = mne.transforms.apply_trans(
        np.linalg.inv(net.sources.grid.mri_head), middles[3]
    )
    assert_allclose(links.hold_out("sub-1").links, [[others, others]], atol=1e-6)


def test_the_report_has_every_subject(clinic):
    _, run = clinic
    table = run.subjects["task-rest"]
    assert list(table["kept_s"]) == [60 - k for k in range(10)]
    assert set(table["recorded_s"]) == {60} and set(table["delays"]) == {"none found"}
    assert list(table["n_links"][1::2]) == [1] * 5
    assert list(table["n_networks"][1::2]) == [1] * 5 and " + " in table["networks"][3]
    net = mcm.read_result(run.results["sub-3_task-rest"])
    assert table.loc[3, ["freq_hz", "p_value"]].tolist() == [net.freq, net.p_value]
    report = run.reports["task-rest"].read_text("utf-8")
    for k in range(10):
        address = f"sub-{k}/eeg/sub-{k}_{STEM}_report.html"
        assert f'href="{address}"' in report and (run.out / address).is_file()
        assert f"{60 - k} of 60 s" in report
    for words in ("Mean map", "Subjects by links", "leave-one-subject-out"):
        assert words in report
    assert "&lt;patient&gt;" in report and "<patient>" not in report


def test_the_maps_are_compared_and_lead_the_report(clinic, head):
    _, run = clinic
    comparison = run.comparisons["task-rest maps by group"]
    assert mcm.read_result(run.out / f"{STEM}MapsByGroup_result.h5") == comparison
    peak = comparison.peaks[0]
    assert comparison.p_values[peak] < 0.05 and comparison.statistic[peak] > 0
    assert np.linalg.norm(head[1]["source_rr"][peak] - SHARED, axis=1).min() < 0.035
    headline = repr(comparison).splitlines()[0]
    assert repr(run).startswith(f"task-rest: {headline}\n")
    report = run.reports["task-rest"].read_text("utf-8")
    assert f'fw-semibold mb-2">{html.escape(headline)}' in report

    own = [mcm.read_result(x) for x in sorted(run.out.glob("sub-*/eeg/*_map.h5"))]
    mean = mcm.read_result(run.out / f"{STEM}_map.h5")
    assert_allclose(mean.stc.data, np.mean([x.stc.data for x in own], axis=0))
    assert_allclose(run.subjects["task-rest"]["total"], [x.total for x in own])
    methods = run.methods["task-rest"]
    assert "10 subjects" in methods and "51 to 60 epochs" in methods
    assert methods.count("source positions on the cortex") == 1
    texts = ["It lay in 9-12 Hz, at 100 Hz.", "It lay at 8 Hz, at 100 Hz."]
    assert merge_texts(texts) == "It lay at frequencies from 8 to 12 Hz, at 100 Hz."


def test_many_subjects_are_held_out_in_folds(clinic, monkeypatch):
    files = {name.partition("_")[0]: path for name, path in clinic[1].results.items()}
    monkeypatch.setattr("mne_connect_music.study.links.MOST_FOLDS", 3)
    links = StudyLinks(clinic[1].groups["task-rest"], None, files, None)
    others = {f"sub-{k}": files[f"sub-{k}"] for k in range(10) if k % 3 != 1}
    expected = mcm.cluster_networks(others, n_resamples=19).pos[:1]
    assert_allclose(links.hold_out("sub-7").links, expected, atol=1e-6)
    assert links.hold_out("sub-1") is links.hold_out("sub-7")


def test_another_question_reads_no_recording_again(clinic, tmp_path, no_figures, capsys):
    root, run = clinic
    out = shutil.copytree(run.out, tmp_path / "out")
    before = snapshot(out)
    assert len(mcm.run_bids(root, out, group_by="group", **QUICK).skipped) == 10
    assert snapshot(out) == before
    question = "--covariate score --confounds drug".split()
    assert main(["bids", str(root), "--out", str(out), *FLAGS, *question]) == 0
    assert "rises with" in capsys.readouterr().out
    table = pd.read_csv(root / "participants.tsv", sep="\t", keep_default_na=False)
    maps = sorted(out.glob("sub-*/eeg/*_map.h5"))
    by_hand = mcm.compare_groups(maps, covariate=table["score"], confounds=table[["drug"]])
    saved = mcm.read_result(out / f"{STEM}MapsByScore_result.h5")
    assert_allclose(saved.statistic, by_hand.statistic)
    assert mcm.read_result(out / f"{STEM}ByScore_result.h5").parameters["confounds"] == [
        "drug"
    ]
    changed = {name for name, state in snapshot(out).items() if before.get(name) != state}
    assert f"{STEM}ByScore_result.h5" in changed and not any("sub-" in x for x in changed)


def test_links_that_were_chosen_beforehand(clinic, tmp_path, no_figures):
    """The controls share no link, and their report and table are there all the same."""
    root, run = clinic
    out = shutil.copytree(run.out, tmp_path / "out")
    controls = mcm.run_bids(root, out, subjects=[0, 2], **QUICK)
    assert list(controls.measures["task-rest"]) == ["participant_id"]
    report = controls.reports["task-rest"].read_text("utf-8")
    assert "58 of 60 s" in report and "none is shared" in report
    ends = mcm.read_result(run.results["sub-1_task-rest"]).sources.to_data_frame()["region"]
    command = ["bids", str(root), "--out", str(out), *FLAGS, "--subject", "0", "1"]
    assert main([*command, "--link", *ends[:2]]) == 0
    table = pd.read_csv(out / f"{STEM}_measures.tsv", sep="\t")
    assert_apart(table["link0_strength"][1:], table["link0_strength"][:1])


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--group-by group --subject 0 1 2", "has only one subject, sub-1"),
        ("--group-by sex", "no column 'sex'"),
        ("--link cuneus-lh cuneos-rh", "no region 'cuneos-rh'. Choose among cuneus-rh"),
        ("--link cuneus-lh cuneus-rh --subject 1", "only one subject"),
        ("--contrast-tasks rest motor", "no task 'motor'"),
        ("--contrast-tasks rest rest", "two different labels"),
        ("--contrast-sessions 1 2 --baseline -1 0", "one at a time"),
        ("--montage 10-20", "neither a file nor"),
        ("--spacing ico99", "spacing"),
        ("--reject loud", "--reject cannot use"),
    ],
)
def test_a_wrong_question_fails_before_any_work(clinic, tmp_path, capsys, flags, message):
    assert (
        main(["bids", str(clinic[0]), "--out", str(tmp_path / "out"), *flags.split()]) == 1
    )
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_too_few_epochs_fail_before_the_head_is_built(clinic, tmp_path, monkeypatch):
    monkeypatch.setattr(mcm, "make_template_forward", None)
    run = mcm.run_bids(clinic[0], tmp_path, subjects=0, duration=15, segment_duration=None)
    assert "too few epochs" in run.failed["sub-0_task-rest"]


@pytest.mark.parametrize("entity, labels", [("session", ("post", "pre")), ("task", "ba")])
def test_a_contrast_of_two_recordings(head, tmp_path, no_figures, entity, labels):
    """The link is in the first. Subject 3 has only that one."""
    for k in range(5):
        raw = simulate_raw(*head, SHARED, k, 60, ori=UP, pairs=[] if k % 2 else None)
        raw.info["bads"] = [raw.ch_names[k]]
        own = {"subject": f"{k // 2 + 1}", "task": "t", entity: labels[k % 2]}
        write_raw(raw, tmp_path / "in", **own)
    to_mni = np.linalg.inv(head[1]["mri_head_t"]["trans"])
    links = [mne.transforms.apply_trans(to_mni, SHARED)]
    options = QUICK | {f"contrast_{entity}s": list(labels), "links": links}
    options["region_matrix"] = entity == "task"
    run = mcm.run_bids(tmp_path / "in", tmp_path / "out", **options)
    names = [f"{'task' if entity == 'task' else 'ses'}-{label}" for label in labels]
    assert not run.failed and f"has no {names[1]}." in run.notes[0]
    net = mcm.read_result(next(iter(run.results.values())))
    assert net.to_data_frame()["stronger_in"][0] == names[0]
    assert len(net.parameters["picks"]) == 30 and "separate recordings" in repr(net)
    ((name, table),) = run.measures.items()
    first, second = (table[f"link0_{side}_strength"] for side in names)
    assert_apart(first, second)
    assert_allclose(table["link0_difference"], first - second)
    assert table["link0_difference_p_value"].max() < 0.05
    assert run.comparisons[f"{name} paired"].parameters["names"] == names
    assert list(run.subjects[name]["stronger_in"]) == [names[0]] * 2
    assert f"All 2 subjects have more interaction in 8-13 Hz in {names[0]} than" in repr(
        run
    )
    assert run.comparisons[f"{name} maps paired"].total_effect_size > 0
    if entity == "task":
        regions = pd.read_csv(next(run.out.glob("*_regions.tsv")), sep="\t")
        best = regions.groupby("condition")["mean"].max()
        assert best[names[0]] > 2 * best[names[1]] and set(regions["n_subjects"]) == {2}
        assert run.comparisons[f"{name} regions paired"].parameters["names"] == names
        assert len(list(run.out.glob("sub-*/eeg/*_regions[12].nc"))) == 4
    else:
        assert validator_errors(run.out, tmp_path) == []


def test_a_baseline_is_measured_apart(head, tmp_path, no_figures):
    for k in (1, 2):
        both = [
            simulate_raw(*head, SHARED, k + 9 * len(x), 40, ori=UP, pairs=x)
            for x in ([], [(0, 1)])
        ]
        data = np.stack([raw.get_data().reshape(32, 40, 100) for raw in both], axis=2)
        raw = mne.io.RawArray(data.reshape(32, -1), head[0])
        raw.set_annotations(mne.Annotations(np.arange(1, 80, 2), 0, "go"))
        write_raw(raw, tmp_path / "in", subject=f"{k}", task="t")
    links = [
        mne.transforms.apply_trans(np.linalg.inv(head[1]["mri_head_t"]["trans"]), SHARED)
    ]
    window = {"conditions": "go", "tmin": -1, "tmax": 0.99, "contrast": (None, -0.01)}
    run = mcm.run_bids(tmp_path / "in", tmp_path / "out", links=links, **window, **QUICK)
    table = run.measures["task-t"]
    assert_apart(table["link0_active_strength"], table["link0_baseline_strength"])


def validator_errors(folder, tmp_path):
    name = "bids-validator-deno"
    if (program := shutil.which(name, path=Path(sys.executable).parent)) is None:
        pytest.skip(f"needs {name}")
    settings = {"DENO_DIR": str(tmp_path / "deno"), "DENO_NO_UPDATE_CHECK": "1"}
    done = subprocess.run(
        [program, folder, "--json"],
        capture_output=True,
        text=True,
        env=os.environ | settings,
    )
    issues = json.loads(done.stdout)["issues"]["issues"]
    return [issue["code"] for issue in issues if issue["severity"] == "error"]


def test_the_official_validator_accepts_the_output(clinic, tmp_path):
    assert validator_errors(clinic[1].out, tmp_path) == []


@pytest.mark.parametrize("release", ["414dc0b", "68c7550"])
def test_a_folder_of_a_release_is_read_and_brought_up_to_date(
    head, tmp_path, no_figures, release
):
    out = tmp_path / "out"
    with zipfile.ZipFile(
        Path(__file__).parents[1] / f"released/{release}-study.zip"
    ) as archive:
        archive.extractall(out)
    old = mcm.read_result(out / f"{STEM}_result.h5")
    files = {path.name[:6]: path for path in sorted(out.glob("sub-*/eeg/*.h5"))}
    assert old.significant == [0] and "in 2 of 2 subjects" in " ".join(repr(old).split())
    assert_allclose(mcm.cluster_networks(files, n_resamples=19).pos, old.pos)

    (out / ".bidsignore").write_text("notes.txt")
    for k in (1, 2):
        write_raw(
            simulate_raw(*head, SHARED, k), tmp_path / "in", subject=f"0{k}", task="rest"
        )
    run = mcm.run_bids(tmp_path / "in", out, **QUICK)
    assert not run.failed and not run.skipped
    assert list(run.results.values()) == list(files.values())
    assert mcm.read_result(files["sub-01"]).quality.cleaned
    assert (out / ".bidsignore").read_text("utf-8").split()[:2] == ["notes.txt", "*_desc-*"]
    assert "task-rest" in run.maps and "earlier release" not in repr(run)

    # With the same inputs and options, too, what an earlier search found is not reused.
    for path in files.values():
        sidecar = json.loads(path.with_suffix(".json").read_text("utf-8"))
        del sidecar["Revision"]
        path.with_suffix(".json").write_text(json.dumps(sidecar))
    run = mcm.run_bids(tmp_path / "in", out, subjects=1, **QUICK)
    assert not run.skipped and f"release's methods: {files['sub-02'].name}" in repr(run)


def test_a_real_fsaverage_is_used_and_no_input_is_written(clinic, tmp_path, no_figures):
    template, anatomy = mcm.make_template_subject(), tmp_path / "subjects"
    anatomy.mkdir()
    options = QUICK | {"subjects": 1, "subjects_dir": anatomy}
    run = mcm.run_bids(clinic[0], tmp_path / "out", **options)
    assert not run.failed and not list(anatomy.iterdir())
    shutil.copytree(template / "fsaverage5", anatomy / "fsaverage")
    model = mne.make_bem_model("fsaverage5", 2, subjects_dir=template)
    mne.write_bem_surfaces(
        anatomy / "fsaverage/bem/fsaverage-5120-5120-5120-bem.fif", model
    )
    run = mcm.run_bids(clinic[0], tmp_path / "out", **options)
    assert not run.skipped and "three-layer" in run.reports["sub-1_task-rest"].read_text(
        "utf-8"
    )
    assert (
        mcm.read_result(run.results["sub-1_task-rest"]).sources.grid.subject == "fsaverage"
    )


def test_real_eeg_is_aligned_and_cleaned_unless_asked_not_to(
    read_eegbci, tmp_path, no_figures
):
    pytest.importorskip("mne_bids")
    raw = read_eegbci(1).set_annotations(None)
    raw["C3"] = 1e-3 * np.random.default_rng(0).standard_normal(raw.n_times)
    write_raw(raw, tmp_path / "in", subject="1", task="rest")
    command = ["bids", str(tmp_path / "in"), "--out", str(tmp_path / "out"), *FLAGS]

    def run(*flags):
        assert main([*command, "--n-sources", "2", *flags]) == 0
        (path,) = (tmp_path / "out").rglob("*_result.h5")
        return mcm.read_result(path).quality, json.loads(
            path.with_suffix(".json").read_text("utf-8")
        )

    quality, sidecar = run()
    assert quality.aligned and "C3" in quality.left_out
    assert sidecar["Quality"] == quality.notes and sidecar["Parameters"]["align"] == "auto"
    quality, sidecar = run("--no-align", "--no-clean", "--reject", "7mV")
    assert not quality.aligned and not quality.left_out
    assert any(note.startswith("Rejected") for note in sidecar["Notes"])
