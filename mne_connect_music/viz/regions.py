"""A matrix between regions, as a heat map and as a circle."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._words import count, sentence_case
from ..adapters.region_pairs import ALPHA, RegionPairs
from ..core.linalg import Array
from ..core.stats.standouts import FAR_OUT
from ..template.atlas import in_words, lobe_of
from .figure import AxesLike, finish, get_axes, plain, source_color

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity

    from ..connectivity.groups.comparison import GroupComparison

_MOST_LINES, _MOST_NAMES = 40, 110  # more cannot be read
_MARK = "#d55e00"
_LOBES = ("frontal", "cingulate", "insular", "temporal", "parietal", "occipital")


def plot_region_matrix(
    result: SpectralConnectivity, *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw the heat map, by hemisphere and lobe, with a dot on each leading pair."""
    found = RegionPairs.read(result)
    names, ranks = found.names, _lobe_ranks(found.names)
    order = np.lexsort((ranks, _on_right(names)))
    n_nodes, place = len(names), np.argsort(order)
    rows, columns = place[found.pairs].T
    values = np.full((n_nodes, n_nodes), np.nan)
    values[rows, columns] = values[columns, rows] = found.values

    side = float(np.clip(0.11 * n_nodes + 2.2, 4.0, 11.0))
    figure, (ax,) = get_axes(axes, size=(side + 0.9, side))
    top = max(found.values.max(), 1e-12)
    image = ax.imshow(values, cmap="Blues", vmin=0, vmax=top, interpolation="nearest")
    figure.colorbar(image, ax=ax, shrink=0.5, label=sentence_case(plain(found.label)))
    if found.comparable or found.p_values is not None:
        marked = place[found.pairs[found.leading]]
        dots = {"s": min(40, 700 / n_nodes), "color": _MARK, "linewidths": 0}
        ax.scatter(*np.vstack([marked, marked[:, ::-1]]).T, **dots)
    if n_nodes <= _MOST_NAMES:
        labels = [plain(names[k]) for k in order]
        size = 6.5 if n_nodes > 30 else "small"
        ax.set_xticks(range(n_nodes), labels, rotation=90, fontsize=size)
        ax.set_yticks(range(n_nodes), labels, fontsize=size)
        ax.tick_params(length=0)
    _mark_lobes(ax, ranks[order], _on_right(names)[order])
    ax.set_title(
        _title(found, "Dots: ", "Not tested against chance"), size="medium", pad=12
    )
    figure.set_label("The left hemisphere comes first, and lobes run from front to back.")
    return finish(figure, show)


def plot_against_length(found: RegionPairs) -> Figure:
    """Draw each pair's value over its length, and the line beyond which it stands out."""
    figure, (ax,) = get_axes(None, size=(6.4, 3.8))
    lengths, peers = 100 * found.lengths, found.peers
    ax.scatter(lengths, found.values, s=4, color="0.7", linewidths=0, label="All pairs")
    best, order = found.leading, np.argsort(lengths)
    ax.scatter(lengths[best], found.values[best], s=12, color=_MARK, label="Standing out")
    fence = peers.upper + FAR_OUT * (peers.upper - peers.lower)
    ax.plot(lengths[order], peers.median[order], "k", label="Median")
    ax.plot(lengths[order], fence[order], "k--", lw=1, label="Limit")
    ax.set(
        xlabel="Distance between the regions (cm)", ylabel=sentence_case(plain(found.label))
    )
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize="small")
    figure.set_label("A pair stands out above the limit, unless the test rejects it.")
    return figure


