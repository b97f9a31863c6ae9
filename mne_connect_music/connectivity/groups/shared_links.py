"""Links that the subjects of a group share."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..._checks import Seed, check_count, check_range, list_names, make_seed
from ..._docs import fill_doc
from ..._parallel import map_tasks, one_blas_thread, split
from ..._result import Result
from ...adapters.anatomy import END_COLUMNS, SubjectsDir
from ...core.chance_links import draw_chance_links
from ...core.clusters import best_clusters, find_clusters
from ...core.linalg import Array
from ...core.statistics import p_value
from ..networks.result import Networks
from .subject_links import gather_links, tabulate_links

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_LISTED = 10


@dataclass(kw_only=True, repr=False, eq=False)
class GroupNetworks(Result):
    """Clusters of subjects' links, best first, from :func:`cluster_networks`.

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
        The best score in each resample of unrelated links.
    null_counts : array, shape (n_resamples,)
        The largest number of subjects that share a link in each resample.
    links : instance of DataFrame
        Every subject's significant links, with their ends in the order of their
        ``cluster``'s. That column is -1 for a link that no other subject shares.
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

    @property
    def significant(self) -> list[int]:
        """The clusters that beat chance."""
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
            ``n_led_by_0`` counts those in whom end 0 clearly leads.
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
        return pd.DataFrame(columns | {"subjects": list(map(", ".join, self.members))})

    @fill_doc
    def plot(self, *, axes: Any = None, show: bool = True) -> Figure:
        """Plot the significant clusters over all subjects' links, in a glass brain.

        Parameters
        ----------
        {axes}
        {show}

        Returns
        -------
        fig : instance of Figure
            The figure.
        """
        from ...viz.groups import plot_group

        return plot_group(self, axes=axes, show=show)

    @fill_doc
    def plot_null(self, *, axes: Any = None, show: bool = True) -> Figure:
        """Plot the clusters' scores against the best that unrelated links reach.

        Parameters
        ----------
        {axes}
        {show}

        Returns
        -------
        fig : instance of Figure
            The figure.
        """
        from ...viz.groups import plot_group_null

        return plot_group_null(self, axes=axes, show=show)

    def _nearest(self, cluster: int) -> DataFrame:
        """Return each member's link that lies nearest to the cluster's centre."""
        rows = self.links[self.links["cluster"] == cluster]
        return rows.sort_values("distance_mm").drop_duplicates("subject").sort_index()

    def _describe(self) -> str:
        count, total, used = len(self.significant), len(self.subjects), self.parameters
        lines = [
            f"{count or 'No'} link{'s' * (count > 1)} shared beyond chance among "
            f"{total} subjects, of whom {self.links['subject'].nunique()} have any link."
        ]
        if not count:
            lines.append(
                "That does not show that none is shared: the group may be too small, or "
                "the positions too uncertain."
            )
        if len(self.pos):
            lines.append("Clusters, in MNI coordinates:")
        listed = self.to_data_frame().head(max(count, _MOST_LISTED))
        for k, row in enumerate(listed.to_dict("records")):
            ends = np.round(1e3 * self.pos[k]).astype(int)
            lines.append(
                f"  {k}: {' - '.join(str(tuple(end.tolist())) for end in ends)} mm at "
                f"{row['freq_hz']:.4g} Hz, in {row['n_subjects']} of {total} subjects, "
                f"p = {row['p_value']:.2g}{', not significant' * (not row['significant'])}"
            )
            if sides := [
                f"in {name} for {row[f'n_stronger_in_{name}']}" for name in used["contrast"]
            ]:
                lines.append(f"     stronger {', '.join(sides)}")
        if more := len(self.pos) - len(listed):
            lines.append(f"  and {more} more, not significant")
        if len(self.pos):
            lines.append(
                f"By chance the largest cluster has {self.null_counts.mean():.1f} "
                f"subjects. Chance is {len(self.null)} resamples of unrelated links that "
                "keep their length and depth, and favour regions no sharper than "
                f"{1e3 * used['region_width']:g} mm (s.d.). Clusters reach "
                f"{1e3 * used['radius']:g} mm, and alpha = {used['alpha']:g}."
            )
        return "\n".join(
            line if k == 0 or line.startswith(" ") else textwrap.fill(line, 88)
            for k, line in enumerate(lines + self.notes)
        )

    def _table(self) -> DataFrame:
        return self.to_data_frame()

    def _tables(self) -> dict[str, DataFrame]:
        return {"_clusters": self._table(), "_links": self.links}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Shared links", self.plot(show=False)
        if len(self.pos):
            yield "Against chance", self.plot_null(show=False)


