"""The result of ``compute_source_coupling``: mne-connectivity's container, with words."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from mne_connectivity import SpectralConnectivity

from ..._docs import fill_doc
from ..._references import complete_methods, installed_versions
from ..._result import as_text
from ..._system import Printable, printable
from ...adapters.region_pairs import RegionPairs
from ..measures.coupling import wrap_coupling
from . import matrix_summary as summary
from .region_coupling import MatrixSettings, RegionCoupling
from .region_filters import RegionFilters

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne import Report
    from pandas import DataFrame

    from ...io.report import Content
    from ...viz.figure import AxesLike

_NO_NOTES = "Nothing was corrected."


class RegionMatrix(SpectralConnectivity):
    """A matrix between regions. All that it knows is in its data and ``attrs``."""

    @classmethod
    def adopt(cls, matrix: SpectralConnectivity) -> RegionMatrix:
        """Give a plain container, such as one read from a file, these methods."""
        return _recast(matrix, cls)

    @property
    def methods(self) -> str:
        """Paragraphs for a paper: what was done to these data, and the references."""
        none = "The release that saved this matrix kept none."
        return Printable(self.attrs.get("methods", none))

    def __repr__(self) -> str:
        return printable(as_text(self._finding() + self._notes()))

    def _repr_html_(self) -> str:
        from ...io.report import as_html

        return as_html(self._finding() + self._notes())

    @fill_doc
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Plot the matrix by lobe, with the pairs that stand out marked.

        Parameters
        ----------
        {axes}
        {show_and_figure}
        """
        from ...viz.regions import plot_region_matrix

        return plot_region_matrix(self, axes=axes, show=show)

    def to_data_frame(self) -> DataFrame:
        """List all pairs, those that stand out first.

        Returns
        -------
        table : instance of DataFrame
            ``value`` is without its bias where that is known, and of the pair's strongest
            frequency. ``typical`` is the median of pairs as far apart, and ``excess`` the
            height above their upper quartile, in interquartile ranges.
        """
        return summary.tabulate(RegionPairs.read(self))

    def save(self, fname: str | PathLike[str]) -> None:
        """Save the matrix, for :func:`mne_connectivity.read_connectivity`.

        Parameters
        ----------
        fname : path-like
            The file, usually ending in ``.nc``.
        """
        with warnings.catch_warnings():
            # mne-connectivity allows complex numbers, which other readers would refuse.
            warnings.filterwarnings("ignore", "You are writing invalid netcdf")
            # The file names its class, and mne-connectivity reads only its own.
            _recast(self.copy(), SpectralConnectivity).save(fname)

    def add_to_report(self, report: Report, *, title: str | None = None) -> None:
        """Add the finding, the figures and the methods to a report.

        Parameters
        ----------
        report : instance of Report
            The report.
        title : str | None
            The name of the section.
        """
        from ...io.report import add_content

        add_content(report, self.content(), title or "Pairs of regions")

    def content(self) -> Content:
        """Gather what reports and files hold, as ``Result.content`` does."""
        from ...io.report import Content

        table = self.to_data_frame()
        return Content(
            finding=self._finding(),
            table=None,
            quality=self._notes(),
            quality_figures=iter(()),
            evidence=summary.explain(RegionPairs.read(self)),
            figures=self._figures(),
            tables={"": table},
            parameters={},
            methods=self.methods,
        )

    def _finding(self) -> list[str]:
        band = self.attrs["fmin"], self.attrs["fmax"]
        return summary.finding(RegionPairs.read(self), band, len(self.freqs) > 1)

    def _notes(self) -> list[str]:
        notes = self.attrs.get("notes", _NO_NOTES)
        return [] if notes == _NO_NOTES else [notes]

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        from ...viz import regions

        yield "All pairs of regions", self.plot(show=False)
        if (pairs := RegionPairs.read(self)).comparable:
            yield "Coupling against distance", regions.plot_against_length(pairs)
        yield "The leading pairs", regions.plot_region_circle(self, show=False)


def make_matrix(
    found: RegionCoupling, filters: RegionFilters, settings: MatrixSettings
) -> RegionMatrix:
    """Mirror the values of the upper triangle, and add what is said about them."""
    spectra, count = found.spectra, len(filters.names)
    first, second = np.triu_indices(count)
    place = np.zeros((count, count), int)
    place[first, second] = place[second, first] = np.arange(len(first))
    full = {
        name: values[place.ravel()]
        for name, values in found.values.items()
        if name not in ("filters", "patterns")  # of components that the user never sees
    }
    low, high = spectra.freqs[[0, -1]].tolist()
    if settings.pooled:
        spectra = replace(spectra, freqs=spectra.freqs.mean(keepdims=True))
    matrix = RegionMatrix.adopt(wrap_coupling(full, found.measure, spectra, filters.names))
    steps, seed = summary.methods(found, filters, settings)
    matrix.attrs.update(
        filters.attrs,
        fmin=low,
        fmax=high,
        n_signals=int(settings.n_signals),
        positions=filters.centres,
        notes=" ".join(spectra.notes + filters.notes) or _NO_NOTES,
        methods=complete_methods(steps, installed_versions(), seed),
    )
    if found.n_units is not None:
        matrix.attrs["n_units"] = found.n_units
    matrix.attrs["finding"] = as_text(matrix._finding())
    return matrix


def _recast(matrix: SpectralConnectivity, cls: type) -> Any:
    other: Any = object.__new__(cls)
    vars(other).update(vars(matrix))
    return other
