"""Which channels an analysis uses, and whether a forward solution fits them."""

import warnings
from contextlib import suppress

import mne
import numpy as np
from mne.utils import logger

from ..._checks import check_type, list_names
from ...core.linalg import Array
from ...template.electrodes import PlacementError, electrode_positions, locate_cap
from ...template.helmet import meg_channels
from ..head.coregistration import check_coregistration
from ..options import Picks

BRAIN_TYPES = ("mag", "grad", "eeg", "csd", "seeg", "ecog", "dbs")

# Beyond these distances (m), a forward solution belongs to another set-up. They are
# judgements. A cap fits a head more loosely than a helmet's position is measured, and one
# electrode may be further off than the typical one.
MAX_HEAD_SHIFT = 0.005
_MAX_MEDIAN_SHIFT = 0.015
_MAX_ELECTRODE_SHIFT = 0.04


def resolve_picks(info: mne.Info, picks: Picks) -> list[str]:
    """Return the names that MNE's ``picks`` stands for, bad channels included."""
    if picks is None:
        return list(info["ch_names"])
    dummy = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    return list(dummy.pick(picks, verbose="error").ch_names)


def choose_channels(
    info: mne.Info,
    picks: Picks = None,
    *,
    forward: mne.Forward | None = None,
    noise_cov: mne.Covariance | None = None,
) -> tuple[list[str], list[str]]:
    """Return the good brain sensors that all inputs have, and notes on those dropped."""
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    names = [
        name
        for name in resolve_picks(info, picks)
        if types[name] in BRAIN_TYPES and name not in info["bads"]
    ]
    if len(names) < 2:
        raise ValueError(
            f"The data have {len(names)} good brain sensors (MEG, EEG, sEEG, ECoG), "
            "and at least 2 are needed. Check picks, info['bads'] and the channel "
            "types (set_channel_types)."
        )
    notes: list[str] = []
    if forward is not None:
        check_type("forward", forward, mne.Forward, "a forward solution")
        if any(types[name] == "csd" for name in names):
            raise ValueError(
                "The data are current source densities, and the forward solution "
                "describes potentials. Use the data from before "
                "compute_current_source_density."
            )
        names = _shared(names, forward["sol"]["row_names"], "forward solution", notes)
        _check_same_electrodes(
            info, forward["info"], [n for n in names if types[n] == "eeg"], notes
        )
        _check_same_helmet(
            info, forward["info"], [n for n in names if types[n] in ("mag", "grad")]
        )
        check_coregistration(forward, names)
    if noise_cov is not None:
        check_type("noise_cov", noise_cov, mne.Covariance, "a Covariance")
        good = [name for name in noise_cov.ch_names if name not in noise_cov["bads"]]
        names = _shared(names, good, "noise covariance", notes)
    return names, notes


def _shared(
    names: list[str], available: list[str], what: str, notes: list[str]
) -> list[str]:
    known = set(available)
    kept = [name for name in names if name in known]
    dropped = [name for name in names if name not in known]
    # A model of one sensor type out of several is common, so only the count matters.
    # Under 8 shared channels are taken for names that do not match: a judgement.
    if dropped and len(kept) < min(8, len(names)):
        raise ValueError(
            f"The {what} lacks {len(dropped)} of the data's {len(names)} channels "
            f"({list_names(dropped)}); it has {list_names(available)}. Rename the "
            f"channels to match, or make the {what} from this recording."
        )
    if dropped:
        notes.append(
            f"Dropped {len(dropped)} channels that the {what} lacks: {list_names(dropped)}."
        )
        logger.info(notes[-1])
    return kept


