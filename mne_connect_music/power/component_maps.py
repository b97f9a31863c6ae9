"""Where SPoC's components lie: in words, in a table and in a picture."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from ..adapters.head.anatomy import TEMPLATES, SubjectsDir, position_columns
from ..adapters.head.grid import SourceGrid
from ..adapters.head.places import cite_atlases, explain_places, places
from ..core.linalg import Array
from .spoc_summary import ALPHA

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._result import Result
    from ..io.report import Content
    from ..viz.figure import AxesLike
    from .spoc_result import SPoCResult

_MOST_DRAWN = 4
_METHODS = {
    "music": "a scan for the single dipole that explained it best",
    "eloreta": "exact low-resolution electromagnetic tomography (eLORETA)",
}


@dataclass(frozen=True)
class ComponentMaps:
    """The (n_voxels, n_components) maps of ``SPoCResult.localize``, by its ``method``."""

    grid: SourceGrid
    values: Array
    method: str = "music"

    @property
    def peaks(self) -> Array:
        """Each map's best voxel."""
        return self.values.argmax(axis=0)

    @property
    def cos2(self) -> Array:
        """The share of each pattern that a dipole at its MUSIC peak explains."""
        return 1 - 1 / self.values.max(axis=0)

    def describe(self, subjects_dir: SubjectsDir = None) -> list[str]:
        """Give each peak's place, and how well one dipole fits there."""
        texts = list(map(str, places(self.grid, self.peaks, subjects_dir)))
        if self.method != "music":
            return texts
        return [
            f"{text}, where one dipole explains {share:.0%} of the pattern"
            for text, share in zip(texts, self.cos2, strict=True)
        ]

    def finding(self, result: Result) -> list[str]:
        """Say where the significant components peak, or the first, and in which space."""
        p_values, texts = cast("SPoCResult", result).p_values, self.describe()
        found = np.flatnonzero(p_values <= ALPHA).tolist() or [0]
        lines = [f"Component {k} peaks in {texts[k]}." for k in found]
        return [*lines, *explain_places(places(self.grid, self.peaks))]

    def plot(
        self, numbers: Array, subjects_dir: SubjectsDir, axes: AxesLike, show: bool
    ) -> Figure:
        """Draw the first maps, as the components of these numbers."""
        from ..viz.glass import plot_maps

        named = zip(numbers, self.describe(subjects_dir), strict=False)
        titles = [f"Component {k}: {text}" for k, text in named]
        return plot_maps(self.grid, self.values, titles, subjects_dir, axes, show)

    def table(self) -> pd.DataFrame:
        """List each component's peak."""
        columns = position_columns(self.grid, self.peaks)
        table = pd.DataFrame({"component": np.arange(len(self.peaks))} | columns)
        return table.assign(cos2=self.cos2) if self.method == "music" else table

    def content(self, result: Result) -> Content:
        """Add the maps to what the result's report and files hold."""
        regions = [place.region for place in places(self.grid, self.peaks)]
        atlases = cite_atlases(regions, self.grid.subject in TEMPLATES)
        own = result.content(
            f"Each pattern was localised among {len(self.grid.pos)} positions by "
            f"{_METHODS[self.method]}{f', and named by {atlases}' * bool(atlases)}."
            + f" The forward model was computed in {self.grid.conductor}."
            * bool(self.grid.conductor)
        )
        numbers = np.arange(len(self.peaks))

        def figures() -> Iterator[tuple[str, Figure]]:
            yield from islice(own.figures, 1)
            figure = self.plot(numbers[:_MOST_DRAWN], None, None, False)
            figure.set_label("Every pattern has a peak, also one that is only noise.")
            yield "Sources", figure
            yield from own.figures

        return replace(
            own,
            finding=[*own.finding, *self.finding(result)],
            figures=figures(),
            tables={**own.tables, "_sources": self.table()},
        )
