"""One link up close: its two scalp patterns, and its coupling over frequency."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._checks import check_count, check_option
from .._docs import fill_doc
from ..adapters.head.anatomy import SubjectsDir
from ..adapters.head.places import places
from .figure import AxesLike, finish, fixed_row, get_panels, plain, source_color
from .kinds import check_result
from .links import describe_links
from .patterns import draw_pattern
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
    net : instance of Networks
        The result.
    link : int
        The link's place in ``net.pairs``.
    ch_type : str | None
        The sensors to draw. ``None`` takes the first of EEG, magnetometers and
        gradiometers that the data have.
    {subjects_dir}
    axes : instance of Axes | list of Axes | None
        Three, or one to divide. ``None`` makes a new figure.
    {show}

    Returns
    -------
    fig : instance of Figure
        The figure.

    Examples
    --------
    >>> fig = plot_link_details(net, 0)
    """
    check_result("net", net, ["Networks"], "the result of find_networks")
    if not net.pairs:
        raise ValueError("The result has no link to draw. Call its plot method instead.")
    link = check_count("link, a place in net.pairs,", link, 0, len(net.pairs) - 1)
    patterns = net.sources.patterns if net.patterns is None else net.patterns
    types = patterns.get_channel_types(unique=True)
    ch_type = ch_type or next(t for t in ("eeg", "mag", *types) if t in types)
    check_option("ch_type", ch_type, types)
    pair = list(net.pairs[link])
    ends = places(net.sources.grid, net.sources.indices[pair], subjects_dir)
    if axes is None:
        gaps = [0.3, 0.5, 1.0, 0.2]
        figure, panels = fixed_row([1.7, 1.7, 4.1], 1.7, gaps=gaps, below=0.5, above=0.45)
    else:
        figure, panels = get_panels(axes, 1, 3, size=(0, 0))
    for ax, k, place in zip(panels, pair, ends, strict=False):
        draw_pattern(ax, patterns.data[:, k], patterns.info, ch_type, bar=False)
        title = textwrap.fill(f"{k}: {place.name}", 26)
        ax.set_title(plain(title), fontsize="small", color=source_color(k), weight="bold")
        ax.set_xlabel(
            "Dipole's field" if net.patterns is None else "Measured", size="small"
        )
    _draw_coupling(panels[-1], net, *pair)
    panels[-1].set_title(plain(describe_links(net)[link]), fontsize="small")
    return finish(figure, show)


def _draw_coupling(ax: Axes, net: Networks, i: int, j: int) -> None:
    if net.coupling is None:
        ax.text(0.5, 0.5, "This file has no coupling over frequency.", ha="center")
        ax.set_axis_off()
        return
    freqs, curves, (low, high) = net.gim.freqs, net.coupling[..., i, j], net.sources.band
    inside = curves[net.stronger_in[i, j], (freqs >= low) & (freqs <= high)]
    curves = -curves if inside.sum() < 0 else curves
    ax.axhline(0, color="0.6", lw=0.8)
    mark_band(ax, (low, high))
    for curve, color in zip(curves, ("0.1", "#009e73"), strict=False):
        ax.plot(freqs, curve, ".-", color=color, gid="coupling")
    if net.conditions:
        ax.legend(ax.lines[1:], map(plain, net.conditions), frameon=False, fontsize="small")
    ax.set_ylim(min(-0.2, np.nanmin(curves) - 0.05), 1)
    ax.set_xlabel("Frequency (Hz)", size="small")
    ax.set_ylabel("Corrected imaginary\ncoherency", size="small")
    ax.tick_params(labelsize="small")
    ax.spines[["top", "right"]].set_visible(False)
