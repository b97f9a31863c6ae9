"""What a result says, in words and tables."""

import re
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_connect_music as mcm
from mne_connect_music.adapters.head.anatomy import to_mni
from mne_connect_music.adapters.head.grid import SourceGrid

import planting

QUICK = dict(n_resamples=39, n_bootstraps=20, rng=0)
MNI = [(-6, -82, 26), (24, -58, 62), (-40, -16, 58), (-24, -10, -33)]
NAMES = ["left cuneus", "right superior parietal cortex", "left precentral gyrus"]


@pytest.fixture(scope="module")
def named(info, cortex_forward):
    grid = SourceGrid.from_forward(cortex_forward)
    distance = np.linalg.norm(1e3 * to_mni(grid, grid.pos)[:, None] - MNI, axis=-1)
    pos = grid.pos[distance.argmin(axis=0)]
    truth = mcm.simulation.simulate_networks(info, cortex_forward, pos, snr=30, rng=0)
    return truth.epochs.find_networks(cortex_forward, fmin=11, fmax=11, **QUICK)


@pytest.fixture(scope="module")
def eyes(test_data):
    """Eyes closed against eyes open, in which alpha is known to be stronger."""
    closed, opened = (planting.read_epochs(test_data, 2, (run,)).copy() for run in (2, 1))
    closed.event_id, opened.event_id = {"closed": 1}, {"open": 1}
    forward = mcm.make_template_forward(closed.info, spacing="ico3")
    return opened.find_networks(forward, contrast=closed, **QUICK)


def flat(net):
    return " ".join(repr(net).split())


def test_links_are_named_by_region(named):
    text = flat(named)
    links = [set(ends) for ends in re.findall(r"\d: (.*?) \(\d\) leads (.*?) \(", text)]
    assert set(NAMES[:2]) in links and {NAMES[2], "left entorhinal cortex"} in links
    assert "MNI" not in text and "head (" not in text and len(repr(named).splitlines()) < 8
    assert not re.search(r"\b(left|right|midline) (central|posterior|anterior)\b", text)
    table = named.to_data_frame()
    assert list(table.columns[2:5]) == ["region_i", "region_j", "mni_x_i_mm"]
    assert set(table.coordinate_space) == {"MNI305"}
    first = table.iloc[0]
    numbers = ", ".join(str(round(first[f"mni_{axis}_i_mm"])) for axis in "xyz")
    assert f"MNI ({numbers}) mm" in named._repr_html_()
    assert all(name in named._repr_html_() for name in NAMES)


def test_a_wide_spread_names_more_regions_and_makes_a_link_local(named):
    assert "also covers" not in replace(named, displacement=np.zeros(4))._repr_html_()
    wide = replace(named, displacement=np.full(4, 0.015))._repr_html_()
    assert re.search(r"precentral gyrus, [^:]* also covers the left postcentral", wide)
    wider = flat(replace(named, displacement=np.full(4, 0.06)))
    assert wider.count(", local,") == 2 and "no coupling between regions" in wider


@pytest.mark.filterwarnings("ignore:You are writing invalid netcdf")
def test_the_container_holds_the_links_alone(named, tmp_path):
    from mne_connectivity import read_connectivity

    one = replace(named, links=named.pairs[1:])
    one.link_connectivity.save(tmp_path / "links.nc")
    links = read_connectivity(tmp_path / "links.nc")
    values, (i, j) = links.get_data("dense")[..., 0], one.pairs[0]
    assert np.argwhere(values).tolist() == [[i, j], [j, i]]
    assert_allclose(values[i, j], named.strength[i, j])
    assert set(NAMES) < {name.rpartition(" (")[0] for name in links.names}


def test_candidates_are_only_in_the_full_table(named):
    from mne_connect_music.connectivity.networks.consensus import Candidates

    more = replace(named, candidates=Candidates(np.array([[5, 900]]), np.array([0.3])))
    assert repr(more) == repr(named) and more._repr_html_() == named._repr_html_()
    last = more.to_data_frame().iloc[-1]
    assert (last.significant, last.recurrence) == (False, 0.3) and last.region_j[
        -2:
    ] == "rh"
    assert more.to_data_frame().significant.dtype == bool


def test_methods_say_what_was_done(named):
    text = named.methods
    for part in ("56 channels", "39 resamples", "20 bootstrap", "4 dipoles", "seed 0"):
        assert part in text
    assert "10.1016/j.neuroimage.2014.07.011" in text and "Desikan" in text
    assert "not accepted as real" in text and "corrected." not in text
    assert "Artefacts" not in text and "permutations" not in text


def test_an_old_file_claims_nothing_new():
    net = mcm.read_result(Path(__file__).parents[2] / "io/format_1/Networks.h5")
    assert "right superior frontal cortex" in flat(net)
    assert "this one fit" in net.methods and "delays" not in net.methods
    assert "were not checked" in net._repr_html_()


def test_a_contrast_of_real_recordings(eyes):
    assert "between open and closed" in repr(eyes).splitlines()[0]
    assert "the interaction is stronger in closed" in flat(eyes)
    assert eyes.interaction_map.where() in flat(eyes)
    assert "were corrected" in eyes.methods and "39 permutations" in eyes.methods
    report = mne.Report()
    eyes.add_to_report(report)
    finding, quality = report.html[0].split("Data and their quality")
    assert "stronger in closed" in finding and finding.count("<img") == 1
    assert 'alt="Channel timing"' in quality


def test_the_map_is_drawn_where_there_is_no_link(eyes):
    assert not eyes.pairs
    (discs,) = (c for c in eyes.plot().axes[2].collections if c.get_gid() == "map")
    grid = eyes.sources.grid
    peak = 1e3 * to_mni(grid, grid.pos[[eyes.interaction_map.peak]])[0]
    assert discs.get_array()[-1] == 1 and peak[1] < -20  # behind the central sulcus
    assert_allclose(discs.get_offsets()[-1], peak[:2], atol=1)
