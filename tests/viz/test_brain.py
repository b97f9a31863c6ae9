import os
import sys
from contextlib import closing
from importlib.util import find_spec

import mne
import numpy as np
import pytest
from crowded import crowded
from matplotlib.colors import rgb_to_hsv, to_rgb
from numpy.testing import assert_allclose, assert_array_equal

import mne_connect_music as mcm
from mne_connect_music.viz.figure import source_color

import anatomies

needs_viewer = pytest.mark.skipif(
    find_spec("pyvistaqt") is None
    or (sys.platform == "linux" and not os.environ.get("DISPLAY")),
    reason="needs the viz extra and a display, such as xvfb-run's",
)


@pytest.fixture
def small():
    """Options that keep software rendering quick."""
    return dict(subjects_dir=anatomies.subjects_dir(), size=300, time_viewer=False)


def points(brain, name):
    return np.unique(brain.plotter.actors[name].mapper.dataset.points.round(4), axis=0)


def center(brain, name):
    return np.array(brain.plotter.actors[name].center)


def along(brain, name, start, stop):
    """Return each point's place from start (0) to stop (1), and how far off it is."""
    offset, line = points(brain, name) - start, stop - start
    share = offset @ line / (line @ line)
    return share, np.linalg.norm(offset - np.outer(share, line), axis=1)


def check_tube(brain, i, j, start, stop):
    """Check that a cylinder joins two points, and return its radius."""
    share, distance = along(brain, f"link {i}-{j}", start, stop)
    assert_allclose([share.min(), share.max()], [0, 1], atol=5e-4)
    assert_allclose(distance, distance[0], atol=0.01)
    return distance[0]


def white(hemi, surface="white"):
    return mne.read_surface(anatomies.subjects_dir() / f"anna/surf/{hemi}.{surface}")[0]


@needs_viewer
@pytest.mark.parametrize("kind", ["surface", "left", "volume", "mixed"])
def test_foci_and_tubes_lie_at_the_sources(kind, small, tmp_path):
    net, truth, (leader, follower) = anatomies.network(kind)
    net.save(tmp_path / "net.h5")
    mri = anatomies.head_to_mri(truth.pos)
    with closing(mcm.read_result(tmp_path / "net.h5").plot_3d(**small)) as brain:
        assert isinstance(brain, mne.viz.Brain)
        assert_allclose(brain.geo["lh"].coords, white("lh"))
        for k, pos, ori in zip(
            (leader, follower), mri, truth.ori @ anatomies.TURN, strict=True
        ):
            assert_allclose(center(brain, f"focus {k}"), pos, atol=0.05)
            bar = np.linalg.svd(points(brain, f"orientation {k}") - pos)[2][0]
            assert abs(bar @ ori) > np.cos(np.radians(3))
        check_tube(brain, leader, follower, *mri)
        share, distance = along(brain, f"direction {leader}-{follower}", *mri)
        assert distance[share.argmax()] < 0.01 < distance[share.argmin()]  # tip, base


@needs_viewer
@pytest.mark.parametrize("kind", ["surface", "volume"])
def test_rendered_foci_and_maps_are_on_their_own_side(kind, small):
    net, _, (left, right) = anatomies.network(kind)
    options = small | dict(colorbar=False, time_label=None, colormap="Purples")
    with closing(net.sources.plot_3d(initial_time=left, **options)) as brain:
        whole = brain.screenshot()
        for name in ("focus", "rim", "orientation"):  # they cover the map's peak
            brain.plotter.remove_actor(f"{name} {left}")
        bare = brain.screenshot()

    def where(color, image=whole):
        hue, saturation, _ = np.moveaxis(rgb_to_hsv(image / 255), -1, 0)
        near = np.abs(hue - rgb_to_hsv(to_rgb(color))[0]) < 0.03
        rows, columns = np.nonzero(near & (saturation > 0.2))
        assert len(rows) > 10
        return np.array([np.median(columns) / hue.shape[1], np.median(rows) / len(hue)])

    # From above: the left source is also the posterior one, and so the lower one.
    first, second = where(source_color(left)), where(source_color(right))
    assert first[0] < 0.45 < 0.55 < second[0] and first[1] > second[1]
    assert np.linalg.norm(where("#54278f", bare) - first) < 0.08


@needs_viewer
@pytest.mark.parametrize("view", ["dorsal", "ventral"])
def test_nothing_hides_the_sources_and_links(view, small):
    net = anatomies.network("surface")[0]
    opaque = dict(alpha=1.0, add_data_kwargs=dict(alpha=1.0), colormap="Greens", views=view)
    opaque |= dict(clim=dict(kind="value", lims=[-1, 0, 0.01]), transparent=False)
    with closing(net.plot_3d(**small | opaque)) as brain:
        shown = brain.screenshot().astype(int)
        # The links go first, since they show through a focus in its own colour.
        links = [name for name in brain.plotter.actors if name.startswith("link")]
        for name in (*links, "focus 0", "focus 1"):
            brain.plotter.actors[name].visibility = False
            brain.plotter.render()
            before, shown = shown, brain.screenshot().astype(int)
            assert np.sum(np.abs(before - shown).max(axis=-1) > 20) > 40, name


