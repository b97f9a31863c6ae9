"""The figures of a result of ``find_networks``, and those of its report."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path

from .._words import count, sentence_case
from ..adapters.head.anatomy import SubjectsDir
from .delays import plot_delays
from .figure import AxesLike, finish, fixed_row, get_panels, plain, source_color
from .graph import Graph, network_colors
from .link_details import draw_coupling
from .links import FOLLOWERS, count_links, describe_networks, describe_sides, headline
from .network_patterns import PatternKey
from .nulls import plot_null
from .patterns import draw_patterns
from .projections import Frame, draw_graph, draw_head, draw_relative, link_line
from .spectra import draw_gim, plot_scree

if TYPE_CHECKING:
    from ..connectivity.networks.result import Networks
    from ..quality.inspection import Quality

_FAINT = 0.25  # the share of a map's peak below which the brain is left bare
_TITLE_WIDTH = 105  # letters
_ARCH = Path(Path.arc(-20, 200).vertices - (0, 0.4), Path.arc(-20, 200).codes)


def plot_networks(
    net: Networks,
    *,
    subjects_dir: SubjectsDir = None,
    axes: AxesLike = None,
    show: bool = True,
    title: str | None = None,
) -> Figure:
    """Draw the networks above their scalp patterns, or else the map."""
    found, frame = net.sources, Frame.of(net.sources.grid, subjects_dir)
    lines = textwrap.wrap(title or headline(net), _TITLE_WIDTH)
    graph, mapped = Graph.of(net), not len(found) and net.density is not None
    marks = _explain_marks(graph)
    style: dict[str, Any] = {"frameon": False, "fontsize": 8}
    if axes is None:
        key = PatternKey(net, subjects_dir)
        notes = [FOLLOWERS] * (len(net.pairs) > len(net.networks)) + describe_sides(net)
        below = key.height + 0.5 + 0.3 * bool(marks) + 0.15 * len(notes)
        above = 0.17 * (1 + len(lines))
        gaps = [0.65, 0.6, 0.6, 1.0 if mapped else 0.1]
        figure, panels = fixed_row([2.55] * 3, 2.55, gaps=gaps, below=below, above=above)
        key.draw(panels[0], graph)
        if marks:
            place = (0.5, key.height / figure.get_figheight())
            style |= {"loc": "lower center", "bbox_to_anchor": place, "ncols": len(marks)}
            style |= {"title": plain("\n".join(notes)), "title_fontsize": 8}
            figure.legend(marks.values(), marks, **style)
    else:
        figure, panels = get_panels(axes, 1, 3, size=(0, 0))
        names = [line.partition(";")[0] for line in describe_networks(net)]
        marks = {x: link_line(0.8, source_color(k)) for k, x in enumerate(names)} | marks
        if marks:
            style |= {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
            style |= {"title": plain("\n".join(describe_sides(net))), "title_fontsize": 8}
            panels[-1].legend(marks.values(), marks, **style)
    draw_head(panels, frame)
    panels[1].set_title(plain("\n".join(lines)), fontsize="medium")
    if net.density is not None and mapped:
        draw_relative(panels, frame, net.density, _FAINT, "Interaction (peak 1)")
    draw_graph(panels, frame.voxels[found.indices], graph, frame.turn(found.ori))
    return finish(figure, show)


def _explain_marks(graph: Graph) -> dict[str, Line2D]:
    """Give a legend's entries for the marks that this graph has."""

    def mark(shape: str | Path, size: float, **style: Any) -> Line2D:
        return Line2D([], [], ls="", marker=shape, ms=size, **{"color": "0.15"} | style)

    entries = [
        ("Firm link", link_line(0.4), graph.firm),
        ("Tentative link", link_line(0.4, firm=False), ~graph.firm),
        ("Local link", mark(_ARCH, 14, mfc="none", mew=2), graph.local),
        ("Leader to follower", mark(">", 7), graph.directed),
        ("Spread", mark("o", 12, color="0.85"), np.isfinite(graph.spreads)),
        ("Doubted source", mark("o", 6, mfc="white", mew=2), graph.doubted),
    ]
    return {name: handle for name, handle, used in entries if used.any()}


def _plot_network(net: Networks, number: int, frame: Frame) -> Figure:
    """Draw one network alone, beside the coupling of its links."""
    gaps, sources = [0.15, 0.15, 0.1, 0.75, 0.1], net.networks[number]
    figure, axes = fixed_row([1.8] * 3 + [2.95], 1.8, gaps=gaps, below=0.45, above=0.1)
    draw_head(axes[:3], frame, scales=False)
    draw_graph(axes[:3], frame.voxels[net.sources.indices], Graph.of(net), nodes=sources)
    draw_coupling(axes[3], net, [k for k, (i, _) in enumerate(net.pairs) if i in sources])
    return figure


