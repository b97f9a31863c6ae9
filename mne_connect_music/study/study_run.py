"""What a run of a study did."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._system import printable

if TYPE_CHECKING:
    from pandas import DataFrame

    from ..connectivity.localizers.map_result import InteractionMap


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
    findings : dict
        What was found in each session and task, as in ``'task-rest'``, as text.
    methods : dict
        For each of ``findings``, the study's methods, with ranges over its subjects.
    maps : dict
        For each of ``findings``, the subjects' mean :class:`InteractionMap`.
    groups : dict
        For each of ``findings``, the :class:`GroupNetworks`, or the group result of SPoC.
    subjects : dict
        For each of ``groups``, a table of its subjects' data, delays and findings.
    measures : dict
        For each of ``groups``, the table of subjects by links.
    comparisons : dict
        Each result of :func:`compare_groups`, under a name such as
        ``'task-rest maps by age'``, or for the links ``'task-rest by age'``.
    reports : dict
        The HTML report of each of ``results``, ``groups`` and ``comparisons``.
    notes : list of str
        What was left out without an error.
    """

    out: Path
    results: dict[str, Path] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    findings: dict[str, str] = field(default_factory=dict)
    methods: dict[str, str] = field(default_factory=dict)
    maps: dict[str, InteractionMap] = field(default_factory=dict)
    groups: dict[str, Any] = field(default_factory=dict)
    subjects: dict[str, DataFrame] = field(default_factory=dict)
    measures: dict[str, DataFrame] = field(default_factory=dict)
    comparisons: dict[str, Any] = field(default_factory=dict)
    reports: dict[str, Path] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        lines = []
        for name, finding in self.findings.items():
            lines += [f"{name}: {finding}", f"Group report: {self.reports[name]}", ""]
        lines += self.notes
        lines.append(
            f"{len(self.results) - len(self.skipped)} analysed, {len(self.skipped)} "
            f"skipped as up to date, {len(self.failed)} failed. Results are in {self.out}"
        )
        lines += [f"  {name} failed: {reason}" for name, reason in self.failed.items()]
        return printable("\n".join(lines))
