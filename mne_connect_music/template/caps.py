"""Electrode labels: how they are spelt, where they belong, and which cap they make."""

import re
from collections.abc import Collection
from functools import cache

import mne
import numpy as np

from ..core.linalg import Array

DEFAULT_MONTAGE = "fsaverage_1005"
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_LOW_SITES = ("M1", "M2", "A1", "A2", "O9", "O10")  # mastoids, ear lobes, neck
_VERTEX = ("cz", "vref", "vertex reference")
# BioSemi's caps with 10-10 sites, and those with sites of their own; then EGI's nets.
_BANKED = ("biosemi16", "biosemi32", "biosemi64")
_BIOSEMI = (*_BANKED, "biosemi128", "biosemi160", "biosemi256")
_EGI = {
    "GSN-HydroCel-32": 32,
    "GSN-HydroCel-65_1.0": 64,
    "GSN-HydroCel-129": 128,
    "GSN-HydroCel-257": 256,
}


@cache
def label_key(name: str) -> str:
    """Reduce a label to what identifies its electrode.

    Case, dots, "EEG ", "-Ref" and the "1-" of BioSemi's first box are ignored, and T3 to
    T6 stand for T7, T8, P7, P8.
    """
    if re.match(r"a[A-Z]\w$", name):
        return name  # Colin27's aF3 lies beside F3, and is not AF3
    around = r"^eeg[\s_-]*|^1-(?=[a-z])|[\s_-]+(ref|avg|le|ar)$"
    bare = re.sub(around, "", name.strip(" .").lower()).strip(" .")
    bare = re.sub(r"^([a-h])0+(?=\d)", r"\1", bare)
    return _OLD_NAMES.get(bare, bare)


@cache
def montage_sites(name: str) -> dict[str, Array]:
    """Return the head coordinates of one of MNE's montages. Do not modify them."""
    montage = mne.channels.make_standard_montage(name)
    to_head = mne.channels.compute_native_head_t(montage)
    sites = montage.get_positions()["ch_pos"]
    pos = mne.transforms.apply_trans(to_head, np.array(list(sites.values())))
    return dict(zip(sites, pos, strict=True))


@cache
def standard_sites() -> dict[str, Array]:
    """Return the template's 10-05 sites, with those below them that only Colin27 has."""
    own = montage_sites(DEFAULT_MONTAGE)
    colin = montage_sites("colin27_1005") | montage_sites("colin27_1020")
    design = np.array([[*colin[name], 1] for name in own])
    affine = np.linalg.lstsq(design, np.array(list(own.values())))[0]
    return own | {name: np.r_[colin[name], 1] @ affine for name in _LOW_SITES}


def is_numbered(names: Collection[str]) -> bool:
    """Tell whether labels such as C1 and F1 count through banks, and so name no site."""
    keys = {label_key(name) for name in names}
    sites = {name.lower() for name in standard_sites()}
    banked = {key for key in keys if re.fullmatch(r"[a-h]\d+", key)}
    return len(banked - sites) > max(2, len(keys & sites - banked))


def recognise_cap(names: Collection[str]) -> tuple[str, dict[str, str]] | None:
    """Return the montage that numbered labels make up, and each label's name in it.

    That is the smallest cap which has all the labels, if at most a tenth of it is absent.
    """
    if not is_numbered(names):
        return None
    keys = {label_key(name): name for name in names}
    numbered = {key for key in keys if re.fullmatch(r"[a-h]\d+", key)}
    for cap in (*_BIOSEMI, *_EGI):
        labels = cap_labels(cap)
        found = numbered & labels.keys()
        if found == numbered and len(found) >= 0.9 * _EGI.get(cap, len(labels)):
            matched = {keys[key]: labels[key] for key in keys if key in labels}
            # Many amplifiers count E1 to E32, so the small net needs its reference.
            if _EGI.get(cap) != 32 or "Cz" in matched.values():
                return cap, matched
    return None


def cap_labels(cap: str) -> dict[str, str]:
    """Return a montage's names by the keys of the labels that its amplifier writes."""
    names = list(montage_sites(cap))
    if cap in _BANKED:
        return {f"{'ab'[k // 32]}{k % 32 + 1}": name for k, name in enumerate(names)}
    labels = {label_key(name): name for name in names}
    if cap in _EGI:
        labels |= dict.fromkeys((*_VERTEX, f"e{_EGI[cap] + 1}"), "Cz")
    return labels


def named_sites(names: list[str]) -> Array:
    """Return where each label belongs on the template's head, NaN if that is unknown.

    The labels are judged as a set, so give all those of the recording's EEG.
    """
    pos = np.full((len(names), 3), np.nan)
    if cap := recognise_cap(names):
        sites = standard_sites() if cap[0] in _BANKED else montage_sites(cap[0])
        found = {name: sites[site] for name, site in cap[1].items()}
    elif is_numbered(names):
        return pos
    else:
        sites = {name.lower(): site for name, site in standard_sites().items()}
        found = {name: sites[key] for name in names if (key := label_key(name)) in sites}
    pos[[names.index(name) for name in found]] = np.reshape(list(found.values()), (-1, 3))
    return pos
