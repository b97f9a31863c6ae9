"""Which files of a study are analysed together."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._checks import import_extra, list_names
from ..io.target_table import read_text
from .names import ORDER, applies, entities, join_entities, suffix

Labels = str | int | Sequence[str | int] | None

DATATYPES = ("eeg", "meg", "ieeg")
_CLEAN = "*_proc-clean*_epo.fif"
_PIPELINE = Path("derivatives", "mne-bids-pipeline")
_FORMATS = ".fif .vhdr .edf .bdf .set .ds .con .sqd .pdf .cdt .mefd .nwb".split() + [""]
_SIDECARS = ("channels", "events", "electrodes", "coordsystem")
_ENTITY = {"subjects": "sub", "sessions": "ses", "tasks": "task", "runs": "run"}


@dataclass(frozen=True)
class SubjectRecordings:
    """One subject's recordings of one session and task. ``files`` has one for each run.

    In a contrast of sessions or tasks, ``sides`` holds the two units by their names.
    """

    entities: dict[str, str]
    datatype: str
    root: Path
    files: list[Path]
    is_raw: bool
    forward: Path | None = None
    covariance: Path | None = None
    sides: dict[str, SubjectRecordings] | None = None

    @property
    def name(self) -> str:
        """The start of its files' names."""
        return join_entities(self.entities)

    @property
    def subject(self) -> str:
        """The subject, as participants.tsv names it."""
        return f"sub-{self.entities['sub']}"

    @property
    def dataset(self) -> str:
        """The name by which sidecars refer to its data set."""
        return "raw" if self.is_raw else "mne-bids-pipeline"

    @property
    def folder(self) -> Path:
        """Its folder below the root of any data set."""
        folders = {file.parent.relative_to(self.root) for file in self.files}
        return folders.pop() if len(folders) == 1 else Path(self.subject, self.datatype)

    def companions(self, file: Path) -> list[Path]:
        """List a run's parts and sidecars, so that the later overrule the earlier."""
        if not self.is_raw:
            return sorted(file.parent.glob(re.sub(r"split-\d+", "split-*", file.name)))
        below = file.parent.relative_to(self.root)
        return [
            path
            for folder in (*reversed(below.parents), below)  # sidecars are inherited
            for path in sorted((self.root / folder).iterdir(), key=_specificity)
            if _belongs(path, file)
        ]

    def inputs(self) -> list[Path]:
        """List every file that reading it can depend on."""
        found = {path for path in (self.forward, self.covariance) if path}
        for file in self.files:
            for path in self.companions(file):
                found |= {path, *path.rglob("*")}  # CTF's and BTi's are folders
        return sorted(path for path in found if path.is_file())


def find_units(
    root: Path, *, raw: bool, datatype: str | None, **selection: list[str]
) -> list[SubjectRecordings]:
    """Find what was selected, in the pipeline's derivatives if there are any."""
    root, is_raw = _choose_source(root, raw)
    files = _raw_files(root)[0] if is_raw else list(_files(root, _CLEAN))
    if not files:
        raise ValueError(
            f"{root} has no EEG, MEG or iEEG recordings in BIDS's layout"
            f"{'' if raw else ', and no clean epochs of MNE-BIDS-Pipeline'}. Give the "
            f"folder that holds the sub-* folders. {' '.join(passed_over(root))}".strip()
        )
    if selection["runs"] and not is_raw and not any("run" in entities(f) for f in files):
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

    dropped = ["proc"] * (not is_raw) + ["run"] * (len(selection["runs"]) != 1)
    runs: dict[tuple[tuple[str, str], ...], list[Path]] = defaultdict(list)
    for file in files:
        if file.parent.name == datatype:
            labels = entities(file).items()
            kept = tuple(x for x in labels if x[0] in ORDER and x[0] not in dropped)
            runs[kept].append(file)
    return [
        SubjectRecordings(
            dict(key),
            datatype,
            root,
            sorted(paths, key=run_number),
            is_raw,
            None if is_raw else _made_for(paths[0], "fwd"),
            None if is_raw else _made_for(paths[0], "cov"),
        )
        for key, paths in runs.items()
    ]


def passed_over(root: Path) -> list[str]:
    """Name the files that look like raw recordings and are none."""
    _, ignored, copies = _raw_files(root)
    return [
        f"Left out, as {reason}: {list_names([path.name for path in paths], 4)}."
        for reason, paths in ((".bidsignore asks", ignored), ("copies of a run", copies))
        if paths
    ]


def pair_units(
    units: list[SubjectRecordings], option: str, wanted: Sequence[str]
) -> tuple[list[SubjectRecordings], list[str]]:
    """Join two sessions or tasks of each subject for a contrast. Name who lacks one."""
    key, files = _ENTITY[option], [unit.files[0] for unit in units]
    labels = [entities(_select(files, option, [x], units[0].root)[0])[key] for x in wanted]
    if labels[0] == labels[1]:
        raise ValueError(f"A contrast needs two different {option}, got {labels[0]} twice.")
    found: dict[str, dict[str, SubjectRecordings]] = defaultdict(dict)
    for unit in units:
        found[join_entities(unit.entities, without=[key])][unit.entities.get(key, "")] = (
            unit
        )
    pairs, notes = [], []
    for name, own in found.items():
        if missing := [f"{key}-{label}" for label in labels if label not in own]:
            notes.append(f"Left out: {name} has no {' and no '.join(missing)}.")
            continue
        first, second = (own[label] for label in labels)
        pairs.append(
            replace(
                first,
                entities=first.entities | {key: "+".join(labels)},
                files=first.files + second.files,
                sides={f"{key}-{label}": own[label] for label in labels},
            )
        )
    if not pairs:
        raise ValueError(
            f"No subject has both {key}-{labels[0]} and {key}-{labels[1]} with all other "
            "labels alike. A contrast compares two recordings of one person."
        )
    return pairs, notes


