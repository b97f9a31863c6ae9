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
import numpy as np

from .. import __version__
from ..io.atomic import atomic_path
from ..io.outputs import prepare_folder
from .contents import as_json

_NAME = "mne-connect-music"
_GENERATED_BY = [{"Name": _NAME, "Version": __version__}]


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
        with atomic_path(path, overwrite=True) as temporary:
            temporary.write_bytes(as_json(new))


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
            and all(self.stem.with_name(name).is_file() for name in found.get("Files", []))
            and self.path().is_file()
            and found.get("ResultSHA256") == checksum(self.path())
        )

    def write(self, files: dict[str, bytes], notes: list[str]) -> None:
        """Write all files out of sight, and move them into place, the sidecar last."""
        sidecar = {
            "Description": self.stem.name,
            **self._origin(),
            "Notes": notes,
            "Files": [self.path(end).name for end in sorted(files)],
            "ResultSHA256": hashlib.sha256(files["result.h5"]).hexdigest(),
        }
        files = files | {"result.json": as_json(sidecar)}
        prepare_folder(self.stem.parent)
        with tempfile.TemporaryDirectory(
            prefix=".partial-", dir=self.stem.parent
        ) as hidden:
            for end, content in files.items():
                Path(hidden, end).write_bytes(content)
            self.path("result.json").unlink(missing_ok=True)
            for end in files:
                os.replace(Path(hidden, end), self.path(end))

    def _origin(self) -> dict[str, Any]:
        return {
            "GeneratedBy": _GENERATED_BY,
            "Sources": list(self.sources),
            "SourcesSHA256": list(self.sources.values()),
            "Parameters": json.loads(json.dumps(self.parameters, default=_plain)),
        }


def make_label(words: Iterable[Any]) -> str:
    """Join words into a label of letters and digits, as BIDS requires."""
    first, *rest = re.findall("[A-Za-z0-9]+", " ".join(map(str, words)))
    return first + "".join(word[0].upper() + word[1:] for word in rest)[:60]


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