def plot_region_circle(
    result: SpectralConnectivity | GroupComparison,
    *,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw the leading pairs, with the lobes in order from front to back."""
    from mne_connectivity.viz import plot_connectivity_circle

    compared = hasattr(result, "effect_size")
    names, pairs, values, leading, title, label = (_effects if compared else _matrix)(
        result
    )
    shown = leading[:_MOST_LINES]
    top = np.abs(values[shown]).max() if len(shown) else 1.0
    colors = ScalarMappable(
        Normalize(-top * compared, top), "RdBu_r" if compared else "Reds"
    )
    ranks = _lobe_ranks(names)

    figure, (outer,) = get_axes(axes, size=(8.6, 7.4))
    ax = outer
    if outer.name != "polar":
        outer.set_axis_off()
        ax = outer.inset_axes([0.16, 0.16, 0.68, 0.68], projection="polar")
    plot_connectivity_circle(
        values[shown],
        list(map(plain, names)),
        tuple(pairs[shown].T),
        node_angles=_angles(names, ranks),
        node_width=min(30, 330 / len(names)),
        node_colors=[source_color(rank) for rank in ranks],
        node_edgecolor="white",
        facecolor="white",
        textcolor="black",
        colormap=colors.get_cmap(),
        vmin=colors.norm.vmin,
        vmax=top,
        colorbar=False,
        padding=0.0,
        fontsize_names=7,
        ax=ax,
        interactive=False,
        show=False,
    )
    if len(shown) < len(leading):
        title += f"; the strongest {len(shown)} are drawn"
    outer.set_title(title, size="medium", pad=16)
    if len(shown):
        figure.colorbar(colors, ax=outer, shrink=0.4, label=plain(label))
    _lobe_legend(outer, ranks, loc="lower left")
    figure.set_label("Pairs of regions. Neighbours of a true pair light up too.")
    return finish(figure, show)


# The names, the pairs, their values, the leading ones best first, a title and a label.
Drawn = tuple[list[str], Array, Array, Array, str, str]


def _effects(result: GroupComparison) -> Drawn:
    shown, test = result.significant, "with corrected"
    if not shown.any() and result.clustered.any():
        shown, test = result.clustered, "in clusters with"
    passed = np.flatnonzero(shown)
    return (
        result.nodes,
        result.pairs,
        result.effect_size,
        passed[np.argsort(-np.abs(result.effect_size[passed]))],
        sentence_case(f"{count(len(passed), 'pair')} {test} p ≤ {result.alpha:g}"),
        f"{result.effect_label}, {' minus '.join(result.labels)}",
    )


def _matrix(result: SpectralConnectivity) -> Drawn:
    found = RegionPairs.read(result)
    title = _title(found, "", f"{count(len(found.pairs), 'pair')}, not tested")
    return (
        found.names,
        found.pairs,
        found.values,
        found.leading,
        title,
        sentence_case(found.label),
    )


def _title(found: RegionPairs, prefix: str, untested: str) -> str:
    """Say what the leading pairs are."""
    number = len(found.leading)
    if found.comparable:
        which = "standing out from pairs as far apart"
        which += ", not tested" * (found.p_values is None)
    elif found.p_values is not None:
        which = f"with corrected p ≤ {ALPHA:g}"
    else:
        return untested
    return sentence_case(f"{prefix * bool(number)}{count(number, 'pair')} {which}")


def _lobe_ranks(names: list[str]) -> Array:
    """Rank the lobes from front to back; regions of no lobe come last."""
    lobes = [lobe_of(name) for name in names]
    return np.array([_LOBES.index(k) if k in _LOBES else len(_LOBES) for k in lobes])


def _on_right(names: list[str]) -> Array:
    return np.array([in_words(name).startswith("right") for name in names])


def _mark_lobes(ax: Axes, ranks: Array, right: Array) -> None:
    """Rule the matrix off by lobe, and colour the lobes along its upper and right edge."""
    if (ranks == len(_LOBES)).all():
        return
    edges = np.flatnonzero(np.diff(ranks) | np.diff(right)) + 1
    for edge in edges:
        line = {"color": "0.3", "lw": 1.2 if right[edge] != right[edge - 1] else 0.4}
        ax.axhline(edge - 0.5, **line)
        ax.axvline(edge - 0.5, **line)
    bar = {"lw": 5, "solid_capstyle": "butt", "clip_on": False, "scalex": False}
    for start, stop in pairwise([0, *edges, len(ranks)]):
        span = start - 0.5, stop - 0.5
        style = bar | {"color": source_color(ranks[start]), "scaley": False}
        ax.plot(span, (1.008, 1.008), transform=ax.get_xaxis_transform(), **style)
        ax.plot((1.008, 1.008), span, transform=ax.get_yaxis_transform(), **style)
    _lobe_legend(ax, ranks, loc="upper left", bbox_to_anchor=(1.015, 1))


def _lobe_legend(ax: Axes, ranks: Array, **where: object) -> None:
    if known := [k for k in np.unique(ranks) if k < len(_LOBES)]:
        patches = [Patch(color=source_color(k), label=_LOBES[k]) for k in known]
        legend = ax.legend(handles=patches, frameon=False, fontsize="x-small", **where)
        legend.set_in_layout(False)


def _angles(names: list[str], ranks: Array) -> Array:
    """Put the left hemisphere on the left, and the front at the top."""
    right = _on_right(names)
    left, right = (
        np.flatnonzero(side)[np.argsort(ranks[side], kind="stable")]
        for side in (~right, right)
    )
    angles, step = np.zeros(len(names)), 340 / len(names)
    angles[left] = 95 + step * (np.arange(len(left)) + 0.5)
    angles[right] = 85 - step * (np.arange(len(right)) + 0.5)
    return angles % 360