def check_same_sensors(info: mne.Info, other: mne.Info, what: str) -> None:
    """Require that the channels which both have measure the same thing."""
    own, theirs = (
        dict(zip(part["ch_names"], part.get_channel_types(), strict=True))
        for part in (info, other)
    )
    names = [name for name in theirs if theirs[name] in BRAIN_TYPES and name in own]
    if changed := [name for name in names if own[name] != theirs[name]]:
        raise ValueError(
            f"The channels {list_names(changed)} are of type {own[changed[0]]} in these "
            f"data, and {theirs[changed[0]]} in {what}. Prepare both in the same way."
        )
    meg = [name for name in names if own[name] in ("mag", "grad")]
    if meg and (grades := _grades(info, other, meg))[0] != grades[1]:
        raise ValueError(
            f"These data have compensation grade {grades[0]}, and {what} grade "
            f"{grades[1]}. Use apply_gradient_compensation to make them the same."
        )


def sensor_shift(info: mne.Info, other: mne.Info) -> float:
    """Return how far the sensors of two recordings lie apart on the head, in metres."""
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    names = [name for name in other["ch_names"] if name in types]
    eeg = _electrode_shifts(info, other, [n for n in names if types[n] == "eeg"])
    meg = [name for name in names if types[name] in ("mag", "grad")]
    return max(np.median(eeg) if len(eeg) else 0.0, _head_shift(info, other, meg))


def _check_same_electrodes(
    info: mne.Info, model: mne.Info, eeg: list[str], notes: list[str]
) -> None:
    distance = _electrode_shifts(info, model, eeg)
    if len(distance) and np.median(distance) > _MAX_MEDIAN_SHIFT / 2:
        # The template's forward solution has the cap as it was put right.
        with suppress(PlacementError):
            cap = locate_cap(info, beside_meg=bool(meg_channels(model)))
            if cap.note:
                notes.append(cap.note)
                pos = cap.pos[[cap.names.index(name) for name in eeg]]
                distance = _distances(pos, electrode_positions(model, eeg))
    if len(distance):
        typical = np.median(distance)
        text = (
            f"its electrodes lie up to {1e3 * distance.max():.0f} mm from the data's "
            f"(median {1e3 * typical:.0f} mm). Make it from this recording's info."
        )
        if typical > _MAX_MEDIAN_SHIFT or distance.max() > _MAX_ELECTRODE_SHIFT:
            raise ValueError(f"The forward solution is for another montage: {text}")
        if typical > _MAX_MEDIAN_SHIFT / 2:
            message = f"The forward solution may be for another montage: {text}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)


def _check_same_helmet(info: mne.Info, model: mne.Info, meg: list[str]) -> None:
    if meg and (grades := _grades(info, model, meg))[0] != grades[1]:
        raise ValueError(
            f"The data have compensation grade {grades[0]} and the forward solution "
            f"grade {grades[1]}. Call apply_gradient_compensation({grades[1]}) on the "
            "recording, or make the forward solution from this recording's info."
        )
    if (shift := _head_shift(info, model, meg)) > MAX_HEAD_SHIFT:
        raise ValueError(
            "The forward solution is for another head position: its sensors lie "
            f"{1e3 * shift:.0f} mm from the data's. Make it from this recording's info."
        )


def _electrode_shifts(info: mne.Info, other: mne.Info, names: list[str]) -> Array:
    return _distances(electrode_positions(info, names), electrode_positions(other, names))


def _distances(first: Array, second: Array) -> Array:
    distance = np.linalg.norm(first - second, axis=1)
    return distance[np.isfinite(distance)]


def _grades(info: mne.Info, other: mne.Info, meg: list[str]) -> list[int]:
    # FIF keeps the compensation grade in the upper half of the coil type.
    chs = (part["chs"][part["ch_names"].index(meg[0])] for part in (info, other))
    return [int(ch["coil_type"]) >> 16 for ch in chs]


def _head_shift(info: mne.Info, other: mne.Info, meg: list[str]) -> float:
    """Return the mean distance of these MEG sensors, or 0 if that cannot be told."""
    positions = []
    for part in (info, other):
        locations = {ch["ch_name"]: ch["loc"][:3] for ch in part["chs"]}
        pos = np.array([locations[name] for name in meg])
        if not meg or part["dev_head_t"] is None or not np.isfinite(pos).all():
            return 0.0
        positions.append(mne.transforms.apply_trans(part["dev_head_t"], pos))
    return float(np.linalg.norm(positions[0] - positions[1], axis=1).mean())
