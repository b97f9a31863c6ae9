"""MRI slices through sources and their Wedge partners."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from .._docs import fill_doc
from ..adapters.head.anatomy import SubjectsDir, read_t1
from ..adapters.head.grid import SourceGrid
from ..core.linalg import Array
from .figure import AxesLike, finish, get_panels
from .kinds import check_result, is_networks
from .links import require_sources, scale_maps
from .projections import VIEWS, Frame, mark_sides

if TYPE_CHECKING:
    from ..connectivity.localizers.sources import Sources
    from ..connectivity.networks.result import Networks

_PIXELS = 140  # along a slice: about 1.5 mm each
_FAINT = 0.5  # below this, the anatomy is left bare


@fill_doc
def plot_slices(
    result: Networks | Sources,
    *,
    sources: Sequence[int] | None = None,
    subjects_dir: SubjectsDir = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot MRI slices through each source, beside those through its Wedge partner.

    Each source has a row. On the left is its map, 1 / (1 - cos²). On the right is the
    Wedge scan with that source as the seed, cut at its peak. Every scan has a peak, so
    only ``net.pairs`` says which links are significant. Each map's logarithm is scaled
    from its minimum to its peak, and the upper half of that range is coloured. Without
    the subject's T1 image, the maps are drawn on the shape of the source space. Left is
    on the left.

    Parameters
    ----------
    result : instance of Networks | instance of Sources
        The result. Sources alone have no partners, and fill three columns.
    sources : list of int | None
        The numbers of the sources to draw. ``None`` takes all.
    {subjects_dir}
    axes : instance of Axes | array of Axes | None
        Six for each source (three without partners), or one to divide. ``None`` makes a
        new figure.
    {show_and_figure}

    Examples
    --------
    >>> fig = plot_slices(net, sources=net.pairs[0])
    """
    check_result("result", result, ["Networks", "Sources"], "Networks or Sources")
    found = result.sources if is_networks(result) else result
    rows = require_sources(len(found), sources)
    assert found.stc is not None
    slicer, maps = _Slicer(found.grid, subjects_dir), found.stc.data
    cuts = []
    for k in rows:
        title = f"Source {k}: cos² {found.scores[k]:.4f}"
        cuts.append((maps[:, k], found.indices[k], title))
        if is_networks(result):
            scan = result.partner_scores[:, k]
            cuts.append((scan, scan.argmax(), _describe_partner(result, k)))
    n_columns = 3 * len(cuts) // len(rows)
    size = (1.6 * n_columns + 1.0, 1.85 * len(rows) + 0.1)
    figure, panels = get_panels(axes, len(rows), n_columns, size=size, gap=0.05)
    for k, (values, voxel, title) in enumerate(cuts):
        image = slicer.draw(panels[3 * k : 3 * k + 3], scale_maps(values), voxel)
        panels[3 * k + 1].set_title(title, fontsize="small")
    bar = figure.colorbar(image, cax=panels[-1].inset_axes([1.07, 0, 0.07, 1]))
    bar.set_label("Log score\n(minimum 0, peak 1)", fontsize="small")
    bar.ax.tick_params(labelsize="small")
    return finish(figure, show)


def _describe_partner(net: Networks, seed: int) -> str:
    scan, pos = net.partner_scores[:, seed], net.sources.grid.pos
    distance = 1e3 * np.linalg.norm(net.sources.pos - pos[scan.argmax()], axis=1)
    tested = net.partner_p_values
    p_value = "" if tested is None else f", p = {tested[seed]:.2g}"
    return (
        f"Its Wedge partner: score {scan.max():.1f}{p_value}, "
        f"{distance.min():.0f} mm from source {distance.argmin()}"
    )


class _Slicer:
    """Cuts the anatomy and a map along the planes of one frame."""

    def __init__(self, grid: SourceGrid, subjects_dir: SubjectsDir) -> None:
        self.frame = Frame.of(grid, subjects_dir)
        self.tree = KDTree(self.frame.voxels)
        # A voxel fills its cell of a grid. On the folded cortex it needs more room.
        self.reach = max(0.87 * self.frame.step, 5.0 * (grid.kind == "surface"))
        self.t1 = read_t1(grid, subjects_dir)
        self.center, self.half = self.frame.box(whole_head=self.t1 is not None)

    def draw(self, axes: Sequence[Axes], values: Array, voxel: int) -> AxesImage:
        """Draw three planes through a voxel, and return an image for a colour bar."""
        point = self.frame.voxels[voxel]
        steps = self.half * (2 * np.arange(_PIXELS) + 1 - _PIXELS) / _PIXELS
        for normal, (ax, view) in enumerate(zip(axes, VIEWS, strict=True)):
            plane = np.tile(point, (_PIXELS, _PIXELS, 1))
            plane[..., view] = self.center[view] + np.dstack(np.meshgrid(steps, steps))
            nearest = self.tree.query(plane, distance_upper_bound=self.reach)[1]
            shown = np.append(values, np.nan)[nearest]
            extent = np.add.outer(self.center[view], [-self.half, self.half]).ravel()
            style = {"origin": "lower", "extent": extent}
            back = 0.5 * np.isfinite(shown) if self.t1 is None else self._sample(plane)
            ax.imshow(back, "gray", vmin=0, vmax=1.3, gid="anatomy", **style)
            shown = np.ma.masked_where(~(shown >= _FAINT), shown)
            image = ax.imshow(
                shown,
                "autumn",
                vmin=_FAINT,
                vmax=1,
                interpolation="nearest",
                gid="map",
                **style,
            )
            # Open in the middle, so that the cross does not hide the peak.
            arms = np.array([-400, -12, np.nan, 12, 400])
            for cross in (np.c_[arms, 0 * arms], np.c_[0 * arms, arms]):
                ax.plot(*(point[view] + cross).T, "c", lw=0.6, scalex=False, scaley=False)
            where = f"{self.frame.name} {'xyz'[normal]} = {round(point[normal])} mm"
            ax.text(0.03, 0.03, where, transform=ax.transAxes, color="w", size="x-small")
            mark_sides(ax, view, color="white", size="x-small")
            ax.set_axis_off()
        return image

    def _sample(self, plane: Array) -> Array:
        assert self.t1 is not None
        data, head_to_index = self.t1
        affine = head_to_index @ np.linalg.inv(self.frame.from_head)
        index = mne.transforms.apply_trans(affine, plane.reshape(-1, 3) / 1e3)
        return map_coordinates(data, index.T, order=1).reshape(plane.shape[:2])
