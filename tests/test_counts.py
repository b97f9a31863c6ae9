"""An absurd count is refused by name, for every option of every public signature."""

import inspect
import re

import mne
import numpy as np
import pandas as pd
import pytest

import mne_connect_music as mcm
from mne_connect_music.cli.main import main

from helpers import CHANNELS, make_info

ABSURD = 10**11
MODULES = (mcm, mcm.labeling, mcm.power, mcm.simulation)
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}
# Any seed will do, and the others hold indices.
NO_COUNTS = {"rng", "verbose", "picks", "pairs", "indices", "regions", "links", "sources"}
CASES = [
    (name, option.name)
    for name, value in PUBLIC.items()
    if inspect.isfunction(value) or hasattr(value, "fit")
    for option in inspect.signature(value).parameters.values()
    if re.search(r"\bint\b", str(option.annotation)) and option.name not in NO_COUNTS
]


@pytest.fixture(scope="module")
def given():
    """A valid value for each argument that some function requires."""
    info = make_info(CHANNELS[::4])
    forward = mcm.make_template_forward(info, spacing="ico2")
    truth = mcm.simulation.simulate_networks(info, forward, 2, n_epochs=40, snr=10, rng=0)
    epochs, y = truth.epochs, np.random.default_rng(0).uniform(size=40)
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), info)
    band = {"fmin": 9, "fmax": 12}
    sources = epochs.apply_sc_music(forward, 2, **band)
    labels = mcm.make_posthoc_labels(raw, method="mne", forward=forward, rng=0, **band)
    return band | {
        **dict.fromkeys(("epochs", "inst"), epochs),
        **dict.fromkeys(("target", "state", "y"), y),
        **dict.fromkeys(("forward", "operator"), forward),
        "src": forward["src"],
        "regions": [0, 1],
        "info": info,
        "raw": raw,
        "labels": labels,
        "freq": 11,
        "catch": y > 0.5,
        "n_sources": 2,
        "sources": sources,
        "stc": sources.stc,
        "links": sources.pos[None],
        "method": "mic",
    }


@pytest.mark.parametrize(("name", "option"), CASES)
def test_functions_and_estimators(name, option, given, tmp_path):
    if name == "ShallowConvNet":
        pytest.importorskip("torch")
    function, accepted = PUBLIC[name], inspect.signature(PUBLIC[name]).parameters
    arguments = {
        key: given.get(key, tmp_path)
        for key, p in accepted.items()
        if (p.default is p.empty and p.kind is not p.VAR_KEYWORD)
        or (key in ("fmin", "fmax", "freq", "src", "regions", "catch") and not p.default)
    }
    if name == "make_classes":
        arguments = {next(iter(accepted)): given["y"]}
    with pytest.raises(
        (ValueError, MemoryError), match=rf"{option}\b.*{ABSURD}|Lower {option}"
    ):
        made = function(**arguments | {option: ABSURD})
        if inspect.isclass(function):
            made.fit(given["epochs"], given["y"])


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        *(
            ("networks", f"n-{flag}")
            for flag in ("sources", "resamples", "bootstraps", "jobs")
        ),
        *(("spoc", f"n-{flag}") for flag in ("components", "permutations", "ssd", "jobs")),
        ("spoc", "cv"),
    ],
)
def test_commands(command, flag, given, tmp_path, capsys):
    epochs = given["epochs"].copy()
    epochs.metadata = pd.DataFrame({"y": given["y"]})
    epochs.save(tmp_path / "a-epo.fif")
    target = ["--target", "y", "--fmin", "9", "--fmax", "12"] * (command == "spoc")
    file, out = str(tmp_path / "a-epo.fif"), str(tmp_path / "out")
    assert main([command, file, *target, "--out", out, f"--{flag}", str(ABSURD)]) != 0
    assert str(ABSURD) in capsys.readouterr().err