@needs_viewer
def test_networks_have_the_marks_of_the_flat_views(net, cortex_forward):
    net = crowded(net, cortex_forward)
    flat = {
        line.get_color() for line in net.plot().axes[2].lines if line.get_gid() == "link"
    }
    with closing(net.plot_3d(size=200, time_viewer=False)) as brain:
        actors, seen = brain.plotter.actors, set()
        links = zip(net.pairs, net.firm, net.kinds, strict=True)
        for (i, j), firm, kind in links:
            name = f"link {i}-{j}" if f"link {i}-{j}" in actors else f"link {j}-{i}"
            (number,) = (k for k, sources in enumerate(net.networks) if i in sources)
            color = actors[name].prop.color.hex_rgb
            assert color == source_color(number) == actors[f"focus {i}"].prop.color.hex_rgb
            seen.add(color)
            pieces = actors[name].mapper.dataset.clean(tolerance=1e-4).split_bodies()
            assert (len(pieces) == 1) == firm
            ends = (center(brain, f"focus {k}") for k in (i, j))
            assert (along(brain, name, *ends)[1].max() > 10) == (kind == "local")
        assert seen == flat
        assert actors["focus 11"].prop.color == "white"
        assert f"11? {net.doubts[11]}" in actors["summary"].input


@needs_viewer
def test_links_on_an_inflated_label(small):
    vertices = [np.array([3, 40, 90]), np.array([7, 120])]
    stc = mne.SourceEstimate(np.eye(5)[:, [4, 0, 2]], vertices, 0, 1, subject="anna")
    before = stc.copy()
    options = small | dict(surface="inflated", views=["dorsal", "caudal"], colorbar=False)
    options |= dict(
        weights=[4, 1],
        directed=[False, True],
        clim=dict(kind="value", lims=[0, 0.5, 1]),
    )
    with closing(stc.plot_links([(0, 1), (2, 1)], **options)) as brain:
        pos = np.vstack([brain.geo["rh"].coords[120], brain.geo["lh"].coords[[3, 90]]])
        assert np.linalg.norm(pos[0] - white("rh")[120]) > 5
        for row in range(2):
            brain.plotter.subplot(row, 0)
            assert_allclose([center(brain, f"focus {k}") for k in range(3)], pos, atol=0.05)
            strong = check_tube(brain, 0, 1, pos[0], pos[1])
            assert strong > 2 * check_tube(brain, 2, 1, pos[2], pos[1])
            arrows = [name for name in brain.plotter.actors if name.startswith("direction")]
            assert arrows == ["direction 2-1"]
    assert_array_equal(stc.data, before.data)


@needs_viewer
def test_peaks_of_a_mixed_estimate_with_src_in_head_coordinates(small):
    net, truth, order = anatomies.network("mixed")
    src = anatomies.forward("mixed")["src"]
    with closing(net.stc.plot_links(net.pairs, src=src, **small)) as brain:
        foci = [center(brain, f"focus {k}") for k in order]
    assert_allclose(foci, anatomies.head_to_mri(truth.pos), atol=0.05)


@needs_viewer
def test_scattered_sources_get_foci_and_a_warning(small):
    net, truth, order = anatomies.network("points")
    with pytest.warns(RuntimeWarning, match="scattered points"):
        brain = net.sources.plot_3d(**small)
    with closing(brain):
        foci = [center(brain, f"focus {k}") for k in order]
        assert not any(name.startswith("link") for name in brain.plotter.actors)
    assert_allclose(foci, anatomies.head_to_mri(truth.pos), atol=0.05)


@needs_viewer
def test_finding_nothing_gives_a_bare_brain(info, cortex_forward):
    noise = np.random.default_rng(0).standard_normal((30, len(info["ch_names"]), 100))
    epochs = mne.EpochsArray(1e-6 * noise, info)
    net = epochs.find_networks(cortex_forward, n_resamples=19, rng=0)
    with closing(net.plot_3d(size=200)) as brain:  # with the time viewer, as by default
        assert not any(name.startswith("focus") for name in brain.plotter.actors)
        assert np.ptp(brain.screenshot()) > 0


def test_what_cannot_be_shown_is_refused(net, small, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="as in a sphere.*plot\\(\\)"):
        net.plot_3d()
    surface, volume = (anatomies.network(kind)[0] for kind in ("surface", "volume"))
    cases = [
        (surface.stc, volume, {}, "different source spaces"),
        (surface.stc, surface, dict(weights=[1]), "bring their own"),
        (surface.stc, surface, dict(subject="bob"), "anna and bob"),
        (surface.stc, surface, dict(hemi="split"), "hemi must be"),
        (surface.stc, surface, dict(hemi="lh", surface="pial"), "outside hemi"),
        (surface.stc, surface, dict(block=True), "before the links"),
        (volume.stc, volume, dict(surface="inflated"), "surface must be"),
        (volume.stc, [(0, 1)], {}, "needs its source space"),
        (surface.stc, [(0, 2)], {}, "indices from 0 to below 2"),
        (surface.stc, [(0, 1)], dict(nodes=[0, 9999]), "rows of stc.data"),
        (surface.stc, [(0, 1)], dict(directed=[1]), "directed must be"),
    ]
    for stc, links, options, message in cases:
        with pytest.raises(ValueError, match=message):
            stc.plot_links(links, **small | options)
    monkeypatch.setenv("SUBJECTS_DIR", str(tmp_path))
    with pytest.raises(FileNotFoundError, match="surfaces of the subject anna"):
        surface.plot_3d()


def test_missing_extra_is_named(small, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvistaqt", None)
    with pytest.raises(ImportError, match="'viz' extra"):
        anatomies.network("surface")[0].plot_3d(**small)


@needs_viewer
def test_missing_display_is_an_error_and_no_crash(small, monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(RuntimeError, match="xvfb-run"):
        anatomies.network("surface")[0].plot_3d(**small)