def _plot_differences(pooled: Networks, conditions: tuple[str, ...]) -> Figure:
    """Draw a bar for each link, network by network: filled if the conditions differ."""
    values, p_values, pairs = pooled.difference, pooled.difference_p_values, pooled.pairs
    assert values is not None and p_values is not None
    order = [k for own in pooled.networks for k, (i, _) in enumerate(pairs) if i in own]
    colors, reach = network_colors(pooled), max(1.1 * np.abs(values).max(), 0.2)
    figure, (ax,) = fixed_row([6.5], 0.2 + 0.22 * len(order), gaps=[1.8, 1.3], above=0.1)
    for row, k in enumerate(order):
        color = colors[pairs[k][0]]
        face = color if p_values[k] <= pooled.alpha else "white"
        ax.barh(row, values[k], 0.7, fc=face, ec=color, lw=1.5, gid="difference")
    names = ["{}-{}, p = {:.2g}".format(*pairs[k], p_values[k]) for k in order]
    ax.set_yticks(range(len(order)), names, size="small")
    ax.axvline(0, color="0.3", lw=0.8)
    ax.set(xlim=(-reach, reach), ylim=(len(order) - 0.4, -0.6))
    ax.set_xlabel(plain("Strength in {} less that in {}".format(*conditions)))
    ax.spines[["top", "right"]].set_visible(False)
    figure.set_label("A filled bar is a significant difference, corrected for all links.")
    return figure


def network_figures(net: Networks) -> Iterator[tuple[str, Figure]]:
    """Draw each figure that the result has something for, with its title."""
    if len(net.sources):
        figure = plot_networks(net, show=False)
        figure.set_label(
            "Each network has one colour. A stronger link is wider, and a hairline is a "
            f"source's orientation. {FOLLOWERS} Brain sources have smooth scalp patterns: "
            "be wary of stripes, single channels, or the rim of the cap."
        )
        yield "Networks and their scalp patterns" if net.pairs else "Sources", figure
    elif net.density is not None:
        figure = plot_networks(net, show=False)
        figure.set_label(
            "The map shows where the sources lay in the bootstrap samples."
            if net.interaction_map is None
            else "The map shows how much each place is coupled to the rest of the head."
            if not net.conditions
            else "The map shows how much each place's coupling to the rest differs."
        )
        yield "Where the interaction is", figure
    frame = Frame.of(net.sources.grid, None)
    for number, line in enumerate(describe_networks(net)):
        title, _, text = line.partition(": ")
        figure = _plot_network(net, number, frame)
        hint = " Coupling in the brain peaks at a rhythm." * (number == 0)
        figure.set_label(f"{sentence_case(text)}.{hint}")
        yield title, figure
    if net.pooled is not None and net.pooled.pairs:
        # Its own headline has a p-value that could be taken for the contrast's.
        found = count(len(net.pooled.networks), "network")
        title = f"Both conditions together: {found} with {count_links(net.pooled)}"
        figure = plot_networks(net.pooled, show=False, title=title)
        figure.set_label(
            "These were found blind to the conditions, and need not differ between them. "
            "They have numbers and colours of their own."
        )
        yield "Networks of both conditions together", figure
        figure = _plot_differences(net.pooled, net.conditions)
        yield "The links of both conditions together, compared", figure
    yield _plot_interaction(net)
    tested = len(net.sources) and "pairs" in net.nulls
    kinds = ["interaction", "pairs"] if tested else ["interaction"]
    figure, axes = fixed_row([3.9] * len(kinds), 2.1, gaps=[0.8] * len(kinds) + [0.2])
    for ax, kind in zip(axes, kinds, strict=True):
        plot_null(net, kind, axes=ax, show=False)
    figure.set_label("Grey is what chance gives, and the solid lines are the data.")
    yield "Tests", figure
    if "partners" in net.nulls and len(net.sources):
        yield "Tests of the Wedge scans", plot_null(net, "partners", show=False)


def quality_figures(quality: Quality | None) -> Iterator[tuple[str, Figure]]:
    """Draw the delays that were corrected, and the patterns that were projected out."""
    if quality is None:
        return
    if quality.delays is not None and quality.aligned:
        figure, (ax,) = fixed_row([8.5], 1.7, gaps=[0.8, 0.2], below=0.75)
        plot_delays(quality.delays, axes=ax, show=False)
        figure.set_label("Left as they were, these delays would pass for interaction.")
        yield "Channel timing", figure
    if (patterns := quality.patterns) is not None:
        number, types = len(quality.pattern_kinds), patterns.get_channel_types()
        figure, axes = fixed_row([1.5] * number, 1.5, gaps=[0.2] * (number + 1), below=0.1)
        own = np.array(types)[np.abs(patterns.data).argmax(axis=0)]
        for kind in np.unique(own):
            some = list(compress(axes, own == kind))
            draw_patterns(
                some, patterns.data.T[own == kind], patterns.info, kind, bar=False
            )
        for ax, kind in zip(axes, quality.pattern_kinds, strict=True):
            ax.set_title(kind.capitalize(), fontsize="medium")
        yield "Patterns that were projected out", figure


def _plot_interaction(net: Networks) -> tuple[str, Figure]:
    figure, (left, right) = fixed_row([3.9, 3.9], 2.1, gaps=[0.8, 0.8, 0.2])
    draw_gim(left, net.gim, net.sources.band)
    plot_scree(net.scree, axes=right, show=False)
    joint = net.pooled is not None and bool(net.pooled.pairs)
    figure.set_label(
        "The global interaction measure (GIM) sums all lagged interaction. Each "
        "significant pair of singular values is one pattern of interaction, which two or "
        "more sources share."
        + " This is one of two tests, and the finding's p-value allows for both."
        * joint
    )
    return "Interaction over frequency, and its patterns", figure
