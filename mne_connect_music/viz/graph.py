"""How sources and links look, in the flat views and in 3D alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..core.linalg import Array
from .figure import source_color
from .links import significant_links

if TYPE_CHECKING:
    from ..connectivity.networks.result import Networks

UNLINKED = "#8c8c8c"
_LOOP = 22.0  # mm from an end to its control point: a loop then clears both dots


@dataclass(frozen=True)
class Graph:
    """Nodes and their links. ``sizes`` run from 0 to 1, and a link's first end leads.

    Each other field has an entry for each link, or from ``colors`` on for each node.
    A link whose color is None is drawn in ink. ``spreads`` are in mm, and NaN if unknown.
    """

    links: Array
    sizes: Array
    directed: Array
    firm: Array
    local: Array
    link_colors: Sequence[str | None]
    colors: Sequence[str]
    doubted: Array
    spreads: Array

    @classmethod
    def plain(
        cls, n_nodes: int, links: Array, sizes: Array, directed: Array | bool = False
    ) -> Graph:
        """Give each node a colour of its own, and draw all links alike."""
        every = np.ones(len(links), bool)
        return cls(
            links,
            sizes,
            every & directed,
            firm=every,
            local=~every,
            link_colors=[None] * len(links),
            colors=[source_color(k) for k in range(n_nodes)],
            doubted=np.zeros(n_nodes, bool),
            spreads=np.full(n_nodes, np.nan),
        )

    @classmethod
    def of(cls, net: Networks) -> Graph:
        """Give each network one colour, and mark what is tentative, local or doubted."""
        links, strength, directed = significant_links(net)
        colors = network_colors(net)
        return cls(
            links,
            0.85 * np.sqrt(strength),  # real links, of 0.1 to 0.3, would be hairlines
            directed,
            firm=np.array(net.firm, bool),
            local=np.array([kind == "local" for kind in net.kinds], bool),
            link_colors=[colors[i] for i in links[:, 0]],
            colors=colors,
            doubted=np.array(list(map(bool, net.doubts)) or [False] * len(colors), bool),
            spreads=1e3 * net.displacement,
        )

    def among(self, nodes: Sequence[int]) -> Graph:
        """Keep the links between these nodes."""
        kept = np.isin(self.links, nodes).all(axis=1)
        names = ("links", "sizes", "directed", "firm", "local")
        colors = [self.link_colors[k] for k in np.flatnonzero(kept).tolist()]
        return replace(
            self, link_colors=colors, **{name: getattr(self, name)[kept] for name in names}
        )

    def label(self, node: int) -> str:
        """Give a node's number, with a question mark if it is doubted."""
        return f"{node}{'?' * bool(self.doubted[node])}"

    def course(self, link: int, pos: Array) -> Array:
        """Return the points that a link runs through, from positions in 2D or 3D.

        The ends of a local link can cover a line between them, so it is a loop.
        """
        start, stop = ends = pos[self.links[link]]
        if not self.local[link]:
            return ends
        along = _unit(stop - start, np.eye(len(start))[0])
        if len(start) == 2:
            side = np.array([-along[1], along[0]])
        else:  # flat on the head, so that it is seen from outside
            side = _unit(np.cross(along, start + stop), np.roll(along, 1))
        # It turns away from the nodes that its ends are linked to, or else inwards.
        near = self.links[np.isin(self.links, self.links[link]).any(axis=1)]
        away = ends.mean(axis=0) - pos[near].mean(axis=(0, 1))
        if side @ (away if len(near) > 1 else -start) < 0:
            side = -side
        flare = 0.6 * max(1 - np.linalg.norm(stop - start) / _LOOP, 0)  # opens a tight one
        controls = ends + _LOOP * (side + np.outer([-flare, flare], along))
        t = np.linspace(0, 1, 25)[:, None]  # a cubic Bézier curve
        weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
        return weights @ np.vstack([start, controls, stop])


def network_colors(net: Networks) -> list[str]:
    """Give each source the colour of its network, and grey if it has none."""
    colors = [UNLINKED] * len(net.sources)
    for number, sources in enumerate(net.networks):
        for k in sources:
            colors[k] = source_color(number)
    return colors


def _unit(vector: Array, fallback: Array) -> Array:
    return vector / length if (length := np.linalg.norm(vector)) > 1e-6 else fallback
