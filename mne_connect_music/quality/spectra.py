"""Spectra and samples of data that are aligned and cleaned, as the options ask."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np
from mne.time_frequency import CrossSpectralDensity
from mne.utils import logger

from .._checks import check_band, check_type, list_names
from ..adapters.epochs.conditions import shared_info, split_conditions
from ..adapters.epochs.samples import get_data
from ..adapters.epochs.spectra import Spectra, data_info, make_spectra
from ..adapters.options import Options
from ..adapters.sensors.channels import choose_channels
from ..adapters.sensors.corrections import Corrections
from ..core.linalg import moments, principal_axes
from ..core.quality.artefacts import burst_weights
from .delays import is_rereferenced
from .inspection import Quality, check_quality_options, inspect_epochs, make_corrections
from .mixing import MOST_MIXED, find_mixing, late_copies
from .segments import cut_segments, eeg_potentials

_BURST = 4.0  # times the median epoch's power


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
) -> Spectra:
    """Do as ``make_spectra``, after the checks of ``align`` and ``clean``.

    Without ``weigh``, loud epochs are left to a later ``weigh_epochs``.
    """
    source, parts, corrections, quality = inst, [], Corrections(), Quality()
    if options.align is not False or options.clean is not False:
        if isinstance(inst, CrossSpectralDensity):
            whole = data_info(inst, info)
        else:
            check_type("inst", inst, mne.BaseEpochs, "Epochs or a CrossSpectralDensity")
            source = split_conditions(inst, contrast, options)
            whole, parts = shared_info(source), source.epochs[: 2 - source.paired]
        band = (0.0 if fmin is None else fmin, np.inf if fmax is None else fmax)
        check_band(whole, *band)
        if channels is None:
            with mne.use_log_level("error"):  # make_spectra says what it drops
                names, _ = choose_channels(
                    whole, options.picks, forward=forward, noise_cov=options.noise_cov
                )
            quality, corrections = prepare(parts, whole, names, options, band)
        else:
            quality, corrections = prepare_channels(
                parts, whole, channels, options, band[1]
            )
    spectra = make_spectra(
        source,
        fmin,
        fmax,
        options,
        info=info,
        forward=forward,
        contrast=contrast,
        margin=margin,
        channels=channels,
        corrections=corrections,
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
    parts: list[mne.BaseEpochs],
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
    quality = inspect_epochs(parts, info, names, options)
    corrections = make_corrections(quality, info, names, band[1])
    # A channel that is left out was mixed into the others too.
    eeg = [name for name in names if name in corrections.delays]
    eeg = [name for name in eeg if quality.left_out.get(name) != "flat"]
    if not (parts and eeg and _has_lost_rank(parts[0], eeg)):
        return quality, corrections
    segments = cut_segments(parts, info, eeg)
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
    parts: list[mne.BaseEpochs],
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
    quality, corrections = prepare(parts, info, eeg, options, (0.0, fmax))
    sample = get_data(parts[0], eeg)[:8] if parts and eeg else np.eye(2)
    if not corrections.projs or not is_rereferenced(info, sample):
        return quality, replace(corrections, projs=[])
    if missing := [name for name in eeg if name not in names]:
        raise ValueError(
            "Data that were re-referenced can only be aligned with all EEG channels, and "
            f"this call leaves out {list_names(missing)}. Align them first, with "
            "estimate_channel_delays(epochs).apply(epochs).apply_proj()."
        )
    return quality, corrections


def _has_lost_rank(epochs: mne.BaseEpochs, names: list[str]) -> bool:
    cov = moments(get_data(epochs, names)[:: len(epochs) // 20 or 1])[0]
    return len(principal_axes(cov)[0]) < len(names)


def _weigh_in_place(spectra: Spectra, quality: Quality) -> Quality:
    """Scale down loud rows. The weights depend on power alone, so reversal stays exact."""
    band = np.flatnonzero(spectra.inside)
    # Between conditions, the weights must not turn loudness into a difference.
    limit = _BURST if spectra.conditions else 1.0
    gain = np.ones(len(spectra.signs))
    for sign in np.unique(spectra.signs):
        rows = slice(*np.flatnonzero(spectra.signs == sign)[[0, -1]] + [0, 1])
        gain[rows] = burst_weights(spectra.z[band[0] : band[-1] + 1, rows], limit)
        spectra.z[:, rows] *= (gain[rows] / np.sqrt(np.mean(gain[rows] ** 2)))[
            :, None, None
        ]
    weights = np.bincount(spectra.epoch, gain**2) / np.bincount(spectra.epoch)
    notes = list(quality.notes)
    if count := len(np.unique(spectra.epoch[gain**2 < limit / _BURST])):
        notes.append(
            f"Gave less weight to loud epochs: {count} of {len(weights)} had bursts of "
            f"over {_BURST:g} times the usual power in the band."
        )
        logger.info(notes[-1])
    return replace(quality, weights=weights, notes=notes)
