"""The files that an analysis leaves in its output folder."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import mne

from .._system import check_writable
from .atomic import atomic_path
from .report import Content, add_content
from .tables import write_table

if TYPE_CHECKING:
    from .._result import Result
    from ..connectivity.signals.region_matrix import RegionMatrix


def prepare_folder(folder: Path) -> None:
    """Create the folder, and fail now if it cannot be written."""
    try:
        check_writable(folder)
    except OSError as error:
        raise OSError(
            f"The output folder {folder} cannot be written ({error.strerror}). Choose "
            "another one."
        ) from error


def write_outputs(
    result: Result,
    stem: Path,
    *,
    title: str,
    preface: Iterable[str] = (),
    content: Content | None = None,
) -> list[Path]:
    """Write ``stem.h5``, ``stem.tsv``, any further ``stem_*.tsv``, and ``stem.html``.

    ``preface`` holds plain sentences about the input, for the report. ``content`` takes
    the place of the result's own.
    """
    written = [stem.with_name(f"{stem.name}.h5")]
    result.save(written[0], overwrite=True)
    return written + _write_content(content or result.content(), stem, title, preface)


def write_matrix(
    matrix: RegionMatrix, stem: Path, *, title: str, preface: Iterable[str] = ()
) -> list[Path]:
    """Do as ``write_outputs`` for a region matrix, whose own file is ``stem.nc``."""
    target = stem.with_name(f"{stem.name}.nc")
    with atomic_path(target, overwrite=True) as path:
        matrix.save(path)
    return [target, *_write_content(matrix.content(), stem, title, preface)]


def _write_content(
    content: Content, stem: Path, title: str, preface: Iterable[str]
) -> list[Path]:
    written = []
    for suffix, table in content.tables.items():
        written.append(stem.with_name(f"{stem.name}{suffix}.tsv"))
        write_table(table, written[-1])
    report = mne.Report(title=title)
    add_content(report, content, None, preface)
    written.append(stem.with_name(f"{stem.name}.html"))
    with atomic_path(written[-1], overwrite=True) as path:
        report.save(path, open_browser=False)
    return written


@contextmanager
def default_subjects_dir(path: Path | None) -> Iterator[None]:
    """Let tables and figures find the anatomy, which they take from MNE's setting."""
    before = os.environ.get("SUBJECTS_DIR")
    if path is not None:
        os.environ["SUBJECTS_DIR"] = str(path)
    try:
        yield
    finally:
        os.environ.pop("SUBJECTS_DIR", None)
        if before is not None:
            os.environ["SUBJECTS_DIR"] = before
