import os
import re
import signal
import subprocess
import sys
import time

import mne
import numpy as np
import pandas as pd
import pytest

import mne_connect_music as mcm
from mne_connect_music.cli.main import main

from helpers import links, true_links


def run(*arguments):
    return main([str(argument) for argument in arguments])


def test_demo(tmp_path, capsys):
    assert run("demo", "--out", tmp_path) == 0
    errors = re.findall(r"Found as source \d, (\d+) mm away", capsys.readouterr().out)
    assert len(errors) == 4 and max(map(int, errors)) <= 10
    assert len(mcm.read_result(tmp_path / "demo.h5").pairs) == 2
    assert (tmp_path / "demo.html").read_text("utf-8").count("data:image/png") >= 5
    assert pd.read_csv(tmp_path / "demo_pairs.tsv", sep="\t").significant.sum() == 2


def test_eyes_closed_against_open_as_the_files_are(test_data, tmp_path, capsys):
    folder = test_data / "data/MNE-eegbci-data/files/eegmmidb/1.0.0/S002"
    files = (folder / "S002R02.edf", "--against", folder / "S002R01.edf")
    quick = "--n-resamples 99 --n-bootstraps 20 --spacing ico3 --n-jobs 1".split()
    assert run("networks", *files, "--out", tmp_path, *quick) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "S002R02.edf: 60 epochs of 1 s, without 1 that was left out (padding" in printed
    assert "S002R02 and S002R01 are separate recordings" in printed
    net = mcm.read_result(tmp_path / "networks.h5")
    assert list(net.parameters["contrast"]) == ["S002R02", "S002R01"]
    assert 9 <= net.freq <= 12 and net.p_value <= 0.01
    assert np.ptp(net.quality.delays.delays) == pytest.approx(6.25e-3, rel=0.2)


@pytest.fixture(scope="module")
def files(truth, forward, tmp_path_factory):
    folder = tmp_path_factory.mktemp("my données")
    epochs = truth.epochs.copy().rename_channels(lambda name: f"EEG {name.upper()}-Ref")
    name = "é&-epo.fif" if sys.platform == "win32" else "<b>é&-epo.fif"  # it forbids <
    epochs.save(folder / name)
    forward.save(folder / "head-fwd.fif")
    return folder / name, "--forward", folder / "head-fwd.fif"


def test_epochs_with_a_forward_solution(files, truth, tmp_path, capsys):
    arguments = (
        "networks",
        *files,
        "--out",
        tmp_path / "é 1",
        "--n-resamples",
        19,
        "--bads",
        "Cz",
    )
    assert run(*arguments) == 0
    net = mcm.read_result(tmp_path / "é 1/networks.h5")
    assert links(net, truth) == true_links(truth)
    assert len(net.parameters["picks"]) == 55
    assert "<b>é" not in (tmp_path / "é 1/networks.html").read_text("utf-8")
    assert run(*arguments) == 1
    assert "--overwrite" in capsys.readouterr().err


def test_errors_are_one_line(files, tmp_path, capsys):
    (tmp_path / "junk.edf").write_text("not a recording")
    nameless = mne.io.RawArray(np.ones((20, 500)), mne.create_info(20, 100.0, "eeg"))
    nameless.save(tmp_path / "nameless_raw.fif")
    out = ("--out", tmp_path / "out")
    for message, arguments in (
        ("There is no file", (tmp_path / "missing.fif", *out)),
        ("MNE cannot read", (tmp_path / "junk.edf", *out)),
        ("no positions", (tmp_path / "nameless_raw.fif", *out)),
        ("cannot be written", (*files, "--out", tmp_path / "junk.edf" / "out")),
        ("as a forward solution", (files[0], "--forward", files[0], *out)),
        ("Nyquist", (*files, "--fmin", 80, "--fmax", 90, *out)),
        ("--bads names Xy", (*files, "--bads", "Xy", *out)),
    ):
        assert run("networks", *arguments) == 1
        error = capsys.readouterr().err.splitlines()[-1]
        assert error.startswith("error: ")
        assert message in error


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_interrupt_leaves_nothing(files, tmp_path):
    code = "import sys; from mne_connect_music.cli.main import main; sys.exit(main())"
    command = [
        sys.executable,
        "-c",
        code,
        "networks",
        *files,
        "--out",
        tmp_path,
        "--verbose",
    ]
    with subprocess.Popen(
        [*command, "--n-resamples", "20000"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        seen = b""
        while b"%|" not in seen and process.poll() is None:
            seen += process.stderr.read1()
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        error = process.communicate(timeout=60)[1].decode()
    assert process.returncode == 130
    assert "Traceback" not in error
    assert list(tmp_path.iterdir()) == []
