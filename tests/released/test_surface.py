"""Programs that were written for a release keep working."""

import json
import pickle
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from released.surface import describe

import mne_connect_music as mcm

HERE = Path(__file__).parent
RELEASE = json.loads((HERE / "414dc0b.json").read_text())
# Defaults that gave wrong results on real recordings. Their old values still work.
CORRECTED = {("apply_spoc", "null"), ("find_networks", "freq")}


@pytest.fixture(scope="module")
def today():
    return describe()


@pytest.mark.parametrize("name", RELEASE["names"])
def test_names_keep_their_members_and_parameters(name, today):
    for member, old in RELEASE["names"][name].items():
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


def test_import_paths_lead_to_the_public_objects():
    public = [mcm, mcm.labeling, mcm.power, mcm.simulation, mcm.viz]
    for path in RELEASE["paths"]:
        module, name = path.split(":")
        found = getattr(import_module(module), name)
        assert any(found is getattr(holder, name, None) for holder in public), path
    assert import_module("mne_connect_music.io.bids").StudyRun.__name__ == "StudyRun"


def test_methods_and_flags_stay(today):
    for cls, names in RELEASE["methods"].items():
        assert set(names) <= set(today["methods"][cls])
    for command, flags in RELEASE["commands"].items():
        for flag, choices in flags.items():
            now = today["commands"][command][flag]
            assert not now or set(choices) <= set(now), (command, flag)


def test_pickled_estimators_give_what_they_gave():
    data, cases = pickle.loads((HERE / "414dc0b-estimators.pickle").read_bytes())
    assert len(cases) == 6
    for estimator, method, expected in cases:
        result = getattr(estimator, method)(data)
        assert_allclose(result, expected, rtol=1e-7, atol=1e-9 * np.abs(expected).max())
