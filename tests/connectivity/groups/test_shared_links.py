import shutil
from dataclasses import replace

import mne
import numpy as np
import pytest

import mne_connect_music as mcm
from mne_connect_music.adapters.head.grid import SourceGrid
from mne_connect_music.connectivity.groups import link_tests
from mne_connect_music.connectivity.groups.subject_links import GroupLinks

from groups import OCCIPITAL, SHARED, UNRELATED, Study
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
            "direction": 10 * lead,
            "psi_std": np.abs(lead) / 10,
            "displacement": np.zeros(len(voxels)),
            "links": [(k, k + 1) for k in range(0, len(voxels), 2)],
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
        subject([[300, 1100]]),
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
    assert f"in 5 of 8 subjects, p = {group.p_values[0]:.2g}" in repr(group)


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
    assert ("None of the 2 subjects" if not pairs else "1 had links") in group.methods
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


def test_local_links_share_a_place_and_no_link(subject, grid, nets):
    study = Study(grid.to_mri(grid.pos), 0)
    local = [subject([study.link(OCCIPITAL, 6, (1, 30))]) for _ in range(6)]
    group = mcm.cluster_networks(local, n_resamples=99, rng=0)
    assert not group.significant and not len(group.pos)
    best = group.places.iloc[0]
    assert (best["n_subjects"], best["p_value"], best["significant"]) == (6, 0.01, True)
    center = best[["mni_x_mm", "mni_y_mm", "mni_z_mm"]].to_numpy(float)
    assert np.linalg.norm(center - OCCIPITAL) < 8
    assert "not coupling between regions" in repr(group) and "midpoints" in group.methods
    top = group.plot(show=False).axes[2]
    (ring,) = (line for line in top.lines if line.get_gid() == "place")
    np.testing.assert_allclose(ring.get_xydata()[0], center[:2])

    both = mcm.cluster_networks([*local, *nets.values()], n_resamples=99, rng=0)
    assert both.significant == [0] and both.counts[0] == 5
    assert both.links["kind"].tolist() == ["local"] * 6 + ["distant"] * 8
    assert both.links["place"].tolist() == [0] * 6 + [-1] * 8
    assert both.links["cluster"].tolist() == [-1] * 6 + [0] * 6 + [-1] * 2
    assert both.links["distance_mm"][:12].max() < 20


def test_ends_that_a_result_cannot_separate_are_local(subject, grid):
    spread = {"displacement": np.full(2, 0.06)}
    pairs = [near(grid, LINK)]
    nets = [subject(pairs), subject(pairs, **spread), subject(pairs, links=None, **spread)]
    group = mcm.cluster_networks(nets, n_resamples=19, rng=0)
    assert group.links["kind"].tolist() == ["distant", "local", "distant"]


def test_the_summary_says_which_test_was_used(subject, grid):
    study = Study(grid.to_mri(grid.pos), 0)
    for total, relocated, words in ((5, True, "moved at random"), (16, False, "anew")):
        nets = list(map(subject, study.shared(5, total, scatter=3)))
        group = mcm.cluster_networks(nets, n_resamples=99, rng=0)
        assert group.significant == [0] and group.relocated[0] == relocated
        assert words in group._repr_html_()
        assert ("instead compared" in group.methods) == relocated
        assert group.to_data_frame()["region_0"][0].endswith("parietal-lh")


def test_a_strong_link_does_not_hide_a_weak_one(grid):
    study = Study(grid.to_mri(grid.pos), 0)
    strong, weak = study.shared(20, 20, 3), study.shared(4, 10, 3, LINK * [-1e3, 1e3, 1e3])
    assert len(study.test(strong + weak)) == 2


def test_a_later_step_cannot_beat_the_one_that_allowed_it(grid, monkeypatch):
    study, steps = Study(grid.to_mri(grid.pos), 0), iter([(0.04, 0.3), (0.01,)])
    links = study.shared(6, 6, 2) + study.shared(4, 4, 2, LINK * [-1e3, 1e3, 1e3])
    monkeypatch.setattr(
        link_tests,
        "_test_each",
        lambda *_: [link_tests._Test(p, False, "null") for p in next(steps)],
    )
    found = link_tests.find_shared_links(
        GroupLinks([study.pos] * 10, list(map(np.array, links))),
        link_tests.SharingSettings(0.02, 0.02, 99, 0.05, 0, 1),
    )
    assert found.p_values.tolist() == [0.04, 0.04]


@pytest.mark.parametrize("case", SHARED)
def test_a_shared_link_is_found(grid, case):
    study = Study(grid.to_mri(grid.pos), 0)
    assert len(study.test(SHARED[case](study), n_resamples=39)) >= 1


@pytest.mark.slow
def test_unrelated_links_give_few_false_alarms(grid):
    study, n_runs = Study(grid.to_mri(grid.pos), 0), 30
    alarms = {
        case: sum(len(study.test(draw(study), n_resamples=19)) > 0 for _ in range(n_runs))
        for case, draw in UNRELATED.items()
    }
    assert max(alarms.values()) <= most_false_alarms(n_runs), alarms
    assert sum(alarms.values()) <= most_false_alarms(n_runs * len(alarms)), alarms


@pytest.mark.slow
def test_local_links_anywhere_share_no_place(grid):
    study, n_runs = Study(grid.to_mri(grid.pos), 0), 80
    groups = (study.each(lambda: study.link(lengths=(1, 30)), 12) for _ in range(n_runs))
    alarms = [len(study.test(group, local=True, n_resamples=19)) for group in groups]
    assert np.count_nonzero(alarms) <= most_false_alarms(n_runs)
