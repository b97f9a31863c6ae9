"""The output: a BIDS derivative whose sidecars say what each result was made from."""

import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from .. import __version__
from .._system import staging_folder
from ..io.atomic import atomic_path
from ..io.outputs import prepare_folder

_NAME = "mne-connect-music"
_GENERATED_BY = [{"Name": _NAME, "Version": __version__}]
# Raise it when the same data and options give other results, so that none is reused.
# 1, which sidecars do not state, is the search for separate pairs of sources.
_REVISION = 2
# BIDS has no suffixes for such results. The standard's way to say so is .bidsignore.
_OUTSIDE_THE_SCHEMA = ("*_desc-*", "/measures")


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
    """Write ``dataset_description.json`` and ``.bidsignore``. The user's additions stay."""
    ignore = out / ".bidsignore"
    lines = ignore.read_bytes().splitlines() if ignore.is_file() else []
    if more := [x for x in map(str.encode, _OUTSIDE_THE_SCHEMA) if x not in lines]:
        _write(ignore, b"\n".join([*lines, *more, b""]))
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
        _write(path, as_json(new))


def outdated(out: Path, label: str) -> list[Path]:
    """List the results of this analysis that an earlier revision left in the folder."""
    return [
        path.with_suffix(".h5")
        for end in ("result", "measures")
        for path in sorted(out.rglob(f"*_desc-{label}*_{end}.json"))
        if "ResultSHA256" in (found := _read_json(path))
        and found.get("Revision", 1) < _REVISION
    ]


def as_json(content: object) -> bytes:
    """Lay out a JSON file for people to read."""
    return f"{json.dumps(content, indent=2, ensure_ascii=False)}\n".encode()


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
    kind: str = "result"

    def path(self, end: str | None = None) -> Path:
        """Name one of the files, by default the result itself."""
        return self.stem.with_name(f"{self.stem.name}_{end or f'{self.kind}.h5'}")

    def sidecar(self) -> dict[str, Any]:
        """Read what was noted when the files were written; nothing if they were not."""
        return _read_json(self.path(f"{self.kind}.json"))

    def is_current(self) -> bool:
        """Tell whether the files are whole, and come from these inputs and options."""
        found = self.sidecar()
        return (
            all(found.get(key) == value for key, value in self._origin().items())
            and all(self.stem.with_name(name).is_file() for name in found.get("Files", []))
            and self.path().is_file()
            and found.get("ResultSHA256") == checksum(self.path())
            and all(
                checksum(self.stem.with_name(name)) == digest
                for name, digest in found.get("FilesSHA256", {}).items()
            )
        )

    def write(self, files: dict[str, bytes], notes: list[str], **more: object) -> None:
        """Write all files out of sight, and move them into place, the sidecar last."""
        sidecar = {
            "Description": self.stem.name,
            **self._origin(),
            "Notes": notes,
            **more,
            "Files": [self.path(end).name for end in sorted(files)],
            "ResultSHA256": hashlib.sha256(files[f"{self.kind}.h5"]).hexdigest(),
            "FilesSHA256": {
                self.path(end).name: hashlib.sha256(content).hexdigest()
                for end, content in files.items()
                if end.endswith((".h5", ".nc")) and end != f"{self.kind}.h5"
            },
        }
        files = files | {f"{self.kind}.json": as_json(sidecar)}
        earlier = self.sidecar().get("Files", [])
        prepare_folder(self.stem.parent)
        with staging_folder(self.stem.parent) as hidden:
            for end, content in files.items():
                (hidden / end).write_bytes(content)
            self.path(f"{self.kind}.json").unlink(missing_ok=True)
            for path in self.stem.parent.glob(f"{self.stem.name}_*"):
                if path.name in earlier and path.name not in sidecar["Files"]:
                    path.unlink()  # it would pass for a part of the new result
            for end in files:
                os.replace(hidden / end, self.path(end))

    def _origin(self) -> dict[str, Any]:
        return {
            "GeneratedBy": _GENERATED_BY,
            "Revision": _REVISION,
            "Sources": list(self.sources),
            "SourcesSHA256": list(self.sources.values()),
            "Parameters": json.loads(json.dumps(self.parameters, default=_plain)),
        }


def _write(path: Path, content: bytes) -> None:
    with atomic_path(path, overwrite=True) as temporary:
        temporary.write_bytes(content)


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
