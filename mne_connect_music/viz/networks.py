"""The figures of a result of ``find_networks``, and those of its report."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from ..adapters.head.anatomy import SubjectsDir
from ..adapters.head.places import places
from .delays import plot_delays
from .figure import AxesLike, finish, fixed_row, get_panels, plain, source_color
from .glass import draw_sources
from .link_details import plot_link_details
from .links import describe_links, headline, significant_links
from .nulls import plot_null
from .patterns import draw_pattern
from .projections import (
    Frame,
    draw_head,
    draw_links,
    draw_relative,
    draw_spreads,
    link_handle,
)
from .spectra import draw_gim, plot_scree

if TYPE_CHECKING:
    from ..connectivity.networks.result import Networks
    from ..quality.inspection import Quality

_MOST_DETAILED = 6
_FAINT = 0.25  # the share of a map's peak below which the brain is left bare


def plot_networks(
    net: Networks,
    *,
    subjects_dir: SubjectsDir = None,
    axes: AxesLike = None,
    show: bool = True,
    named: bool = True,
) -> Figure:
    """Draw the sources with their spreads and the links, or else the map.

    Unless ``named``, the legend leaves out the regions.
    """
    found, frame = net.sources, Frame.of(net.sources.grid, subjects_dir)
    mapped = not len(found) and net.density is not None
    n_columns = 2 if named or net.conditions else 3
    if axes is None:
        below = 0.5 + (0.36 if named else 0.22) * -(-len(net.pairs) // n_columns)
        gaps = [0.7, 0.7, 0.7, 1.0 if mapped else 0.2]
        figure, panels = fixed_row([2.3] * 3, 2.3, gaps=gaps, below=below, above=0.3)
    else:
        figure, panels = get_panels(axes, 1, 3, size=(0, 0))
    draw_head(panels, frame)
    panels[1].set_title(plain(headline(net)), fontsize="medium")
    if net.density is not None and mapped:
        draw_relative(panels, frame, net.density, _FAINT, "Interaction (peak 1)")
    links, strength, directed = significant_links(net)
    pos = frame.voxels[found.indices]
    draw_spreads(
        panels, pos, 1e3 * net.displacement, list(map(source_color, range(len(pos))))
    )
    draw_links(panels, pos[links], strength, directed, net.kinds)
    draw_sources(panels, frame, found)
    if len(links):
        handles, texts = list(map(link_handle, strength, net.kinds)), describe_links(net)
        style = {"frameon": False, "fontsize": 8}
        if axes is None:
            if named:
                ends = places(found.grid, found.indices, subjects_dir)
                for k, pair in enumerate(net.pairs):
                    texts[k] += "\n" + " – ".join(dict.fromkeys(ends[n].name for n in pair))
            under = {"loc": "lower center", "ncols": n_columns}
            figure.legend(handles, map(plain, texts), **under | style)
        else:
            beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
            panels[-1].legend(handles, map(plain, texts), **beside | style)
    return finish(figure, show)


def network_figures(net: Networks) -> Iterator[tuple[str, Figure]]:
    """Draw each figure that the result has something for, with its title."""
    if net.stc is not None:
        figure = plot_networks(net, show=False, named=False)  # the report's table has them
        if not len(net.sources):
            figure.set_label(
                "The map shows where the sources lay in the bootstrap samples."
            )
            yield "Where the interaction is", figure
        else:
            figure.set_label(
                "A ring is a source's spread and a thin bar its orientation. A stronger "
                "link is wider, a local one purple, and an arrow points from the leader."
            )
            yield "Sources and links", figure
    for k, (i, j) in enumerate(net.pairs[:_MOST_DETAILED]):
        figure = plot_link_details(net, k, show=False)
        if not k:
            figure.set_label(
                "Brain sources have smooth patterns, and coupling that peaks at a rhythm. "
                "Be wary of stripes, single channels, the rim of the cap, or no peak."
            )
        yield f"Link {i}-{j}", figure
    yield _plot_interaction(net)
    kinds = ["interaction", "pairs"] if len(net.sources) else ["interaction"]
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
        count, types = len(quality.pattern_kinds), patterns.get_channel_types()
        figure, axes = fixed_row([1.5] * count, 1.5, gaps=[0.2] * (count + 1), below=0.1)
        for ax, field, kind in zip(
            axes, patterns.data.T, quality.pattern_kinds, strict=True
        ):
            draw_pattern(ax, field, patterns.info, types[np.abs(field).argmax()], bar=False)
            ax.set_title(kind.capitalize(), fontsize="medium")
        yield "Patterns that were projected out", figure


def _plot_interaction(net: Networks) -> tuple[str, Figure]:
    figure, (left, right) = fixed_row([3.9, 3.9], 2.1, gaps=[0.8, 0.8, 0.2])
    draw_gim(left, net.gim, net.sources.band)
    plot_scree(net.scree, axes=right, show=False)
    figure.set_label(
        "The global interaction measure (GIM) sums all lagged interaction. Each "
        "significant pair of singular values stands for two sources, linked or not."
    )
    return "Interaction over frequency, and the number of sources", figure
