"""The content of a result's files, made in memory so that any worker can draw it."""

import json
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd

from ..adapters.anatomy import position_columns
from ..adapters.grid import SourceGrid
from ..io.outputs import default_subjects_dir, write_outputs
from ..io.tables import write_table
from .subject import Outcome

_ENDS = {".h5": "result.h5", ".html": "report.html", ".tsv": "components.tsv"}
_UNITS = {"mm": "mm", "hz": "Hz"}


def render(outcome: Outcome, title: str, anatomy: Path | None) -> dict[str, bytes]:
    """Return the result, its tables and its report, by the end of each file's name."""
    assert outcome.result is not None
    with (
        tempfile.TemporaryDirectory() as folder,
        default_subjects_dir(anatomy),
        mne.use_log_level("warning"),
        plt.ioff(),
    ):
        stem = Path(folder, "x")
        write_outputs(outcome.result, stem, title=title, preface=outcome.notes)
        if outcome.maps is not None:
            _write_maps(stem, *outcome.maps)
        files = {
            path.name.partition("_")[2] or _ENDS[path.suffix]: path.read_bytes()
            for path in sorted(stem.parent.iterdir())
        }
    for name in [name for name in files if name.endswith(".tsv")]:
        kind = name.removesuffix(".tsv")
        columns = files[name].splitlines()[0].decode().split("\t")
        units = {column: _UNITS.get(column.rpartition("_")[2]) for column in columns}
        sidecar = {column: {"Units": unit} for column, unit in units.items() if unit}
        files[f"{kind}.json"] = as_json({"Description": f"{title}: {kind}", **sidecar})
    return files


def as_json(content: object) -> bytes:
    """Lay out a JSON file for people to read."""
    return f"{json.dumps(content, indent=2, ensure_ascii=False)}\n".encode()


def _write_maps(stem: Path, grid: SourceGrid, maps: np.ndarray) -> None:
    columns = {"component": np.arange(maps.shape[1]), "cos2": 1 - 1 / maps.max(axis=0)}
    table = pd.DataFrame(columns | position_columns(grid, maps.argmax(axis=0)))
    write_table(table, f"{stem}_sources.tsv")
    grid.to_stc(maps).save(f"{stem}_maps-stc.h5", ftype="h5")
