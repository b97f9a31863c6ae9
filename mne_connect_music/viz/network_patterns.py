"""The key under a figure of networks: each one's sources, by name and scalp pattern."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from ..adapters.head.anatomy import SubjectsDir
from ..adapters.head.places import places
from .figure import plain
from .graph import Graph
from .links import count_links
from .patterns import draw_patterns, usual_type

if TYPE_CHECKING:
    from ..connectivity.networks.result import Networks

_COLUMNS = 7
# In inches: a scalp map, a heading, a line of a name, and the space around a card.
_MAP, _HEADING, _LINE, _GAP = 0.95, 0.26, 0.135, 0.06
_LETTERS = 20  # that fit under a map


class _Card(NamedTuple):
    """Sources of one network that stand side by side, from a column of a row on."""

    title: str
    sources: list[int]
    row: int
    column: int


class PatternKey:
    """Lays out a card for each network. A large one goes on in the next row."""

    def __init__(self, net: Networks, subjects_dir: SubjectsDir) -> None:
        self.net, self.cards = net, _arrange(net)
        ends = places(net.sources.grid, net.sources.indices, subjects_dir)
        self.names = [
            textwrap.wrap(f"{k}: {end.name}", _LETTERS) for k, end in enumerate(ends)
        ]
        self.doubts = [
            textwrap.wrap(f"? {text}" * bool(text), _LETTERS)
            for text in net.doubts or [""] * len(ends)
        ]
        lines = np.zeros(self.cards[-1].row + 1 if self.cards else 0)
        for card in self.cards:
            needed = [len(self.names[k] + self.doubts[k]) for k in card.sources]
            lines[card.row] = max(lines[card.row], *needed)
        self.heights = _HEADING + _MAP + _LINE * lines + 3 * _GAP

    @property
    def height(self) -> float:
        """The inches that it needs at the bottom of a figure."""
        return float(self.heights.sum())

    def draw(self, parent: Axes, graph: Graph) -> None:
        """Draw it. The maps are insets of ``parent``: the figure's axes stay the views."""
        figure, net = parent.get_figure(root=True), self.net
        assert figure is not None
        size, maps = figure.get_size_inches(), {}
        width = (size[0] - 2 * _GAP) / _COLUMNS

        def box(*inches: float) -> list[float]:
            return list(inches / np.tile(size, 2))

        def write(x: float, y: float, lines: Sequence[str], **style: object) -> None:
            style = {"ha": "center", "va": "top", "size": 8} | style
            figure.text(x / size[0], y / size[1], plain("\n".join(lines)), style)

        for card in self.cards:
            used = sum(len(other.sources) for other in self.cards if other.row == card.row)
            left = 2 * _GAP + (card.column + (_COLUMNS - used) / 2) * width
            color = graph.colors[card.sources[0]]
            top, span = self.heights[card.row :].sum(), len(card.sources) * width - 2 * _GAP
            for height, alpha in ((self.heights[card.row] - _GAP, 0.07), (0.04, 1)):
                x, y, *sides = box(left, top - height, span, height)
                style = {"fc": (color, alpha), "zorder": -1, "gid": "network"}
                figure.add_artist(Rectangle((x, y), *sides, **style))
            write(left + _GAP, top - 0.09, [card.title], ha="left", weight="bold")
            for place, k in enumerate(card.sources):
                x, y = left - _GAP + (place + 0.5) * width, top - _HEADING - _MAP
                bounds = box(x - _MAP / 2, y, _MAP, _MAP)
                maps[k] = parent.inset_axes(bounds, transform=figure.transFigure)
                maps[k].set_gid(f"pattern {k}")
                write(x, y - 0.03, self.names[k])
                if self.doubts[k]:
                    y -= 0.03 + _LINE * len(self.names[k])
                    write(x, y, self.doubts[k], style="italic", color="#a30000")
        if maps:
            patterns = net.sources.patterns if net.patterns is None else net.patterns
            values, info = patterns.data.T[list(maps)], patterns.info
            draw_patterns(list(maps.values()), values, info, usual_type(info), bar=False)


def _arrange(net: Networks) -> list[_Card]:
    """Fill the rows in the networks' order, and end with the sources that have no link."""
    groups = [
        (f"Network {number}: {count_links(net, sources)}", sources)
        for number, sources in enumerate(net.networks)
    ]
    if rest := sorted(set(range(len(net.sources))).difference(*net.networks)):
        groups.append(("No link", rest))
    cards, row, column = [], 0, 0
    for title, sources in groups:
        for start in range(0, len(sources), _COLUMNS):
            part = sources[start : start + _COLUMNS]
            if column + len(part) > _COLUMNS:
                row, column = row + 1, 0
            cards.append(_Card("(continued)" if start else title, part, row, column))
            column += len(part)
    return cards
