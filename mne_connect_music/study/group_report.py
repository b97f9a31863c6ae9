"""The group's files: its result, its tables, and a report that shows every subject."""

from __future__ import annotations

import html
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import mne
import pandas as pd

from .._references import complete_methods, paragraphs
from .._words import count, sentence_case
from ..io.report import (
    Content,
    as_html,
    figure_html,
    finding_html,
    methods_html,
    short_table,
)
from ..io.tables import write_table
from ..wording.merging import join_methods, merge_methods
from .group_tables import SUBJECT_MEANINGS, Findings, Measures, column
from .group_text import could_share, is_positive, own_step, summarise
from .links import MOST_FOLDS, StudyLinks
from .participants import Factor
from .regions import GroupRegions
from .subject import MAP

if TYPE_CHECKING:
    from ..connectivity.groups.compared import Compared
    from ..connectivity.localizers.map_result import InteractionMap

_HELD_OUT = (
    "Each shared link was then measured in every subject, with its ends where the other "
    "subjects' links alone placed them ({})."
)
_CHOSEN = "Links that had been chosen beforehand were measured in every subject."


@dataclass(frozen=True)
class GroupReport:
    """All that is known of one group. ``comparisons`` are by what each compares."""

    links: StudyLinks
    mean: InteractionMap | None
    regions: GroupRegions | None
    findings: dict[str, Findings]
    subjects: pd.DataFrame
    measures: Measures
    data: str  # how the recordings became epochs
    measuring: list[str]  # each subject's methods, if links were measured
    comparisons: dict[str, Compared]
    factor: Factor | None
    notes: list[str]

    @cached_property
    def finding(self) -> list[str]:
        """The headline, and a line for each further answer."""
        number = sum(own.interacts for own in self.findings.values())
        lines = summarise(self.mean, self.links.group, [*self.comparisons.values()], number)
        return lines + (self.regions.describe() if self.regions else [])

    @cached_property
    def methods(self) -> str:
        """The paragraphs of all steps, above one list of their references."""
        group = self.links.group
        later = [] if self.mean is None else [own_step(self.mean)]
        later += [own_step(group)] * could_share(group)
        if self.measuring:
            later.append(" ".join([self._how, *merge_methods(self.measuring)]))
        later += merge_methods(self.regions.methods) if self.regions else []
        later += map(own_step, self.comparisons.values())
        steps = join_methods(self.data, [x.methods for x in self.findings.values()], later)
        return complete_methods(
            paragraphs(*steps), group.versions, group.parameters["seed"]
        )

    @property
    def meanings(self) -> dict[str, str]:
        """What the tables' columns hold, for their sidecars."""
        return SUBJECT_MEANINGS | self.measures.meanings

    def write(self, stem: Path, title: str) -> None:
        """Write ``stem.h5``, the mean map, ``stem_*.tsv`` and ``stem.html``."""
        group = self.links.group
        group.save(stem.with_suffix(".h5"))
        parts = {self._heading(x): own.content() for x, own in self.comparisons.items()}
        tables = {"_subjects": self.subjects, "_measures": self.measures.table}
        if self.mean is not None:
            self.mean.save(f"{stem}_{MAP}")
            parts["Mean map"] = self.mean.content()
            tables |= parts["Mean map"].tables
        if self.regions is not None:
            tables["_regions"] = self.regions.table
        shared = group.content()
        for suffix, table in (tables | dict(shared.tables)).items():
            write_table(table, f"{stem}{suffix}.tsv")
        if could_share(group):
            parts["Shared links"] = shared

        figures = {
            name: [figure_html(*x) for x in own.figures] for name, own in parts.items()
        }
        leading = figures.get(self._leading(list(parts)), [])
        sections = {
            "Finding": [finding_html(self.finding), *leading[:1], as_html(self.notes)],
            "Subjects": [self._subjects()],
        }
        del leading[:1]
        sections |= {name: _section(own, figures[name]) for name, own in parts.items()}
        if self.links.links:
            sections["Links in each subject"] = self._links()
        if self.regions is not None:
            legend = "A pair stands out from those as far apart. Counting that is no test."
            sections["Pairs of regions"] = [
                as_html([*self.regions.describe(), legend]),
                short_table(self.regions.table.dropna(axis=1, how="all")),
            ]
        save_report(sections | {"Methods": [methods_html(self.methods)]}, title, stem)

    def _heading(self, words: str) -> str:
        """Title a comparison, whose name leaves out the kind of measure for links."""
        kind, _, rest = words.partition(" ")
        if kind not in ("maps", "regions"):
            kind, rest = "links", words
        sides = " against ".join(self.links.conditions)
        return f"{sentence_case(kind)}, {sides if rest == 'paired' else rest}"

    def _leading(self, names: list[str]) -> str:
        """Name the section whose figure shows the headline."""
        for name, own in zip(names, self.comparisons.values(), strict=False):
            if is_positive(own):
                return name
        if self.comparisons and not self.links.conditions:
            return names[0]
        shared = self.links.group.significant and not self.comparisons
        return "Shared links" if shared or self.mean is None else "Mean map"

    def _subjects(self) -> str:
        rows = {}
        for row in self.subjects.to_dict("records"):
            subject, *values = row.values()
            cells = {}
            if self.factor is not None:
                cells[self.factor.column] = "n/a" if pd.isna(values[0]) else f"{values[0]}"
            if subject in self.findings:
                rows[subject] = cells | _in_words(row, self.links.conditions)
            else:
                rows[subject] = cells | {"Data kept": "failed"}
        what = "difference" if self.links.conditions else "interaction"
        legend = (
            f"The total is the interaction of the whole head, and p is for any {what} in "
            "that subject. Each name leads to the subject's own report."
        )
        reports = {subject: own.report for subject, own in self.findings.items()}
        return subjects_html(rows, reports) + as_html([legend])

    def _links(self) -> list[str]:
        from ..viz.study import plot_strengths

        table = self.measures.table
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

    @property
    def _how(self) -> str:
        if self.links.chosen:
            return _CHOSEN
        folds = f"in {MOST_FOLDS} folds of subjects"
        return _HELD_OUT.format(
            folds if len(self.findings) > MOST_FOLDS else "leave-one-subject-out"
        )


