"""What a run of a study did."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandas import DataFrame

    from ..connectivity.groups.comparison import GroupComparison
    from ..connectivity.groups.group_networks import GroupNetworks


@dataclass(kw_only=True, repr=False)
class StudyRun:
    """What a call of :func:`run_bids` did. Names are such as ``'sub-01_task-rest'``.

    Attributes
    ----------
    out : Path
        The output folder.
    results : dict
        The result file of each finished subject, for :func:`read_result`.
    skipped : list of str
        Those of ``results`` that were finished before this call.
    failed : dict
        The reason for each subject or group that failed. It is empty if all went well.
    groups : dict
        The :class:`GroupNetworks` of each session and task, as in ``'task-rest'``.
    subjects : dict
        For each of ``groups``, a table of its subjects' data, delays and findings.
    measures : dict
        For each of ``groups``, the table of subjects by links.
    comparisons : dict
        Each :class:`GroupComparison`, under a name such as ``'task-rest by age'``.
    reports : dict
        The HTML report of each of ``results``, ``groups`` and ``comparisons``.
    notes : list of str
        What was left out without an error.
    """

    out: Path
    results: dict[str, Path] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    groups: dict[str, GroupNetworks] = field(default_factory=dict)
    subjects: dict[str, DataFrame] = field(default_factory=dict)
    measures: dict[str, DataFrame] = field(default_factory=dict)
    comparisons: dict[str, GroupComparison] = field(default_factory=dict)
    reports: dict[str, Path] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        lines = []
        for name, group in self.groups.items():
            lines += [f"{name}: {group}", f"Group report: {self.reports[name]}", ""]
        for name, comparison in self.comparisons.items():
            lines += [f"{name}: {comparison}", ""]
        lines += self.notes
        lines.append(
            f"{len(self.results) - len(self.skipped)} analysed, {len(self.skipped)} "
            f"skipped as up to date, {len(self.failed)} failed. Results are in {self.out}"
        )
        lines += [f"  {name} failed: {reason}" for name, reason in self.failed.items()]
        return "\n".join(lines)
