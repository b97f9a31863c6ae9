"""Null distributions, with the observed values."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from .._checks import check_option
from .._docs import fill_doc
from ..core.linalg import Array
from .figure import AxesLike, finish, get_panels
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
_MOST_NAMED = 6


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
    n_columns = max(n for n in (1, 2, 3, 4) if len(tests) % n == 0)
    n_rows = len(tests) // n_columns
    size = (5.0, 3.2) if len(tests) == 1 else (2.9 * n_columns, 2.7 * n_rows)
    figure, panels = get_panels(axes, n_rows, n_columns, size=size)
    for ax, (null, observed) in zip(panels, tests, strict=True):
        _draw(ax, null, observed, net.alpha, kind == "partners")
        ax.set(xlabel=f"{_LABELS[kind]} (unitless)", ylabel="Resamples")
    return finish(figure, show)


def _tests(net: Networks, kind: str) -> list[tuple[Array, list[tuple[str, float, float]]]]:
    """Return each panel's null, and the name, value and p-value of each observation."""
    if kind == "interaction":
        return [(net.scree.null, [("Data", net.scree.singular_values[0], net.p_value)])]
    numbers = require_sources(len(net.sources))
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
        pairs = zip(*np.triu_indices(len(numbers), 1), strict=True)
        return [(null, [(f"{i}–{j}", values[i, j], p_values[i, j]) for i, j in pairs])]
    values, p_values = net.sources.scores, net.source_p_values
    if kind == "partners":
        assert net.partner_p_values is not None
        values, p_values = net.partner_scores.max(axis=0), net.partner_p_values
    return [(null[:, k], [(f"Source {k}", values[k], p_values[k])]) for k in numbers]


def _draw(
    ax: Axes,
    null: Array,
    observed: list[tuple[str, float, float]],
    alpha: float,
    log: bool,
) -> None:
    observed = sorted(observed, key=lambda entry: -entry[1])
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
    named = int(np.clip(sum(p <= alpha for *_, p in observed), 1, _MOST_NAMED))
    for k, (name, value, p) in enumerate(observed[:named]):
        ax.axvline(value, color=f"C{k}", label=f"{name}, p = {p:.2g}", **line)
    if rest := [value for _, value, _ in observed[named:]]:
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
