"""One link up close: its two scalp patterns, and its coupling over frequency."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._checks import check_count, check_option
from .._docs import fill_doc
from ..adapters.head.anatomy import SubjectsDir
from ..adapters.head.places import places
from .figure import AxesLike, finish, fixed_row, get_panels, plain
from .graph import network_colors
from .kinds import check_result
from .links import describe_links
from .patterns import draw_patterns, usual_type
from .spectra import mark_band

if TYPE_CHECKING:
    from ..connectivity.networks.result import Networks


@fill_doc
def plot_link_details(
    net: Networks,
    link: int = 0,
    *,
    ch_type: str | None = None,
    subjects_dir: SubjectsDir = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot a link's two scalp patterns, and its coupling over frequency.

    Brain activity has smooth patterns, and coupling that peaks at a rhythm. The patterns
    are ``net.patterns``, each on its own scale. Their signs are arbitrary, and so is that
    of the coupling, which is turned to be positive in the analysed band.

    Parameters
    ----------
    {net}
    link : int
        The link's place in ``net.pairs``.
    ch_type : str | None
        The sensors to draw. ``None`` takes the first of EEG, magnetometers and
        gradiometers that the data have.
    {subjects_dir}
    axes : instance of Axes | list of Axes | None
        Three, or one to divide. ``None`` makes a new figure.
    {show_and_figure}

    Examples
    --------
    >>> fig = plot_link_details(net, 0)
    """
    check_result("net", net, ["Networks"], "the result of find_networks")
    if not net.pairs:
        raise ValueError("The result has no link to draw. Call its plot method instead.")
    link = check_count("link, a place in net.pairs,", link, 0, len(net.pairs) - 1)
    patterns = net.sources.patterns if net.patterns is None else net.patterns
    ch_type = ch_type or usual_type(patterns.info)
    check_option("ch_type", ch_type, patterns.get_channel_types(unique=True))
    pair = list(net.pairs[link])
    ends = places(net.sources.grid, net.sources.indices[pair], subjects_dir)
    if axes is None:
        gaps = [0.3, 0.5, 1.0, 0.2]
        figure, panels = fixed_row([1.7, 1.7, 4.1], 1.7, gaps=gaps, below=0.5, above=0.45)
    else:
        figure, panels = get_panels(axes, 1, 3, size=(0, 0))
    draw_patterns(panels[:2], patterns.data.T[pair], patterns.info, ch_type, bar=False)
    color = network_colors(net)[pair[0]]
    for ax, k, place in zip(panels, pair, ends, strict=False):
        title = textwrap.fill(f"{k}: {place.name}", 26)
        ax.set_title(plain(title), fontsize="small", color=color, weight="bold")
        kind = "Dipole's field" if net.patterns is None else "Measured"
        doubt = net.doubts[k] if net.doubts else ""
        ax.set_xlabel(
            plain(textwrap.fill(f"? {doubt}", 26) if doubt else kind), size="small"
        )
    draw_coupling(panels[-1], net, [link])
    panels[-1].set_title(plain(describe_links(net)[link]), fontsize="small")
    return finish(figure, show)


def draw_coupling(ax: Axes, net: Networks, links: Sequence[int]) -> None:
    """Draw the coupling over frequency of links of one network, by their places."""
    if net.coupling is None:
        ax.text(0.5, 0.5, "This file has no coupling over frequency.", ha="center")
        ax.set_axis_off()
        return
    freqs, (low, high) = net.gim.freqs, net.sources.band
    inside, pairs, firm = (freqs >= low) & (freqs <= high), net.pairs, net.firm
    ax.axhline(0, color="0.6", lw=0.8)
    mark_band(ax, (low, high))
    # The colour is the network's, so markers tell its links apart, and grey a condition.
    colors, handles, names = (network_colors(net)[pairs[links[0]][0]], "0.55"), [], []
    for link, marker in zip(links, cycle("os^Dv<>PX*")):
        i, j = pairs[link]
        curves = net.coupling[..., i, j]
        curves = -curves if curves[net.stronger_in[i, j], inside].sum() < 0 else curves
        style = {"marker": marker, "ms": 3.5, "lw": 1.2, "ls": "-" if firm[link] else "--"}
        lines = [
            ax.plot(freqs, curve, color=color, gid="coupling", **style)[0]
            for curve, color in zip(curves, colors, strict=False)
        ]
        if len(links) > 1:
            handles.append(lines[0])
            names.append(f"{i}-{j}")
    for name, color in zip(net.conditions, colors, strict=False):
        handles.append(Patch(color=color))
        names.append(plain(name))
    if handles:
        columns = min(len(handles), 4)
        style = {"frameon": False, "fontsize": "x-small", "columnspacing": 1.0}
        style |= {"handlelength": 3.0, "handletextpad": 0.3, "labelspacing": 0.2}
        ax.legend(handles, names, loc="upper center", ncols=columns, borderpad=0, **style)
    # One scale for all figures, with room for the legend above it.
    lowest = min(np.nanmin(line.get_ydata()) for line in ax.lines)
    ax.set_ylim(min(-0.2, lowest - 0.05), 1 + 0.1 * -(-len(handles) // 4))
    ax.set_yticks([tick for tick in (-1, -0.5, 0, 0.5, 1) if tick >= ax.get_ylim()[0]])
    ax.set_xlabel("Frequency (Hz)", size="small")
    ax.set_ylabel("Corrected imaginary\ncoherency", size="small")
    ax.tick_params(labelsize="small")
    ax.spines[["top", "right"]].set_visible(False)
