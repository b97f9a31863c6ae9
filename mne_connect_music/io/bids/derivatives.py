"""The output: a BIDS derivative whose sidecars say what each result was made from."""

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from ... import __version__
from ...adapters.anatomy import position_columns
from ..atomic import atomic_path
from ..outputs import prepare_folder, write_outputs
from ..tables import write_table
from .subject import Outcome

_NAME = "mne-connect-music"
_GENERATED_BY = [{"Name": _NAME, "Version": __version__}]
_RENAMED = {".h5": "_result.h5", ".html": "_report.html", ".tsv": "_components.tsv"}
_UNITS = {"mm": "mm", "hz": "Hz"}


def check_destination(out: Path, roots: Iterable[Path]) -> None:
    """Refuse to write into another data set."""
    description = out / "dataset_description.json"
    makers = _read_json(description).get("GeneratedBy") or [{}]
    if out in roots or (description.exists() and makers[0].get("Name") != _NAME):
        raise ValueError(
            f"{out} is another data set, which would be written over. Choose a folder of "
            f"its own, such as derivatives/{_NAME}."
        )
    prepare_folder(out)


def describe_dataset(out: Path, links: dict[str, Path]) -> None:
    """Write ``dataset_description.json``, and keep what the user added to it."""
    path = out / "dataset_description.json"
    old = _read_json(path)
    new = {"Name": f"{_NAME} results", "BIDSVersion": "1.10.0"} | old
    uris = old.get("DatasetLinks", {}) | {k: root.as_uri() for k, root in links.items()}
    new |= {
        "DatasetType": "derivative",
        "GeneratedBy": _GENERATED_BY,
        "SourceDatasets": [{"URL": uri} for uri in uris.values()],
        "DatasetLinks": uris,
    }
    if new != old:
        _write_json(new, path)


def checksums(paths: Iterable[Path], root: Path, dataset: str) -> dict[str, str]:
    """Return each file's SHA-256 by its BIDS URI."""
    return {
        f"bids:{dataset}:{path.relative_to(root).as_posix()}": checksum(path)
        for path in paths
    }


def checksum(path: Path) -> str:
    """Hash the content, since copying changes dates and editing can keep the size."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class Product:
    """The files of one result, which all start with ``stem``, and what they come from."""

    stem: Path
    sources: dict[str, str]
    parameters: dict[str, Any]

    def path(self, end: str = "result.h5") -> Path:
        """Name one of the files."""
        return self.stem.with_name(f"{self.stem.name}_{end}")

    def is_current(self) -> bool:
        """Tell whether the files are whole, and come from these inputs and options."""
        found = _read_json(self.path("result.json"))
        return (
            all(found.get(key) == value for key, value in self._origin().items())
            and all(
                self.stem.with_name(name).is_file() for name in found.get("Files", [])
            )
            and self.path().is_file()
            and found.get("ResultSHA256") == checksum(self.path())
        )

    def write(self, outcome: Outcome, title: str) -> None:
        """Write all files out of sight, and move them into place with the sidecar last."""
        assert outcome.result is not None
        folder = self.stem.parent
        prepare_folder(folder)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as hidden:
            draft = Product(Path(hidden, self.stem.name), self.sources, self.parameters)
            with plt.ioff():
                write_outputs(
                    outcome.result, draft.stem, title=title, preface=outcome.notes
                )
            for extension, end in _RENAMED.items():
                if (path := Path(f"{draft.stem}{extension}")).exists():
                    path.rename(f"{draft.stem}{end}")
            if outcome.maps is not None:
                draft._write_maps(*outcome.maps)
            for table in list(Path(hidden).glob("*.tsv")):
                _describe_table(table, title)
            files = sorted(Path(hidden).iterdir())
            sidecar = {
                "Description": title,
                **self._origin(),
                "Notes": outcome.notes,
                "Files": [path.name for path in files],
                "ResultSHA256": checksum(draft.path()),
            }
            self.path("result.json").unlink(missing_ok=True)
            for path in files:
                os.replace(path, folder / path.name)
            _write_json(sidecar, self.path("result.json"))

    def _origin(self) -> dict[str, Any]:
        return {
            "GeneratedBy": _GENERATED_BY,
            "Sources": list(self.sources),
            "SourcesSHA256": list(self.sources.values()),
            "Parameters": json.loads(json.dumps(self.parameters, default=_plain)),
        }

    def _write_maps(self, grid: Any, maps: np.ndarray) -> None:
        columns = {
            "component": np.arange(maps.shape[1]),
            "cos2": 1 - 1 / maps.max(axis=0),
        }
        table = pd.DataFrame(columns | position_columns(grid, maps.argmax(axis=0)))
        write_table(table, self.path("sources.tsv"))
        grid.to_stc(maps).save(self.path("maps-stc.h5"), ftype="h5")


def make_label(words: Iterable[Any]) -> str:
    """Join words into a label of letters and digits, as BIDS requires."""
    first, *rest = re.findall("[A-Za-z0-9]+", " ".join(map(str, words)))
    return first + "".join(word[0].upper() + word[1:] for word in rest)[:60]


def _describe_table(path: Path, title: str) -> None:
    with path.open(encoding="utf-8") as file:
        columns = file.readline().rstrip("\n").split("\t")
    units = {name: _UNITS.get(name.rpartition("_")[2]) for name in columns}
    kind = path.stem.rpartition("_")[2]
    _write_json(
        {"Description": f"{title}: the table of {kind}"}
        | {name: {"Units": unit} for name, unit in units.items() if unit},
        path.with_suffix(".json"),
    )


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.size > 1000:
        return joblib.hash(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, PathLike) else joblib.hash(value)


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def _write_json(content: dict[str, Any], path: Path) -> None:
    with atomic_path(path, overwrite=True) as temporary:
        text = json.dumps(content, indent=2, ensure_ascii=False)
        temporary.write_text(f"{text}\n", encoding="utf-8")
