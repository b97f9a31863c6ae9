"""Maps of interaction and power, and their comparison over subjects."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from .._words import in_band
from ..adapters.head.anatomy import SubjectsDir, find_subject
from ..adapters.head.grid import SourceGrid
from ..core.linalg import Array
from .comparison import draw_subjects
from .figure import AxesLike, finish, get_panels, plain
from .projections import Frame, draw_head, draw_map, draw_nodes

if TYPE_CHECKING:
    from ..connectivity.groups.map_comparison import MapComparison
    from ..connectivity.localizers.map_result import InteractionMap


def plot_interaction_map(
    result: InteractionMap, subjects_dir: SubjectsDir, axes: AxesLike, show: bool
) -> Figure:
    """Draw the map with its peak, and power below it."""
    frame, signed = Frame.of(result.grid, subjects_dir), bool(result.conditions)
    figure, panels = get_panels(axes, 2, 3, size=(9.5, 5.8))
    band = in_band(result.parameters["fmin"], result.parameters["fmax"])
    power, unit = result.powers[0] / result.powers[0].max(), "Share of the peak"
    if signed:
        band += f", {' minus '.join(result.conditions)}"
        power, unit = 10 * np.subtract(*np.log10(np.maximum(result.powers, 1e-300))), "dB"
    _draw_row(panels[:3], frame, result.values, signed, f"Interaction {band}", "MIM")
    draw_nodes(panels[:3], frame.voxels[[result.peak]], ["black"])
    _draw_row(panels[3:], frame, power, signed, f"Power {band}", unit)
    figure.set_label(
        "Each view shows the largest value along its line of sight, and the dot is the "
        "peak. The interaction is a coherence, so it rises where a coupled rhythm is loud."
    )
    return finish(figure, show)


def plot_map_comparison(
    result: MapComparison, subjects_dir: SubjectsDir, axes: AxesLike, show: bool
) -> Figure:
    """Draw the statistics of interaction and power, and the subjects' values."""
    frame = Frame.of(result.grid, subjects_dir)
    figure, panels = get_panels(axes, 2, 4, size=(13.0, 6.0))
    labels = list(map(plain, result.labels))
    meaning = (
        " minus ".join(result.labels) if len(labels) == 2 else f"with {result.labels[0]}"
    )
    found = np.flatnonzero(result.cluster_p_values <= result.alpha)
    shown = np.where(result.significant, result.statistic, np.nan)
    title = f"Interaction, {meaning}: clusters with p ≤ {result.alpha:g}"
    if not len(found):
        shown, title = result.statistic, f"Interaction, {meaning}: no significant cluster"
    top = np.abs([result.statistic, result.power_statistic]).max()
    _draw_row(panels[:3], frame, shown, True, title, "Pseudo-t", top)
    draw_nodes(
        panels[:3], frame.voxels[result.peaks[found]], ["black"] * len(found), list(found)
    )
    title = f"Power, {meaning}: no threshold"
    _draw_row(panels[4:7], frame, result.power_statistic, True, title, "Pseudo-t", top)
    peak = result.peaks[0] if len(found) else np.abs(result.statistic).argmax()
    for ax, values, name, measure in (
        (panels[3], result.values[:, peak], "At the peak (chosen for its effect)", "MIM"),
        (panels[7], result.totals, f"Total, p = {result.total_p_value:.2g}", "GIM"),
    ):
        draw_subjects(ax, result, values, labels)
        ax.set_title(name, size="medium")
        ax.set_ylabel(f"Difference in {measure}" if result.contrast else measure)
        ax.spines[["top", "right"]].set_visible(False)
    figure.set_label(
        "The largest effect along each line of sight, and each subject's values. A cluster "
        "shows that there is an effect; its edges are not tested."
    )
    return finish(figure, show)


def show_map(
    grid: SourceGrid,
    values: Array,
    signed: bool,
    title: str,
    subjects_dir: SubjectsDir,
    options: dict[str, Any],
) -> mne.viz.Brain:
    """Open the viewer on the upper half of a map, with a focus at its peak."""
    from .brain import plot_links

    values = values if signed else np.maximum(values, 0)
    low, top = np.quantile(np.abs(values), [0.5, 1])
    top = top if top > low else low + 1
    limits = {"pos_lims" if signed else "lims": [low, (low + top) / 2, top]}
    defaults: dict[str, Any] = {
        "clim": {"kind": "value"} | limits,
        "time_label": title,
        "alpha": 1.0,
    }
    defaults |= {"colormap": "RdBu_r", "transparent": True} if signed else {}
    defaults |= {} if grid.kind == "surface" else {"alpha": 0.15}
    folder = find_subject(grid, subjects_dir)
    return plot_links(
        grid.to_stc(values[:, None]),
        src=grid.to_src(),
        subjects_dir=folder.parent if folder else subjects_dir,
        **defaults | options,
    )


def _draw_row(
    panels: Sequence[Axes],
    frame: Frame,
    values: Array,
    signed: bool,
    title: str,
    unit: str,
    top: float | None = None,
) -> None:
    """Draw three views, the largest values of either sign in front, and none for NaN."""
    draw_head(panels, frame)
    top = top or np.abs(values).max() or 1.0
    # Maps have a wide floor. Starting the colours there keeps the peaks apart.
    low = -top if signed else np.clip(values.min(), 0, 0.99 * top)
    colors = colormaps["RdBu_r" if signed else "YlOrRd"]
    known = np.isfinite(values)
    part = Frame(frame.name, frame.from_head, frame.voxels[known])
    shown = values[known] if signed else np.maximum(values[known], 0)
    discs = draw_map(panels, part, shown, cmap=colors, norm=Normalize(low, top))
    panels[1].set_title(plain(title), fontsize="medium")
    bar = panels[-1].inset_axes([1.05, 0.1, 0.05, 0.8])
    panels[0].figure.colorbar(discs, cax=bar, label=unit)
