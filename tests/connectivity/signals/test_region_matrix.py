import mne
import numpy as np
import pandas as pd
import pytest
from mne_connectivity import SpectralConnectivity, read_connectivity
from numpy.testing import assert_allclose

import mne_connect_music as mcm
from mne_connect_music.cli.main import main
from mne_connect_music.connectivity.signals.conditions import matrices_by_condition
from mne_connect_music.connectivity.signals.region_matrix import RegionMatrix
from mne_connect_music.template.atlas import lobe_of

PAIR = ("cuneus-lh", "precentral-rh")


@pytest.fixture(scope="module")
def epochs(info, cortex_forward):
    return mcm.simulation.simulate_networks(
        info, cortex_forward, 2, n_epochs=30, rng=0
    ).epochs


@pytest.fixture(scope="module")
def matrix(epochs, cortex_forward):
    return epochs.compute_source_coupling(
        cortex_forward, n_resamples=19, align=False, rng=0
    )


def falling_with_distance(matrix, extra, p_value=0.01):
    """Make all pairs significant, the near ones strongest, and add to one distant pair."""
    out, pos = matrix.copy(), matrix.attrs["positions"]
    lengths = np.linalg.norm(pos[:, None] - pos, axis=-1)
    noise = np.random.default_rng(0).uniform(0.5, 1.5, lengths.shape)
    values = np.exp(-lengths / 0.03) * np.triu(noise, 1)
    values[*sorted(map(matrix.names.index, PAIR))] += extra
    out.attrs["corrected"] = (values + values.T).reshape(-1, 1)
    out.attrs["p_values"] = np.full((68**2, 1), p_value)
    return out


def test_the_words_lead_with_what_distance_does_not_explain(matrix):
    planted = falling_with_distance(matrix, 0.2)
    headline, line, closing = repr(planted).splitlines()[:3]
    assert headline.startswith("1 pair of regions stands out in 8-13 Hz")
    assert "left cuneus" in line and "right precentral gyrus" in line
    assert "2278 of the 2278" in closing
    table = planted.to_data_frame()
    assert table["stands_out"].sum() == 1 and {*table.iloc[0, :2]} == {*PAIR}
    assert np.sum(table["value"] > table["value"][0]) > 100
    peers = table[np.abs(table["distance_mm"] - table["distance_mm"][0]) < 4]
    assert_allclose(table["typical"][0], peers["value"].median(), rtol=0.1)
    assert repr(falling_with_distance(matrix, 0)).startswith("No pair of regions stands")
    assert repr(falling_with_distance(matrix, 0.2, 0.5)).startswith("No coupling beyond")


def test_the_heat_map_is_by_lobe_and_marks_the_pair(matrix):
    planted = falling_with_distance(matrix, 0.2)
    ax = mcm.viz.plot_pair_matrix(planted).axes[0]
    names = [label.get_text() for label in ax.get_yticklabels()]
    blocks = [(name[-2:], lobe_of(name)) for name in names]
    assert sum(a != b for a, b in zip(blocks, blocks[1:], strict=False)) == 11
    assert (blocks[0], blocks[-1]) == (("lh", "frontal"), ("rh", "occipital"))
    order = [matrix.names.index(name) for name in names]
    expected = planted.attrs["corrected"].reshape(68, 68)[np.ix_(order, order)]
    assert_allclose(ax.images[0].get_array().filled(0), expected)
    assert {names[int(k)] for k in ax.collections[0].get_offsets()[0]} == {*PAIR}


def test_files_keep_the_words_and_older_ones_still_plot(matrix, tmp_path):
    matrix.save(tmp_path / "regions.nc")
    back = read_connectivity(tmp_path / "regions.nc")
    assert type(back) is SpectralConnectivity
    assert repr(matrix).startswith(back.attrs["finding"])
    assert back.attrs["methods"] == matrix.methods
    assert "Desikan" in matrix.methods and "seed 0" in matrix.methods
    assert repr(RegionMatrix.adopt(back)) == repr(matrix)
    del back.attrs["positions"]
    assert "corrected p ≤ 0.05" in mcm.viz.plot_pair_matrix(back).axes[0].get_title()


def test_the_command_writes_one_for_each_condition(
    epochs, cortex_forward, tmp_path, capsys
):
    events = np.c_[epochs.events[:, :2], np.arange(30) % 2 + 1]
    both = mne.EpochsArray(
        epochs.get_data(), epochs.info, events, event_id={"a": 1, "b": 2}
    )
    both.save(tmp_path / "both-epo.fif")
    flags = "--contrast b a --region-matrix --spacing ico3 --n-resamples 19 --no-align"
    flags += " --n-bootstraps 0 --n-jobs 1 --fmin 10 --fmax 12"
    file, out = str(tmp_path / "both-epo.fif"), str(tmp_path)
    assert main(["networks", file, "--out", out, *flags.split()]) == 0
    assert "In b:" in capsys.readouterr().out
    expected = both["a"].compute_source_coupling(
        cortex_forward, fmin=10, fmax=12, align=False, test=False
    )
    found = read_connectivity(tmp_path / "regions_2.nc")
    assert_allclose(found.get_data(), expected.get_data(), atol=1e-3)
    assert len(pd.read_csv(tmp_path / "regions_1.tsv", sep="\t")) == 2278
    assert (tmp_path / "regions_1.html").read_text("utf-8").count("<figure") == 3


def test_the_commands_matrices_take_the_options_and_channels_of_the_networks(
    epochs, cortex_forward
):
    first, second, names = epochs[:15], epochs[15:], epochs.ch_names
    second.info["bads"] = [names[0]]
    shared = {"fmin": 10, "fmax": 12, "reg": 0.5, "align": False, "clean": False}
    options = shared | {"picks": names[:20], "contrast": second, "n_resamples": 19}
    found, _ = matrices_by_condition(first, cortex_forward, options).values()
    expected = first.compute_source_coupling(
        cortex_forward, picks=names[1:20], test=False, **shared
    )
    assert_allclose(found.get_data(), expected.get_data(), atol=1e-6)
    assert not first.info["bads"]
