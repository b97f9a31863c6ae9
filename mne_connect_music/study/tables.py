"""BIDS's tab-separated tables."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from .._checks import list_names
from ..io.target_table import read_text

# What R, pandas and Excel write for a missing number. As a name, each is a name.
NO_NUMBER = ("n/a", "na", "nan", "#n/a")
_CELL = re.compile(r'\t(?: *"((?:[^"]|"")*)" *(?=\t|$)|([^\t]*))')
_OF_BIDS = ("participant_id", "onset", "duration", "trial_type", "value", "name", "status")
_OF_NAMES = ("trial_type", "stim_type")  # which keep the spaces at their edges too
_GROUPED = r"[+-]?[1-9]\d{0,2},\d{3}"


@dataclass(frozen=True)
class Table:
    """A file's ``cells`` as text, by their line numbers, with "" for BIDS's n/a."""

    path: Path
    cells: pd.DataFrame

    @classmethod
    def read(cls, path: Path, key: str) -> Table:
        """Read a table whose header has the column ``key``."""
        # Not with the csv module, where a lone quote swallows the rows below it.
        text = read_text(path).replace("\0", "")
        lines = map(_split, re.split(r"\r\n?|\n", text))
        rows = {number: row for number, row in enumerate(lines, 1) if "".join(row).strip()}
        header = list(map(as_it_looks, rows.pop(min(rows)))) if rows else []
        header = [
            own if (own := _plain(x)) in _OF_BIDS and own not in header else x
            for x in header
        ]
        if key not in header:
            raise ValueError(
                f"The first line of {path} has no column {key!r}, but: "
                f"{list_names([repr(x) for x in header]) or 'nothing'}. BIDS's tables "
                "start with their header, and have tabs between the columns."
            )
        named = [k for k, name in enumerate(header) if name]
        if twice := sorted({header[k] for k in named if header.count(header[k]) > 1}):
            raise ValueError(f"{path} has two columns named {twice[0]!r}. Rename one.")
        for number, row in rows.items():
            if "".join(row[len(header) :]).strip():
                raise ValueError(
                    f"Line {number} of {path} has more cells than the header. Check its "
                    "tabs."
                )
            row += [""] * len(header)
            rows[number] = [_cell(row[k], header[k]) for k in named]
        columns = [header[k] for k in named]
        return cls(path, pd.DataFrame(list(rows.values()), list(rows), columns, str))

    def keep(self, rows: pd.Series) -> Table:
        """Return the rows that a mask selects."""
        return Table(self.path, self.cells[rows])

    def text(self, column: str) -> pd.Series:
        """Return a column that must be there."""
        names = [x for x in self.cells if x == as_it_looks(column)]
        names = names or [x for x in self.cells if _plain(x) == _plain(column)]
        if len(names) != 1:
            raise ValueError(
                f"{self.path} has no column {column!r}. Its columns are: "
                f"{list_names(self.cells.columns, 50)}."
            )
        return self.cells[names[0]]

    def has_number(self, column: str) -> pd.Series:
        """Mark the rows in which a column of numbers is filled in."""
        return ~self.text(column).str.lower().isin(("", *NO_NUMBER))

    def numbers(self, column: str) -> pd.Series:
        """Return a column as floats, with NaN where a value is missing."""
        given = text = self.text(column).where(self.has_number(column), "")
        with_comma = text[text.str.contains(",")]
        # Commas are decimal marks unless there are points too, or all may mark thousands.
        if not (with_comma.str.fullmatch(_GROUPED).all() or text.str.contains(r"\.").any()):
            text = text.str.replace(",", ".")
        values = pd.to_numeric(text.str.replace("\u2212", "-"), errors="coerce")
        values = values.astype(float)
        if (wrong := ~np.isfinite(values) & (text != "")).any():
            line = wrong.idxmax()
            raise ValueError(
                f"Line {line} of {self.path} has {given[line]!r} as {column}. Write a "
                "plain number with a decimal point, or n/a if it is missing."
            )
        return values


def as_it_looks(text: str) -> str:
    """Drop what a reader cannot see: how accents are encoded, and how wide spaces are."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def _plain(column: str) -> str:
    return as_it_looks(column).lower().replace(" ", "_")


def _cell(text: str, column: str) -> str:
    if text.strip() in ("", "n/a"):
        return ""
    return text if column in _OF_NAMES else text.strip()


def _split(line: str) -> list[str]:
    """Split at tabs outside quotes. A quote that does not enclose its cell is text."""
    cells = _CELL.findall(f"\t{line}")
    return [plain or quoted.replace('""', '"') for quoted, plain in cells]
