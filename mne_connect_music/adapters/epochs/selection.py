"""The conditions, channels and band of an analysis, chosen and checked once."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.time_frequency import CrossSpectralDensity

from ..._checks import check_band, check_type
from ..options import SENSOR_OPTIONS, Options
from ..sensors.channels import choose_channels
from .conditions import Conditions, shared_info, split_conditions
from .placed import PlacedEpochs
from .spectra import data_info


@dataclass(frozen=True)
class SelectedData:
    """What the inspection and the transform both start from.

    Attributes
    ----------
    source : Conditions | list of CrossSpectralDensity
        The data of each condition.
    parts : list of PlacedEpochs
        The samples: one part if the conditions share their epochs, and none for densities.
    as_recorded : bool
        Whether the channels ``names`` keep their reference and units.
    """

    source: Conditions | list[CrossSpectralDensity]
    parts: list[PlacedEpochs]
    info: mne.Info
    names: list[str]
    as_recorded: bool
    band: tuple[float, float]
    notes: list[str]


def select_data(
    inst: mne.BaseEpochs | CrossSpectralDensity,
    fmin: float | None,
    fmax: float | None,
    options: Options,
    *,
    info: mne.Info | None = None,
    forward: mne.Forward | None = None,
    contrast: Any = None,
    channels: list[str] | None = None,
) -> SelectedData:
    """Split the conditions and read the good brain sensors, or else ``channels``."""
    source: Conditions | list[CrossSpectralDensity]
    if isinstance(inst, CrossSpectralDensity):
        info, epochs = data_info(inst, info), []
        source = _check_densities(inst, contrast, options)
    else:
        check_type("inst", inst, mne.BaseEpochs, "Epochs or a CrossSpectralDensity")
        source = split_conditions(inst, contrast, options)
        info, epochs = shared_info(source), source.epochs[: 2 - source.paired]
    band = (0.0 if fmin is None else fmin, np.inf if fmax is None else fmax)
    check_band(info, *band)
    names, notes = channels, list[str]()
    if names is None:
        names, notes = choose_channels(
            info, options.picks, forward=forward, noise_cov=options.noise_cov
        )
    parts = [PlacedEpochs.read(part, names) for part in epochs]
    return SelectedData(source, parts, info, names, channels is not None, band, notes)


def _check_densities(
    csd: CrossSpectralDensity, contrast: Any, options: Options
) -> list[CrossSpectralDensity]:
    if spectral := [name for name in options.changed() if name not in SENSOR_OPTIONS]:
        raise ValueError(
            f"A CrossSpectralDensity is transformed already, so {', '.join(spectral)} "
            "cannot be set. Leave that out, or pass the epochs."
        )
    if contrast is None:
        return [csd]
    check_type("contrast", contrast, CrossSpectralDensity, "a CrossSpectralDensity too")
    own, other = (
        [np.mean(entry) for entry in part.frequencies] for part in (csd, contrast)
    )
    if set(contrast.ch_names) != set(csd.ch_names) or not np.array_equal(own, other):
        raise ValueError(
            "The conditions have different channels or frequencies. Compute both "
            "cross-spectral densities with the same settings."
        )
    return [csd, contrast]
