"""The tests that a study's question asks for, on each kind of measure."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._checks import list_names
from .layout import SubjectRecordings
from .links import NamedLinks
from .participants import Confounds, Factor


class PlannedComparison(NamedTuple):
    """A comparison in words, and its arguments for ``compare_groups``."""

    words: str
    arguments: dict[str, Any]


@dataclass(frozen=True)
class Question:
    """What is asked of every group. ``links`` are chosen beforehand, if at all."""

    radius: float
    links: NamedLinks | None
    factor: Factor | None
    confounds: Confounds

    def check(self, groups: Mapping[str, list[SubjectRecordings]]) -> None:
        """Refuse what any of the groups is too small for."""
        for name, units in groups.items():
            if self.factor is not None:
                compared = self.confounds.complete([unit.subject for unit in units])
                self.factor.check(name, compared, self.confounds)
            if self.links is not None and len(units) < 2:
                raise ValueError(
                    f"{name} has only one subject, {units[0].subject}, and links are "
                    "measured over a group. Select more subjects, or other tasks."
                )

    def left_out(self, units: list[SubjectRecordings]) -> list[str]:
        """Name the subjects who are analysed and not compared."""
        subjects = {unit.subject for unit in units}
        known = {f"no {name}": own for name, own in self.confounds.columns.items()}
        if self.factor is not None:
            lack = "another or no" if self.factor.levels else "no"
            known[f"{lack} {self.factor.column}"] = self.factor.values
        return [
            f"Not compared, having {lack}: {list_names(sorted(others), 20)}."
            for lack, own in known.items()
            if (others := subjects - own.keys())
        ]

    def tests(
        self,
        measures: Mapping[str, Any],
        conditions: Sequence[str],
        *,
        changes: bool = False,
    ) -> Iterator[PlannedComparison]:
        """Yield the tests of one kind of measure, which a contrast's ``conditions`` index.

        With ``changes``, the measures themselves hold the difference between those.
        """
        measures = {x: measures[x] for x in self.confounds.complete(measures)}
        sides = {
            f" in {x}": {subject: own[x] for subject, own in measures.items()}
            for x in conditions
        }
        if self.factor is not None and (changes or not conditions):
            yield self._by_factor(self.factor, measures, "")
        if conditions:
            first, second = sides.values()
            arguments = {"first": first, "second": second, "names": list(conditions)}
            confounds = self.confounds.of(measures)
            yield PlannedComparison(
                "paired", arguments | {"paired": True, "confounds": confounds}
            )
        if self.factor is not None:
            yield from (self._by_factor(self.factor, own, x) for x, own in sides.items())

    def _by_factor(
        self, factor: Factor, measures: Mapping[str, Any], side: str
    ) -> PlannedComparison:
        known = {x: own for x, own in measures.items() if x in factor.values}
        arguments = {"first": known, "covariate": factor.values, "names": [factor.column]}
        if factor.levels:
            first, second = (
                {x: own for x, own in known.items() if factor.values[x] == level}
                for level in factor.levels
            )
            arguments = {"first": first, "second": second, "names": list(factor.levels)}
        confounds = self.confounds.of(known)
        return PlannedComparison(
            f"by {factor.column}{side}", arguments | {"confounds": confounds}
        )
