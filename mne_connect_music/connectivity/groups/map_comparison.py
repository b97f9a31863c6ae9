"""The result of comparing maps of interaction over subjects."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._checks import check_option
from ..._docs import fill_doc
from ..._references import cite, paragraphs
from ..._words import agree, count, in_band, join_words
from ...adapters.head.anatomy import SubjectsDir, position_columns, region_names
from ...adapters.head.grid import Estimate, SourceGrid
from ...adapters.head.places import places
from ...core.linalg import Array
from ...template.atlas import in_words
from ...wording.head import describe_naming
from .compared import Compared

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne.viz import Brain
    from pandas import DataFrame

    from ...viz.figure import AxesLike

_MOST_NAMED, _MOST_LISTED = 3, 5


@dataclass(kw_only=True, repr=False, eq=False)
class MapComparison(Compared):
    """How maps of interaction differ over subjects, from :func:`compare_groups`.

    A significant cluster shows that there is an effect. Its edges are not tested, and
    maps are blurred, so report its peak.

    Attributes
    ----------
    p_values : array, shape (n_voxels,)
        The two-sided p-value of each position's cluster, and 1 outside any.
    statistic : array, shape (n_voxels,)
        The pseudo-t: positive where the first is stronger, or where it rises with the
        covariate.
    cluster_labels : array, shape (n_voxels,)
        Each position's cluster, or -1. The best cluster is 0.
    cluster_p_values, peaks : array, shape (n_clusters,)
        Each cluster's p-value, corrected for the whole map, and the voxel of its peak.
    values : array, shape (n_rows, n_voxels)
        The maps on the common source space. Paired subjects have two rows.
    totals : array, shape (n_rows,)
        The interaction of the whole head.
    total_effect_size, total_adjusted_effect_size : float
        The totals' Hedges' g, g_z or Pearson's r, and the same after the confounds.
    total_interval : array, shape (2,)
        The confidence interval of ``total_effect_size``.
    total_p_value : float
        The totals' own test.
    power_statistic : array, shape (n_voxels,)
        The pseudo-t of log power.
    power_ratios, power_p_values : array, shape (n_clusters,)
        At each peak, the first's power over the second's, or its factor for one unit of
        the covariate, and the uncorrected p-value of that. For maps of a contrast, the
        ratio of the conditions' powers takes the place of power.
    subjects : list of str
        The subject of each row.
    design : array, shape (n_rows,)
        Each row's covariate, or 1 for the first group or condition and 0 for the second.
    n_units : array, shape (n_rows,)
        Each row's number of independent epochs.
    grid : object
        The common source positions, ``grid.pos``.
    steps : list of str
        What the methods say of the subjects' data, heads and maps.
    notes : list of str
        Cautions about the input.
    parameters : dict
        The options, and the ``'seed'`` that repeats the result as ``rng``.
    """

    statistic: Array
    cluster_labels: Array
    cluster_p_values: Array
    peaks: Array
    totals: Array
    total_effect_size: float
    total_interval: Array
    total_adjusted_effect_size: float
    total_p_value: float
    power_statistic: Array
    power_ratios: Array
    power_p_values: Array
    grid: SourceGrid
    steps: list[str]

    @property
    def stc(self) -> Estimate:
        """The signed statistic as a source estimate."""
        return self.grid.to_stc(self.statistic[:, None])

    @property
    def contrast(self) -> tuple[str, ...]:
        """The conditions whose difference each row holds, or none.

        :meta private:
        """
        return self.parameters["contrast"]

    @fill_doc
    def to_data_frame(
        self, by: str = "cluster", *, subjects_dir: SubjectsDir = None
    ) -> DataFrame:
        """Give the clusters, or the subjects' values, as a table.

        Parameters
        ----------
        by : 'cluster' | 'subject'
            One row for each cluster, with its peak's place and its regions by their mean
            statistic. Or one for each subject and condition, with the total and the value
            at each significant peak.
        {subjects_dir}

        Returns
        -------
        table : instance of DataFrame
            The table.
        """
        import pandas as pd

        check_option("by", by, ("cluster", "subject"))
        if by == "subject":
            peaks = {f"peak_{k}": self.values[:, self.peaks[k]] for k in self._found()}
            return pd.DataFrame(self._rows() | {"total": self.totals} | peaks)
        numbers = range(len(self.peaks))
        columns = {
            "cluster": numbers,
            "direction": list(map(self._direction, self.statistic[self.peaks])),
            "p_value": self.cluster_p_values,
            "significant": self.cluster_p_values <= self.alpha,
            "n_voxels": np.bincount(self.cluster_labels + 1)[1:],
            "peak_statistic": self.statistic[self.peaks],
            **position_columns(self.grid, self.peaks, subjects_dir),
            "power_ratio": self.power_ratios,
            "power_p_value": self.power_p_values,
            "regions": [", ".join(self._regions(k, subjects_dir)) for k in numbers],
        }
        return pd.DataFrame(columns)

    @fill_doc
    def plot(
        self, *, subjects_dir: SubjectsDir = None, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Plot the significant clusters above the effect on power, with subjects' values.

        Parameters
        ----------
        {subjects_dir}
        axes : instance of Axes | list of Axes | None
            Two rows of four, or one to divide. ``None`` makes a new figure.
        {show_and_figure}
        """
        from ...viz.maps import plot_map_comparison

        return plot_map_comparison(self, subjects_dir, axes, show)

    @fill_doc
    def plot_3d(self, *, subjects_dir: SubjectsDir = None, **kwargs: Any) -> Brain:
        """Show the significant clusters in MNE's 3D viewer; with none, the whole statistic.

        Parameters
        ----------
        {subjects_dir}
        **kwargs
            Options of :func:`mne.viz.plot_source_estimates`.

        Returns
        -------
        brain : instance of Brain
            The viewer.
        """
        from ...viz.maps import show_map

        shown, title = self.statistic * self.significant, "Pseudo-t of significant clusters"
        if not self._found():
            shown, title = self.statistic, "Pseudo-t: no significant cluster"
        return show_map(self.grid, shown, True, title, subjects_dir, kwargs)

    def _found(self) -> list[int]:
        return np.flatnonzero(self.cluster_p_values <= self.alpha).tolist()

    def _regions(self, cluster: int, subjects_dir: SubjectsDir = None) -> list[str]:
        """Name a cluster's regions, those with the highest mean statistic first."""
        found = region_names(self.grid, np.arange(len(self.statistic)), subjects_dir)
        names, which = np.unique([name or "" for name in found], return_inverse=True)
        inside = np.abs(self.statistic) * (self.cluster_labels == cluster)
        means = np.bincount(which, inside) / np.bincount(which)
        return [str(names[k]) for k in np.argsort(-means) if means[k] and names[k]]

    def _what(self) -> str:
        band = in_band(self.parameters["fmin"], self.parameters["fmax"])
        if not self.contrast:
            return f"interaction {band}"
        return f"change in interaction {band} ({' minus '.join(self.contrast)})"

    def _direction(self, sign: float, more: str = "stronger") -> str:
        return super()._direction(sign, "higher" if self.contrast else more)

    def _finding(self) -> list[str]:
        found, overall = self._found(), self.total_p_value <= self.alpha
        claim = f"The {self._what()} {agree(self._verb(), 1)} {self._subject()}"
        if found:
            lines = [f"{claim}: {count(len(found), 'cluster')}."]
        elif overall:
            lines = [f"{claim}, in its total but at no one place."]
        else:
            noun = "change" if self.kind == "covariate" else "difference"
            lines = [f"No {noun} was found in the {self._what()} {self._subject()}."]
        for k in found:
            lines += [f"  {k}: {self._cluster(k)}", *self._details(k)]
        if not found and len(self.peaks):
            lines.append(f"  Best cluster, not significant: {self._cluster(0)}")
        adjusted = self.total_adjusted_effect_size
        size = self._size(self.total_effect_size, self.total_interval, adjusted)
        verdict = self._direction(adjusted) if overall else "not significant"
        return [*lines, f"  Total: {verdict}, {size}, p = {self.total_p_value:.2g}"]

    def _cluster(self, k: int) -> str:
        (place,) = places(self.grid, self.peaks[[k]])
        return (
            f"{self._direction(self.statistic[self.peaks[k]])}, with its peak "
            f"{'in the' if place.region else 'at'} {place.name}, "
            f"p = {self.cluster_p_values[k]:.2g}"
        )

    def _details(self, k: int) -> list[str]:
        """Say how far a cluster reaches, and what power does at its peak."""
        names, share = self._regions(k), np.mean(self.cluster_labels == k)
        reach = f"It covers {share:.0%} of the positions"
        if names:
            reach += f", above all the {join_words(map(in_words, names[:_MOST_NAMED]))}"
        ratio, p = self.power_ratios[k], self.power_p_values[k]
        what = "The change in power" if self.contrast else "Power"
        power = f"{what} shows no clear effect at the peak (p = {p:.2g})"
        if p <= self.alpha:
            how = f"{max(ratio, 1 / ratio):.2g} times, " * (self.kind != "covariate")
            side = self._direction(np.log(ratio), "higher")
            power = f"{what} at the peak {'is ' * bool(how)}{side} ({how}p = {p:.2g})"
            if np.log(ratio) * self.statistic[self.peaks[k]] > 0:
                power += ": a louder rhythm may explain it"
        return [f"     {reach}.", f"     {power}."]

    def _quality(self) -> list[str]:
        return self.notes

    def _evidence(self) -> list[str]:
        return [
            f"Clusters were tested at alpha = {self.alpha:g} for the whole map, and the "
            "total by itself. Maps are blurred and a cluster's edges are not tested, so "
            "its peak is the best guess of the place."
            if self._found()
            else "That no cluster was found does not show that there is no effect."
        ]

    def _methods(self) -> str:
        used = self.parameters
        unit = "difference between the maps" if self.kind == "paired" else "map"
        statistics = [
            f"We tested how the {self._what()} varied {self._subject()}.",
            f"Any subject's {unit} whose norm exceeded {used['most_size']:g} times the "
            "median was scaled down to that.",
            f"The statistic was {self._statistic()}, with each position's variance "
            f"averaged with the mean variance of all positions {cite('max_t')}.",
            f"Positions beyond ±{used['threshold']:g} were joined with those of the same "
            "sign among their six nearest, and each cluster's sum of squares was compared "
            f"with the largest {cite('clusters')} in each of "
            f"{self._permutations(used['n_permutations'], used['exact'])}, two-sided at "
            f"alpha = {self.alpha:g}.",
            "The totals, and log power at each cluster's peak, each had a permutation test "
            f"of their own. The effect size is {self.effect_name}, with a "
            f"{1 - self.alpha:.0%} interval.",
            *describe_naming(places(self.grid, self.peaks[:1])),
        ]
        return paragraphs(*self.steps, statistics)

    def _table(self) -> DataFrame | None:
        shown = ["cluster", "direction", "region", "n_voxels", "p_value", "significant"]
        rows = self.to_data_frame()[[*shown, "power_ratio", "power_p_value"]]
        return rows[: max(len(self._found()), _MOST_LISTED)] if len(rows) else None

    def _tables(self) -> dict[str, DataFrame]:
        return {
            "_clusters": self.to_data_frame(),
            "_subjects": self.to_data_frame("subject"),
        }

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Clusters", self.plot(show=False)
