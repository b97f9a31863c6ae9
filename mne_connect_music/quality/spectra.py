"""Spectra and samples of data that are aligned and cleaned, as the options ask."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from mne.time_frequency import CrossSpectralDensity
from mne.utils import logger

from .._checks import list_names
from ..adapters.epochs.placed import PlacedEpochs
from ..adapters.epochs.selection import select_data
from ..adapters.epochs.spectra import Spectra, make_spectra
from ..adapters.options import Options
from ..adapters.sensors.corrections import Corrections
from ..core.linalg import Array, moments, principal_axes
from ..core.quality.artefacts import burst_weights
from .delays import is_rereferenced
from .inspection import Quality, check_quality_options, inspect_segments, make_corrections
from .mixing import MOST_MIXED, find_mixing, late_copies
from .segments import cut_segments, eeg_potentials

_BURST = 4.0  # times the median epoch's power: twice its amplitude


def corrected_spectra(
    inst: mne.BaseEpochs | CrossSpectralDensity,
    fmin: float | None,
    fmax: float | None,
    options: Options,
    *,
    info: mne.Info | None = None,
    forward: mne.Forward | None = None,
    contrast: Any = None,
    margin: float = 0.0,
    channels: list[str] | None = None,
    weigh: bool = True,
    resampled: bool = True,
) -> Spectra:
    """Read, inspect and transform the data. ``channels`` keep their reference and units.

    Without ``weigh``, loud epochs are left to a later ``weigh_epochs``. ``margin`` and
    ``resampled`` are those of ``make_spectra``.
    """
    selected = select_data(
        inst,
        fmin,
        fmax,
        options,
        info=info,
        forward=forward,
        contrast=contrast,
        channels=channels,
    )
    given = (selected.parts, selected.info, selected.names, options)
    if channels is None:
        quality, corrections = prepare(*given, selected.band)
    else:
        quality, corrections = prepare_channels(*given, selected.band[1])
    if corrections.highpass:
        even = [_equalized(part, corrections) for part in selected.parts]
        selected = replace(selected, parts=even)
    spectra = make_spectra(
        selected, options, corrections, margin=margin, resampled=resampled
    )
    # Later calls that are given this one's sources repeat its corrections.
    done = replace(
        spectra.options,
        align=quality.delays if quality.delays and quality.aligned else False,
        clean=replace(quality, delays=None) if quality.cleaned else False,
    )
    spectra = replace(
        spectra, options=done, quality=quality, notes=quality.notes + spectra.notes
    )
    return weigh_epochs(spectra) if weigh else spectra


def weigh_epochs(spectra: Spectra) -> Spectra:
    """Give loud epochs less weight, in place, if the data are to be cleaned."""
    before = spectra.quality
    if before is None or not before.cleaned or spectra.transform is None:
        return spectra
    quality = _weigh_in_place(spectra, before)
    return replace(
        spectra,
        options=replace(spectra.options, clean=replace(quality, delays=None)),
        quality=quality,
        notes=quality.notes + spectra.notes[len(before.notes) :],
    )


def prepare(
    parts: Sequence[mne.BaseEpochs | PlacedEpochs],
    info: mne.Info,
    names: list[str],
    options: Options,
    band: tuple[float, float],
) -> tuple[Quality, Corrections]:
    """Inspect loaded epochs for an analysis in the sensor space of ``names``.

    With no ``parts``, the input holds no samples, and can only take earlier findings.
    """
    if not parts and "auto" in check_quality_options(options):
        raise ValueError(
            "align='auto' and clean='auto' need the epochs. Pass them, or give align "
            "the result of estimate_channel_delays."
        )
    if not parts and getattr(options.align, "recordings", None):
        raise ValueError(
            "The recordings differ in their timing, and only epochs can be aligned one by "
            "one. Pass the epochs, or align=False for data that are aligned already."
        )
    placed = [PlacedEpochs.read(part, names) for part in parts]
    quality, cut = inspect_segments(placed, info, names, options)
    corrections = make_corrections(quality, info, names, band[1])
    # A channel that is left out was mixed into the others too, unless it stands still.
    eeg = [name for name in names if name in corrections.delays]
    if placed and (flat := [name for name in eeg if quality.left_out.get(name) == "flat"]):
        moves = np.ptp(placed[0].data[:, placed[0].rows(flat)], axis=-1).any(axis=0)
        eeg = [name for name in eeg if name not in np.array(flat)[~moves]]
    if not (placed and corrections.delays_of(eeg).any() and _has_lost_rank(placed[0], eeg)):
        return quality, corrections
    segments = cut.pick(eeg) if cut else cut_segments(placed, info, eeg)
    if not len(mixing := find_mixing(segments)):
        return quality, corrections
    if len(mixing) > MOST_MIXED * len(eeg):
        raise ValueError(
            f"The EEG has lost {len(mixing)} of {len(eeg)} dimensions, as by ICA, and its "
            "delays can no longer be undone. Align first, with ChannelDelays.apply."
        )
    late = late_copies(segments, mixing, corrections.delays_of(eeg), band)
    note = (
        "The channels were mixed, as by ICA or interpolation, before they were aligned. "
        f"That cost {len(late)} more of the data's dimensions, and some false lag may "
        "remain. It is better to align first, with estimate_channel_delays(raw).apply(raw)."
    )
    logger.info(note)
    quality = replace(quality, notes=[*quality.notes, note], n_mixed=len(late))
    return quality, replace(corrections, projs=corrections.projs + late)


def prepare_channels(
    parts: Sequence[mne.BaseEpochs | PlacedEpochs],
    info: mne.Info,
    names: list[str],
    options: Options,
    fmax: float,
) -> tuple[Quality, Corrections]:
    """Do as ``prepare``, for a measure that keeps its channels and their reference."""
    if options.clean is not False:
        raise ValueError(
            "clean changes the channels, and this measure keeps them as they are. Leave "
            "it out, and clean the epochs with MNE's tools."
        )
    if options.align is False:
        return Quality(), Corrections()
    # A few channels cannot show their delays, nor lose a direction, so take all.
    eeg = eeg_potentials(info, with_bads=False)
    placed = [PlacedEpochs.read(part, eeg or names) for part in parts]
    quality, corrections = prepare(placed, info, eeg, options, (0.0, fmax))
    sample = placed[0].data[:8, placed[0].rows(eeg)] if placed and eeg else np.eye(2)
    if not corrections.projs or not is_rereferenced(info, sample):
        return quality, replace(corrections, projs=[])
    if missing := [name for name in eeg if name not in names]:
        raise ValueError(
            "Data that were re-referenced can only be aligned with all EEG channels, and "
            f"this call leaves out {list_names(missing)}. Align them first, with "
            "estimate_channel_delays(epochs).apply(epochs).apply_proj()."
        )
    return quality, corrections


def _equalized(part: PlacedEpochs, corrections: Corrections) -> PlacedEpochs:
    part.onsets()  # found first: a filter leaves overlapping epochs no exact copies
    sfreq = part.epochs.info["sfreq"]
    return replace(part, data=corrections.equalize(part.data, part.names, sfreq))


def _has_lost_rank(part: PlacedEpochs, names: list[str]) -> bool:
    cov = moments(part.data[:: len(part.data) // 20 or 1, part.rows(names)])[0]
    return len(principal_axes(cov)[0]) < len(names)


def weigh_pooled(spectra: Spectra) -> Spectra:
    """Level the epochs of a contrast that is now one data set, in place.

    A contrast weighs only bursts, and one data set has all its loud epochs weighed.
    """
    if (quality := spectra.quality) is None or not quality.cleaned:
        return spectra
    weights = quality.weights.copy()
    kept, rows = np.unique(spectra.epoch, return_inverse=True)
    weights[kept] *= np.bincount(rows, _scale_rows(spectra, 1.0) ** 2) / np.bincount(rows)
    return replace(spectra, quality=replace(quality, weights=weights, weight_limit=1.0))


def _scale_rows(spectra: Spectra, limit: float) -> Array:
    """Scale down each condition's loud rows in place, and return the factors.

    They depend on power alone, so reversal stays exact.
    """
    band, gain = np.flatnonzero(spectra.inside), np.ones(len(spectra.signs))
    for sign in np.unique(spectra.signs):
        rows = slice(*np.flatnonzero(spectra.signs == sign)[[0, -1]] + [0, 1])
        gain[rows] = own = burst_weights(spectra.z[band[0] : band[-1] + 1, rows], limit)
        spectra.z[:, rows] *= (own / np.sqrt(np.mean(own**2)))[:, None, None]
    return gain


def _weigh_in_place(spectra: Spectra, quality: Quality) -> Quality:
    # Between conditions, the weights must not turn loudness into a difference.
    limit = _BURST if spectra.conditions else 1.0
    gain = _scale_rows(spectra, limit)
    weights = np.bincount(spectra.epoch, gain**2) / np.bincount(spectra.epoch)
    notes = list(quality.notes)
    if count := len(np.unique(spectra.epoch[gain**2 < limit / _BURST])):
        notes.append(describe_bursts(count, len(weights)))
        logger.info(notes[-1])
    return replace(quality, weights=weights, weight_limit=limit, notes=notes)


def describe_bursts(n_bursts: int, n_epochs: int) -> str:
    """Give the note on loud epochs."""
    return (
        f"Gave less weight to loud epochs: {n_bursts} of {n_epochs} had bursts of over "
        f"{_BURST:g} times the usual power in the band."
    )
