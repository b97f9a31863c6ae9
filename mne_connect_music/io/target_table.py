"""A target from a table, however a spreadsheet saved it."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from pathlib import Path

import numpy as np

from .._checks import list_names
from ..core.linalg import Array

Row = tuple[int, list[str]]  # the line number, and the cells

_HEADER_WITHIN = 200  # rows
_MISSING = {"", "n/a", "na", "nan", "#n/a", "null", "none", "-", "."}
_TRUTH = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WESTERN = {0xDC00 + k: bytes([k]).decode("cp1252", "replace") for k in range(128, 256)}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_target(
    path: Path, column: str, lengths: tuple[int, ...], decimal: str | None = None
) -> Array:
    """Return a column of a CSV or TSV file, with NaN where a value is missing.

    ``lengths`` are the numbers of rows that would fit the epochs. They tell whether an
    empty row is a missing value or only a gap.
    """
    text = read_text(path)
    delimiter, header, index, rows = _find_column(path, text, column)
    rows = _match_length(path, rows, lengths, len(header))
    cells = []
    for line, row in rows:
        if any(row[len(header) :]):
            if len(header) > 1 or delimiter != "," or len(row) > 2 or decimal != ",":
                raise ValueError(
                    f"Line {line} of {path} has more cells than the header. If commas "
                    "are decimal marks, separate the columns by semicolons or tabs; for "
                    "a single column, add --decimal ','."
                )
            row = [",".join(row)]
        cells.append((line, row[index] if index < len(row) else ""))
    mark = decimal or _find_decimal(path, cells, delimiter)
    return np.array([_parse(path, line, cell, mark) for line, cell in cells])


def read_text(path: Path) -> str:
    """Return a table's text, in whichever encoding it was saved."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the name.")
    content = path.read_bytes()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or an archive. Save the table as CSV.")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content.count(0) > len(content) / 4:
        encoding = (
            "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
        )
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # A wrong code page can garble only names, and a garbled name is not found.
        # Rows that another program added to a file in UTF-8 leave the others as they are.
        text = content.decode("utf-8", "surrogateescape").translate(_WESTERN)
    return text.replace("\ufeff", "").rstrip("\x1a\x00")


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _split(path: Path, text: str, delimiter: str) -> list[Row]:
    stream = io.StringIO(text, newline=None)
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise ValueError(f"{path} is not a table ({error}). Save it as CSV.") from error


def _find_column(
    path: Path, text: str, column: str
) -> tuple[str, list[str], int, list[Row]]:
    """Return the delimiter, the header, the column's place, and the rows below."""
    found, guesses = [], []
    for delimiter in ",\t;|":
        rows = _split(path, text, delimiter)
        widths = Counter(len(row) for _, row in rows if any(row))
        usual = widths.most_common(1)[0][0] if widths else 0
        full = [row for _, row in rows if len(row) == usual and any(row)]
        guesses.append(max(full[:5], key=lambda row: sum(map(bool, row)), default=[]))
        # A title can repeat the name, but fills fewer cells than the header.
        found += [
            (sum(map(bool, row)), delimiter, row, rows[k + 1 :])
            for k, (_, row) in enumerate(rows[:_HEADER_WITHIN])
            if _key(column) in map(_key, row)
        ]
    if not found:
        names = [name for name in max(guesses, key=len) if name]
        raise ValueError(
            f"{path} has no column {column!r}. Its columns are: "
            f"{list_names(names, 50) or 'none'}. The table needs a header with that name."
        )
    _, delimiter, header, rows = max(found, key=lambda match: match[0])
    places = [k for k, name in enumerate(header) if name == column] or [
        k for k, name in enumerate(header) if _key(name) == _key(column)
    ]
    if len(places) > 1:
        raise ValueError(f"{path} has {len(places)} columns named {column!r}. Rename one.")
    return delimiter, header, places[0], [row for row in rows if row[1] != header]


def _match_length(
    path: Path, rows: list[Row], lengths: tuple[int, ...], width: int
) -> list[Row]:
    filled = [row for row in rows if any(row[1])]
    inner = [row for row in rows if filled and row[0] <= filled[-1][0]]
    # A spreadsheet saves a missing value of a single column as an empty row.
    readings = [filled, inner, rows] if width == 1 else [filled]
    fitting = [reading for reading in readings if len(reading) in lengths]
    if not fitting:
        raise ValueError(
            f"{path} has {len(filled)} rows of values, and there are "
            f"{' or, before rejection, '.join(map(str, dict.fromkeys(lengths)))} epochs. "
            "Give one row for each epoch, with n/a where the target is missing, and no "
            "rows of units, totals or notes."
        )
    if len({len(reading) for reading in fitting}) > 1:
        raise ValueError(
            f"The empty rows of {path} could be gaps or missing values. Delete them, or "
            "write n/a."
        )
    return fitting[0]


def _find_decimal(path: Path, cells: list[tuple[int, str]], delimiter: str) -> str:
    """Return the decimal mark, unless every one could also separate thousands."""
    marked = [(line, cell) for line, cell in cells if re.search(r"\d[.,]|[.,]\d", cell)]
    for _, cell in marked:
        if not _GROUPED.fullmatch(cell):
            last = "," if cell.rfind(",") > cell.rfind(".") else "."
            return last if cell.count(last) == 1 else {",": ".", ".": ","}[last]
    if marked and (delimiter == ";" or any("," in cell for _, cell in marked)):
        line, cell = marked[0]
        raise ValueError(
            f"Line {line} of {path} has {cell!r}, in which the mark may separate decimals "
            "or thousands. Give the decimal mark with --decimal."
        )
    return "."


def _parse(path: Path, line: int, cell: str, mark: str) -> float:
    text = _key(cell).replace("\u2212", "-").lstrip("'")
    if text in _MISSING:
        return np.nan
    if text in _TRUTH:
        return _TRUTH[text]
    groups = "[ '\u2019" + ("," if mark == "." else ".") + "]"
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({groups}\d{{3}})+([{mark}]\d*)?", text):
        text = re.sub(groups, "", text)
    if (mark == "," and "." in text) or not _NUMBER.fullmatch(text.replace(mark, ".")):
        raise ValueError(
            f"Line {line} of {path} has {cell!r}, which is not a number with {mark!r} as "
            "the decimal mark. Write a plain number, or n/a if the target is missing."
        )
    if np.isinf(value := float(text.replace(mark, "."))):
        raise ValueError(
            f"Line {line} of {path} has {cell!r}, which is too large. Mend it."
        )
    return value
