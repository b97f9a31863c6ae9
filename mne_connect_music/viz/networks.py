"""The figures of a report on networks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from .glass import plot_networks, topography_figures
from .spectra import plot_gim, plot_scree

if TYPE_CHECKING:
    from ..connectivity.networks import Networks


def network_figures(net: Networks) -> Iterator[tuple[str, Figure]]:
    """Draw each figure that the result has something for, with its title."""
    used = net.sources.parameters
    yield "Sources and links", plot_networks(net, show=False)
    yield from topography_figures(net.sources)
    chosen = (used["fmin"], used["fmax"])
    yield "Interaction over frequency", plot_gim(net.gim, chosen=chosen, show=False)
    yield "Number of sources", plot_scree(net.scree, show=False)
