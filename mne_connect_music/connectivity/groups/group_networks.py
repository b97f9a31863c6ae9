"""The result of ``cluster_networks``."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..._checks import list_names
from ..._docs import fill_doc
from ..._references import cite, paragraphs
from ..._result import Result, as_text
from ..._words import agree, count, plural
from ...adapters.epochs.fingerprint import Fingerprint
from ...adapters.head.anatomy import END_COLUMNS
from ...adapters.head.places import places_at_mni
from ...core.linalg import Array
from ...wording.head import describe_naming
from ...wording.merging import span

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame, Series

    from .link_tests import TestedClusters

PLACE_COLUMNS = ["mni_x_mm", "mni_y_mm", "mni_z_mm"]


@dataclass(kw_only=True, repr=False, eq=False)
class GroupNetworks(Result):
    """Clusters of subjects' links, best first, from :func:`cluster_networks`.

    The clusters are of distant links. Local links are in ``places``.

    Attributes
    ----------
    subjects : list of str
        All subjects, including those with no link.
    pos : array, shape (n_clusters, 2, 3)
        The two ends of each cluster in MNI coordinates, in metres. End 0 is further left.
    counts : array, shape (n_clusters,)
        The number of subjects with a link in each cluster, which is at least 2.
    scores : array, shape (n_clusters,)
        That number, with each subject weighted by 1 - (distance / radius)².
    p_values : array, shape (n_clusters,)
        Each score against the best of each resample, which corrects for the search.
    null : array, shape (n_resamples,)
        The best score in each resample of unrelated links, as the best cluster met them.
    null_counts : array, shape (n_resamples,)
        The largest number of subjects that share a link in each resample.
    relocated : array of bool, shape (n_clusters,) | None
        False where chance is other pairings of the same ends. True where these give the
        cluster back for want of other partners, and chance is links in other places.
    places : instance of DataFrame | None
        The places where at least 2 subjects have a local link, best first, each with a
        p-value against local links anywhere. This and ``relocated`` are ``None`` in a
        file of format 1, whose clusters hold all links and were all tested by relocation.
    links : instance of DataFrame
        Every subject's links, with their ends in the order of their ``cluster``'s. That
        column and ``place`` are -1 for a link that is in none.
    fingerprints : list
        Marks of the subjects' data, by which :func:`measure_links` knows them again.
    steps : list of str
        What the methods say of the subjects' own analyses.
    notes : list of str
        Cautions about the input.
    parameters : dict
        The options, and the ``'seed'`` that repeats the result as ``rng``.
    """

    subjects: list[str]
    pos: Array
    counts: Array
    scores: Array
    p_values: Array
    null: Array
    null_counts: Array
    links: DataFrame
    notes: list[str]
    relocated: Array | None = None
    places: DataFrame | None = None
    fingerprints: list[Fingerprint | None] = field(default_factory=list)
    steps: Sequence[str] = ()

    @property
    def significant(self) -> list[int]:
        """The clusters of distant links that beat chance."""
        return np.flatnonzero(self.p_values <= self.parameters["alpha"]).tolist()

    @property
    def members(self) -> list[list[str]]:
        """The subjects in each cluster."""
        return [self._nearest(k)["subject"].tolist() for k in range(len(self.pos))]

    def to_data_frame(self) -> DataFrame:
        """List the clusters.

        Returns
        -------
        table : instance of DataFrame
            One row for each cluster. ``n_subjects_by_chance`` is the mean size of the
            largest cluster of unrelated links. ``spread_mm`` is the root mean square
            distance of the members' ends. ``freq_hz`` is their median frequency, and
            ``n_led_by_0`` counts those in whom end 0 clearly leads. ``chance`` names the
            test, as ``relocated`` does.
        """
        import pandas as pd

        members = [self._nearest(k) for k in range(len(self.pos))]
        columns = {
            "cluster": np.arange(len(self.pos)),
            "n_subjects": self.counts,
            "n_subjects_by_chance": self.null_counts.mean(),
            "n_subjects_total": len(self.subjects),
            "score": self.scores,
            "p_value": self.p_values,
            "significant": self.p_values <= self.parameters["alpha"],
            **dict(zip(END_COLUMNS, 1e3 * self.pos.reshape(-1, 6).T, strict=True)),
            "spread_mm": [
                np.sqrt(np.sum((rows[END_COLUMNS].to_numpy() - end) ** 2) / 2 / len(rows))
                for rows, end in zip(members, 1e3 * self.pos.reshape(-1, 6), strict=True)
            ],
            "freq_hz": [rows["freq_hz"].median() for rows in members],
        }
        for end in (0, 1):
            columns[f"n_led_by_{end}"] = [(m["driver"] == end).sum() for m in members]
        for name in self.parameters["contrast"]:
            columns[f"n_stronger_in_{name}"] = [
                (rows["stronger_in"] == name).sum() for rows in members
            ]
        columns["subjects"] = list(map(", ".join, self.members))
        for end in (0, 1):
            columns[f"region_{end}"] = [p.region for p in places_at_mni(self.pos[:, end])]
        columns["chance"] = np.where(self._relocated(), "relocation", "pairing")
        return pd.DataFrame(columns)

    @fill_doc
    def plot(self, *, axes: Sequence[Axes] | None = None, show: bool = True) -> Figure:
        """Plot the significant clusters and places over all links, in a glass brain.

        Parameters
        ----------
        {axes}
        {show_and_figure}
        """
        from ...viz.groups import plot_group

        return plot_group(self, axes=axes, show=show)

    @fill_doc
    def plot_null(self, *, axes: Axes | None = None, show: bool = True) -> Figure:
        """Plot the clusters' scores against the best that unrelated links reach.

        Parameters
        ----------
        {axes}
        {show_and_figure}
        """
        from ...viz.groups import plot_group_null

        return plot_group_null(self, axes=axes, show=show)

    def _nearest(self, cluster: int) -> DataFrame:
        """Return each member's link that lies nearest to the cluster's centre."""
        rows = self.links[self.links["cluster"] == cluster]
        return rows.sort_values("distance_mm").drop_duplicates("subject").sort_index()

    def _relocated(self) -> Array:
        return np.ones(len(self.pos), bool) if self.relocated is None else self.relocated

    def _describe(self) -> str:
        return as_text(self._finding() + self._quality())

    def _finding(self) -> list[str]:
        found, total = self.significant, len(self.subjects)
        having = self.links["subject"].nunique()
        lines = [
            f"{len(found) or 'No'} {plural('link', len(found))} shared beyond chance among "
            f"{total} subjects, of whom {having or 'none'} "
            f"{agree('have', having or 1)} any link."
        ]
        for k, row in self.to_data_frame().iloc[found or slice(1)].iterrows():
            first, second = places_at_mni(self.pos[k])
            start = str(k) if found else "Best, not significant"
            lines.append(f"  {start}: {first.name} - {second.name}, {_verdict(row, total)}")
            if sides := [
                f"in {name} for {row[f'n_stronger_in_{name}']}"
                for name in self.parameters["contrast"]
            ]:
                lines.append(f"     stronger {', '.join(sides)}")
        if self.places is not None and (shared := int(self.places["significant"].sum())):
            lines[0] += f" Their local links share {count(shared, 'place')}."
            lines.append("Places of local links, which are not coupling between regions:")
            for k, row in self.places.query("significant").iterrows():
                (place,) = places_at_mni(row[PLACE_COLUMNS].to_numpy(float) / 1e3)
                lines.append(f"  P{k}: {place.name}, {_verdict(row, total)}")
        return lines

    def _quality(self) -> list[str]:
        return self.notes

    def _evidence(self) -> list[str]:
        lines, moved = [], self._relocated()
        if not self.significant:
            lines.append(
                "That does not show that no link is shared: the group may be too small, or "
                "the positions too uncertain."
            )
        if len(self.pos):
            lines.append(
                f"By chance the largest cluster has {self.null_counts.mean():.1f} subjects."
            )
        if not moved.all():
            lines.append("Chance keeps all ends where they are, and pairs them anew.")
        if moved.any():
            if self.relocated is not None:
                lines.append(
                    f"The ends of cluster {list_names(np.flatnonzero(moved))} have no "
                    "partners outside their link or network, so pairing anew is no test."
                )
            lines.append(f"Chance for such a cluster is {self._relocation()}.")
        if self.places is not None and len(self.places):
            lines.append("For places, chance is local links anywhere at the same depth.")
        return [" ".join(lines)] if lines else []

    def _relocation(self) -> str:
        width = 1e3 * self.parameters["region_width"]
        return (
            "links moved at random, with their length, their depth, and the group's "
            f"preference for regions, smoothed by {width:g} mm (s.d.)"
        )

    def _methods(self) -> str:
        used, total = self.parameters, len(self.subjects)
        each = self.links["subject"].value_counts().tolist()
        if not each:
            last = f"None of the {total} subjects had a link, so none could be shared."
            return paragraphs(*self.steps, last)
        steps = [
            f"Of {total} subjects, {len(each)} had links ({span(each)} each, {sum(each)} "
            "in all). These were taken to MNI305 space and clustered by their density "
            f"{cite('thesis')}. A link joined a cluster if both ends lay within "
            f"{1e3 * used['radius']:g} mm of the cluster's, and a subject whose nearest "
            "link lay at a distance d added 1 - (d / radius)² to its score. Scores were "
            f"compared with the largest of each of {len(self.null)} resamples, at a "
            f"family-wise level of {used['alpha']:g}."
        ]
        if self.places is None:
            steps.append(f"The resamples were {self._relocation()}.")
        else:
            lengths = " and favoured the lengths that the other links had"
            lengths *= "keeps_lengths" in used
            steps.append(
                "The resamples were random pairings of the observed ends that kept the "
                f"numbers of links below and above 50 mm{lengths}. The test was repeated "
                "without the links of significant clusters."
            )
            if self._relocated().any():
                steps.append(
                    "A cluster that these pairings gave back for want of other partners "
                    f"was instead compared with {self._relocation()}."
                )
            if self.links["kind"].eq("local").any():
                steps.append(
                    f"Links shorter than {1e3 * used['local']:g} mm or than their ends' "
                    "spreads were clustered by their midpoints, and tested as a family of "
                    "their own against links placed anywhere at the same depth."
                )
        steps += describe_naming(places_at_mni(self.pos[:1]))
        return paragraphs(*self.steps, steps)

    def _table(self) -> DataFrame:
        shown = ["cluster", "region_0", "region_1", "n_subjects", "n_subjects_total"]
        return self.to_data_frame()[
            [*shown, "freq_hz", "spread_mm", "p_value", "significant"]
        ]

    def _tables(self) -> dict[str, DataFrame]:
        places = {} if self.places is None else {"_places": self.places}
        return {"_clusters": self.to_data_frame(), "_links": self.links} | places

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Shared links", self.plot(show=False)
        if len(self.pos):
            yield "Against chance", self.plot_null(show=False)


def tabulate_places(tested: TestedClusters, links: DataFrame, alpha: float) -> DataFrame:
    """List the places where subjects' local links meet."""
    import pandas as pd

    centers = tested.clusters.centers[:, 0]
    members = [links[links["place"] == k] for k in range(len(centers))]
    return pd.DataFrame(
        {
            "place": np.arange(len(centers)),
            "region": [place.region for place in places_at_mni(centers)],
            "n_subjects": tested.clusters.counts,
            "n_subjects_by_chance": tested.null.counts.mean(),
            "score": tested.clusters.scores,
            "p_value": tested.p_values,
            "significant": tested.p_values <= alpha,
            **dict(zip(PLACE_COLUMNS, 1e3 * centers.T, strict=True)),
            "freq_hz": [rows["freq_hz"].median() for rows in members],
            "subjects": [", ".join(rows["subject"].unique()) for rows in members],
        }
    )


def _verdict(row: Series, total: int) -> str:
    return (
        f"at {row['freq_hz']:.4g} Hz, in {row['n_subjects']} of {total} subjects, "
        f"p = {row['p_value']:.2g}"
    )
