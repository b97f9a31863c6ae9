import shutil

import pytest
from matplotlib.figure import Figure
from studies import leave_out_figures, write_study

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
    kinds = (mcm.Networks, mcm.SPoCResult, mcm.GroupNetworks, mcm.GroupComparison)
    kinds += (mcm.InteractionMap, mcm.MapComparison, mcm.GroupSPoC)
    leave_out_figures(monkeypatch.setattr, kinds)
    monkeypatch.setattr(
        "mne_connect_music.viz.study.plot_strengths", lambda *_: Figure((1, 1))
    )
