from dataclasses import replace

import matplotlib as mpl
import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_connect_music as mcm
from mne_connect_music.core.stats.p_values import p_value
from mne_connect_music.viz.spectra import critical_value

import anatomies
from helpers import make_info, match, sphere_forward

VIEWS = ([1, 2], [0, 2], [0, 1])


def tagged(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def labelled(ax, start):
    (line,) = (line for line in ax.lines if line.get_label().startswith(start))
    return line


def pixel_centers(image):
    """Return the (rows, columns, 2) data coordinates of an image's pixels."""
    assert image.origin == "lower"
    (left, right, bottom, top), (height, width) = (
        image.get_extent(),
        image.get_array().shape[:2],
    )
    x = left + (right - left) * (np.arange(width) + 0.5) / width
    y = bottom + (top - bottom) * (np.arange(height) + 0.5) / height
    return np.dstack(np.meshgrid(x, y))


def brightest(image):
    values = image.get_array().filled(0)
    return pixel_centers(image)[values >= 0.9 * values.max()].mean(axis=0)


@pytest.fixture(scope="module")
def nothing(info, forward):
    noise = np.random.default_rng(0).standard_normal((30, len(info["ch_names"]), 100))
    net = mne.EpochsArray(1e-6 * noise, info).find_networks(forward, n_resamples=19, rng=0)
    assert not len(net.sources)
    return net


@pytest.mark.parametrize("frame", ["MNI", "Head"])
def test_glass_brain_has_the_true_sources_and_direction(frame, monkeypatch, tmp_path):
    net, truth, order = anatomies.network("volume")
    monkeypatch.setenv(
        "SUBJECTS_DIR", str(anatomies.subjects_dir() if frame == "MNI" else tmp_path)
    )
    place = anatomies.head_to_mni if frame == "MNI" else lambda pos: 1e3 * pos
    pos, ori = place(truth.pos), place(truth.pos + 0.014 * truth.ori) - place(truth.pos)
    figure = net.plot()
    for ax, view in zip(figure.axes, VIEWS, strict=True):
        assert_allclose(
            tagged(ax, "sources")[0].get_offsets()[order], pos[:, view], atol=1e-3
        )
        assert_allclose(tagged(ax, "link")[0].get_xydata(), pos[:, view], atol=1e-3)
        for k, true in zip(order, ori[:, view], strict=True):
            half = np.diff(tagged(ax, "orientation")[k].get_xydata(), axis=0)[0] / 2
            assert_allclose(half * np.sign(half @ true), true, atol=1.5)
        assert ax.get_xlabel() == f"{frame} {'xyz'[view[0]]} (mm)"
        assert not ax.xaxis_inverted() and not ax.yaxis_inverted()
    sides = {text.get_text(): text.get_position()[0] for text in ax.texts}
    assert pos[0, 0] < 0 and sides["L"] < sides["R"]
    # The arrow reaches further towards the receiver than half way.
    arrow = tagged(ax, "direction")[0].get_path().vertices[:-1]
    line = pos[1, :2] - pos[0, :2]
    share = (arrow - pos[0, :2]) @ line / (line @ line)
    assert share.min() == pytest.approx(0, abs=0.05) and 0.5 < share.max() < 1


def test_only_significant_links_and_clear_directions_are_drawn(net):
    top = net.plot().axes[2]
    assert len(tagged(top, "link")) == len(tagged(top, "direction")) == 2
    unclear = replace(net, direction=np.sign(net.direction)).plot().axes[2]
    assert len(tagged(unclear, "link")) == 2 and not tagged(unclear, "direction")
    unlinked = replace(net, links=[])
    assert not tagged(unlinked.plot().axes[2], "link")
    assert "No significant" in mcm.viz.plot_circle(unlinked).axes[0].get_title()


def test_spreads_and_kinds_are_drawn(net):
    (i, j), _ = net.pairs
    spreads = np.full(4, 0.004)
    spreads[[i, j]] = np.linalg.norm(np.subtract(*net.sources.pos[[i, j]]))
    figure = replace(net, displacement=spreads).plot()
    rings = tagged(figure.axes[2], "spread")
    assert_allclose([ring.radius for ring in rings], 1e3 * spreads)
    assert_allclose([ring.center for ring in rings], 1e3 * net.sources.pos[:, :2])
    local, distant = tagged(figure.axes[2], "link")
    assert len(local.get_xdata()) > len(distant.get_xdata()) == 2
    assert "Local link" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_link_details(net, truth):
    *heads, spectrum = mcm.viz.plot_link_details(net, 1).axes
    freqs, coupling = tagged(spectrum, "coupling")[0].get_xydata().T
    assert freqs[coupling.argmax()] == 11 and coupling.max() > 0.5
    for ax, k in zip(heads, net.pairs[1], strict=True):
        plain = plt.subplots()[1]
        mne.viz.plot_topomap(
            net.patterns.data[:, k], net.patterns.info, axes=plain, show=False
        )
        drawn, expected = (head.images[0].get_array().filled(0) for head in (ax, plain))
        assert_allclose(np.nan_to_num(drawn), 1e6 * np.nan_to_num(expected), atol=1e-3)
    old = mcm.viz.plot_link_details(replace(net, patterns=None, coupling=None))
    assert old.axes[0].get_xlabel() == "Dipole's field"
    for options, message in [(dict(link=2), "net.pairs"), (dict(ch_type="mag"), "eeg")]:
        with pytest.raises(ValueError, match=message):
            mcm.viz.plot_link_details(net, **options)
    with pytest.raises(ValueError, match="no link"):
        mcm.viz.plot_link_details(replace(net, links=[]))


def test_the_relief_has_the_cortex_s_shape():
    mni = mne.read_surface(mcm.make_template_subject() / "fsaverage5/surf/lh.pial")[0]
    for ax, view in zip(mcm.viz.plot_mni_links([], []).axes, VIEWS, strict=True):
        (image,) = tagged(ax, "brain")
        inside = pixel_centers(image)[image.get_array()[..., 3] > 0.5]
        assert_allclose(inside.min(axis=0), mni[:, view].min(axis=0), atol=2)


def test_mni_links():
    pos = np.array([(-0.04, -0.02, 0.05), (0.04, -0.02, 0.05), (0, 0.05, 0)])
    figure = mcm.viz.plot_mni_links(
        pos, [(0, 1), (2, 1)], weights=[1, 6], labels=["$", "b", "$_$"]
    )
    figure.canvas.draw()
    thin, thick = tagged(figure.axes[2], "link")
    assert_allclose(thick.get_xydata(), [(0, 50), (40, -20)])
    assert thick.get_linewidth() > 3 * thin.get_linewidth()
    assert not tagged(mcm.viz.plot_mni_links([], [], weights=[]).axes[0], "link")
    for arguments, message in [
        (dict(pos=1e3 * pos), "in metres"),
        (dict(pos=pos[:, :2]), "shape \\(n, 3\\)"),
        (dict(links=[(0, -1)]), "indices from 0"),
        (dict(links=np.ones((3, 3))), "pairs of indices"),
        (dict(weights=[-1]), "absolute value"),
        (dict(labels=["a"]), "each of the 3 positions"),
        (dict(axes=plt.subplots(2)[1]), "needs 3 Matplotlib axes"),
    ]:
        with pytest.raises(ValueError, match=message):
            mcm.viz.plot_mni_links(**dict(pos=pos, links=[(0, 1)]) | arguments)


def test_slices_cut_the_map_and_the_mri_at_the_same_place():
    net, truth, (left, _) = anatomies.network("volume")
    root = anatomies.subjects_dir()
    figure = mcm.viz.plot_slices(net, sources=[left], subjects_dir=root)
    expected = np.repeat(anatomies.head_to_mni(truth.pos), 3, axis=0)
    for k, (ax, pos) in enumerate(zip(figure.axes, expected, strict=True)):
        image = tagged(ax, "map")[0]
        peak = pixel_centers(image)[image.get_array().filled(0) == 1]
        assert np.linalg.norm(peak.mean(axis=0) - pos[VIEWS[k % 3]]) < 3
        assert f"MNI {'xyz'[k % 3]} = {pos[k % 3]:.0f} mm" in [
            t.get_text() for t in ax.texts
        ]

    # Move a source into the T1's bright cube, which every slice must then show there.
    mark = (anatomies.MARK @ anatomies.TURN.T + anatomies.SHIFT) / 1e3
    grid = net.sources._grid
    moved = replace(net.sources, _grid=replace(grid, pos=grid.pos + mark - truth.pos[0]))
    figure = mcm.viz.plot_slices(moved, sources=[left], subjects_dir=root)
    for ax, view in zip(figure.axes, VIEWS, strict=True):
        seen = brightest(tagged(ax, "anatomy")[0])
        assert_allclose(seen, anatomies.head_to_mni(mark)[view], atol=1.5)


def test_gain_and_pair_scan(truth, info):
    coarse = sphere_forward(info, 35.0)
    scan = truth.epochs.apply_wedge_complete(coarse, 4, fmin=11, fmax=11, n_pairs=3)
    drawn = [line.get_xydata() for line in tagged(scan.plot().axes[2], "link")]
    assert_allclose(drawn, 1e3 * coarse["source_rr"][scan.pairs][..., :2], atol=1e-3)
    image = mcm.viz.plot_pair_matrix(scan).axes[0].images[0].get_array()
    assert image[tuple(scan.pairs[0])] == pytest.approx(scan.scores[0])
    with pytest.raises(ValueError, match="keep_matrix=True"):
        mcm.viz.plot_pair_matrix(replace(scan, matrix=None))

    beamformer = mcm.make_nulling_beamformer(truth.epochs, coarse, scan.pos[0])
    discs = tagged(beamformer.plot().axes[5], "map")[0]
    gain = beamformer.gain().data[:, 1]
    assert discs.get_array()[-1] == gain.max()
    assert_allclose(
        discs.get_offsets()[-1], 1e3 * coarse["source_rr"][gain.argmax(), :2], atol=1e-3
    )


def test_gim_and_scree(net):
    top, bottom = net.gim.plot().axes
    assert_array_equal(labelled(top, "GIM").get_xydata().T, [net.gim.freqs, net.gim.gim])
    assert_array_equal(labelled(top, "Bias").get_ydata(), net.gim.bias)
    band = top.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == (net.gim.gim + net.gim.std).max()
    assert_array_equal([line.get_ydata() for line in bottom.lines], net.gim.imcoh)
    unknown = np.full(len(net.gim.freqs), np.nan)
    assert len(replace(net.gim, bias=unknown, std=unknown).plot().axes[0].lines) == 1

    (ax,) = net.scree.plot().axes
    above, below = (labelled(ax, name).get_ydata() for name in ("Significant", "Not"))
    assert len(above) == 4
    assert above.min() > labelled(ax, "α").get_ydata()[0] >= below.max()


@pytest.mark.parametrize("size, alpha", [(19, 0.05), (50, 0.05), (99, 0.05), (500, 0.01)])
def test_threshold_is_where_the_p_value_crosses_alpha(size, alpha):
    null = np.random.default_rng(0).standard_normal(size)
    below, above = p_value(critical_value(null, alpha) + np.array([-1e-6, 1e-6]), null)
    assert above <= alpha < below


def test_null_histograms(net):
    (ax,) = mcm.viz.plot_null(net).axes
    assert ax.patches[0].get_data().values.sum() == net.parameters["n_resamples"]
    # What is drawn must be the statistic that was tested: it gives the same p-values.
    for kind, p_values in (
        ("pairs", net.p_values),
        ("strength", net.strength_p_values),
    ):
        (ax,) = mcm.viz.plot_null(net, kind).axes
        drawn = np.concatenate(
            [
                line.get_xdata()[: None if line.get_marker() == "|" else 1]
                for line in ax.lines[1:]
            ]
        )
        recomputed = np.maximum(p_value(drawn, net.nulls[kind]), net.p_value)
        assert_array_equal(recomputed, np.sort(p_values[np.triu_indices(4, 1)]))
    for k, ax in enumerate(mcm.viz.plot_null(net, "sources").axes):
        assert labelled(ax, f"Source {k}").get_xdata()[0] == net.sources.scores[k]
        assert ax.patches[0].get_data().edges[0] == net.nulls["sources"][:, k].min()
    with pytest.raises(ValueError, match="test_scans=True"):
        mcm.viz.plot_null(net, "partners")


def test_matrix_and_circle_mark_the_true_pairs(net, truth):
    found = np.argsort(match(net.sources.pos, truth.pos)[0])
    true = [(found[i], found[j]) for i, j in truth.pairs]
    ax = mcm.viz.plot_pair_matrix(net).axes[0]
    stars = {text.get_position() for text in ax.texts if "*" in text.get_text()}
    assert stars == {*true, *(pair[::-1] for pair in true)}

    ax = plt.figure().add_subplot(projection="polar")
    mcm.viz.plot_circle(net, axes=ax)
    names = {
        text.get_text(): text.get_position()[0] for text in ax.texts if text.get_text()
    }
    assert {f"Source {i}\nleads {j}" for i, j in true} <= set(names)
    angles = np.array([names[name] for name in sorted(names)])
    assert_array_equal(np.cos(angles) < 0, net.sources.pos[:, 0] < 0)
    ends = [patch.get_path().vertices[[0, -1], 0] for patch in ax.patches[:2]]
    assert {tuple(np.abs(end[:, None] - angles).argmin(axis=1)) for end in ends} == set(
        true
    )


def test_head_in_head_shows_who_leads_and_where():
    info = make_info()
    data = np.random.default_rng(0).standard_normal((60, len(info["ch_names"]), 100))
    left, right = (info["ch_names"].index(name) for name in ("F5", "P6"))
    data[:, right] = np.roll(data[:, left], 2, axis=-1)
    imcoh = mne.EpochsArray(data, info).compute_coupling("imcoh", fmin=8, fmax=14)
    # The info's order of channels must not matter.
    shuffled = mne.pick_info(info, np.arange(len(data[0]))[::-1])
    ax = mcm.viz.plot_head_in_head(imcoh, shuffled, fmin=11, fmax=13).axes[0]
    assert ax.get_title() == "ImCoh at 11–13 Hz"
    centers = np.array([pixel_centers(image).mean(axis=(0, 1)) for image in ax.images])
    assert_array_equal(np.sign(centers[[left, right]]), [(-1, 1), (1, -1)])
    own = tagged(ax, "seeds")[0].get_xydata() - centers
    radius = ax.patches[0].get_radius()
    assert_allclose(
        brightest(ax.images[left]) - centers[left], own[right], atol=radius / 10
    )
    assert (
        ax.images[left].get_array().max() > 0.7 > -0.7 > ax.images[right].get_array().min()
    )
    assert (
        np.sort(np.linalg.norm(centers[:, None] - centers, axis=-1))[:, 1].min()
        > 2 * radius
    )

    some = mne.EpochsArray(data, info).compute_coupling(
        "imcoh", indices=([0], [1]), fmin=8, fmax=9
    )
    for arguments, options, message in [
        ((some, info), {}, "all pairs"),
        ((imcoh, info), dict(fmin=20), "none of the frequencies"),
        ((imcoh, info), dict(ch_type="mag"), "ch_type must be"),
        ((imcoh, mne.pick_info(info, [0, 1])), {}, "lacks the channels"),
        ((imcoh, info.copy().set_montage(None)), {}, "Set a montage"),
    ]:
        with pytest.raises(ValueError, match=message):
            mcm.viz.plot_head_in_head(*arguments, **options)


def test_each_plot_draws_into_one_given_axes(net):
    plots = [mcm.viz.plot_null, mcm.viz.plot_pair_matrix, mcm.viz.plot_circle]
    plots += [type(net).plot, lambda net, **options: net.gim.plot(**options)]
    plots += [lambda net, **options: mcm.viz.plot_slices(net, sources=[1], **options)]
    figure = plt.figure()
    for plot, part in zip(plots, figure.subfigures(2, 3).flat, strict=True):
        ax = part.subplots()
        assert plot(net, axes=ax, show=False) is figure
        assert ax.has_data() or ax.child_axes[0].has_data()
    assert plt.get_fignums() == [figure.number]


def test_report_figures_of_a_saved_result(tmp_path, monkeypatch):
    monkeypatch.setenv("SUBJECTS_DIR", str(tmp_path))  # her anatomy is missing
    anatomies.network("surface")[0].save(tmp_path / "net.h5")
    net, settings = mcm.read_result(tmp_path / "net.h5"), dict(mpl.rcParams)
    figures = dict(net._figures())
    for figure in figures.values():
        figure.canvas.draw()
    assert len(figures) == len(plt.get_fignums()) == 4
    assert [title for title, _ in net.sources._figures()] == [
        "Sources",
        "Slices",
        "Topographies",
    ]
    assert net == mcm.read_result(tmp_path / "net.h5") and dict(mpl.rcParams) == settings


def test_finding_nothing(nothing):
    figures = dict(nothing._figures())
    assert len(figures) == 2
    assert "No interaction found" in nothing.plot().axes[1].get_title()
    assert len(dict(nothing.sources._figures())) == 1
    for name in ("slices", "null", "pair_matrix", "circle"):
        with pytest.raises(ValueError, match="no sources to draw"):
            getattr(mcm.viz, f"plot_{name}")(nothing)
