"""The result of comparing links over subjects."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._checks import check_option
from ..._docs import fill_doc
from ..._references import cite
from ..._result import Result, as_text
from ..._words import agree, plural
from ...adapters.containers import to_connectivity
from ...core.linalg import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne_connectivity import SpectralConnectivity
    from pandas import DataFrame

    from ...viz.figure import AxesLike

_MOST_LISTED = 10
_EFFECTS = {"groups": "Hedges' g", "paired": "Hedges' g_z", "covariate": "Pearson's r"}


@dataclass(kw_only=True, repr=False, eq=False)
class GroupComparison(Result):
    """How links differ over subjects, from :func:`compare_groups`.

    The links of region matrices are all pairs of different regions.

    Attributes
    ----------
    effect_size : array, shape (n_links,)
        Hedges' g of the first group against the second, g_z of paired differences, or
        Pearson's r with the covariate. With ``adjust_noise``, it is what is left at least.
    interval : array, shape (n_links, 2)
        Its confidence interval, not corrected for the number of links. With
        ``adjust_noise``, it spans those with and without the adjustment.
    p_values : array, shape (n_links,)
        Two-sided, and corrected for the number of links.
    unadjusted_effect_size, unadjusted_p_values : array, shape (n_links,)
        The same with no allowance for unequal noise.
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
    notes : list of str
        Cautions about the input.
    parameters : dict
        The options, and the ``'seed'`` that repeats the result as ``rng``.
    """

    effect_size: Array
    interval: Array
    p_values: Array
    unadjusted_effect_size: Array
    unadjusted_p_values: Array
    values: Array
    subjects: list[str]
    design: Array
    noise_ratio: float
    n_units: Array
    nodes: list[str]
    pairs: Array
    notes: list[str]

    @property
    def names(self) -> list[str]:
        """Each link's two ends, in words."""
        return [f"{self.nodes[i]} - {self.nodes[j]}" for i, j in self.pairs]

    @property
    def significant(self) -> Array:
        """Whether each link's effect beats chance."""
        return self.p_values <= self.alpha

    @property
    def alpha(self) -> float:
        """The significance level.

        :meta private:
        """
        return self.parameters["alpha"]

    @property
    def kind(self) -> str:
        """``'groups'``, ``'paired'`` or ``'covariate'``.

        :meta private:
        """
        return self.parameters["kind"]

    @property
    def labels(self) -> list[str]:
        """The names of the two sides, or of the covariate.

        :meta private:
        """
        return self.parameters["names"]

    @property
    def measure(self) -> str:
        """What the values are.

        :meta private:
        """
        return self.parameters["measure"]

    @property
    def effect_name(self) -> str:
        """The kind of effect size."""
        return _EFFECTS[self.kind]

    @property
    def connectivity(self) -> SpectralConnectivity:
        """The effect sizes, with ``p_values`` in its ``attrs`` and no frequency."""
        return to_connectivity(
            self.effect_size[:, None],
            [np.nan],
            [f"{k}: {name}" for k, name in enumerate(self.nodes)],
            self.effect_name,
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
            column = {"groups": "group", "paired": "condition"}.get(kind, kind)
            side = self.design if kind == "covariate" else np.where(self.design, *labels)
            rows = {"subject": self.subjects, column: side, "n_units": self.n_units}
            table = pd.DataFrame(rows).merge(links, how="cross")
            return table.assign(value=self.values.ravel())
        values = pd.DataFrame(self.values)
        means = {"mean": values.mean()}
        if kind != "covariate":
            sides = zip(labels, (1, 0), strict=True)
            means = {f"mean_{name}": values[self.design == x].mean() for name, x in sides}
        return links.assign(
            **means,
            effect_size=self.effect_size,
            effect_low=self.interval[:, 0],
            effect_high=self.interval[:, 1],
            p_value=self.p_values,
            significant=self.significant,
            unadjusted_effect_size=self.unadjusted_effect_size,
            unadjusted_p_value=self.unadjusted_p_values,
        )

    @fill_doc
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Plot the clearest links' effect sizes, and the subjects' values for the first.

        Parameters
        ----------
        {axes}
        {show}

        Returns
        -------
        fig : instance of Figure
            The figure.
        """
        from ...viz.comparison import plot_comparison

        return plot_comparison(self, self._clearest(), axes=axes, show=show)

    def _clearest(self) -> list[int]:
        order = np.lexsort((-np.abs(self.effect_size), self.p_values))
        return order[:_MOST_LISTED].tolist()

    def _subject(self) -> str:
        labels, ones = self.labels, int(np.sum(self.design == 1))
        total = len(self.subjects)
        return {
            "groups": "between {} ({ones} subjects) and {} ({rest})",
            "paired": "between {} and {} in {ones} subjects",
            "covariate": "with {} in {total} subjects",
        }[self.kind].format(*labels, ones=ones, rest=total - ones, total=total)

    def _describe(self) -> str:
        return as_text(self._finding() + self._quality() + self._evidence())

    def _finding(self) -> list[str]:
        count, total, names = int(self.significant.sum()), len(self.pairs), self.names
        verb = "change" if self.kind == "covariate" else "differ"
        lines = [
            f"{count} of {total} {plural('link', total)} {agree(verb, count)} "
            f"{self._subject()}."
        ]
        labels = self.labels
        for k in self._clearest()[: None if total <= _MOST_LISTED else max(count, 3)]:
            if np.isnan(size := self.effect_size[k]):
                lines.append(f"  {k}: {names[k]}: measured in too few subjects")
                continue
            verdict = f"stronger in {labels[int(size < 0)]}" if verb == "differ" else ""
            verdict = verdict or f"{'falls' if size < 0 else 'rises'} with it"
            lines.append(
                "  {}: {}: {}, {} = {:.2f} [{:.2f}, {:.2f}], p = {:.2g}".format(
                    k,
                    names[k],
                    verdict if self.significant[k] else "not significant",
                    self.effect_name.split()[-1],
                    size,
                    *self.interval[k],
                    self.p_values[k],
                )
            )
        if count > _MOST_LISTED:
            lines.append(f"  and {count - _MOST_LISTED} more, in to_data_frame()")
        return lines

    def _quality(self) -> list[str]:
        labels, lines = self.labels, list(self.notes)
        if max(self.noise_ratio, 1 / self.noise_ratio) > 1.25:
            where = "in {} is {:.2g} times that in {}"
            if len(labels) == 1:
                where = "at the top of {} is {:.2g} times that at the bottom"
            text = where.format(labels[0], self.noise_ratio, labels[-1])
            allowed = "was" if self.parameters["adjust_noise"] else "was not"
            lines.append(f"The noise power {text}, which {allowed} allowed for.")
        lost = (self.unadjusted_p_values <= self.alpha) & ~self.significant
        if count := int(lost.sum()):
            lines.append(
                f"{count} {plural('link', count)} would pass if noise were ignored, by no "
                "more than unequal noise can explain."
            )
        return lines

    def _evidence(self) -> list[str]:
        used, lines = self.parameters, []
        if not self.significant.any():
            lines.append("That does not show that there is no effect: see the intervals.")
        elif used["measure"] == "MIM":
            lines.append(
                "Filters leak, so the neighbours of a true pair show its effect too."
            )
        return lines + [
            f"Tested with {used['n_resamples']} permutations of the {used['measure']}, at "
            f"alpha = {used['alpha']:g} for all links together. Brackets hold "
            f"{1 - used['alpha']:.0%} intervals."
        ]

    def _methods(self) -> str:
        used = self.parameters
        statistic = {
            "groups": "Welch's t",
            "paired": "the paired t",
            "covariate": "the studentised correlation",
        }[used["kind"]]
        noise = (
            "An effect was reported only if it also held after correcting for the largest "
            "attenuation that the difference in noise power could cause. "
        )
        return (
            f"We tested how the bias-corrected {used['measure']} {cite('gim')} of "
            f"{len(self.pairs)} links varied {self._subject()}. Two-sided p-values came "
            f"from {used['n_resamples']} permutations, each link's statistic ({statistic}) "
            f"being set against the largest among all links {cite('max_t')}, at alpha = "
            f"{used['alpha']:g}. For that test, the better-measured values were given "
            "random sampling noise to match those that rested on less data. "
            f"{noise * used['adjust_noise']}Effect sizes are {self.effect_name}, with "
            f"{1 - used['alpha']:.0%} intervals."
        )

    def _table(self) -> DataFrame:
        return self.to_data_frame().iloc[self._clearest(), :-2]

    def _tables(self) -> dict[str, DataFrame]:
        return {"_links": self.to_data_frame(), "_subjects": self.to_data_frame("subject")}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        from ...viz.regions import plot_region_circle

        yield "Effects", self.plot(show=False)
        if self.measure == "MIM":
            yield "Between regions", plot_region_circle(self, show=False)
