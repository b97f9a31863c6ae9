import json
import re
from dataclasses import replace
from itertools import combinations

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from crowded import DOUBT, FIRM, NETWORKS, TENTATIVE, crowded
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

import mne_connect_music as mcm
from mne_connect_music.study.contents import render
from mne_connect_music.study.subject import SubjectOutcome
from mne_connect_music.viz.figure import source_color


@pytest.fixture(scope="module")
def many(net, cortex_forward):
    many = crowded(net, cortex_forward)
    assert sorted(many.networks) == NETWORKS and many.kinds.count("local") >= 2
    return many


def tagged(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def number(net, source):
    return next(k for k, sources in enumerate(net.networks) if source in sources)


def test_a_network_has_one_colour_and_each_link_its_marks(many):
    for ax in many.plot().axes:
        (dots,) = tagged(ax, "sources")
        pos, faces = dots.get_offsets().data, list(map(to_hex, dots.get_facecolors()))
        assert faces == [source_color(number(many, k)) for k in range(11)] + ["#ffffff"]
        assert to_hex(dots.get_edgecolors()[11]) == source_color(number(many, 11))
        assert "11?" in [text.get_text() for text in ax.texts]
        lines = tagged(ax, "link")
        for pair, kind, line in zip(many.pairs, many.kinds, lines, strict=True):
            course = line.get_xydata()
            assert_allclose(np.sort(course[[0, -1]], axis=0), np.sort(pos[[*pair]], axis=0))
            assert line.get_color() == source_color(number(many, pair[0]))
            assert line.is_dashed() == (pair in TENTATIVE)
            if kind == "local":  # however close its ends are in this view
                assert (
                    np.linalg.norm(course[:, None] - pos[[*pair]], axis=2).min(1).max() > 12
                )


def test_each_pattern_is_in_its_network_s_card_and_no_text_overlaps(many):
    figure = many.plot()
    figure.canvas.draw()
    cards = tagged(figure, "network")[::2]
    for k in range(12):
        (ax,) = tagged(figure.axes[0], f"pattern {k}")
        (card,) = (c for c in cards if c.get_window_extent().contains(*ax.bbox.p0))
        assert to_hex(card.get_facecolor()) == source_color(number(many, k))
    plain = plt.subplots()[1]
    mne.viz.plot_topomap(
        many.patterns.data[:, 11], many.patterns.info, axes=plain, show=False
    )
    drawn, expected = (np.nan_to_num(head.images[0].get_array()) for head in (ax, plain))
    assert_allclose(drawn, 1e6 * expected, atol=1e-3)

    (doubt,) = (t for t in figure.texts if DOUBT in t.get_text().replace("\n", " "))
    assert ax.bbox.x0 < doubt.get_window_extent().intervalx.mean() < ax.bbox.x1
    texts = [*figure.texts, *figure.legends, *(t for ax in figure.axes for t in ax.texts)]
    boxes = [text.get_window_extent().padded(-0.5) for text in texts]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_a_network_wider_than_the_page_and_sources_without_a_link(many):
    figure = replace(many, links=[(k, k + 1) for k in range(9)], doubts=[]).plot()
    maps = figure.axes[0].child_axes
    assert len(maps) == 12 and all(figure.bbox.contains(*ax.bbox.p1) for ax in maps)
    assert not any(a.bbox.overlaps(b.bbox) for a, b in combinations(maps, 2))
    faces = tagged(figure.axes[0], "sources")[0].get_facecolors()
    assert len(np.unique(faces[:10], axis=0)) == 1 and not np.ptp(faces[10:, :3])


def test_the_report_has_a_figure_for_each_network(many):
    figures = dict(many._figures())
    assert "Two followers of one driver" in next(iter(figures.values())).get_label()
    for k, sources in enumerate(many.networks):
        *views, spectrum = figures[f"Network {k}"].axes
        own = [pair for pair in many.pairs if pair[0] in sources]
        curves = tagged(spectrum, "coupling")
        assert len(tagged(views[0], "link")) == len(own)
        for (i, j), curve in zip(own, curves, strict=True):
            assert_allclose(np.abs(curve.get_ydata()), np.abs(many.coupling[0, :, i, j]))
            assert curve.get_color() == source_color(k)


def test_the_circle_and_the_tests_keep_the_colours(many):
    ax = plt.figure().add_subplot(projection="polar")
    mcm.viz.plot_circle(many, axes=ax)
    names = {t.get_text().split()[1]: t.get_position()[0] for t in ax.texts if t.get_text()}
    angles = np.array(list(names.values()))
    for patch in ax.patches[:15]:
        ends = patch.get_path().vertices[[0, -1], 0]
        pair = tuple(sorted(np.abs(ends[:, None] - angles).argmin(axis=1)))
        assert to_hex(patch.get_edgecolor()) == source_color(number(many, pair[0]))
        assert pair in (FIRM if patch.get_linestyle() == "-" else TENTATIVE)
    drawn = [line.get_color() for line in mcm.viz.plot_null(many).axes[0].lines[1:-1]]
    assert sorted(drawn) == sorted(source_color(number(many, i)) for i, _ in many.pairs)


def test_a_contrast_shows_its_sides_and_the_pooled_links(many):
    difference, p_values = np.linspace(-0.3, 0.4, 15), np.tile([0.01, 0.5, 0.06], 5)
    pooled = replace(many, difference=difference, difference_p_values=p_values)
    net = replace(
        many,
        links=[(0, 1)],
        stronger_in=np.ones((12, 12), int),
        coupling=many.coupling[[0, 0]],
        pooled=pooled,
        nulls={},
        parameters=many.parameters | {"contrast": ("rest", "task")},
    )
    first, *_ = (figures := dict(net._figures())).values()
    assert first.legends[0].get_title().get_text() == "Stronger in task: 0-1."
    (ax,) = figures["The links of both conditions together, compared"].axes
    for bar, label in zip(tagged(ax, "difference"), ax.get_yticklabels(), strict=True):
        pair = tuple(map(int, label.get_text().partition(",")[0].split("-")))
        k = many.pairs.index(pair)
        assert bar.get_width() == difference[k] and len(ax.patches) == 15
        assert (to_hex(bar.get_facecolor()) != "#ffffff") == (p_values[k] <= 0.05)
    assert_allclose(net._tables()["_pooled"].difference, difference)
    with pytest.raises(ValueError, match="net.pooled"):
        mcm.viz.plot_null(net)


def test_the_tables_lead_with_networks(many):
    networks, pairs, sources = many._tables().values()
    counts = networks[["n_sources", "n_links", "n_firm", "n_doubted"]].to_numpy().tolist()
    assert sorted(counts) == [[2, 1, 1, 1], [4, 5, 3, 0], [6, 9, 6, 0]]
    links = pairs.set_index(["source_i", "source_j"]).head(15)
    assert list(links.index) == many.pairs and set(links.query("firm").index) == set(FIRM)
    assert list(links.network) == [number(many, i) for i, _ in many.pairs]
    assert pairs.network[15:].isna().all() and not pairs.firm[15:].any()
    assert links.doubt_j[10, 11] == sources.doubt[11] == DOUBT
    assert list(sources.network) == [number(many, k) for k in range(12)]
    assert many._table().Network.is_monotonic_increasing
    marked = re.findall(r'solid (#\w+)">\s*<td>(\d)</td>', many._repr_html_())
    assert len(marked) == 15 and all(color == source_color(int(k)) for color, k in marked)


def test_the_sidecars_describe_every_column(many):
    files = render(SubjectOutcome(many, []), "sub-01", None)
    for kind in ("networks", "pairs", "sources"):
        sidecar = json.loads(files[f"{kind}.json"])
        columns = files[f"{kind}.tsv"].decode().splitlines()[0].split("\t")
        assert all(sidecar[column]["Description"] for column in columns)
    assert "same rank" in sidecar["p_value"]["Description"]
