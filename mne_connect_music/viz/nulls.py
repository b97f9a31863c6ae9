"""Null distributions, with the observed values."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from .._checks import check_option
from .._docs import fill_doc
from ..core.linalg import Array
from .figure import AxesLike, finish, get_panels, source_color
from .graph import network_colors
from .kinds import check_result
from .links import require_sources
from .spectra import critical_value

if TYPE_CHECKING:
    from ..connectivity.networks.result import Networks

_LABELS = {
    "interaction": "Largest singular value",
    "pairs": "Evidence, strength × log score",
    "strength": "Strength, |cImCoh|",
    "sources": "Score, cos²",
    "partners": "Peak of the Wedge scan",
}


class _Mark(NamedTuple):
    """A value of the data. Without a colour, it is only a tick among the other pairs."""

    value: float
    label: str
    color: str | None


@fill_doc
def plot_null(
    net: Networks, kind: str = "pairs", *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Plot the histogram of a null distribution, and the values that were observed.

    Parameters
    ----------
    {net}
    kind : 'pairs' | 'strength' | 'interaction' | 'sources' | 'partners'
        The test: of the pairs' ``evidence`` or ``strength``, of any interaction at all,
        of each source's score, or of each Wedge scan's peak. The last needs a result
        made with ``test_scans=True``.
    axes : instance of Axes | list of Axes | None
        Where to draw: one, or for ``'sources'`` and ``'partners'`` one for each source.
        ``None`` makes a new figure.
    {show_and_figure}

    Examples
    --------
    >>> fig = plot_null(net, "strength")
    """
    check_result("net", net, ["Networks"], "the result of find_networks")
    check_option("kind", kind, _LABELS)
    tests = _tests(net, kind)
    # Only earlier releases tested pairs by more than their strength.
    same = kind == "pairs" and np.array_equal(net.evidence, net.strength)
    named = "strength" if same else kind
    n_columns = max(n for n in (1, 2, 3, 4) if len(tests) % n == 0)
    n_rows = len(tests) // n_columns
    size = (5.0, 3.2) if len(tests) == 1 else (2.9 * n_columns, 2.7 * n_rows)
    figure, panels = get_panels(axes, n_rows, n_columns, size=size)
    for ax, (null, observed) in zip(panels, tests, strict=True):
        _draw(ax, null, observed, net.alpha, kind == "partners")
        ax.set(xlabel=f"{_LABELS[named]} (unitless)", ylabel="Resamples")
    return finish(figure, show)


def _tests(net: Networks, kind: str) -> list[tuple[Array, list[_Mark]]]:
    """Return each panel's null, and what was observed."""
    if kind == "interaction":
        value, label = (
            net.scree.singular_values[0],
            f"Data, p = {net.scree.p_values[0]:.2g}",
        )
        return [(net.scree.null, [_Mark(value, label, "k")])]
    numbers = require_sources(len(net.sources))
    if kind not in net.nulls and kind != "partners":
        raise ValueError(
            "These links were found in both conditions together, and each was tested on "
            "its own. Plot the null of net.pooled, or read net.difference_p_values."
        )
    if kind not in net.nulls:
        raise ValueError(
            "The Wedge scans were not tested. Run find_networks with test_scans=True."
        )
    null = net.nulls[kind]
    p_values: Array
    if kind in ("pairs", "strength"):
        values, p_values = net.evidence, net.p_values
        if kind == "strength":
            values, p_values = net.strength, net.strength_p_values
        return [(null, _observed_pairs(net, values, p_values))]
    values, p_values = net.sources.scores, net.source_p_values
    if kind == "partners":
        assert net.partner_p_values is not None
        values, p_values = net.partner_scores.max(axis=0), net.partner_p_values
    labels = [f"Source {k}, p = {p_values[k]:.2g}" for k in numbers]
    observed = map(_Mark, values, labels, network_colors(net))
    return [(null[:, k], [entry]) for k, entry in enumerate(observed)]


def _observed_pairs(net: Networks, values: Array, p_values: Array) -> list[_Mark]:
    """Give the links their networks' colours, and each network one entry in the legend."""
    observed, links = [], net.pairs
    for number, sources in enumerate(net.networks):
        own = [pair for pair in links if pair[0] in sources]
        worst = max(p_values[pair] for pair in own)
        label = f"Network {number}, p {'=' if len(own) == 1 else '≤'} {worst:.2g}"
        observed += [_Mark(values[pair], label, source_color(number)) for pair in own]
    rest = [pair for pair in net.ranked_pairs if pair not in links]
    return observed + [_Mark(values[pair], "", None) for pair in rest]


def _draw(ax: Axes, null: Array, observed: list[_Mark], alpha: float, log: bool) -> None:
    observed = sorted(observed, key=lambda entry: -entry.value)
    scale = np.log(null) if log else null
    edges = np.histogram_bin_edges(scale, int(np.clip(len(null) ** 0.5, 5, 30)))
    counts = np.histogram(scale, edges)[0]
    edges = np.exp(edges) if log else edges
    ax.stairs(counts, edges, fill=True, color="0.7", label="Null")
    # The lines stop short of the top, which is the legend's.
    line = {"ymax": 0.62, "lw": 1.5}
    ax.axvline(
        critical_value(null, alpha),
        color="0.2",
        ls="--",
        label=f"α = {alpha:g}",
        **line,
    )
    for value, label, color in observed:
        if color:
            known = label in ax.get_legend_handles_labels()[1]
            ax.axvline(value, color=color, label="_" * known + label, **line)
    if rest := [entry.value for entry in observed if not entry.color]:
        ticks = {"transform": ax.get_xaxis_transform(), "color": "k", "ms": 9}
        ax.plot(rest, np.full(len(rest), 0.035), "|", label="Other pairs", **ticks)
    if log:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(LogFormatter())
        ax.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    ax.set_ylim(0, counts.max() / 0.6)
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(
        loc="upper center",
        ncols=1 + (len(observed) > 1),
        frameon=False,
        fontsize="small",
    )
