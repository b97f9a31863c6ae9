"""What all results share: text, tables, files and reports."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

from ._references import complete_methods, installed_versions, paragraphs
from ._stored import restore
from ._system import Printable, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne import Report
    from pandas import DataFrame

    from .io.report import Content


def as_text(lines: list[str]) -> str:
    """Join a summary's lines, and wrap all but the headline and the indented ones."""
    return "\n".join(
        line if k == 0 or line.startswith(" ") else textwrap.fill(line, 88)
        for k, line in enumerate(lines)
    )


@dataclass(kw_only=True, repr=False, eq=False)
class Result:
    """The base of all results.

    A subclass is a dataclass with these same settings. Its fields are what a file
    holds, so a change to them needs a default or a migration in ``io.results``.
    It overrides the private methods that it has something for, and only this class
    calls them.
    """

    parameters: dict[str, Any] = field(default_factory=dict)
    # Those that computed the result. A file keeps them in its header.
    versions: dict[str, str] = field(default_factory=installed_versions, init=False)

    @property
    def methods(self) -> str:
        """What was done to these data, as paragraphs for a paper, and the references."""
        return Printable(self._whole_methods())

    def _whole_methods(self, further: str = "") -> str:
        steps = paragraphs(self._methods(), further)
        return complete_methods(steps, self.versions, self.parameters.get("seed"))

    def _methods(self) -> str:
        """Say in the past tense what was done, so that a reader can repeat it.

        Join a few short paragraphs with ``_references.paragraphs``, and name each work
        with ``_references.cite``. An option that changes the numbers changes the text.
        """
        return ""

    def _describe(self) -> str:
        """Say in plain words what was found. The first line is a headline."""
        return type(self).__name__

    def _finding(self) -> list[str]:
        """Give a report's headline and first sentences. Indented ones form a list."""
        return self._describe().splitlines()

    def _quality(self) -> list[str]:
        """Say what was wrong with the data, and what was done about it."""
        return []

    def _quality_figures(self) -> Iterator[tuple[str, Figure]]:
        """Draw the figures that go with ``_quality``."""
        return iter(())

    def _evidence(self) -> list[str]:
        """Say how the finding was tested, and what remains uncertain."""
        return []

    def _table(self) -> DataFrame | None:
        """Give the short table that notebooks and reports show."""
        return None

    def _tables(self) -> dict[str, DataFrame]:
        """Give the tables that commands write, by the suffix of each file's name."""
        table = self._table()
        return {} if table is None else {"": table}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        """Draw a report's figures with their titles: the main one, then the evidence.

        A figure's label, from ``set_label``, is its caption.
        """
        return iter(())

    __setstate__ = restore

    def __repr__(self) -> str:
        return printable(self._describe())

    def _repr_html_(self) -> str:
        from .io.report import as_html, short_table

        lines = self._finding() + self._quality() + self._evidence()
        return as_html(lines) + short_table(self._table())

    def content(self, further: str = "") -> Content:
        """Gather what reports and files hold. ``further`` steps join the methods.

        :meta private:
        """
        from .io.report import Content

        return Content(
            finding=self._finding(),
            table=self._table(),
            quality=self._quality(),
            quality_figures=self._quality_figures(),
            evidence=self._evidence(),
            figures=self._figures(),
            tables=self._tables(),
            parameters=self.parameters,
            methods=self._whole_methods(further),
        )

    def __eq__(self, other: object) -> bool:
        from .io.encoding import encode, same_tree

        return type(other) is type(self) and same_tree(encode(self), encode(other))

    def save(self, fname: str | PathLike[str], overwrite: bool = False) -> None:
        """Save the result to an HDF5 file.

        Parameters
        ----------
        fname : path-like
            The file, usually ending in ``.h5``. Open it again with
            :func:`~mne_connect_music.read_result`.
        overwrite : bool
            Whether to replace an existing file.
        """
        from .io.results import write_result

        write_result(self, fname, overwrite=overwrite)

    def add_to_report(self, report: Report, *, title: str | None = None) -> None:
        """Add the finding, the evidence with its figures, and the methods to a report.

        Parameters
        ----------
        report : instance of Report
            The report.
        title : str | None
            The name of the section. ``None`` takes the kind of result.
        """
        from .io.report import add_content

        add_content(report, self.content(), title or type(self).__name__)
