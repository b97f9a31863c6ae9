"""Channel labels and electrode positions of a recording that was just read, put right."""

import re
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger

from .._checks import list_names
from ..template import caps
from ..template.electrodes import (
    Cap,
    PlacementError,
    eeg_names,
    is_in_metres,
    is_made_up,
    locate_cap,
    stored_positions,
)
from .recordings import Recording

_OTHER_SENSORS = {
    "eog": r"eog|^[hv]eo[lrud]?$",
    "ecg": "e[ck]g",
    "emg": "emg",
}
_FEWEST = 8  # electrodes with which a cap is worth analysing
_ASK = "Give the right montage, by name or as a file (--montage, or montage= in run_bids)."


def match_channels(inst: Recording, names: list[str]) -> None:
    """Rename channels in place to their spelling in ``names``, and type EOG, ECG, EMG."""
    retyped = {
        name: kind
        for name in eeg_names(inst.info)
        for kind, pattern in _OTHER_SENSORS.items()
        if re.search(pattern, name.lower())
    }
    inst.set_channel_types(retyped, on_unit_change="ignore")
    spelling = {caps.label_key(name): name for name in names}
    wanted = {name: spelling.get(caps.label_key(name)) for name in inst.ch_names}
    if cap := caps.recognise_cap(eeg_names(inst.info)):
        # Under their sites' names, as in BioSemi's 64: A1 is then Fp1, and not the ear.
        by_site = {old: spelling.get(caps.label_key(new)) for old, new in cap[1].items()}
        if sum(map(bool, by_site.values())) > sum(bool(wanted[old]) for old in by_site):
            wanted |= by_site
    leaving = {old for old, new in wanted.items() if new and new != old}
    taken, renamed = set(inst.ch_names) - leaving, {}
    for old, new in wanted.items():
        if old in leaving and new not in taken and (old not in names or cap):
            renamed[old] = new
        taken.add(renamed.get(old, old))
    inst.rename_channels(renamed)
    for proj in inst.info["projs"]:
        columns = proj["data"]["col_names"]
        proj["data"]["col_names"] = [renamed.get(name, name) for name in columns]


def place_electrodes(inst: Recording, montage: str | None = None) -> list[str]:
    """Give EEG channels head coordinates in place, and return notes on what was done.

    Positions in the file are kept unless ``montage`` names a standard montage or a
    file. Channels that end up with no position are marked as bad.
    """
    match_channels(inst, [])
    info = inst.info
    if not set(eeg_names(info)) - set(info["bads"]):
        return []
    has_meg = len(mne.pick_types(info, meg=True, ref_meg=False)) > 0
    stored = stored_positions(info, eeg_names(info))
    notes = []
    if montage is None and is_made_up(stored):
        notes.append("The file's electrode positions are a drawing, and were not used.")
    if montage is not None:
        notes += _set_named_montage(inst, montage)
    elif notes or np.isnan(stored).all():
        notes += _set_montage_by_labels(inst)
    notes += _scale_to_metres(info)
    try:
        cap = locate_cap(info, beside_meg=has_meg)
    except PlacementError as error:
        raise ValueError(f"{error.cause} {_ASK}") from None
    if cap.note:
        cap.write(info)
        notes.append(cap.note)
    notes += _drop_silent_ears(inst)
    notes += _drop_unplaced(info, cap, has_meg and montage is None, montage)
    for note in notes:
        logger.info(note)
    return notes


def match_forward(inst: Recording, forward: mne.Forward) -> list[str]:
    """Give channels a forward solution's names, and its positions if they have none.

    The cleaning and the figures need those. Work in place, and return notes.
    """
    match_channels(inst, forward.ch_names)
    names = [name for name in eeg_names(inst.info) if name in forward.ch_names]
    stored = stored_positions(inst.info, names)
    if not names or not (np.isnan(stored).all() or is_made_up(stored)):
        return _scale_to_metres(inst.info)
    Cap(names, stored_positions(forward["info"], names)).write(inst.info)
    return ["Electrode positions are those of the forward solution."]


def check_montage(montage: str | None) -> None:
    """Require the name of one of MNE's montages, or a file that holds one."""
    if montage is not None and _builtin_name(montage) is None:
        _read_montage(montage)


def _builtin_name(montage: str) -> str | None:
    name = re.sub("^standard_", "colin27_", montage)  # MNE's old names of these
    return name if name in mne.channels.get_builtin_montages() else None


def _set_montage_by_labels(inst: Recording) -> list[str]:
    names = eeg_names(inst.info)
    sites, cap = caps.named_sites(names), caps.recognise_cap(names)
    if cap is not None:
        match_channels(inst, list(cap[1].values()))
        note = (
            f"The labels are those of the cap {cap[0]}, whose standard positions were "
            "used. If the layout was another, give its montage."
        )
    else:
        if not caps.is_numbered(names):
            match_channels(inst, list(caps.standard_sites()))
        note = f"Electrode positions are those of the montage {caps.DEFAULT_MONTAGE}."
    Cap(eeg_names(inst.info), sites).write(inst.info)
    return [] if np.isnan(sites).all() else [note]