@mne.verbose
@fill_doc
def cluster_networks(
    networks: Sequence[Networks | str | PathLike[str]]
    | Mapping[str, Networks | str | PathLike[str]],
    *,
    subjects_dir: SubjectsDir = None,
    radius: float = 0.02,
    region_width: float | None = None,
    n_resamples: int = 1000,
    alpha: float = 0.05,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: bool | str | int | None = None,
) -> GroupNetworks:
    """Find the links that subjects share, and test them against chance.

    Each subject's significant links are taken to MNI space and clustered as unordered
    pairs. The :ref:`manual <group-method>` gives the method and its limits.

    Parameters
    ----------
    networks : list | dict
        One result of :func:`find_networks`, or its file, for each subject. A dict's keys
        name the subjects. Include those in whom nothing was found.
    {subjects_dir}
    radius : float
        A link belongs to a cluster if both ends lie this near the cluster's, in metres.
        Choose it before you see the result.
    region_width : float | None
        Chance may favour any regions that are no sharper than a Gaussian of this standard
        deviation, in metres. ``None`` takes ``radius``. A smaller value makes the test
        stricter, and with ``np.inf`` all regions are equally likely.
    n_resamples : int
        The size of the null distribution.
    alpha : float
        The significance level, for all clusters together.
    {n_jobs}
    {rng}
    {verbose}

    Returns
    -------
    group : instance of GroupNetworks
        The clusters, with how many subjects have each, and their p-values.

    Examples
    --------
    >>> group = cluster_networks({"01": net_1, "02": net_2, "03": net_3})  # doctest: +SKIP
    >>> group.pos[group.significant]  # doctest: +SKIP
    """
    radius = check_range("radius, in metres,", radius, 0.001, 0.1)
    width = radius if region_width is None else region_width
    width = check_range("region_width, in metres,", width, 0.001)
    if 1 < width < np.inf:
        raise ValueError(f"region_width is in metres, got {width:g}. Divide it by 1000.")
    alpha = check_range("alpha", alpha, 1e-9, 0.5)
    fewest = int(np.ceil(1 / alpha)) - 1
    n_resamples = check_count(f"n_resamples, for alpha={alpha:g},", n_resamples, fewest)
    seed = make_seed(rng)
    found = gather_links(networks, subjects_dir)
    owner = np.repeat(np.arange(len(found.voxels)), list(map(len, found.voxels)))
    with one_blas_thread():
        clusters = find_clusters(found.ends, owner, radius)
        null, null_counts = np.zeros(n_resamples), np.zeros(n_resamples, int)
        if len(owner):
            chance = draw_chance_links(
                found.spaces,
                found.voxels,
                width,
                n_resamples,
                np.random.default_rng(seed),
            )
            batches = split(n_resamples, max(1, 250_000 // len(owner) ** 2))
            outputs = map_tasks(
                _score_batch,
                (owner, radius),
                [chance[batch] for batch in batches],
                n_jobs=n_jobs,
                message="Testing the clusters",
            )
            null, null_counts = map(np.concatenate, zip(*outputs, strict=True))
    p_values = p_value(clusters.scores, null)
    links, notes = tabulate_links(found, clusters), list(found.notes)
    freqs = links.groupby("cluster")["freq_hz"]
    mixed = freqs.max() > 1.5 * freqs.min()
    if unlike := [k for k in np.flatnonzero(p_values <= alpha) if mixed[k]]:
        notes.append(
            f"The links in cluster {list_names(unlike)} lie at very different frequencies, "
            "and may be different rhythms."
        )
    return GroupNetworks(
        subjects=found.subjects,
        pos=clusters.centers,
        counts=np.array(
            [len(set(owner[clusters.labels == k])) for k in range(len(p_values))], int
        ),
        scores=clusters.scores,
        p_values=p_values,
        null=null,
        null_counts=null_counts,
        links=links,
        notes=notes,
        parameters={
            "radius": radius,
            "region_width": width,
            "n_resamples": n_resamples,
            "alpha": alpha,
            "seed": seed,
            "contrast": found.contrast,
        },
    )


def _score_batch(shared: tuple[Array, float], studies: Array) -> tuple[Array, Array]:
    return best_clusters(studies, *shared)
