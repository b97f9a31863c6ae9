"""The group's files: its result, its tables, and a report that shows every subject."""

from __future__ import annotations

import html
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

import mne
import numpy as np
import pandas as pd

from .._references import complete_methods
from ..io.report import add_content, as_html, figure_html, short_table
from ..io.tables import write_table
from .group_tables import Findings, Measures, column
from .links import StudyLinks
from .participants import Factor

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..connectivity.groups.comparison import GroupComparison

_HELD_OUT = (
    "Each shared link was then measured in every subject, with its ends where the other "
    "subjects' links alone placed them (leave-one-subject-out)."
)
_CHOSEN = "Links that had been chosen beforehand were measured in every subject."


@dataclass(frozen=True)
class GroupReport:
    """All that is known of one group. ``comparisons`` are by what each compares."""

    links: StudyLinks
    findings: dict[str, Findings]
    subjects: pd.DataFrame
    measures: Measures
    measuring: list[str]  # the first subject's methods paragraph, if links were measured
    comparisons: dict[str, GroupComparison]
    factor: Factor | None
    notes: list[str]

    def write(self, stem: Path, title: str) -> None:
        """Write ``stem.h5``, ``stem_*.tsv`` and ``stem.html``."""
        group = self.links.group
        group.save(stem.with_suffix(".h5"))
        content = group.content()
        own = {"_subjects": self.subjects, "_measures": self.measures.table}
        for suffix, table in (own | dict(content.tables)).items():
            write_table(table, f"{stem}{suffix}.tsv")

        compared = {words: x.content() for words, x in self.comparisons.items()}
        finding = [
            *content.finding,
            self._count(),
            *(x.finding[0] for x in compared.values()),
        ]
        figures, where = content.figures, self._map()
        if not group.significant:  # then the map says more than the links do
            figures = where if group.links.empty else chain(where, figures)
        content = replace(
            content, finding=finding, figures=figures, methods=self._methods()
        )
        report = mne.Report(title=title)
        add_content(report, content, None, self.notes)

        sections = {
            "Subjects": [self._subjects(), *_drawn(where if group.significant else ())],
            "Links in each subject": self._links(),
        }
        for words, part in compared.items():
            sections[f"Comparison, {words}"] = [
                as_html([*part.finding, *part.quality, *part.evidence]),
                *_drawn(part.figures),
            ]
        before = len(report)
        for name, pieces in sections.items():
            report.add_html(
                "".join(pieces), title=name, tags=name.split()[0].strip(",").lower()
            )
        report.reorder([0, *range(before, len(report)), *range(1, before)])
        report.save(stem.with_suffix(".html"), open_browser=False)

    def _count(self) -> str:
        count = sum(findings.interacts for findings in self.findings.values())
        what = "a difference in interaction" if self.links.conditions else "interaction"
        return f"Taken one by one, {count} of {len(self.findings)} subjects show {what}."

    def _map(self) -> Iterator[tuple[str, Figure]]:
        from ..viz.study import plot_subjects

        own = self.findings.values()
        maps = [(x.voxels, x.density) for x in own if x.density is not None]
        figure = plot_subjects(maps, np.concatenate([x.sources for x in own]), len(own))
        yield "Where the subjects' interacting sources lie", figure

    def _subjects(self) -> str:
        rows = []
        for row in self.subjects.to_dict("records"):
            subject, own = (
                row["participant_id"],
                list(row.items())[1 : 1 + bool(self.factor)],
            )
            cells = {name: "n/a" if pd.isna(x) else f"{x}" for name, x in own}
            cells |= _in_words(row) if subject in self.findings else {"Data kept": "failed"}
            link = html.escape(subject)
            if subject in self.findings:
                address = quote(self.findings[subject].report.as_posix())
                link = f'<a href="{address}">{link}</a>'
            escaped = {
                html.escape(name): "<br>".join(map(html.escape, text.split("; ")))
                for name, text in cells.items()
            }
            rows.append({"Subject": link} | escaped)
        table = pd.DataFrame(rows).fillna("")
        # Only the links are long enough to need more than a line.
        style = "<style>#subjects-table td:not(:last-child) {white-space: nowrap}</style>"
        shown = table.to_html(
            index=False,
            border=0,
            classes="table table-sm",
            justify="left",
            escape=False,
            table_id="subjects-table",
        )
        legend = "The p-value is for any interaction. Without one, the frequency is chance."
        return f'{style}<div style="overflow-x: auto">{shown}</div>{as_html([legend])}'

    def _links(self) -> list[str]:
        from ..viz.study import plot_strengths

        table = self.measures.table
        if not self.links.links:
            text = "No link is shared beyond chance, so none was measured."
            return [as_html([text, "Links can also be chosen beforehand."])]
        if not self.measures.meanings:
            return [as_html(["The links could not be measured in any subject."])]
        alpha, sides = self.links.group.parameters["alpha"], self.links.conditions or [""]
        lines, strengths, passed = [self._how], {}, {}
        for k in range(len(self.links.links)):
            counts = []
            for side in sides:
                name, p = f"{k} {side}".strip(), table[column(k, side, "p_value")]
                strengths[name], passed[name] = (
                    table[column(k, side, "strength")],
                    p <= alpha,
                )
                counts += [
                    f"{(p <= alpha).sum()} of {p.count()}{f' in {side}' * bool(side)}"
                ]
            line = (
                f"  {k}: {self.links.describe(k)}. Significant in {', and '.join(counts)}."
            )
            if needed := list(
                table["participant_id"][table[column(k, "", "established")].eq(False)]
            ):
                line += (
                    f" Without any one of {', '.join(needed)} it does not beat chance, so "
                    "their values were measured on a link that they helped to choose."
                )
            lines.append(line)
        labels = table["participant_id"]
        if self.factor is not None:
            order = table.iloc[:, 1].sort_values(kind="stable").index
            labels = labels + [f" ({'n/a' if pd.isna(x) else x})" for x in table.iloc[:, 1]]
        else:
            order = table.index
        shown, marked = (
            pd.DataFrame(x).set_index(labels).iloc[order] for x in (strengths, passed)
        )
        return [
            as_html(lines),
            figure_html("Subjects by links", plot_strengths(shown, marked)),
            "<details><summary>Table of subjects by links</summary>",
            short_table(table, len(table)),
            "</details>",
        ]

    def _methods(self) -> str:
        """Join the paragraphs of all steps, above one list of their references."""
        group, (subject, first) = self.links.group, next(iter(self.findings.items()))
        steps = [
            f"Each subject was analysed alike, and these details are those of {subject}. "
            + _steps(first.methods),
            _steps(group.methods),
            *(f"{self._how} In the first: {_steps(text)}" for text in self.measuring),
            *(_steps(comparison.methods) for comparison in self.comparisons.values()),
        ]
        return complete_methods("\n".join(steps), group.versions, group.parameters["seed"])

    @property
    def _how(self) -> str:
        return _CHOSEN if self.links.chosen else _HELD_OUT


def _steps(methods: str) -> str:
    return methods.rpartition("The analysis used mne-connect-music")[0].strip()


def _drawn(figures: Iterator[tuple[str, Figure]] | tuple[()]) -> list[str]:
    return [figure_html(*titled) for titled in figures]


def _in_words(row: dict[str, object]) -> dict[str, str]:
    cleaned = [
        row[x] for x in ("channels_left_out", "patterns_removed") if pd.notna(row[x])
    ]
    corrected = pd.notna(span := row["delay_span_ms"])
    return {
        "Data kept": f"{row['kept_s']:.0f} of {row['recorded_s']:.0f} s",
        "Removed": "; ".join(map(str, cleaned)) or "nothing",
        "Delays": f"{span:.1f} ms, corrected" if corrected else f"{row['delays']}",
        "Frequency": f"{row['freq_hz']:.3g} Hz",
        "p": f"{row['p_value']:.2g}",
        "Links": f"{row['links']}" if row["n_links"] else "none",
    }
