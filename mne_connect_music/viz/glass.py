"""Sources, links and maps in a glass brain."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .._docs import fill_doc
from ..adapters.head.anatomy import SubjectsDir
from ..adapters.head.grid import SourceGrid
from ..core.linalg import Array
from .figure import AxesLike, finish, get_panels, plain, source_color
from .links import (
    check_links,
    check_positions,
    describe_band,
)
from .patterns import plot_patterns
from .projections import (
    Frame,
    draw_head,
    draw_links,
    draw_map,
    draw_nodes,
    draw_relative,
    explain_widths,
)
from .slices import plot_slices

if TYPE_CHECKING:
    from ..connectivity.localizers.beamformer import NullingBeamformer
    from ..connectivity.localizers.sources import Sources
    from ..connectivity.localizers.wedge_complete import PairScan

_SIZE = (9.5, 3.2)


@fill_doc
def plot_mni_links(
    pos: ArrayLike,
    links: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    labels: Sequence[str] | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot positions in MNI space, and links between them, in a glass brain.

    The views are from the right, from behind and from above, so left is on the left.

    Parameters
    ----------
    pos : array, shape (n_positions, 3)
        The positions in MNI coordinates, in metres.
    links : array of int, shape (n_links, 2)
        The ends of each link, as rows of ``pos``.
    weights : array, shape (n_links,) | None
        Sizes of at least 0, which set the widths of the lines.
    labels : list of str | None
        The text beside each position.
    axes : instance of Axes | list of Axes | None
        One for each of the three views, or one to divide. ``None`` makes a new figure.
    {show_and_figure}

    Examples
    --------
    >>> pos = [(-0.038, -0.022, 0.056), (0.038, -0.022, 0.056)]
    >>> fig = plot_mni_links(pos, [(0, 1)], labels=["left", "right"], show=False)
    """
    points = 1e3 * check_positions(pos)
    pairs, sizes = check_links(links, weights, len(points))
    if labels is not None and len(labels) != len(points):
        raise ValueError(
            f"labels must have one entry for each of the {len(points)} positions, got "
            f"{len(labels)}."
        )
    figure, panels = _start(Frame("MNI", np.eye(4), points), axes)
    full = 2.0 if weights is None else sizes.max(initial=0) or 1.0
    draw_links(panels, points[pairs], sizes / full)
    texts = None if labels is None else list(labels)
    draw_nodes(panels, points, [source_color(0)] * len(points), texts)
    if weights is not None and len(pairs):
        explain_widths(panels[-1], "Weight", sizes, full)
    return finish(figure, show)


def plot_sources(
    sources: Sources,
    *,
    subjects_dir: SubjectsDir = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw numbered sources with their orientations."""
    frame = Frame.of(sources.grid, subjects_dir)
    title = (
        f"{sources.method} at {describe_band(sources.band)}"
        if len(sources)
        else "No sources"
    )
    figure, panels = _start(frame, axes, title)
    draw_sources(panels, frame, sources)
    return finish(figure, show)


def plot_pair_scan(
    scan: PairScan,
    *,
    subjects_dir: SubjectsDir = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw the distinct pairs, with both ends numbered by their row of the table."""
    frame = Frame.of(scan.grid, subjects_dir)
    title = f"Best pairs at {scan.freq:.4g} Hz, not tested for significance"
    figure, panels = _start(frame, axes, title)
    if len(scan.pairs):
        ends, full = frame.voxels[scan.pairs], scan.scores.max()
        draw_links(panels, ends, scan.scores / full)
        # Pairs can share a voxel, which then keeps the number of the better one.
        first = np.sort(np.unique(scan.pairs, return_index=True)[1])[::-1]
        colors = [source_color(k) for k in first // 2]
        draw_nodes(panels, ends.reshape(-1, 3)[first], colors, list(first // 2))
        explain_widths(panels[-1], "Wedge\nscore", scan.scores, full)
    return finish(figure, show)


def plot_gain(
    beamformer: NullingBeamformer,
    *,
    subjects_dir: SubjectsDir = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw a row for each filter: its gain, and all sources."""
    frame, count = Frame.of(beamformer.grid, subjects_dir), len(beamformer.indices)
    figure, panels = get_panels(axes, count, 3, size=(9.5, 2.8 * count))
    for k, gain in enumerate(beamformer.gain().data.T):
        row = panels[3 * k : 3 * k + 3]
        draw_head(row, frame)
        discs = draw_map(row, frame, gain, cmap="YlOrBr", norm=Normalize(0, gain.max()))
        draw_sources(row, frame, beamformer)
        row[1].set_title(f"Filter of source {k}", fontsize="medium")
        bar = row[-1].inset_axes([1.05, 0.1, 0.05, 0.8])
        figure.colorbar(discs, cax=bar, label="Largest gain (unitless)")
    return finish(figure, show)


def plot_maps(
    grid: SourceGrid,
    maps: Array,
    titles: Sequence[str],
    subjects_dir: SubjectsDir,
    axes: AxesLike,
    show: bool,
) -> Figure:
    """Draw a row for each title: the upper half of a column of ``maps``, and its peak."""
    frame = Frame.of(grid, subjects_dir)
    figure, panels = get_panels(axes, len(titles), 3, size=(9.5, 2.8 * len(titles)))
    for k, (title, values) in enumerate(zip(titles, maps.T, strict=False)):
        row = panels[3 * k : 3 * k + 3]
        draw_head(row, frame)
        draw_relative(row, frame, values - values.min(), 0.5, "Map (minimum 0, peak 1)")
        draw_nodes(row, frame.voxels[[values.argmax()]], [source_color(0)])
        row[1].set_title(plain(title), fontsize="medium")
    return finish(figure, show)


def source_figures(sources: Sources) -> Iterator[tuple[str, Figure]]:
    """Draw the figures of a report on sources."""
    yield "Sources", plot_sources(sources, show=False)
    if len(sources):
        yield "Slices", plot_slices(sources, show=False)
    yield from _topography_figures(sources)


def _topography_figures(sources: Sources) -> Iterator[tuple[str, Figure]]:
    """Draw the sources' fields, four to a figure."""
    fields, info = 1e-9 * sources.patterns.data.T, sources.patterns.info
    for start in range(0, len(sources), 4):
        titles = {k: f"Source {k}" for k in range(len(sources))[start : start + 4]}
        name = "Topographies" + f" of sources {start} to {max(titles)}" * (len(sources) > 4)
        yield name, plot_patterns(fields, info, titles, per=" per nAm", show=False)


def _start(frame: Frame, axes: AxesLike, title: str = "") -> tuple[Figure, list[Axes]]:
    figure, panels = get_panels(axes, 1, 3, size=_SIZE)
    draw_head(panels, frame)
    panels[1].set_title(plain(title), fontsize="medium")
    return figure, panels


def draw_sources(
    panels: Sequence[Axes], frame: Frame, found: Sources | NullingBeamformer
) -> None:
    """Draw numbered dots, with their orientations."""
    numbers = range(len(found.indices))
    colors = [source_color(k) for k in numbers]
    draw_nodes(panels, frame.voxels[found.indices], colors, numbers, frame.turn(found.ori))
