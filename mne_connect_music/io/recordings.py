"""Recordings in any of MNE's formats, with their channel labels put right."""

import re
import warnings
from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np
from mne.utils import logger

from .._checks import list_names
from ..adapters.continuous import is_bad
from ..template.electrodes import electrode_positions

Recording: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs

DEFAULT_MONTAGE = "fsaverage_1005"
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_OTHER_SENSORS = {"eog": "eog", "ecg": "ecg", "ekg": "ecg", "emg": "emg"}


def read_recording(path: Path) -> Recording:
    """Load a continuous recording or epochs, whichever the file holds."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}. Check the name.")
    readers = [lambda: mne.io.read_raw(path, preload=True)]
    if path.name.lower().endswith((".fif", ".fif.gz")):
        readers.append(lambda: mne.read_epochs(path))
    elif path.suffix.lower() == ".set":
        readers.append(lambda: mne.read_epochs_eeglab(path))
    reasons = []
    for reader in readers:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*does not conform to MNE naming")
                return reader()
        except MemoryError:
            raise
        except Exception as error:  # MNE's readers fail in many ways on a wrong file
            reasons.append(str(error).splitlines()[0] if str(error) else repr(error))
    raise ValueError(
        f"MNE cannot read {path} as a recording or as epochs ({'; '.join(reasons)}). "
        "Check that the file is whole, and in a format that mne.io.read_raw or "
        "mne.read_epochs opens."
    )


def match_channels(inst: Recording, names: list[str]) -> None:
    """Rename channels in place to their spelling in ``names``, and type EOG, ECG, EMG.

    Case, dots, "EEG " and "-Ref" are ignored, and T3 to T6 stand for T7, T8, P7, P8.
    """
    spelling = {_key(name): name for name in names}
    renamed: dict[str, str] = {}
    retyped = {}
    for name, kind in zip(inst.ch_names, inst.get_channel_types(), strict=True):
        sensor = re.search("|".join(_OTHER_SENSORS), name.lower())
        new = spelling.get(_key(name))
        if kind == "eeg" and sensor:
            retyped[name] = _OTHER_SENSORS[sensor[0]]
        elif name not in names and new and new not in (*inst.ch_names, *renamed.values()):
            renamed[name] = new
    inst.set_channel_types(retyped, on_unit_change="ignore")
    inst.rename_channels(renamed)
    for proj in inst.info["projs"]:
        columns = proj["data"]["col_names"]
        proj["data"]["col_names"] = [renamed.get(name, name) for name in columns]


def place_electrodes(inst: Recording, montage: str | None = None) -> list[str]:
    """Give EEG channels positions in place, and return notes on what was done.

    Positions in the file are kept unless ``montage`` names a standard montage or a
    file. Channels that end up with no position are marked as bad.
    """
    match_channels(inst, [])
    if not _eeg_names(inst):
        return []
    notes = []
    if montage is not None or not _has_position(inst).any():
        montage = montage or DEFAULT_MONTAGE
        positions = _read_montage(montage)
        match_channels(inst, positions.ch_names)
        inst.set_montage(positions, on_missing="ignore")
        notes.append(f"Electrode positions are those of the montage {montage}.")
    known = _has_position(inst)
    unknown = np.array(_eeg_names(inst))[~known].tolist()
    if known.sum() < min(8, len(known)):
        raise ValueError(
            f"The EEG channels {list_names(unknown)} have no positions, and their "
            f"names are not in the montage {montage or DEFAULT_MONTAGE}. Give a "
            "montage that has them, by name or as a file, with --montage."
        )
    if unknown := [name for name in unknown if name not in inst.info["bads"]]:
        inst.info["bads"] = [*inst.info["bads"], *unknown]
        notes.append(f"Dropped channels with no position: {list_names(unknown)}.")
    for note in notes:
        logger.info(note)
    return notes


def cut_epochs(
    raw: mne.io.BaseRaw,
    *,
    duration: float,
    events: list[str] | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
) -> mne.Epochs:
    """Cut epochs at the named events, or else end to end, around bad annotations.

    The annotations of other events are deleted from ``raw``.
    """
    if not events:
        if duration <= 0 or duration > raw.n_times / raw.info["sfreq"]:
            raise ValueError(
                f"Epochs of {duration:g} s cannot be cut from {raw.times[-1]:g} s of "
                "data. Choose another duration."
            )
        return mne.make_fixed_length_epochs(raw, duration, preload=True)
    known = sorted(set(raw.annotations.description))
    if missing := [name for name in events if name not in known]:
        raise ValueError(
            f"The recording has no event named {list_names(missing)}. Its annotations "
            f"are: {list_names(known, 20) or 'none'}."
        )
    start = 0.0 if tmin is None else tmin
    stop = start + duration - 1 / raw.info["sfreq"] if tmax is None else tmax
    # With other events left in, MNE cannot match the annotations' extras to the epochs.
    names = enumerate(raw.annotations.description)
    raw.annotations.delete([k for k, x in names if x not in events and not is_bad(x)])
    return mne.Epochs(
        raw, event_id=list(events), tmin=start, tmax=stop, baseline=None, preload=True
    )


def _key(name: str) -> str:
    bare = re.sub(r"^eeg[\s_-]*|[\s_-]+(ref|avg|le|ar)$", "", name.strip(" .").lower())
    bare = bare.strip(" .")
    return _OLD_NAMES.get(bare, bare)


def _eeg_names(inst: Recording) -> list[str]:
    return [inst.ch_names[i] for i in mne.pick_types(inst.info, eeg=True, exclude=[])]


def _has_position(inst: Recording) -> np.ndarray:
    return np.isfinite(electrode_positions(inst.info, _eeg_names(inst)).sum(axis=1))


def _read_montage(montage: str) -> mne.channels.DigMontage:
    if montage in mne.channels.get_builtin_montages():
        return mne.channels.make_standard_montage(montage)
    if not Path(montage).is_file():
        raise ValueError(
            f"The montage {montage!r} is neither a file nor one of MNE's: "
            f"{list_names(mne.channels.get_builtin_montages(), 50)}."
        )
    if montage.endswith(".fif"):
        return mne.channels.read_dig_fif(montage)
    return mne.channels.read_custom_montage(montage)
