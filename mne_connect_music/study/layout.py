"""Which files of a study are analysed together."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._checks import list_names

DATATYPES = ("eeg", "meg", "ieeg")
_CLEAN = "*_proc-clean*_epo.fif"
_PIPELINE = Path("derivatives", "mne-bids-pipeline")
_FORMATS = ".fif .vhdr .edf .bdf .set .ds .con .sqd .cdt .mefd .nwb".split() + [""]
_SIDECARS = "channels events electrodes coordsystem markers headshape".split()
_KEPT = ("sub", "ses", "task", "acq", "proc", "rec")
_ENTITY = {"subjects": "sub", "sessions": "ses", "tasks": "task", "runs": "run"}


@dataclass(frozen=True)
class Unit:
    """One subject's recordings of one session and task. ``files`` has one for each run."""

    entities: dict[str, str]
    datatype: str
    root: Path
    files: list[Path]
    is_raw: bool
    forward: Path | None = None
    covariance: Path | None = None

    @property
    def name(self) -> str:
        """The start of its files' names."""
        return join_entities(self.entities)

    @property
    def folder(self) -> Path:
        """Its folder below the root of any data set."""
        return self.files[0].parent.relative_to(self.root)

    def inputs(self) -> list[Path]:
        """List every file that reading it can depend on."""
        found = {path for path in (self.forward, self.covariance) if path}
        for file in self.files:
            if not self.is_raw:
                found |= set(file.parent.glob(re.sub(r"split-\d+", "split-*", file.name)))
                continue
            # Sidecars are inherited from the folders above.
            for folder in (self.folder, *self.folder.parents):
                for path in (self.root / folder).iterdir():
                    read = _suffix(path) in (self.datatype, *_SIDECARS)
                    if read and path.name != self.datatype and _applies(path, file):
                        # CTF's recordings are folders.
                        found |= {path, *path.rglob("*")}
        return sorted(path for path in found if path.is_file() and path.suffix != ".lock")


def join_entities(entities: dict[str, str]) -> str:
    """Write entities as in a file's name, in BIDS's order."""
    order = ("sub", "ses", "task", "acq", "run", "proc", "rec")
    return "_".join(f"{key}-{entities[key]}" for key in order if key in entities)


def find_units(
    root: Path, *, raw: bool, datatype: str | None, **selection: list[str]
) -> list[Unit]:
    """Find what was selected, in the pipeline's derivatives if there are any."""
    root, is_raw = _choose_source(root, raw)
    files = list(_raw_files(root) if is_raw else _files(root, _CLEAN))
    if not files:
        raise ValueError(
            f"{root} has no EEG, MEG or iEEG recordings in BIDS's layout"
            f"{'' if raw else ', and no clean epochs of MNE-BIDS-Pipeline'}. Give the "
            "folder that holds the sub-* folders."
        )
    if selection["runs"] and not is_raw and not any("run" in _entities(f) for f in files):
        raise ValueError(
            "MNE-BIDS-Pipeline has joined the runs in its epochs. Select runs in its "
            "configuration, or analyse the raw data (raw=True, or --raw)."
        )
    for option, wanted in selection.items():
        files = _select(files, option, wanted, root)
    present = sorted({file.parent.name for file in files})
    if datatype not in present and (datatype is not None or len(present) > 1):
        raise ValueError(
            f"The selected recordings are of the type {' and '.join(present)}. Choose "
            "one as the datatype (--datatype)."
        )
    datatype = datatype or present[0]

    runs = defaultdict(list)
    for file in files:
        if file.parent.name == datatype:
            entities = {key: v for key, v in _entities(file).items() if key in _KEPT}
            if not is_raw:
                del entities["proc"]
            if selection["runs"] and len(selection["runs"]) == 1:
                entities["run"] = _entities(file)["run"]
            runs[tuple(entities.items())].append(file)
    return [
        Unit(
            dict(key),
            datatype,
            root,
            sorted(paths, key=lambda path: _entities(path).get("run", "").zfill(9)),
            is_raw,
            None if is_raw else _companion(paths[0], "fwd"),
            None if is_raw else _companion(paths[0], "cov"),
        )
        for key, paths in runs.items()
    ]


