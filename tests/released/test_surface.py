"""Programs that were written for a release keep working."""

import json
import lzma
import pickle
import zipfile
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from released.surface import describe

import mne_connect_music as mcm

HERE = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(HERE.glob("*.json"))}
NAMES = [(commit, name) for commit in RELEASES for name in RELEASES[commit]["names"]]
each_release = pytest.mark.parametrize("commit", RELEASES)
# Defaults that gave wrong results on real recordings. Their old values still work.
CORRECTED = {("apply_spoc", "null"), ("find_networks", "freq")}


@pytest.fixture(scope="module")
def today():
    return describe()


@pytest.mark.parametrize(("commit", "name"), NAMES)
def test_names_keep_their_members_and_parameters(commit, name, today):
    for member, old in RELEASES[commit]["names"][name].items():
        new = today["names"][name][member]
        for parameter, (place, default) in old.items():
            if place is not None:
                assert new[parameter][0] == place, (member, parameter)
            changed = (name.rpartition(".")[2], parameter) in CORRECTED
            if default is not None and not changed:
                assert new[parameter][1] == default, (member, parameter)
        assert old.keys() <= new.keys(), member
        for parameter in new.keys() - old.keys() - {"**"}:
            assert new[parameter][1] is not None, f"{parameter} needs a default"


@each_release
def test_import_paths_lead_to_the_public_objects(commit):
    public = [mcm, mcm.labeling, mcm.power, mcm.simulation, mcm.viz]
    for path in RELEASES[commit]["paths"]:
        module, name = path.split(":")
        found = getattr(import_module(module), name)
        assert any(found is getattr(holder, name, None) for holder in public), path
    assert import_module("mne_connect_music.io.bids").StudyRun.__name__ == "StudyRun"


@each_release
def test_methods_and_flags_stay(commit, today):
    for cls, names in RELEASES[commit]["methods"].items():
        assert set(names) <= set(today["methods"][cls])
    for command, flags in RELEASES[commit]["commands"].items():
        for flag, choices in flags.items():
            now = today["commands"][command][flag]
            assert not now or set(choices) <= set(now), (command, flag)


@each_release
def test_pickled_estimators_give_what_they_gave(commit):
    data, cases = pickle.loads((HERE / f"{commit}-estimators.pickle").read_bytes())
    assert len(cases) == 6
    for estimator, method, expected in cases:
        result = getattr(estimator, method)(data)
        assert_allclose(result, expected, rtol=1e-7, atol=1e-9 * np.abs(expected).max())


def test_pickled_results_equal_their_files():
    results = pickle.loads(
        lzma.decompress((HERE / "68c7550-results.pickle.xz").read_bytes())
    )
    assert len(results) == 12
    for kind, result in results.items():
        saved = mcm.read_result(HERE.parent / f"io/format_2/{kind}.h5")
        assert result == saved and repr(result) == repr(saved), kind


@each_release
def test_the_results_of_a_study_open(commit, tmp_path):
    with zipfile.ZipFile(HERE / f"{commit}-study.zip") as archive:
        archive.extractall(tmp_path)
    results = [mcm.read_result(path) for path in tmp_path.rglob("*.h5")]
    assert {mcm.Networks, mcm.GroupNetworks} <= set(map(type, results))
    assert all(repr(result) and result.methods for result in results)