def save_report(sections: Mapping[str, list[str]], title: str, stem: Path) -> None:
    """Write pieces of HTML under their headings, as ``stem.html``."""
    report = mne.Report(title=title)
    for name, pieces in sections.items():
        report.add_html(
            "".join(pieces), title=name, tags=name.split()[0].strip(",").lower()
        )
    report.save(stem.with_suffix(".html"), open_browser=False)


def subjects_html(
    rows: Mapping[str, Mapping[str, str]], reports: Mapping[str, Path]
) -> str:
    """Tabulate each subject's cells, after a link to its report."""
    escaped = []
    for subject, cells in rows.items():
        link = html.escape(subject)
        if subject in reports:
            link = f'<a href="{quote(reports[subject].as_posix())}">{link}</a>'
        escaped.append(
            {"Subject": link}
            | {
                html.escape(name): "<br>".join(map(html.escape, text.split("; ")))
                for name, text in cells.items()
            }
        )
    style = "<style>#subjects-table td:first-child {white-space: nowrap}</style>"
    shown = (
        pd.DataFrame(escaped)
        .fillna("")
        .to_html(
            index=False,
            border=0,
            classes="table table-sm small",
            justify="left",
            escape=False,
            table_id="subjects-table",
        )
    )
    return f'{style}<div style="overflow-x: auto">{shown}</div>'


def _section(content: Content, figures: list[str]) -> list[str]:
    text = as_html([*content.finding, *content.quality, *content.evidence])
    return [text, *figures, short_table(content.table)]


def _in_words(row: dict[str, Any], conditions: list[str]) -> dict[str, str]:
    treated = [
        row[x] for x in ("channels_left_out", "patterns_removed") if pd.notna(row[x])
    ]
    if pd.notna(span := row["delay_span_ms"]):
        treated.append(f"delays of {span:.1f} ms")
    cells = {
        "Data kept": f"{row['kept_s']:.0f} of {row['recorded_s']:.0f} s",
        "Removed": "; ".join(treated) or "nothing",
    }
    if conditions:
        cells |= {f"Total, {x}": f"{row[f'total_{x}']:.2f}" for x in conditions}
        cells["More in"] = row["stronger_in"]
    else:
        cells |= {"Total": f"{row['total']:.2f}", "Peak": row["peak"]}
    return cells | {
        "p": f"{row['p_value']:.2g}",
        "Networks": _networks(row) if row["n_links"] else "none",
    }


def _networks(row: dict[str, Any]) -> str:
    links = f"{count(row['n_links'], 'link')}, {row['n_firm_links']} firm"
    return f"{row['n_networks']} at {row['freq_hz']:.3g} Hz; {links}"
