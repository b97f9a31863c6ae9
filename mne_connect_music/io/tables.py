"""Tables for spreadsheets."""

from os import PathLike
from typing import Any

import pandas as pd

from .atomic import atomic_path


def write_table(table: pd.DataFrame, fname: str | PathLike[str]) -> None:
    """Write a TSV file in which no name can act as a spreadsheet formula."""
    plain = table.rename(columns=_as_text).map(_as_text)
    with atomic_path(fname, overwrite=True) as path:
        plain.to_csv(
            path,
            sep="\t",
            index=False,
            na_rep="n/a",
            float_format="%.6g",
            lineterminator="\n",
        )


def _as_text(value: Any) -> Any:
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value