def form_groups(units: list[Unit]) -> dict[str, list[Unit]]:
    """Put units of one task and session together, so that each subject counts once."""
    by_task = defaultdict(list)
    for unit in units:
        by_task[_without(unit, "sub", "ses")].append(unit)
    groups = defaultdict(list)
    for task, members in by_task.items():
        # Labels such as dates differ between subjects who each came once.
        once = len({unit.entities["sub"] for unit in members}) == len(members)
        pool = once and len({unit.entities.get("ses") for unit in members}) > 1
        for unit in members:
            groups[task if pool else _without(unit, "sub")].append(unit)
    return dict(groups)


def as_labels(option: str, value: Any) -> list[str]:
    """Turn one label or several into a list, without prefixes such as ``sub-``."""
    if value is None:
        return []
    values = [value] if isinstance(value, str | int) else list(value)
    if not values:
        raise ValueError(f"{option} is empty. Name some, or pass None for all.")
    prefix = f"{_ENTITY[option]}-" if option in _ENTITY else ""
    return list(dict.fromkeys(str(item).removeprefix(prefix) for item in values))


def _choose_source(root: Path, raw: bool) -> tuple[Path, bool]:
    if not root.is_dir():
        raise FileNotFoundError(f"There is no folder {root}. Check the name.")
    for folder in () if raw else (root, root / _PIPELINE):
        if any(_files(folder, _CLEAN)):
            return folder, False
    return root, True


def _files(root: Path, pattern: str) -> Iterator[Path]:
    for depth in ("sub-*", "sub-*/ses-*"):
        for path in sorted(root.glob(f"{depth}/*/{pattern}")):
            entities = _entities(path)
            if (
                path.parent.name in DATATYPES
                and path.name.startswith("sub-")
                and entities["sub"] not in ("emptyroom", "average")
                and entities.get("task", "noise") != "noise"
                and entities.get("split", "1").lstrip("0") == "1"
            ):
                yield path


def _raw_files(root: Path) -> Iterator[Path]:
    for path in _files(root, "sub-*"):
        if _suffix(path) == path.parent.name and path.suffix.lower() in _FORMATS:
            yield path


def _select(files: list[Path], option: str, wanted: list[str], root: Path) -> list[Path]:
    if not wanted:
        return files
    labels = [_entities(file).get(_ENTITY[option], "") for file in files]
    known, chosen = set(labels) - {""}, set()
    for name in wanted:
        # 1 stands for 01, unless there is a 1 as well.
        alike = {x for x in known if x.isdigit() and x.lstrip("0") == name.lstrip("0")}
        if name not in known and not alike:
            raise ValueError(
                f"The selection in {root} has no {option[:-1]} {name!r}. Its {option} "
                f"are: {list_names(sorted(known), 20) or 'none'}."
            )
        chosen |= {name} if name in known else alike
    return [file for file, label in zip(files, labels, strict=True) if label in chosen]


def _companion(epochs: Path, suffix: str) -> Path | None:
    """Find the forward solution or covariance that the pipeline made for these epochs."""
    # A noise covariance is named after the recording or the method that it came from.
    free = ("task", "proc") if suffix == "cov" else ()
    tasks = (None, "noise", "rest", _entities(epochs)["task"])
    found = [
        path
        for path in epochs.parent.glob(f"sub-*_{suffix}.fif")
        if _applies(path, epochs, *free) and _entities(path).get("task") in tasks
    ]
    # Earlier configurations leave theirs behind, and the last one written is in force.
    return max(found, key=lambda path: (path.stat().st_mtime, path), default=None)


def _entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"([a-z]+)-([^_]+)_", path.name))


def _suffix(path: Path) -> str:
    return path.name.rpartition("_")[2].partition(".")[0]


def _applies(other: Path, file: Path, *free: str) -> bool:
    own = _entities(file)
    return not other.name.startswith(".") and all(
        own.get(key) == value or key in ("space", "split", *free)
        for key, value in _entities(other).items()
    )


def _without(unit: Unit, *keys: str) -> str:
    return join_entities({k: v for k, v in unit.entities.items() if k not in keys})
