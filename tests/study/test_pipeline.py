"""The real MNE-BIDS-Pipeline. It runs if its command is on the PATH, and takes minutes."""

import json
import os
import shutil
import subprocess
import sys

import mne
import numpy as np
import pandas as pd
import pytest
from studies import SHARED, error_mm, simulate_raw, snapshot, write_raw

import mne_connect_music as mcm
from mne_connect_music.cli.main import main

CONFIG = """
import functools as _functools
import mne as _mne

# The pipeline's reports would look online for a newer MNE.
_mne.sys_info = _functools.partial(_mne.sys_info, check_version=False)

bids_root = {root!r}
subjects_dir = bids_root + "/derivatives/freesurfer/subjects"
task = "cue"
ch_types = ["eeg"]
conditions = ["left", "right"]
l_freq, h_freq = 1.0, 40.0
epochs_tmin, epochs_tmax = -0.2, 0.79
noise_cov = (None, 0)
noise_cov_method = "empirical"
use_template_mri = "fsaverage5"
adjust_coreg = True
spacing = "ico4"
mindist = 0
on_error = "abort"
"""
STEPS = "preprocessing,sensor/make_evoked,sensor/make_cov,"
STEPS += "source/setup_source_space,source/make_forward"


@pytest.mark.slow
def test_the_pipeline_s_output_is_analysed_unchanged(info, cortex_forward, tmp_path):
    if (pipeline := shutil.which("mne_bids_pipeline")) is None:
        pytest.skip("needs the command mne_bids_pipeline")
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        pytest.skip("the pipeline draws its coregistration, and needs xvfb-run")
    root = tmp_path / "study"
    for subject in (1, 2):
        for run in (1, 2):
            raw = simulate_raw(info, cortex_forward, SHARED, 10 * subject + run, 64)
            raw.set_annotations(
                mne.Annotations(np.arange(2, 62), 0, ["left", "right"] * 30)
            )
            write_raw(raw, root, subject=f"0{subject}", task="cue", run=f"0{run}")
    anatomy = mcm.make_template_subject(root / "derivatives/freesurfer/subjects")
    model = mne.make_bem_model("fsaverage5", 3, subjects_dir=anatomy)
    # The pipeline looks for this name, whatever the mesh.
    name = "fsaverage5/bem/fsaverage5-5120-5120-5120-bem-sol.fif"
    mne.write_bem_solution(anatomy / name, mne.make_bem_solution(model))
    (tmp_path / "config.py").write_text(CONFIG.format(root=str(root)))
    done = subprocess.run(
        [pipeline, "--config", tmp_path / "config.py", "--steps", STEPS],
        capture_output=True,
        text=True,
        env=os.environ | {"MPLBACKEND": "Agg"},
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]

    before, out = snapshot(root), tmp_path / "out"
    assert main(["bids", str(root), "--out", str(out), "--n-resamples", "39"]) == 0
    assert snapshot(root) == before
    stem = out / "sub-01/eeg/sub-01_task-cue_desc-networks"
    with open(f"{stem}_result.json") as file:
        assert [uri.rpartition("/")[2] for uri in json.load(file)["Sources"]] == [
            "sub-01_fwd.fif",
            "sub-01_proc-clean_cov.fif",
            "sub-01_task-cue_proc-clean_epo.fif",
        ]
    net = mcm.read_result(f"{stem}_result.h5")
    assert net.parameters["noise_cov"] is not None and net.pairs
    assert pd.read_csv(f"{stem}_sources.tsv", sep="\t")["mni_x_mm"].notna().all()
    group = mcm.read_result(out / "task-cue_desc-networks_result.h5")
    # The data come from a sphere, and the pipeline's head is a boundary element model.
    assert group.counts[0] == 2 and error_mm(group, cortex_forward).max() < 20
