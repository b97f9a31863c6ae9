import shutil

import pytest
from studies import write_study

import mne_connect_music as mcm


@pytest.fixture(scope="session")
def study(tmp_path_factory, info, cortex_forward):
    """Six subjects who share one link. Not to be modified."""
    pytest.importorskip("mne_bids")
    return write_study(
        tmp_path_factory.mktemp("bids") / "étude à six", info, cortex_forward
    )


@pytest.fixture
def pair(study, tmp_path):
    """A copy of the study's first two subjects."""
    others = shutil.ignore_patterns("sub-0[3-6]")
    return shutil.copytree(study, tmp_path / "two subjects", ignore=others)


@pytest.fixture
def no_figures(monkeypatch):
    """Leave out the figures of reports, which take most of the time."""
    for result in (mcm.Networks, mcm.SPoCResult, mcm.GroupNetworks):
        monkeypatch.setattr(result, "_figures", lambda self: iter(()))
