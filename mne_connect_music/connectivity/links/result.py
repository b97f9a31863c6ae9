"""The result of measuring links."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..._checks import check_option, list_names
from ..._docs import fill_doc
from ..._result import Result, as_text
from ...core.linalg import Array
from ...quality.inspection import Quality
from . import summary as link_summary
from . import tables as link_tables
from .course import Cluster, Course

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne_connectivity import BaseConnectivity, SpectralConnectivity
    from pandas import DataFrame

    from ...viz.figure import AxesLike


@dataclass(kw_only=True, repr=False, eq=False)
class LinkMeasures(Result):
    """The strength of given links, from :func:`measure_links`.

    ``len(measures)`` is the number of links, and ``measures['left']`` is the result for
    one condition. A link whose ends the sensors cannot tell apart has NaN.

    Attributes
    ----------
    strength : array, shape (n_links,)
        The size of the corrected imaginary coherency in the band, from 0 to 1, without its
        bias. Noise lowers it, so it falls short of the sources' own.
    interval : array, shape (n_links, 2)
        Each strength's confidence interval, not corrected for the number of links.
    p_values : array, shape (n_links,)
        Against no lagged coupling, corrected for the number of links.
    floor : array, shape (n_links,)
        The strength above which a link is significant.
    background : array, shape (n_links,)
        The strength that 95% of pairs of other places, as far apart, stay below. A link
        under it may be leakage. It is NaN if the links leave no other places.
    phase_lag : array, shape (n_links,)
        In radians, positive where the first end leads. A dipole's polarity is unknown, so
        this is up to π: it agrees with ``drivers``, or else is the shorter lag.
    phase_interval : array, shape (n_links, 2)
        Its confidence interval.
    drivers : list of int | None
        The end, 0 or 1, that leads by the phase slope index; None if that is not clear.
    lagged_coherence : array, shape (n_links,)
        The square of the strength before it is cut off at 0. By chance its mean is 0 for
        any amount of data, so use it to average or to compare.
    bias : array, shape (n_links,)
        What was subtracted from that square.
    difference : array, shape (n_links,) | None
        With a ``contrast``, the first condition's strength less the second's.
    difference_p_values : array, shape (n_links,) | None
        Against the same coupling in both, corrected for the number of links. A lag that
        reverses is a difference too, also at equal strengths.
    power : array, shape (n_links, 2) | None
        The power that each end's filter passes in the band, in (Am)²/Hz: the source's own
        and all that leaks in. Files of earlier versions have None.
    freqs : array, shape (n_freqs,)
        The frequencies in and around the band.
    spectrum, spectrum_floor, spectrum_p_values : array, shape (n_links, n_freqs)
        The strength at each, with floor and p-values corrected for links and frequencies.
    course : object | None
        With a baseline, what ``times``, ``time_course`` and ``clusters`` are read from.
    difference_times : list | None
        With a contrast too, what ``difference_clusters`` is read from.
    conditions : dict
        The ``LinkMeasures`` of each condition. Each is corrected for its own links.
    pairs : list of tuple
        Each link's two nodes. For ``Networks``, these are its sources.
    nodes : list of str
        The names of the nodes.
    pos, mni : array, shape (n_links, 2, 3)
        Where the ends were read, in metres: in head coordinates, and in MNI space if known.
    circular : bool | None
        Whether the links were found on these samples. None if that cannot be known.
    noise : float
        The power that a typical voxel seems to have in the band, in (Am)²/Hz.
    n_units : int
        The number of independent epochs, or blocks of them.
    quality : object
        What alignment and cleaning found.
    head_model : str
        The head model, as ``methods`` describes it.
    notes : list of str
        What was done to the data, and cautions.
    parameters : dict
        The options, and the ``'seed'`` that repeats the result as ``rng``.
    """

    strength: Array
    interval: Array
    p_values: Array
    floor: Array
    background: Array
    phase_lag: Array
    phase_interval: Array
    drivers: list[int | None]
    lagged_coherence: Array
    bias: Array
    difference: Array | None = None
    difference_p_values: Array | None = None
    power: Array | None = None
    freqs: Array
    spectrum: Array
    spectrum_floor: Array
    spectrum_p_values: Array
    course: Course | None
    difference_times: list[Cluster] | None = None
    conditions: dict[str, LinkMeasures] = field(default_factory=dict)
    pairs: list[tuple[int, int]]
    nodes: list[str]
    pos: Array
    mni: Array
    circular: bool | None
    noise: float
    n_units: int
    quality: Quality
    head_model: str = ""
    notes: list[str]
    _direction: Array
    _places: DataFrame
    _epochs: DataFrame
    _epoch_sums: Array

    def __len__(self) -> int:
        return len(self.pairs)

    def __getitem__(self, condition: str) -> LinkMeasures:
        if condition not in self.conditions:
            raise KeyError(
                f"There is no condition {condition!r}. Those that were measured are: "
                f"{list_names(self.conditions, 20) or 'none'}. Name it in conditions."
            )
        return self.conditions[condition]

    __iter__ = None

    @property
    def names(self) -> list[str]:
        """Each link's two ends, in words."""
        return [f"{self.nodes[i]} - {self.nodes[j]}" for i, j in self.pairs]

    @property
    def significant(self) -> Array:
        """Whether each link beats chance."""
        return self.p_values <= self.parameters["alpha"]

    @property
    def band(self) -> tuple[float, float]:
        """The edges of the band, in Hz.

        :meta private:
        """
        return self.parameters["fmin"], self.parameters["fmax"]

    @property
    def direction(self) -> Array:
        """The sign of each link's lag in all epochs, which signed values are turned by.

        :meta private:
        """
        return self._direction

    @property
    def times(self) -> Array:
        """The times of ``time_course``, in seconds."""
        return self.require_course().times

    @property
    def time_course(self) -> Array:
        """The (n_links, n_times) coupling, positive for the link's usual lag."""
        return self._direction[:, None] * self.require_course().coupling

    @property
    def clusters(self) -> DataFrame:
        """The times in which a link differs from its baseline, beyond chance."""
        return link_tables.by_cluster(self, self.require_course().clusters)

    @property
    def difference_clusters(self) -> DataFrame:
        """The times in which a link differs between the contrast's two conditions."""
        if self.difference_times is None:
            raise ValueError(
                "No conditions were compared over time. Give measure_links a contrast of "
                "two sets of epochs, and a baseline such as (None, 0)."
            )
        table = link_tables.by_cluster(self, self.difference_times)
        return table.rename(columns={"coupling": "first", "baseline": "second"})

    @property
    def differs(self) -> Array:
        """Whether each link differs between the conditions of a contrast.

        :meta private:
        """
        if self.difference_p_values is None:
            return np.zeros(len(self), bool)
        return self.difference_p_values <= self.parameters["alpha"]

    @property
    def connectivity(self) -> SpectralConnectivity | None:
        """The strengths, with ``p_values`` in its ``attrs``; None if there is no link."""
        return self.to_connectivity() if len(self) else None

    def require_course(self) -> Course:
        """Return the time course, or say how to get one.

        :meta private:
        """
        if self.course is None:
            raise ValueError(
                "The links were not followed over time. Give measure_links a baseline, "
                "such as (None, 0)."
            )
        return self.course

    def to_data_frame(self, by: str = "link") -> DataFrame:
        """Give the measures as a tidy table.

        Parameters
        ----------
        by : 'link' | 'condition' | 'freq' | 'time' | 'epoch'
            What each link gets a row for. The table by epoch is for mixed models: it has
            each epoch's signed ``coupling``, the ends' powers, and the metadata. The
            :ref:`manual <links>` explains its columns.

        Returns
        -------
        table : instance of DataFrame
            The table.
        """
        import pandas as pd

        check_option("by", by, ("link", "condition", "freq", "time", "epoch"))
        if by == "link":
            return link_tables.by_link(self).join(self._places)
        if by == "condition":
            parts = self.conditions or {"all": self}
            tables = {name: part.to_data_frame() for name, part in parts.items()}
            return (
                pd.concat(tables, names=["condition"]).reset_index(0).reset_index(drop=True)
            )
        if by == "epoch":
            return link_tables.by_epoch(self, self._epoch_sums, self._epochs)
        return link_tables.by_freq(self) if by == "freq" else link_tables.by_time(self)

    def to_connectivity(self, by: str = "link") -> BaseConnectivity:
        """Give the measures as one of mne-connectivity's containers.

        Parameters
        ----------
        by : 'link' | 'freq' | 'time' | 'epoch'
            The strength in the band or at each frequency, or the signed coupling at each
            time or in each epoch.

        Returns
        -------
        connectivity : instance of SpectralConnectivity | TemporalConnectivity | object
            One connection for each link; by epoch, an ``EpochSpectralConnectivity``.
        """
        check_option("by", by, ("link", "freq", "time", "epoch"))
        self._require_links()
        return link_tables.as_connectivity(self, by)

    @fill_doc
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Plot each link's strength and interval, by condition, over its floor.

        Parameters
        ----------
        {axes}
        {show_and_figure}
        """
        from ...viz.link_measures import plot_strengths

        return plot_strengths(self, axes=axes, show=show)

    @fill_doc
    def plot_spectrum(
        self, links: list[int] | None = None, *, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Plot the strength over frequency, with one panel for each link.

        Parameters
        ----------
        links : list of int | None
            The links to show. ``None`` takes the 12 that differ or are strongest.
        {axes}
        {show_and_figure}
        """
        from ...viz.link_measures import plot_spectra

        return plot_spectra(self, self._choose(links), axes=axes, show=show)

    @fill_doc
    def plot_time_course(
        self, links: list[int] | None = None, *, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Plot the coupling over time, and mark where it differs from the baseline.

        Parameters
        ----------
        links : list of int | None
            The links to show. ``None`` takes the 12 that differ or are strongest.
        {axes}
        {show_and_figure}
        """
        from ...viz.link_measures import plot_courses

        self.require_course()
        return plot_courses(self, self._choose(links), axes=axes, show=show)

    def _require_links(self) -> None:
        if not len(self):
            raise ValueError("There are no links to show. Check len(measures) first.")

    def _choose(self, links: list[int] | None) -> list[int]:
        self._require_links()
        if links is None:
            return link_summary.foremost(self, 12)
        chosen = np.ravel(links).tolist()
        if not chosen or not set(chosen) <= set(range(len(self))):
            raise ValueError(f"links must be among 0 to {len(self) - 1}, got {links!r}.")
        return chosen

    def _describe(self) -> str:
        return as_text(self._finding() + self._quality())

    def _finding(self) -> list[str]:
        return link_summary.finding(self)

    def _quality(self) -> list[str]:
        return self.notes

    def _quality_figures(self) -> Iterator[tuple[str, Figure]]:
        from ...viz.networks import quality_figures

        return quality_figures(self.quality)

    def _evidence(self) -> list[str]:
        return link_summary.evidence(self)

    def _methods(self) -> str:
        return link_summary.methods(self)

    def _table(self) -> DataFrame:
        return link_tables.by_link(self).loc[:, :"background"]

    def _tables(self) -> dict[str, DataFrame]:
        kinds = ["link", "freq", "epoch"] + ["condition"] * bool(self.conditions)
        tables = {f"_{by}s": self.to_data_frame(by) for by in kinds}
        if self.course is not None:
            tables |= {"_times": self.to_data_frame("time"), "_clusters": self.clusters}
        if self.difference_times is not None:
            tables["_differences"] = self.difference_clusters
        return tables

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        if len(self):
            yield "Strength", self.plot(show=False)
            yield "Over frequency", self.plot_spectrum(show=False)
        if len(self) and self.course is not None:
            yield "Over time", self.plot_time_course(show=False)
