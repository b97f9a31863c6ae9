"""One raw run of a BIDS study, with what its sidecars say."""

from __future__ import annotations

import json
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from ..io.recordings import Recording, mend_annotations
from ..io.target_table import read_text
from .events import Events
from .layout import SubjectRecordings
from .names import entities, suffix
from .tables import Table

# These say where the head's landmarks are, so that nothing has to be fitted.
_HEAD_SPACES = ("CapTrak", "ElektaNeuromag", "CTF", "EEGLAB", "EEGLAB-HJ")
# These can be read later, once the links through which they were opened are gone.
_READ_BY_NAME = (".edf", ".bdf", ".vhdr", ".fif")


@dataclass(frozen=True)
class Run:
    """A recording, its events.tsv, and the length of its trials if it is epoched."""

    file: Path
    inst: Recording
    events: Events | None
    epoched: bool
    epoch_length: float | None


def read_run(
    unit: SubjectRecordings, file: Path, asked: list[str], *, preload: bool = True
) -> Run:
    """Read a run through MNE-BIDS, and its events apart from that."""
    companions = unit.companions(file)
    sidecar: dict[str, Any] = {}
    for path in _of_kind(companions, unit.datatype, ".json"):
        sidecar |= _read_sidecar(path)
    tables = _of_kind(companions, "events", ".tsv")
    events = Events.read(tables[-1], file, asked) if tables else None
    shown = [path for path in companions if path.suffix not in (".json", ".tsv")]
    shown += _of_kind(companions, "channels", ".tsv")[-1:] + _electrodes(companions)
    # A header can name a data file that was never renamed.
    shown += [x for x in file.parent.iterdir() if x.is_file() and "sub" not in entities(x)]
    with _only(set(shown), unit.root) as root:
        inst = _read(root / file.relative_to(unit.root), root, sidecar)
        if preload or file.suffix not in _READ_BY_NAME:
            inst.load_data()
    if isinstance(inst, mne.io.BaseRaw):
        # Some pauses are looked up in the files later.
        inst.filenames = [
            unit.root / x.relative_to(root) if x.is_relative_to(root) else x
            for x in inst.filenames
        ]
        mend_annotations(inst, file)
        if (file / "hs_file").exists():
            _add_head_shape(inst, file)
    length = sidecar.get("EpochLength")
    return Run(
        file,
        inst,
        events,
        isinstance(inst, mne.BaseEpochs) or sidecar.get("RecordingType") == "epoched",
        length if isinstance(length, int | float) and length > 0 else None,
    )


def _read(file: Path, root: Path, sidecar: dict[str, Any]) -> Recording:
    import mne_bids

    where = mne_bids.get_bids_path_from_fname(file, check=False)
    where.update(root=root, datatype=file.parent.name, check=False)
    if file.is_dir() and not file.suffix:  # only BTi's folders have no extension
        where.update(extension=".pdf", check=False)
    # MNE-BIDS would start the trials of an epoched EDF or BrainVision file at the events.
    merged = sidecar | {"RecordingType": "continuous"}
    file.with_suffix(".json").write_text(json.dumps(merged))
    try:
        return mne_bids.read_raw_bids(where)
    except TypeError as error:
        if file.suffix != ".set" or "trials" not in str(error):
            raise
        return mne_bids.read_epochs_bids(where)
    except ValueError:
        if file.suffix != ".fif" or mne.what(file) != "epochs":
            raise
    except Exception as error:  # MNE raises a bare one
        if "encoding='latin1'" not in str(error):
            raise
        return mne_bids.read_raw_bids(where, {"encoding": "latin1"})
    # MNE-BIDS reads no epochs from FIF, where only the channels' status can have changed.
    epochs = mne.read_epochs(file, verbose="error")
    for path in root.rglob("*channels.tsv"):
        if "status" in (cells := Table.read(path, "name").cells):
            bad = set(cells["name"][cells["status"].str.lower() == "bad"])
            epochs.info["bads"] = [name for name in epochs.ch_names if name in bad]
    return epochs


@contextmanager
def _only(paths: set[Path], root: Path) -> Iterator[Path]:
    """Yield a data set of links to these files, and let messages name the true one.

    Given events.tsv, MNE-BIDS drops the recording's own marks of joins and bad spans.
    Given electrodes in two spaces, it takes neither.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        for path in paths:
            link = folder / path.relative_to(root)
            link.parent.mkdir(parents=True, exist_ok=True)
            try:
                link.symlink_to(path, path.is_dir())
            except OSError:  # Windows allows links only to some users
                (shutil.copytree if path.is_dir() else shutil.copyfile)(path, link)
        with warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings(
                "ignore", ".*(events.tsv|participants.tsv|'boundary'|mixed sampling)"
            )
            try:
                yield folder
            except (OSError, RuntimeError, ValueError) as error:
                raise ValueError(str(error).replace(str(folder), str(root))) from error
    for item in caught:
        text = str(item.message).replace(str(folder), str(root))
        warnings.warn(text, item.category, stacklevel=1)


def _electrodes(companions: list[Path]) -> list[Path]:
    """Choose one electrodes.tsv and its coordsystem.json, in a head's frame if possible."""
    tables = _of_kind(companions, "electrodes", ".tsv")
    tables.sort(key=lambda path: entities(path).get("space") in _HEAD_SPACES)
    if not tables:
        return []
    systems = _of_kind(companions, "coordsystem", ".json")
    space = entities(tables[-1]).get("space")
    systems.sort(key=lambda path: entities(path).get("space") == space)
    return [tables[-1], *systems[-1:]]


def _add_head_shape(raw: Recording, folder: Path) -> None:
    """Place the head of a BTi recording, whose hs_file MNE-BIDS does not read."""
    info = mne.io.read_raw_bti(raw.filenames[0], folder / "config", folder / "hs_file").info
    placed = {"dev_head_t": info["dev_head_t"], "dig": raw.info["dig"] or info["dig"]}
    raw.info = mne.Info(dict(raw.info, **placed))


def _of_kind(paths: list[Path], kind: str, extension: str) -> list[Path]:
    return [path for path in paths if (suffix(path), path.suffix) == (kind, extension)]


def _read_sidecar(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(read_text(path)))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is no valid JSON sidecar ({error}). Mend it.") from error