def _set_named_montage(inst: Recording, montage: str) -> list[str]:
    notes = [f"Electrode positions are those of the montage {montage}."]
    if name := _builtin_name(montage):
        low = caps.standard_sites() if name.startswith("fsaverage") else {}
        sites = caps.montage_sites(name) | {
            key: low[key] for key in low.keys() - caps.montage_sites(caps.DEFAULT_MONTAGE)
        }
        match_channels(inst, list(sites))
        names = eeg_names(inst.info)
        _check_same_cap(names, name, list(sites))
        pos = np.array([sites.get(label, np.full(3, np.nan)) for label in names])
        Cap(names, pos).write(inst.info)
    else:
        positions = _read_montage(montage)
        match_channels(inst, positions.ch_names)
        inst.set_montage(positions, on_missing="ignore", verbose="error")
        unlabelled = np.isnan(caps.named_sites(eeg_names(inst.info))).all()
        if unlabelled and positions.get_positions()["nasion"] is None:
            notes.append(
                "It has neither fiducials nor standard labels, so it was taken on trust "
                "that x points to the right ear and y to the nose."
            )
    return notes


def _check_same_cap(names: list[str], montage: str, sites: list[str]) -> None:
    """Refuse a montage that shares only some of its numbered labels with the cap."""
    numbered = [name for name in names if re.fullmatch(r"[a-h]\d+", caps.label_key(name))]
    if caps.is_numbered(names) and len(missing := set(numbered) - set(sites)) > 1:
        cap = caps.recognise_cap(names)
        known = f"; the labels are those of {cap[0]}" if cap else ""
        raise ValueError(
            f"The montage {montage} lacks the channels {list_names(sorted(missing))}, so "
            f"it is for another cap{known}. {_ASK}"
        )


def _read_montage(montage: str) -> mne.channels.DigMontage:
    path = Path(montage).expanduser()
    if not path.is_file():
        raise ValueError(
            f"The montage {montage!r} is neither a file nor one of MNE's: "
            f"{list_names(mne.channels.get_builtin_montages(), 50)}."
        )
    readers = {".fif": mne.channels.read_dig_fif, ".bvct": mne.channels.read_dig_captrak}
    try:
        return readers.get(path.suffix.lower(), mne.channels.read_custom_montage)(path)
    except Exception as error:  # MNE's readers fail in many ways on a wrong file
        raise ValueError(
            f"{montage} cannot be read as a montage ({error}). Give a file that "
            "mne.channels.read_custom_montage or read_dig_fif opens."
        ) from error


def _scale_to_metres(info: mne.Info) -> list[str]:
    """Mend a wrong unit: only one power of ten gives a cap the size of a head."""
    names = eeg_names(info)
    pos = stored_positions(info, names)
    if is_in_metres(pos) or is_made_up(pos):
        return []
    spread = np.nanmean(np.linalg.norm(pos - np.nanmean(pos, axis=0), axis=1))
    factor = 10.0 ** np.round(np.log10(0.08 / (spread or 1)))
    if not 0.05 < factor * spread < 0.13:
        return []
    for name in names:
        info["chs"][info["ch_names"].index(name)]["loc"][:6] *= factor
    for point in info["dig"] or ():
        point["r"] = point["r"] * factor
    return [f"The electrode positions were not in metres, and were scaled by {factor:g}."]


def _drop_silent_ears(inst: Recording) -> list[str]:
    """Leave out mastoids that are both flat: linked references, which measure nothing."""
    names = [name for name in ("M1", "M2", "A1", "A2") if name in eeg_names(inst.info)]
    names = [name for name in names if name not in inst.info["bads"]]
    flat = [name for name in names if not np.ptp(inst.get_data([name]))]
    if len(flat) < 2:
        return []
    inst.info["bads"] = [*inst.info["bads"], *flat]
    return [f"Dropped the linked reference electrodes {list_names(flat)}, which are flat."]


def _drop_unplaced(
    info: mne.Info, cap: Cap, dispensable: bool, montage: str | None
) -> list[str]:
    good = [name for name in cap.names if name not in info["bads"]]
    unplaced = [name for name in good if name in cap.unplaced]
    if not unplaced:
        return []
    if len(good) - len(unplaced) < _FEWEST:
        if not dispensable and sum(map(_is_bipolar, unplaced)) > len(unplaced) / 2:
            raise ValueError(
                f"The EEG channels {list_names(unplaced)} are differences between two "
                "electrodes, and a head model needs single ones. Export the recording "
                "against a common reference."
            )
        if not dispensable:
            known = f"in the montage {montage}" if montage else "those of a known cap"
            raise ValueError(
                f"The EEG channels {list_names(unplaced)} have no positions, and their "
                f"labels are not {known}. {_ASK}"
            )
        info["bads"] = [*info["bads"], *good]
        return [
            f"Only the MEG is used, as the EEG lacks positions: {list_names(unplaced)}."
        ]
    info["bads"] = [*info["bads"], *unplaced]
    return [f"Dropped channels with no position: {list_names(unplaced)}."]


def _is_bipolar(name: str) -> bool:
    ends = caps.label_key(name).split("-")
    return len(ends) == 2 and bool(np.isfinite(caps.named_sites(ends)).all())
