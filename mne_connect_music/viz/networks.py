"""The figures of a report on networks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from .figure import get_axes
from .glass import plot_networks, topography_figures
from .nulls import plot_null
from .pairs import plot_circle, plot_pair_matrix
from .slices import plot_slices
from .spectra import plot_gim, plot_scree

if TYPE_CHECKING:
    from ..connectivity.networks.result import Networks


def network_figures(net: Networks) -> Iterator[tuple[str, Figure]]:
    """Draw each figure that the result has something for, with its title."""
    yield "Sources and links", plot_networks(net, show=False)
    if len(net.sources):
        yield "Sources beside their Wedge partners", plot_slices(net, show=False)
    yield from topography_figures(net.sources)
    chosen = (net.sources.parameters["fmin"], net.sources.parameters["fmax"])
    yield "Interaction over frequency", plot_gim(net.gim, chosen=chosen, show=False)
    yield "Number of sources", plot_scree(net.scree, show=False)
    if not len(net.sources):
        yield "Null distribution", plot_null(net, "interaction", show=False)
        return

    figure, axes = get_axes(None, 1, 3, size=(11.6, 3.2))
    for ax, kind in zip(axes, ("interaction", "pairs", "strength"), strict=True):
        plot_null(net, kind, axes=ax, show=False)
    yield "Null distributions", figure
    for kind in ("sources", "partners"):
        if kind in net.nulls:
            yield f"Null distributions of the {kind}", plot_null(net, kind, show=False)
    yield "Scores of all pairs", plot_pair_matrix(net, show=False)
    if net.pairs:
        yield "Connectivity circle", plot_circle(net, show=False)
