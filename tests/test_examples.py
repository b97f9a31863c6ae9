"""The examples in the docstrings run, and print what they show."""

import doctest
import inspect
import os
import re
import sys

import mne
import numpy as np
import pytest
from studies import simulate_raw, write_raw

import mne_connect_music as mcm

MODULES = (mcm, mcm.labeling, mcm.power, mcm.simulation, mcm.viz)
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}
EXAMPLES = {
    example.name: example
    for name, value in PUBLIC.items()
    if not inspect.ismodule(value)
    for example in doctest.DocTestFinder().find(value, name, globs={})
    if example.examples
}


class Checker(doctest.OutputChecker):
    def check_output(self, want, got, flags):
        return not want or super().check_output(want, got, flags)


def provide(example, request):
    """Give an example each name that it uses, from the fixture ``example_<name>``."""
    names = PUBLIC | {"mne": mne, "np": np}
    source = "".join(line.source for line in example.examples)
    for name in set(re.findall(r"(?<![\w.\"'])[A-Za-z_]\w*(?!\w| ?=[^=])", source)):
        if f"example_{name}" in globals():
            names[name] = request.getfixturevalue(f"example_{name}")
        elif name in ("cortex_forward", "forward", "info", "net", "sources", "truth"):
            names[name] = request.getfixturevalue(name)
    return names


@pytest.fixture
def example_bids_root(info, forward, tmp_path):
    pytest.importorskip("mne_bids")
    raw = simulate_raw(info, forward, 2, 0, 20)
    return write_raw(raw, tmp_path / "study", subject="01", task="rest").root


@pytest.fixture
def example_epochs(truth):
    return truth.epochs.copy()


@pytest.fixture
def example_X(truth):
    return truth.epochs.get_data()


@pytest.fixture
def example_y(example_X):
    return example_X[:, 20].var(axis=-1)


@pytest.fixture
def example_target(example_y):
    return example_y


@pytest.fixture
def example_spocs(truth, example_y):
    parts = {f"sub-{k}": slice(k, 90, 3) for k in range(3)}
    return {
        name: truth.epochs[rows].apply_spoc(example_y[rows], n_permutations=19, rng=0)
        for name, rows in parts.items()
    }


@pytest.fixture
def example_trials(example_X, info):
    """Trials from -1 to 1 s, with and without a cue."""
    events = np.column_stack([200 * np.arange(100), [0] * 100, [1, 2] * 50])
    data = np.concatenate([example_X[:100], example_X[100:]], axis=-1)
    return mne.EpochsArray(data, info, events, -1, {"left": 1, "rest": 2})


@pytest.fixture
def example_raw(example_X, info):
    return mne.io.RawArray(np.hstack(example_X[:60]), info)


@pytest.fixture
def example_labelled(example_raw):
    return mcm.make_posthoc_labels(example_raw, fmin=8, fmax=12, method=np.eye(3, 56))


@pytest.fixture
def example_brain():
    pytest.importorskip("pyvistaqt")
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        pytest.skip("needs a display, such as xvfb-run's")


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name, request, tmp_path, monkeypatch):
    if name == "ShallowConvNet":
        pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.pyplot.show", lambda *_, **__: None)
    monkeypatch.setattr("matplotlib.figure.Figure.show", lambda *_, **__: None)
    example, report = EXAMPLES[name], []
    example.globs = provide(example, request)
    runner = doctest.DocTestRunner(Checker(), optionflags=doctest.ELLIPSIS)
    assert not runner.run(example, out=report.append).failed, "".join(report)
