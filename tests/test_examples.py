"""The examples in the docstrings run, and print what they show."""

import doctest
import inspect
import re

import mne
import numpy as np
import pytest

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
def example_epochs(truth):
    return truth.epochs.copy()


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.pyplot.show", lambda *_, **__: None)
    monkeypatch.setattr("matplotlib.figure.Figure.show", lambda *_, **__: None)
    example, report = EXAMPLES[name], []
    example.globs = provide(example, request)
    runner = doctest.DocTestRunner(Checker(), optionflags=doctest.ELLIPSIS)
    assert not runner.run(example, out=report.append).failed, "".join(report)
