"""What all results share: text, tables, files and reports."""

from __future__ import annotations

import html
from collections.abc import Iterator
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne import Report
    from pandas import DataFrame


@dataclass(kw_only=True, repr=False, eq=False)
class Result:
    """The base of all results.

    A subclass is a dataclass with these same settings. Its fields are what a file
    holds, so a change to them needs a default or a migration in ``io.results``.
    """

    parameters: dict[str, Any] = field(default_factory=dict)

    def _describe(self) -> str:
        """Say in plain words what was found. The first line is a headline."""
        return type(self).__name__

    def _table(self) -> DataFrame | None:
        """Give the short table that notebooks and reports show."""
        return None

    def _tables(self) -> dict[str, DataFrame]:
        """Give the tables that commands write, by the suffix of each file's name."""
        table = self._table()
        return {} if table is None else {"": table}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        """Draw the figures of a report, with their titles, without showing them."""
        return iter(())

    def __repr__(self) -> str:
        return self._describe()

    def _repr_html_(self) -> str:
        text = f'<pre style="white-space: pre-wrap">{html.escape(repr(self))}</pre>'
        table = self._table()
        if table is None or table.empty:
            return text
        shown = table.to_html(
            index=False, border=0, classes="table", float_format="{:.3g}".format
        )
        return f'{text}<div style="overflow-x: auto">{shown}</div>'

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
        """Add the summary, table and figures to a report.

        Parameters
        ----------
        report : instance of Report
            The report.
        title : str | None
            The name of the section. ``None`` takes the kind of result.
        """
        from .io.report import add_section

        add_section(
            report, title or type(self).__name__, self._repr_html_(), self._figures()
        )
