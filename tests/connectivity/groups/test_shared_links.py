import shutil
from dataclasses import replace

import mne
import numpy as np
import pytest

import mne_connect_music as mcm
from mne_connect_music.adapters.grid import SourceGrid

from helpers import most_false_alarms

LINK = np.array([(-0.035, -0.060, 0.045), (0.040, 0.020, 0.040)])  # MNI


@pytest.fixture(scope="module")
def grid(cortex_forward):
    return SourceGrid.from_forward(cortex_forward)


@pytest.fixture(scope="module")
def subject(net, grid):
    """Make a result whose links join these pairs of voxels, each led by its first."""

    def make(pairs, grid=grid, **fields):
        voxels = np.array(pairs, int).ravel()
        lead = np.kron(np.eye(len(voxels) // 2), [[0, 1], [-1, 0]])
        matrices = {
            "scores": np.abs(lead) * (1 + voxels.sum() + voxels.prod(dtype=float)),
            "p_values": np.where(lead, 0.01, 1),
            "strength": np.abs(lead) / 2,
            "psi": lead,
            "psi_std": np.abs(lead) / 10,
        }
        sources = replace(net.sources, indices=voxels, _grid=grid)
        return replace(net, sources=sources, **matrices | fields)

    return make


def near(grid, pos):
    return np.linalg.norm(grid.to_mri(grid.pos) - pos[:, None], axis=-1).argmin(axis=1)


@pytest.fixture(scope="module")
def nets(subject, grid):
    """Of 8 subjects, 5 share a link in either order, 2 have others, and 1 has none."""
    rng = np.random.default_rng(0)
    shared = [near(grid, rng.normal(LINK, 0.003)) for _ in range(6)]
    nets = [subject([pair[:: (-1) ** k]]) for k, pair in enumerate(shared[:4])]
    nets += [
        subject(shared[4:]),
        subject([[5, 900]]),
        subject([[300, 1200]]),
        subject([]),
    ]
    return dict(zip("abcdefgh", nets, strict=True))


@pytest.fixture(scope="module")
def group(nets):
    return mcm.cluster_networks(nets, n_resamples=199, rng=0)


def test_links_are_unordered_and_subjects_count_once(group):
    assert group.significant == [0] and group.members == [list("abcde")]
    assert np.linalg.norm(group.pos[0] - LINK, axis=1).max() < 0.008
    row = group.to_data_frame().iloc[0]
    assert (row["n_subjects"], row["n_subjects_total"]) == (5, 8)
    assert (row["n_led_by_0"], row["n_led_by_1"]) == (3, 2)
    assert group.links["cluster"].tolist() == [0] * 6 + [-1] * 2
    assert group.links["source_0"][:4].tolist() == [0, 1, 0, 1]
    assert (group.links["mni_x_0_mm"][:6] < 0).all()
    nearest = group.links[:6].groupby("subject")["distance_mm"].min()
    assert group.scores[0] == pytest.approx((1 - (nearest / 20) ** 2).sum())
    assert "in 5 of 8 subjects, p = 0.005" in repr(group)


def test_files_seeds_and_jobs(group, nets, tmp_path):
    group.save(tmp_path / "group.h5")
    assert mcm.read_result(tmp_path / "group.h5") == group
    assert repr(mcm.read_result(tmp_path / "group.h5")) == repr(group)
    nets["a"].save(tmp_path / "a.h5")
    files = nets | {"a": tmp_path / "a.h5"}
    assert mcm.cluster_networks(files, n_resamples=199, rng=0, n_jobs=2) == group


def test_figures_show_the_result(group):
    top = group.plot(show=False).axes[2]
    (line,) = (line for line in top.lines if line.get_gid() == "cluster")
    np.testing.assert_allclose(line.get_xydata(), 1e3 * group.pos[0, :, :2])
    (lines,) = (part for part in top.collections if part.get_gid() == "subjects")
    assert len(lines.get_segments()) == 8
    assert group.plot_null(show=False).axes[0].lines[0].get_xdata()[0] == group.scores[0]


def test_each_head_is_taken_to_mni(subject, grid, tmp_path):
    """The same link in heads that lie 3 cm apart from one to the next."""
    nets, pair = [], near(grid, LINK)
    for k in range(4):
        mri = mcm.make_template_subject() / "fsaverage5/mri"
        path = shutil.copytree(mri, tmp_path / f"s{k}/mri") / "transforms/talairach.xfm"
        path.write_text(path.read_text().replace("0 1 0 0", f"0 1 0 {-30 * k}"))
        spaces = [space | {"subject_his_id": f"s{k}"} for space in grid.spaces]
        pos = grid.pos + grid.mri_head[:3, :3] @ [0, 0.03 * k, 0]
        nets.append(subject([pair], SourceGrid(pos, grid.mri_head, spaces)))
    group = mcm.cluster_networks(nets, subjects_dir=tmp_path, n_resamples=99, rng=0)
    assert group.counts.tolist() == [4]
    np.testing.assert_allclose(group.pos[0], grid.to_mri(grid.pos[pair]), atol=1e-6)
    with pytest.raises(ValueError, match="Subject 0 cannot be taken to MNI"):
        mcm.cluster_networks(nets)


def test_cautions(net, subject, grid):
    group = mcm.cluster_networks({"<i>": net, "b": net}, n_resamples=19, rng=0)
    assert "belong to no MRI" in group.notes[0] and "repeat another" in group.notes[1]
    assert "<i>" not in group._repr_html_()
    # A sphere's sources land where the template's would.
    montage = mne.channels.make_standard_montage("fsaverage_1005")
    to_mri = np.linalg.inv(mne.channels.compute_native_head_t(montage)["trans"])
    first = group.links.loc[0, ["mni_x_0_mm", "mni_y_0_mm", "mni_z_0_mm"]].to_numpy(float)
    expected = mne.transforms.apply_trans(to_mri, net.sources.pos[group.links.source_0[0]])
    np.testing.assert_allclose(first, 1e3 * expected, atol=1)

    nets = [subject([near(grid, LINK)], freq=freq) for freq in (10.0, 10.0, 10.0, 20.0)]
    assert "different rhythms" in mcm.cluster_networks(nets, rng=0).notes[-1]


@pytest.mark.parametrize("pairs", [[], [[5, 900]]])
def test_nothing_shared_is_a_result(subject, pairs, tmp_path):
    group = mcm.cluster_networks([subject(pairs), subject([])], n_resamples=19)
    assert group.pos.shape == (0, 2, 3) and group.to_data_frame().empty
    assert repr(group).startswith("No link shared")
    assert "No link" in group.plot(show=False).axes[1].get_title()
    group.save(tmp_path / "group.h5")
    assert mcm.read_result(tmp_path / "group.h5") == group


def test_contrasts_say_which_condition_is_stronger(subject, grid, net):
    def contrasted(*names):
        parameters = net.parameters | {"contrast": names}
        first = np.zeros((2, 2), int)
        return subject([near(grid, LINK)], parameters=parameters, stronger_in=first)

    nets = [contrasted("on", "off"), contrasted("on", "off"), contrasted("off", "on")]
    group = mcm.cluster_networks(nets, n_resamples=19)
    assert "stronger in on for 2, in off for 1" in repr(group)
    with pytest.raises(ValueError, match="on against off, and subject 3 has no contrast"):
        mcm.cluster_networks([*nets, net])


def test_bad_input(net):
    for given, options, message in [
        (net, {}, "a list or a dict"),
        ([net], {}, "at least 2 subjects"),
        ([net, net.sources], {}, "subject 1 must be"),
        ({1: net, "1": net}, {}, "same name"),
        ([net, net], {"radius": 20}, "in metres"),
        ([net, net], {"region_width": 20}, "in metres"),
        ([net, net], {"n_resamples": 10}, "at least 19"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            mcm.cluster_networks(given, **options)


@pytest.mark.slow
def test_unrelated_links_in_a_favoured_region_give_few_false_alarms(subject, grid):
    pos, rng, n_runs = grid.to_mri(grid.pos), np.random.default_rng(0), 40
    chances = np.exp(-0.5 * np.sum((pos - [0, -0.08, 0.02]) ** 2, axis=1) / 0.025**2)
    alarms = np.zeros(2, int)
    for _ in range(n_runs):
        drawn = rng.choice(len(pos), (16, 1, 2), p=chances / chances.sum())
        for k, width in enumerate((None, np.inf)):
            group = mcm.cluster_networks(
                list(map(subject, drawn)), region_width=width, n_resamples=39, rng=rng
            )
            alarms[k] += bool(group.significant)
    # A null that knows no regions is fooled by the same links.
    assert alarms[0] <= most_false_alarms(n_runs) < alarms[1]


@pytest.mark.slow
def test_a_shared_source_is_not_a_shared_link(subject, grid):
    rng, n_runs, (hub, _), alarms = np.random.default_rng(0), 40, near(grid, LINK), 0
    for partners in rng.integers(len(grid.pos), size=(n_runs, 10)):
        nets = [subject([[hub, partner]]) for partner in partners]
        alarms += bool(mcm.cluster_networks(nets, n_resamples=39, rng=rng).significant)
    assert alarms <= most_false_alarms(n_runs)
