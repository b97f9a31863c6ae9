"""What the comparisons of links and of maps share: their design, in words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._references import cite
from ..._result import Result, as_text
from ..._words import join_words
from ...core.linalg import Array

_EFFECTS = {"groups": "Hedges' g", "paired": "Hedges' g_z", "covariate": "Pearson's r"}


@dataclass(kw_only=True, repr=False, eq=False)
class Compared(Result):
    """The base of the results of ``compare_groups``."""

    p_values: Array
    values: Array
    subjects: list[str]
    design: Array
    n_units: Array
    notes: list[str]

    @property
    def significant(self) -> Array:
        """Whether each entry of ``p_values`` beats chance."""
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
    def effect_name(self) -> str:
        """The kind of effect size."""
        return _EFFECTS[self.kind]

    def _describe(self) -> str:
        return as_text(self._finding() + self._quality())

    def _verb(self) -> str:
        return "change" if self.kind == "covariate" else "differ"

    def _subject(self) -> str:
        ones, total = int(np.sum(self.design == 1)), len(self.subjects)
        text = {
            "groups": "between {} ({ones} subjects) and {} ({rest})",
            "paired": "between {} and {} in {ones} subjects",
            "covariate": "with {} in {total} subjects",
        }[self.kind].format(*self.labels, ones=ones, rest=total - ones, total=total)
        confounds = self.parameters.get("confounds")
        return f"{text}, allowing for {join_words(confounds)}" if confounds else text

    def _direction(self, sign: float, more: str = "stronger") -> str:
        if self.kind == "covariate":
            return f"{'falls' if sign < 0 else 'rises'} with {self.labels[0]}"
        return f"{more} in {self.labels[int(sign < 0)]}"

    def _size(self, size: float, interval: Array, adjusted: float | None) -> str:
        """Give the standard effect size, and beside it the adjusted one if that differs."""
        symbol = self.effect_name.split()[-1]
        text = "{} = {:.2f} [{:.2f}, {:.2f}]".format(symbol, size, *interval)
        if adjusted is None or f"{adjusted:.2f}" == f"{size:.2f}":
            return text
        return f"{text}, adjusted {adjusted:.2f}"

    def _rows(self) -> dict[str, object]:
        """Give the columns that say whose each row of ``values`` is."""
        column = {"groups": "group", "paired": "condition"}.get(self.kind, self.kind)
        side = self.design
        if self.kind != "covariate":
            side = np.where(self.design, *self.labels)
        return {"subject": self.subjects, column: side, "n_units": self.n_units}

    def _statistic(self) -> str:
        if self.parameters.get("confounds") or self.kind == "covariate":
            return "the t of a linear model, with HC2 standard errors"
        return "Welch's t" if self.kind == "groups" else "the paired t"

    def _permutations(self, count: int, exact: bool) -> str:
        """Say how the null distribution was made."""
        what = "sign flips of the differences" if self.kind == "paired" else "permutations"
        text = f"all {count + 1} {what}" if exact else f"{count} random {what}"
        if not (confounds := self.parameters.get("confounds")):
            return text
        return (
            f"{text}, applied to the residuals of a regression on {join_words(confounds)} "
            f"{cite('freedman_lane')}"
        )