def form_groups(units: list[SubjectRecordings]) -> dict[str, list[SubjectRecordings]]:
    """Put units of one task and session together, so that each subject counts once."""
    by_task = defaultdict(list)
    for unit in units:
        by_task[join_entities(unit.entities, without=("sub", "ses"))].append(unit)
    groups: dict[str, list[SubjectRecordings]] = defaultdict(list)
    for task, members in by_task.items():
        # Labels such as dates differ between subjects who each came once.
        once = len({unit.subject for unit in members}) == len(members)
        pool = once and len({unit.entities.get("ses") for unit in members}) > 1
        for unit in members:
            name = task if pool else join_entities(unit.entities, without=["sub"])
            groups[name].append(unit)
    return dict(groups)


def as_labels(option: str, value: Labels) -> list[str]:
    """Turn one label or several into a list, without prefixes such as ``sub-``."""
    if value is None:
        return []
    values = [value] if isinstance(value, str | int) else list(value)
    if not values:
        raise ValueError(f"{option} is empty. Name some, or pass None for all.")
    prefix = f"{_ENTITY[option]}-" if option in _ENTITY else ""
    return list(dict.fromkeys(str(item).removeprefix(prefix) for item in values))


def run_number(file: Path) -> str:
    """Return the run's label in a form that sorts by number."""
    return entities(file).get("run", "").zfill(9)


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
            labels = entities(path)
            if (
                path.parent.name in DATATYPES
                and path.name.startswith("sub-")
                and labels.keys() >= {"sub", "task"}
                and labels["sub"] not in ("emptyroom", "average")
                and (path.parent.name, labels["task"]) != ("meg", "noise")  # an empty room
                and labels.get("split", "1").lstrip("0") == "1"
            ):
                yield path


def _raw_files(root: Path) -> tuple[list[Path], list[Path], list[Path]]:
    """Return the recordings, those that .bidsignore lists, and copies of recordings."""
    files = [
        path
        for path in _files(root, "sub-*")
        if path.stem.endswith(f"_{path.parent.name}") and path.suffix.lower() in _FORMATS
    ]
    ignored = _ignored(root, files)
    files = [path for path in files if path not in ignored]
    # A name with more than BIDS allows, such as desc-filtered, yields to the plain one.
    plain = {path.with_name(path.stem) for path in files}
    copies = [
        path
        for path in files
        if (name := _plain_stem(path)) != path.stem and path.with_name(name) in plain
    ]
    return [path for path in files if path not in copies], ignored, copies


def _plain_stem(path: Path) -> str:
    labels = entities(path)
    split = f"_split-{labels['split']}" if "split" in labels else ""
    return f"{join_entities(labels)}{split}_{path.parent.name}"


def _ignored(root: Path, files: list[Path]) -> list[Path]:
    if not (listing := root / ".bidsignore").is_file():
        return []
    pathspec = import_extra("pathspec", "bids", "Reading .bidsignore")
    spec = pathspec.GitIgnoreSpec.from_lines(read_text(listing).splitlines())
    return [
        path
        for path in files
        if spec.match_file(path.relative_to(root).as_posix() + "/" * path.is_dir())
    ]


def _select(files: list[Path], option: str, wanted: list[str], root: Path) -> list[Path]:
    if not wanted:
        return files
    labels = [entities(file).get(_ENTITY[option], "") for file in files]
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


def _belongs(path: Path, file: Path) -> bool:
    """Tell whether a file is a part or a sidecar of a raw recording."""
    kind, datatype = suffix(path), file.parent.name
    if path.suffix == ".lock" or path.name == datatype:
        return False
    if kind == datatype and path.suffix != ".json":
        return applies(path, file) and applies(file, path)
    return kind in (datatype, *_SIDECARS) and applies(path, file)


def _specificity(path: Path) -> tuple[int, str]:
    return len(entities(path)), path.name


def _made_for(epochs: Path, kind: str) -> Path | None:
    """Find the forward solution or covariance that the pipeline made for these epochs."""
    # A noise covariance is named after the recording or the method that it came from.
    free = ("task", "proc") if kind == "cov" else ()
    tasks = (None, "noise", "rest", entities(epochs)["task"])
    found = [
        path
        for path in epochs.parent.glob(f"sub-*_{kind}.fif")
        if applies(path, epochs, *free) and entities(path).get("task") in tasks
    ]
    # Earlier configurations leave theirs behind, and the last one written is in force.
    return max(found, key=lambda path: (path.stat().st_mtime, path), default=None)
