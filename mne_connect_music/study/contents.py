"""The content of a result's files, made in memory so that any worker can draw it."""

import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import matplotlib.pyplot as plt
import mne

from ..connectivity.networks.result import Networks
from ..connectivity.networks.tables import MEANINGS
from ..io.outputs import default_subjects_dir, write_matrix, write_outputs
from ..power.component_maps import ComponentMaps
from .derivatives import as_json
from .regions import file_ends
from .subject import MAP, SubjectOutcome

_ENDS = {".h5": "result.h5", ".html": "report.html", ".tsv": "components.tsv"}
_UNITS = {"mm": "mm", "hz": "Hz", "ms": "ms", "s": "s", "rad": "rad"}


def spoc_methods(outcome: SubjectOutcome) -> str:
    """Give SPoC's methods with its localisation, which the result itself lacks."""
    assert outcome.result is not None
    if outcome.maps is None:
        return outcome.result.methods
    return ComponentMaps(*outcome.maps).content(outcome.result).methods


def render(outcome: SubjectOutcome, title: str, anatomy: Path | None) -> dict[str, bytes]:
    """Return the result, its tables and its report, by the end of each file's name."""

    def write(stem: Path) -> None:
        assert outcome.result is not None
        result, content = outcome.result, None
        if outcome.interaction is not None:
            outcome.interaction.save(f"{stem}_{MAP}")
        ends = file_ends([side for side in outcome.matrices if side])
        for side, matrix in outcome.matrices.items():
            heading = f"Pairs of regions in {title} {side}".strip()
            write_matrix(matrix, stem.with_name(f"{stem.name}_{ends[side]}"), title=heading)
        if outcome.maps is not None:
            grid, values = outcome.maps
            grid.to_stc(values).save(f"{stem}_maps-stc.h5", ftype="h5")
            content = ComponentMaps(grid, values).content(result)
        write_outputs(result, stem, title=title, preface=outcome.notes, content=content)

    by_table = MEANINGS if isinstance(outcome.result, Networks) else None
    return collect(write, title, anatomy, by_table=by_table)


def collect(
    write: Callable[[Path], object],
    title: str,
    anatomy: Path | None,
    meanings: Mapping[str, str] | None = None,
    *,
    by_table: Mapping[str, Mapping[str, str]] | None = None,
) -> dict[str, bytes]:
    """Return what ``write`` saves under a stem, with a sidecar for each table.

    ``meanings`` describes the columns of all tables, and ``by_table`` those of each.
    """
    with (
        tempfile.TemporaryDirectory() as folder,
        default_subjects_dir(anatomy),
        mne.use_log_level("warning"),
        plt.ioff(),
    ):
        write(Path(folder, "x"))
        files = {
            path.name.partition("_")[2] or _ENDS[path.suffix]: path.read_bytes()
            for path in sorted(Path(folder).iterdir())
        }
    for name in [name for name in files if name.endswith(".tsv")]:
        kind = name.removesuffix(".tsv")
        sidecar: dict[str, object] = {"Description": f"{title}: {kind}"}
        known = (by_table or {}).get(kind, meanings or {})
        for column in files[name].splitlines()[0].decode().split("\t"):
            entry = {
                "Description": known.get(column),
                "Units": _UNITS.get(column.rpartition("_")[2]),
            }
            if any(entry.values()):
                sidecar[column] = {key: text for key, text in entry.items() if text}
        files[f"{kind}.json"] = as_json(sidecar)
    return files
