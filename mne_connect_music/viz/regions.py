"""A matrix between regions, as a circle."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._words import plural
from ..core.linalg import Array
from ..template.atlas import lobe_of
from .figure import AxesLike, finish, get_axes, plain, source_color

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity

    from ..connectivity.groups.comparison import GroupComparison

_MOST_LINES = 40
_LOBES = ("frontal", "cingulate", "insular", "temporal", "parietal", "occipital")


def plot_region_circle(
    result: SpectralConnectivity | GroupComparison,
    *,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw the strongest significant pairs, with the lobes in order from front to back."""
    from mne_connectivity.viz import plot_connectivity_circle

    compared = hasattr(result, "effect_size")
    names, pairs, values, p_values, label = (_effects if compared else _matrix)(result)
    alpha = result.alpha if compared else 0.05
    passed = np.flatnonzero(np.isfinite(values) if p_values is None else p_values <= alpha)
    shown = passed[np.argsort(-np.abs(values[passed]))[:_MOST_LINES]]
    top = np.abs(values[shown]).max() if len(shown) else 1.0
    colors = ScalarMappable(
        Normalize(-top * compared, top), "RdBu_r" if compared else "Reds"
    )
    lobes = [lobe_of(name) for name in names]
    ranks = np.array(
        [_LOBES.index(lobe) if lobe in _LOBES else len(_LOBES) for lobe in lobes]
    )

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
    title = f"{len(passed) or 'No'} {plural('pair', len(passed))}"
    title += ", not tested" if p_values is None else f" with corrected p ≤ {alpha:g}"
    if len(shown) < len(passed):
        title += f"; the strongest {len(shown)} are drawn"
    outer.set_title(title, size="medium", pad=16)
    if len(shown):
        figure.colorbar(colors, ax=outer, shrink=0.4, label=plain(label))
    known = [k for k in np.unique(ranks) if k < len(_LOBES)]
    if known:
        patches = [Patch(color=source_color(k), label=_LOBES[k]) for k in known]
        outer.legend(handles=patches, loc="lower left", frameon=False, fontsize="x-small")
    figure.set_label("Pairs of regions. Neighbours of a true pair light up too.")
    return finish(figure, show)


Pairs = tuple[list[str], Array, Array, Array | None, str]


def _effects(result: GroupComparison) -> Pairs:
    label = f"{result.effect_name}, {' minus '.join(result.labels)}"
    return result.nodes, result.pairs, result.effect_size, result.p_values, label


def _matrix(result: SpectralConnectivity) -> Pairs:
    """Take each pair at its strongest frequency, and with its least p-value."""
    count, data = result.n_nodes, result.get_data("raveled")
    if data.shape != (count**2, len(result.freqs)):
        raise ValueError(
            "The circle needs a full matrix with one component, as from "
            "compute_source_coupling."
        )
    pairs = np.transpose(np.triu_indices(count, 1))
    rows = pairs @ [count, 1]
    values = np.reshape(result.attrs.get("corrected", data), data.shape)[rows]
    p_values = result.attrs.get("p_values")
    if p_values is not None:
        p_values = np.reshape(p_values, data.shape)[rows].min(axis=1)
    label = f"{result.method.upper()}{' less its bias' * ('corrected' in result.attrs)}"
    return list(map(str, result.names)), pairs, values.max(axis=1), p_values, label


def _angles(names: list[str], ranks: Array) -> Array:
    """Put the left hemisphere on the left, and the front at the top."""
    right = np.array([name.endswith("-rh") or name.startswith("Right") for name in names])
    left, right = (
        np.flatnonzero(side)[np.argsort(ranks[side], kind="stable")]
        for side in (~right, right)
    )
    angles, step = np.zeros(len(names)), 340 / len(names)
    angles[left] = 95 + step * (np.arange(len(left)) + 0.5)
    angles[right] = 85 - step * (np.arange(len(right)) + 0.5)
    return angles % 360
