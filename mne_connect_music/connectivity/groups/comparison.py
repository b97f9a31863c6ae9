"""The result of comparing links over subjects."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._checks import check_option
from ..._docs import fill_doc
from ..._references import cite, paragraphs
from ..._words import agree, count, join_words, plural
from ...adapters.containers import to_connectivity
from ...core.linalg import Array
from ...template.atlas import in_words
from .compared import Compared

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne_connectivity import SpectralConnectivity
    from pandas import DataFrame

    from ...viz.figure import AxesLike

_MOST_LISTED = 10  # links, which keeps the print to about a dozen lines
_MOST_NAMED = 3
_NOISIER = 1.25  # the ratio of noise powers that is worth a word; any is allowed for


@dataclass(kw_only=True, repr=False, eq=False)
class GroupComparison(Compared):
    """How links differ over subjects, from :func:`compare_groups`.

    The links of region matrices are all pairs of different regions.

    Attributes
    ----------
    effect_size : array, shape (n_links,)
        Hedges' g of the first group against the second, g_z of paired differences, or
        Pearson's r with the covariate, of ``values`` as they are.
    interval : array, shape (n_links, 2)
        Its confidence interval, not corrected for the number of links.
    p_values : array, shape (n_links,)
        Two-sided, corrected for the number of links, and allowing for confounds and noise.
    adjusted_effect_size : array, shape (n_links,) | None
        What is left at least after the confounds and, with ``adjust_noise``, unequal noise.
        It is ``None`` in older files, whose ``effect_size`` is the adjusted one.
    adjusted_interval : array, shape (n_links, 2) | None
        It spans the intervals with and without the allowance for noise.
    unadjusted_effect_size : array, shape (n_links,)
        The standard effect size, in files of any age.
    unadjusted_p_values : array, shape (n_links,)
        The p-values with no allowance for unequal noise.
    cluster_labels : array, shape (n_links,) | None
        For region matrices, each pair's cluster of connected pairs, or -1. The best is 0.
    cluster_p_values : array, shape (n_clusters,) | None
        Their p-values, which hold for a cluster as a whole and not for its pairs.
    values : array, shape (n_rows, n_links)
        The lagged coherence or MIM without its bias. Paired subjects have two rows.
    subjects : list of str
        The subject of each row.
    design : array, shape (n_rows,)
        Each row's covariate, or 1 for the first group or condition and 0 for the second.
    noise_ratio : float
        The noise power of the first over the second, or from end to end of the covariate.
    n_units : array, shape (n_rows,)
        Each row's number of independent epochs.
    nodes : list of str
        The regions, or the ends of the links in the first subject.
    pairs : array, shape (n_links, 2)
        Each link's two nodes.
    steps : list of str
        What the methods say of the subjects' own analyses.
    notes : list of str
        Cautions about the input.
    parameters : dict
        The options, and the ``'seed'`` that repeats the result as ``rng``.
    """

    effect_size: Array
    interval: Array
    unadjusted_effect_size: Array
    unadjusted_p_values: Array
    noise_ratio: float
    nodes: list[str]
    pairs: Array
    adjusted_effect_size: Array | None = None
    adjusted_interval: Array | None = None
    cluster_labels: Array | None = None
    cluster_p_values: Array | None = None
    steps: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        """Each link's two ends, in words."""
        return [f"{self.nodes[i]} - {self.nodes[j]}" for i, j in self.pairs]

    @property
    def clustered(self) -> Array:
        """Whether each pair of regions lies in a significant cluster."""
        if self.cluster_labels is None:
            return np.zeros(len(self.pairs), bool)
        return np.isin(self.cluster_labels, self._found())

    @property
    def measure(self) -> str:
        """What the values are.

        :meta private:
        """
        return self.parameters["measure"]

    @property
    def effect_label(self) -> str:
        """What ``effect_size`` is, which in an older file is adjusted.

        :meta private:
        """
        return self.effect_name + " after noise" * self._holds_adjusted()

    @property
    def connectivity(self) -> SpectralConnectivity:
        """The effect sizes, with ``p_values`` in its ``attrs`` and no frequency."""
        return to_connectivity(
            self.effect_size[:, None],
            [np.nan],
            [f"{k}: {name}" for k, name in enumerate(self.nodes)],
            self.effect_label,
            indices=tuple(self.pairs.T),
            p_values=self.p_values,
        )

    def to_data_frame(self, by: str = "link") -> DataFrame:
        """Give the comparison, or its input, as a tidy table.

        Parameters
        ----------
        by : 'link' | 'subject'
            One row for each link, or one for each link in each subject and condition.

        Returns
        -------
        table : instance of DataFrame
            The table. Means and values are lagged coherence or MIM, without their bias.
        """
        import pandas as pd

        check_option("by", by, ("link", "subject"))
        links = pd.DataFrame({"link": range(len(self.pairs)), "name": self.names})
        kind, labels = self.kind, self.labels
        if by == "subject":
            table = pd.DataFrame(self._rows()).merge(links, how="cross")
            return table.assign(value=self.values.ravel())
        values = pd.DataFrame(self.values)
        means = {"mean": values.mean()}
        if kind != "covariate":
            sides = zip(labels, (1, 0), strict=True)
            means = {f"mean_{name}": values[self.design == x].mean() for name, x in sides}
        more = {}
        if self.adjusted_interval is not None:
            more["adjusted_effect_size"] = self.adjusted_effect_size
            more["adjusted_low"], more["adjusted_high"] = self.adjusted_interval.T
        if self.cluster_labels is not None and self.cluster_p_values is not None:
            more["cluster"] = self.cluster_labels
            more["cluster_p_value"] = np.append(self.cluster_p_values, 1)[
                self.cluster_labels
            ]
        return links.assign(
            **means,
            effect_size=self.effect_size,
            effect_low=self.interval[:, 0],
            effect_high=self.interval[:, 1],
            p_value=self.p_values,
            significant=self.significant,
            unadjusted_effect_size=self.unadjusted_effect_size,
            unadjusted_p_value=self.unadjusted_p_values,
            **more,
        )

    @fill_doc
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Plot the clearest links' effect sizes, and the subjects' values for the first.

        Parameters
        ----------
        {axes}
        {show_and_figure}
        """
        from ...viz.comparison import plot_comparison

        return plot_comparison(self, self._clearest(), axes=axes, show=show)

    def _clearest(self) -> list[int]:
        order = np.lexsort((-np.abs(self.effect_size), self.p_values))
        return order[:_MOST_LISTED].tolist()

    def _holds_adjusted(self) -> bool:
        return self.adjusted_effect_size is None and self.parameters["adjust_noise"]

    def _tested_size(self) -> Array:
        adjusted = self.adjusted_effect_size
        return self.effect_size if adjusted is None else adjusted

    def _found(self) -> list[int]:
        if self.cluster_p_values is None:
            return []
        return np.flatnonzero(self.cluster_p_values <= self.alpha).tolist()

    def _finding(self) -> list[str]:
        passed, total, found = int(self.significant.sum()), len(self.pairs), self._found()
        noun = "region pair" if self.measure == "MIM" else "link"
        verb = agree(self._verb(), passed if total > 1 else 1)
        each = f"{passed} of {total} {plural(noun, total)} {verb}"
        lines = [f"{each} {self._subject()}."]
        if found:
            lines = [
                f"{count(len(found), 'cluster')} of connected region pairs "
                f"{agree(self._verb(), len(found))} {self._subject()}.",
                *map(self._cluster, found),
            ]
            if not passed:
                return [*lines, "The effect is spread out: no pair shows it on its own."]
            lines.append(f"Tested one by one, {each}.")
        listed = None if total <= _MOST_LISTED else passed or _MOST_NAMED
        lines += map(self._link, self._clearest()[:listed])
        if passed > _MOST_LISTED:
            lines.append(f"  and {passed - _MOST_LISTED} more, in to_data_frame()")
        return lines

    def _link(self, k: int) -> str:
        first, second = (in_words(self.nodes[end]) for end in self.pairs[k])
        name = f"{first} - {second}" if self.measure == "MIM" else self.names[k]
        if np.isnan(self.p_values[k]):
            return f"  {k}: {name}: measured in too few subjects"
        tested = self._tested_size()[k]
        verdict = self._direction(tested) if self.significant[k] else "not significant"
        size = self._size(self.effect_size[k], self.interval[k], tested)
        size = "adjusted " * self._holds_adjusted() + size
        return f"  {k}: {name}: {verdict}, {size}, p = {self.p_values[k]:.2g}"

    def _cluster(self, k: int) -> str:
        assert self.cluster_p_values is not None
        own = np.asarray(self.cluster_labels) == k
        degrees = np.bincount(self.pairs[own].ravel())
        hubs = np.argsort(-degrees, kind="stable")[: min(_MOST_NAMED, np.sum(degrees > 0))]
        return (
            f"  {k}: {self._direction(self._tested_size()[own][0])}, "
            f"{count(int(own.sum()), 'pair')}, most with the "
            f"{join_words(in_words(self.nodes[hub]) for hub in hubs)}, "
            f"p = {self.cluster_p_values[k]:.2g}"
        )

    def _quality(self) -> list[str]:
        labels, lines = self.labels, list(self.notes)
        if max(self.noise_ratio, 1 / self.noise_ratio) > _NOISIER:
            where = "in {} is {:.2g} times that in {}"
            if len(labels) == 1:
                where = "at the top of {} is {:.2g} times that at the bottom"
            text = where.format(labels[0], self.noise_ratio, labels[-1])
            allowed = "was" if self.parameters["adjust_noise"] else "was not"
            lines.append(f"The noise power {text}, which {allowed} allowed for.")
        if lost := int(
            np.sum((self.unadjusted_p_values <= self.alpha) & ~self.significant)
        ):
            lines.append(
                f"{count(lost, 'link')} would pass if noise were ignored, by no more than "
                "unequal noise can explain, or other activity at the same ends."
            )
        return lines

    def _evidence(self) -> list[str]:
        lines = []
        if not self.significant.any() and not self._found():
            lines.append("That does not show that there is no effect: see the intervals.")
        elif self.measure == "MIM":
            lines.append(
                "Filters leak, so the neighbours of a true pair show its effect too."
            )
        return lines + [
            f"The {self.measure} was tested at alpha = {self.alpha:g} for all links "
            f"together. Brackets hold {1 - self.alpha:.0%} intervals."
        ]

    def _methods(self) -> str:
        used, older = self.parameters, self.adjusted_effect_size is None
        statistic = self._statistic()
        if older and self.kind == "covariate":
            statistic = "the studentised correlation"
        null = self._permutations(
            used.get("n_permutations", used["n_resamples"]), used.get("exact", False)
        )
        steps = [
            f"We tested how the bias-corrected {self.measure} {cite('gim')} of "
            f"{count(len(self.pairs), 'link')} varied {self._subject()}. Each link's "
            f"statistic ({statistic}) was set against the largest among all links "
            f"{cite('max_t')} in each of {null}, two-sided at alpha = {self.alpha:g}.",
            "For that test, the better-measured values were given random sampling noise to "
            "match those that rested on less data."
            if older
            else "The observed statistic's variance was at least the sampling variance "
            "that the side with less data had in excess of the other.",
        ]
        if self.cluster_labels is not None:
            steps.append(
                f"In a second test, pairs beyond ±{used['threshold']:g} that had one sign "
                "and shared regions were joined, and each cluster's sum of squares was set "
                f"against the largest of each permutation {cite('nbs')}."
            )
        if used["adjust_noise"]:
            steps.append(
                "An effect was reported only if it also held after correcting for the "
                "largest attenuation that the difference in noise power could cause."
            )
        if used.get("adjust_power"):
            steps.append(
                "Where the power of a link's ends differed (|t| > 2), it also had to hold "
                "with that difference undone."
            )
        steps.append(
            f"Effect sizes are {self.effect_label}, with {1 - self.alpha:.0%} intervals."
        )
        if not older and (used["adjust_noise"] or used["confounds"]):
            steps.append("Those called adjusted are what was left after these allowances.")
        return paragraphs(*self.steps, steps)

    def _table(self) -> DataFrame:
        table = self.to_data_frame().iloc[self._clearest()]
        return table.drop(
            columns=table.filter(regex="^unadjusted|^adjusted_(low|high)").columns
        )

    def _tables(self) -> dict[str, DataFrame]:
        return {"_links": self.to_data_frame(), "_subjects": self.to_data_frame("subject")}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        from ...viz.regions import plot_region_circle

        yield "Effects", self.plot(show=False)
        if self.measure == "MIM":
            yield "Between regions", plot_region_circle(self, show=False)
